"""The functions on which methods do worst: `interpolant` and `worst-cosh`."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import hsbench
from hsbench.core._budget import Stop
from hsbench.core._oracle import Oracle
from hsbench.core._registry import choose, entries
from hsbench.core._step import Step
from hsbench.trial._driving import drive

HORIZON, H0, H1 = 8, 2.0, 400.0
SPEC = f"worst-cosh:horizon={HORIZON},H0={H0},H1={H1}"
BOUND = H0 / H1 * (math.cosh(math.sqrt(H1) / (2 * HORIZON + 1)) - 1)


@settings(max_examples=25)
@given(st.integers(0, 9999), st.integers(1, 3), st.integers(1, 6), st.sampled_from([0, 0.3]))
def test_an_interpolant_is_the_envelope_that_a_general_solver_finds(seed, d, pieces, mu):
    rng = np.random.default_rng(seed)
    x, slopes, offsets = rng.normal(size=d), rng.normal(size=(pieces, d)), rng.uniform(0, 1, pieces) ** 3
    problem = hsbench.load_problem(
        "interpolant", start=x.tolist(), slopes=slopes.ravel().tolist(), offsets=offsets.tolist(), mu=mu
    )
    # The unknowns are a point u and the height t of the maximum there.
    found = minimize(
        lambda z: z[-1] + (1 - mu) / 2 * (z[:-1] - x) @ (z[:-1] - x),
        np.zeros(d + 1),
        constraints={"type": "ineq", "fun": lambda z: z[-1] - np.append(0, slopes @ z[:-1] - offsets)},
        tol=1e-13,
    )
    assert problem.value(x) == pytest.approx(found.fun + mu / 2 * x @ x, abs=1e-7)
    assert problem.gradient(x) == pytest.approx((1 - mu) * (x - found.x[:-1]) + mu * x, abs=1e-4)


@pytest.mark.parametrize(
    "spec",
    [
        "interpolant",
        "interpolant:curvature=1,mu=0.1",
        "worst-cosh",
        SPEC,
        "worst-cosh:H1=0",
        "worst-cosh:horizon=1,H1=9",
    ],
)
def test_the_constants_pass_the_audit(spec):
    assert [finding for finding in hsbench.audit(spec) if finding.status == "refuted"] == []


@given(st.floats(-3, 3), st.sampled_from([10, 9000]))
def test_steep_slopes_cost_no_digits(x, slope):
    problem = hsbench.load_problem(f"interpolant:slopes=[{slope},-{slope}],mu=0.1")
    assert problem.gradient(np.array([x])) == pytest.approx([x], rel=1e-14, abs=1e-300)
    with pytest.raises(hsbench.InputError, match="digits are lost"):
        hsbench.load_problem("interpolant:slopes=[1e30]")


def test_the_best_point_of_the_span_attains_the_lower_bound():
    problem = hsbench.load_problem(SPEC)
    diagonal = np.cos(np.arange(HORIZON + 1) * np.pi / (2 * HORIZON + 1))
    basis = np.linalg.qr(np.column_stack([diagonal ** (2 * k) * problem.x0 for k in range(1, HORIZON + 1)]))[0]
    best = problem.x0 - basis @ np.linalg.lstsq(diagonal[:, None] * basis, diagonal * problem.x0)[0]
    assert (np.linalg.norm(problem.x0), problem.value(best)) == pytest.approx((1, BOUND), rel=1e-8)


def gaps_while_in_the_span(method):
    """Return the gaps of a method's iterates, until it leaves the span of its gradients or has asked for too many."""
    problem, gradients, gaps = hsbench.load_problem(SPEC), [], []

    def require_the_span(x):
        span, move = np.reshape(gradients, (-1, len(x))).T, x - problem.x0
        is_finite = np.isfinite(span).all() and np.isfinite(move).all()
        if not (is_finite and np.allclose(span @ np.linalg.lstsq(span, move)[0], move, atol=1e-9)):
            raise Stop("budget")

    class Watched(type(problem)):
        def gradient(self, x):
            if oracle._calls_gradient == len(gradients):
                # This serves a slope along a segment, which gives the method no new direction.
                return super().gradient(x)
            require_the_span(x)
            gradients.append(super().gradient(x))
            if len(gradients) > HORIZON:
                raise Stop("budget")
            return gradients[-1].copy()

    def report(step):
        require_the_span(x := step.x if isinstance(step, Step) else step)
        gaps.append(problem.value(x))

    oracle = Oracle(Watched(HORIZON, H0, H1), 0, 5000, report)
    drive(choose("method", method), oracle, problem.x0)
    return gaps


def test_no_method_that_stays_in_the_span_of_its_gradients_gets_below_the_bound():
    least = {entry.name: min(gaps) for entry in entries("method") if (gaps := gaps_while_in_the_span(entry.name))}
    assert {"gd-warmup", "restarted-agd", "lbfgs", "cg", "certified-lbfgs", "adgd"} <= set(least)
    assert {name: gap for name, gap in least.items() if gap < BOUND * (1 - 1e-6)} == {}
