import math

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import hsbench


def f(x, centre=1.0):
    return np.cosh(np.arange(1, 4) * (x - centre)).sum()


def jac(x, centre=1.0):
    return np.arange(1, 4) * np.sinh(np.arange(1, 4) * (x - centre))


@pytest.mark.parametrize("through_scipy", [False, True])
@pytest.mark.parametrize("form", ["function", "pair", "differences"])
def test_minimize_follows_scipys_conventions(form, through_scipy):
    calls, seen = [], []

    def fun(x, centre):
        calls.append(x)
        return (f(x, centre), jac(x, centre)) if form == "pair" else f(x, centre)

    given = {"args": (2.0,), "jac": {"function": jac, "pair": True}.get(form), "callback": seen.append, "tol": 1e-6}
    if through_scipy:
        result = scipy.optimize.minimize(fun, [0, 0, 0], method=hsbench.minimize, **given)
    else:
        result = hsbench.minimize(fun, [0, 0, 0], **given)
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert (result.success, result.status, result.nit, result.nfev) == (True, 0, len(seen), len(calls))
    assert result.x == pytest.approx([2, 2, 2], abs=1e-5)
    assert result.fun == f(result.x, 2.0)
    assert abs(result.jac).max() <= 1e-6


STEEP = {
    "poisson": lambda m, b: ((np.exp(m) - b * m).sum(), np.exp(m) - b),
    "cosh": lambda m, b: (np.cosh(m - b).sum(), np.sinh(m - b)),
    "eighth power": lambda m, b: (((m - b) ** 8).sum(), 8 * (m - b) ** 7),
    "naive cross-entropy": lambda m, b: (
        (np.log(1 + np.exp(m)) - m * b / 6).sum(),
        np.exp(m) / (1 + np.exp(m)) - b / 6,
    ),
}


@pytest.mark.parametrize("family", STEEP)
def test_minimize_does_not_give_up_on_a_steep_start(family):
    for rng in map(np.random.default_rng, range(40)):
        rows, b = rng.normal(size=(30, rng.integers(2, 12))), rng.integers(1, 6, 30)

        def fun(x, rows=rows, b=b):
            value, slopes = STEEP[family](rows @ x, b)
            return value, slopes @ rows

        far, near = (hsbench.minimize(fun, scale * rng.normal(size=rows.shape[1]), jac=True) for scale in (10, 0))
        assert far.fun == pytest.approx(near.fun, rel=1e-9)


def test_minimize_backs_off_from_an_overflow():
    steep = hsbench.minimize(lambda x: (np.cosh(40 * x).sum(), 40 * np.sinh(40 * x)), [2.0], jac=True)
    raising = hsbench.minimize(lambda x: math.exp(x[0]) - 2 * x[0], [-200.0], jac=lambda x: math.exp(x[0]) - 2)
    assert (steep.fun, raising.x[0]) == pytest.approx((1, math.log(2)), abs=1e-5)


def test_minimize_takes_any_method_with_its_constants():
    constants = {"f_star": 3, "H0": 9, "H1": 9}
    for method in ("restarted-agd", "restarted-acd", "lbfgs"):
        assert hsbench.minimize(f, np.zeros(3), jac=jac, method=method, constants=constants).x == pytest.approx(
            [1] * 3, abs=1e-4
        )
    options = {"method": "gd-warmup", "constants": constants}
    assert scipy.optimize.minimize(f, np.zeros(3), jac=jac, method=hsbench.minimize, options=options).success
    with pytest.raises(hsbench.InputError, match=r"needs the constant f_star.*constants="):
        hsbench.minimize(f, np.zeros(3), jac=jac, method="restarted-agd")


def test_minimize_says_why_it_ended():
    def halt(intermediate_result):
        assert intermediate_result.fun == f(intermediate_result.x)
        raise StopIteration

    cases = [{"options": {"maxiter": 2}}, {"maxfun": 5}, {"callback": halt}]
    endings = [hsbench.minimize(f, np.zeros(3), jac=jac, **case) for case in cases]
    assert [(r.success, r.status) for r in endings] == [(False, 1), (False, 1), (False, 99)]
    assert (endings[0].nit, hsbench.minimize(f, np.ones(3), jac=jac).nit) == (2, 0)
    assert not hsbench.minimize(np.sum, np.zeros(2), jac=np.ones_like, maxfun=5000).success
    with pytest.raises(hsbench.InputError, match="jac=True"):
        hsbench.minimize(lambda x: (f(x), jac(x)), np.zeros(3))
    with pytest.raises(hsbench.InputError, match="unconstrained"):
        hsbench.minimize(f, np.zeros(3), bounds=[(0, 1)] * 3)
    with pytest.raises(ZeroDivisionError):
        hsbench.minimize(lambda x: f(x) + 0 / int(not x.any()), np.zeros(3), jac=jac)


def test_a_flat_tail_is_no_solution():
    assert hsbench.minimize(lambda x: -np.exp(-25 * x @ x), [0.1]).fun == pytest.approx(-1)


@pytest.mark.parametrize("outside", [np.inf, np.nan])
@pytest.mark.parametrize("has_jac", [True, False])
def test_a_function_with_a_domain(outside, has_jac):
    def barrier(x):
        pair = (x.sum() - np.log(x).sum(), 1 - 1 / x) if (x > 0).all() else (outside, np.zeros_like(x))
        return pair if has_jac else pair[0]

    result = hsbench.minimize(barrier, [30.0, 0.01], jac=has_jac)
    assert (result.success, result.x) == (True, pytest.approx([1, 1], abs=1e-3))
    with pytest.raises(hsbench.InputError, match="not finite at x0"):
        hsbench.minimize(barrier, [-1.0, 1.0], jac=has_jac)


@pytest.mark.parametrize(
    ("fun", "must_succeed"),
    [
        (lambda x: ((x.astype(np.float32) - 3) ** 2).sum(), True),
        (lambda x: float(((x.astype(np.float32) - 3) ** 2).sum()), True),
        (lambda x: 1e12 + ((x - 3) ** 2).sum(), False),
        (lambda x: round(((x - 3) ** 2).sum(), 4), False),
    ],
)
def test_differences_that_rounding_swallows_prove_nothing(fun, must_succeed):
    result = hsbench.minimize(fun, [1.0, 1.0], maxfun=20_000)
    assert result.success or not must_succeed
    assert result.x == pytest.approx([3, 3], abs=1e-2)


@pytest.mark.parametrize("scheme", ["3-point", "cs"])
def test_a_finer_scheme_gives_a_finer_solution(scheme):
    result = hsbench.minimize(lambda x: np.cosh(x - 1).sum() - 2, np.zeros(2), jac=scheme, tol=1e-9)
    assert result.x == pytest.approx([1, 1], abs=1e-9)


def test_maxfun_counts_the_differences():
    result = hsbench.minimize(scipy.optimize.rosen, np.zeros(50), maxfun=200)
    assert (result.status, result.nfev) == (1, 200)


def test_a_value_may_be_an_array_of_one_number():
    assert hsbench.minimize(lambda x: np.array([[(x - 1) @ (x - 1)]]), np.zeros(2)).success


@pytest.mark.parametrize(
    ("fun", "slope"),
    [(lambda x: x[0] + np.cos(x[0]) / 2, lambda x: 1 - np.sin(x) / 2), (lambda x: -(x @ x), lambda x: -2 * x)],
)
def test_an_unbounded_function_ends_with_a_status(fun, slope):
    result = hsbench.minimize(fun, [0.5], jac=slope, maxfun=5000)
    assert (result.success, result.fun < -1e3) == (False, True)


def test_a_badly_scaled_problem_costs_about_what_scipy_pays():
    def brown(x):
        r = np.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2])
        return r @ r, 2 * (r[:2] + r[2] * x[::-1])

    assert hsbench.minimize(brown, [1.0, 1.0], jac=True).nfev <= 45


@given(st.integers(0, 9999), st.integers(1, 6), st.sampled_from([10, 40, 2000]))
def test_the_answer_is_no_higher_than_any_iterate_of_a_wavy_function(seed, d, maxfun):
    rng, seen = np.random.default_rng(seed), []
    A, x0 = 3 * rng.normal(size=(4, d)), 3 * rng.normal(size=d)

    def wavy(x):
        return np.sin(A @ x).sum() + 0.1 * x @ x, np.cos(A @ x) @ A + 0.2 * x

    result = hsbench.minimize(wavy, x0, jac=True, callback=seen.append, maxfun=maxfun)
    assert result.fun == wavy(result.x)[0] <= min(wavy(x)[0] for x in [x0, *seen])
    assert result.success or maxfun < 2000
    assert not result.success or abs(wavy(result.x)[1]).max() <= 1e-5
    assert result.nfev <= maxfun


@pytest.mark.parametrize(
    ("fun", "slope", "x0", "jac"),
    [
        (lambda t: -np.exp(-((t - 1e8) ** 2)), lambda t: 2 * (t - 1e8) * np.exp(-((t - 1e8) ** 2)), 1e8 + 1, None),
        (lambda t: -np.exp(-((t / 1e-6) ** 2)), lambda t: 2e12 * t * np.exp(-((t / 1e-6) ** 2)), 1e-6, None),
        (lambda t: np.exp(300 * t) - 300 * t, lambda t: 300 * np.expm1(300 * t), 1 / 300, "3-point"),
        (lambda t: np.exp(t - 1e4) - (t - 1e4), lambda t: np.expm1(t - 1e4), 10001, "3-point"),
    ],
)
def test_a_difference_that_jumps_over_a_feature_proves_nothing(fun, slope, x0, jac):
    result = hsbench.minimize(lambda x: fun(x[0]), [x0], jac=jac, maxfun=2000)
    assert result.success
    assert abs(slope(result.x[0])) <= 1e-5
    assert result.fun == pytest.approx(round(result.fun), abs=1e-3)


@pytest.mark.parametrize("shift", [0, 100, 1e4, 1e6])
def test_differences_do_not_depend_on_the_origin(shift):
    assert hsbench.minimize(lambda x: scipy.optimize.rosen(x - shift), [shift - 1.2, shift + 1]).success


def test_a_concave_function_is_found_unbounded_within_the_budget():
    assert hsbench.minimize(lambda x: -x @ x, [1.0, 2.0], jac=lambda x: -2 * x, maxfun=500).status == 3


@pytest.mark.parametrize("coarsen", [float, lambda value: float(value) * 1.0000001, lambda v: round(float(v), 4)])
def test_values_that_are_coarser_than_their_type_prove_nothing(coarsen):
    for rng in map(np.random.default_rng, range(12)):
        A, b = rng.normal(size=(50, 5)).astype("f4"), rng.normal(size=50).astype("f4")
        result = hsbench.minimize(lambda x, A=A, b=b: coarsen(((A @ x.astype("f4") - b) ** 2).sum()), np.ones(5))
        assert not result.success or abs(2 * A.T @ (A @ result.x - b)).max() < 2e-5
        assert result.x == pytest.approx(np.linalg.lstsq(A, b, rcond=None)[0], abs=1e-2)


def test_complex_steps_give_way_where_the_function_drops_them():
    with pytest.warns(RuntimeWarning, match="imaginary"):
        result = hsbench.minimize(lambda x: np.linalg.norm(x - 3) ** 2, np.zeros(3), jac="cs")
    assert result.x == pytest.approx([3, 3, 3])


@pytest.mark.parametrize("offset", [0, 1e4])
def test_a_smooth_term_does_not_hide_the_slope_of_a_coarse_one(offset):
    def fun(x):
        single = x.astype("f4")
        return float((np.exp(single) - 3 * single).sum() + np.float32(offset)) + 1e-6 * x @ x

    result = hsbench.minimize(fun, np.zeros(2))
    assert not result.success or abs(np.exp(result.x) - 3).max() < 2e-5
    assert result.x == pytest.approx([math.log(3)] * 2, abs=5e-2)
