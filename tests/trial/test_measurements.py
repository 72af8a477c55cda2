"""What a trial reports is what happened."""

import functools
import gc
import time
import tracemalloc

import numpy as np
import pytest
from conftest import write
from helpers import compare, quadratic
from scipy.optimize import minimize

import hsbench
from hsbench.core._problem import Problem
from hsbench.trial import _prepare


def register(name, function):
    hsbench.method(name)(function)
    return name


@pytest.mark.parametrize("library", ["numpy", "torch"])
def test_a_float32_iterate_is_measured_in_the_problems_precision(library, torch):
    @hsbench.method("single")
    def single(oracle, x):
        while True:
            x = (x - 0.01 * oracle.gradient(x)).astype(np.float32)
            yield x if library == "numpy" else torch.from_numpy(x)

    problem = Problem.from_functions(lambda x: np.cosh(x).sum(), np.sinh, np.ones(10), x_star=np.zeros(10))
    result = hsbench.run(problem, "single", target=1e-8)
    assert result.iterations > 850
    assert result.gaps[-1] == pytest.approx(result.x @ result.x / 2, rel=1e-6)


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_an_iterate_that_is_not_finite_has_diverged_whatever_f_says(entry):
    hinge = Problem.from_functions(
        lambda x: np.where(x < 1, (1 - x) ** 2, 0).sum(), lambda x: 2 * np.minimum(x - 1, 0), [0.0], f_star=0
    )
    assert hsbench.run(hinge, register("leaps", lambda oracle, x: iter([x + entry]))).status == "diverged"


@pytest.mark.parametrize(("state", "words"), [("used up", "made 0 iterations"), ("drifting", "another point")])
def test_a_timed_repeat_that_does_something_else_is_an_error(state, words):
    steps, runs = iter([0.5] * 5), []

    @hsbench.method("stateful")
    def stateful(oracle, x):
        runs.append(1)
        for step in steps if state == "used up" else [0.5 / len(runs)] * 5:
            x = x - step * oracle.gradient(x)
            yield x

    result = hsbench.run("worst-quadratic:d=2", "stateful", repeats=3)
    assert (result.status, words in result.message) == ("error", True)


def test_seconds_include_what_follows_the_last_iterate():
    @hsbench.method("lingers")
    def lingers(oracle, x):
        yield x / 2
        time.sleep(0.05)

    assert all(hsbench.run("chain-cosh", "lingers", repeats=repeats).seconds >= 0.05 for repeats in (None, 1))


@pytest.mark.parametrize("size", [1, None])
def test_recording_does_not_fill_a_users_cache_for_the_timed_pass(size):
    @functools.lru_cache(size)
    def both(key):
        time.sleep(0.01)
        x = np.frombuffer(key)
        return x @ x / 2, x

    @hsbench.problem("cached")
    def cached(rng):
        return Problem.from_functions(
            lambda x: both(x.tobytes())[0], lambda x: both(x.tobytes())[1], [1.0], f_star=0, L=2
        )

    [result], _ = compare("cached", seeds=1, cost="seconds", checks=False)
    assert result.seconds >= 0.01 * result.iterations == 0.1


def reference_of(problem):
    result = hsbench.run(problem, "lbfgs", target=1e-3, max_calls=9)
    return problem.value(problem.x0) - result.gaps[0], result.reference_error


def logistic(A, lam):
    return Problem.from_functions(
        lambda x: np.logaddexp(0, -A @ x).mean() + lam / 2 * x @ x,
        lambda x: -A.T @ np.exp(-np.logaddexp(0, A @ x)) / len(A) + lam * x,
        np.zeros(A.shape[1]),
    )


def test_a_computed_optimum_copes_with_raw_columns_and_an_id_among_them(data):
    table = np.genfromtxt(data("wisc_bc_data.csv"), delimiter=",", skip_header=1, dtype=str)
    signs = np.where(np.char.find(table[:, 1], "M") >= 0, 1, -1)
    assert reference_of(logistic(np.delete(table, 1, 1).astype(float) * signs[:, None], 1e-3))[0] == pytest.approx(
        0.09741, abs=1e-5
    )


def test_a_computed_optimum_does_not_depend_on_the_units_of_the_columns():
    A = np.random.default_rng(0).normal(0.2, 1, (200, 12))
    plain = logistic(A, 0)
    exact = minimize(plain.value, plain.x0, jac=plain.gradient, tol=1e-12).fun
    found, error = reference_of(logistic(A * np.logspace(-6, 6, 12), 0))
    assert abs(found - exact) <= error + 1e-15 < 1e-12


def test_a_computed_optimum_copes_with_a_domain():
    weights = np.array([1e-3, 1.0, 1e3])
    barrier = Problem.from_functions(
        lambda x: weights @ x - np.log(x).sum() if (x > 0).all() else np.inf, lambda x: weights - 1 / x, np.ones(3)
    )
    assert reference_of(barrier)[0] == pytest.approx(3.0, abs=1e-11)


def test_a_target_finer_than_the_references_error_is_refused():
    offset = Problem.from_functions(lambda x: 1e6 + x @ x, lambda x: 2 * x, [1.0])
    with pytest.raises(hsbench.InputError, match="finer than the reference"):
        hsbench.run(offset, "lbfgs", target=1e-12)


def test_a_method_below_the_reference_corrects_it_for_the_whole_study(capsys):
    text = """
        import hsbench, numpy as np

        @hsbench.problem("two-wells")
        def two_wells(rng):
            value = lambda x: min((x[0] - 1) ** 2, (x[0] - 50) ** 2 - 1)
            gradient = lambda x: 2 * (x - (1 if value(x) == (x[0] - 1) ** 2 else 50))
            return hsbench.Problem.from_functions(value, gradient, [0.0], L=4)

        hsbench.method("knows")(lambda oracle, x: iter([x + 50]))
    """
    (gd, knows), _ = compare("two-wells", ["gd", "knows"], files=write("mine.py", text), seeds=1, max_calls=50)
    assert (gd.status, knows.status, gd.gaps[0]) == ("budget", "reached", pytest.approx(2))
    assert "which is corrected" in capsys.readouterr().err


def test_only_the_gap_makes_us_look_for_an_optimum(monkeypatch):
    monkeypatch.setattr(_prepare, "minimum", None)
    slope = Problem.from_functions(lambda x: np.exp(-x).sum(), lambda x: -np.exp(-x), [0.0], L=1)
    assert hsbench.run(slope, "gd", measure="gradient-norm", target=1e-2).status == "reached"
    result = hsbench.run(slope, "gd", measure="value", max_iterations=2)
    assert (result.status, result.reference, np.isnan(result.relative_gap)) == ("budget", None, True)
    assert result.trace["value"] == pytest.approx(np.exp([0, -1, -1 - np.exp(-1)]))


def test_a_share_of_a_value_of_0_is_no_target():
    with pytest.raises(hsbench.InputError, match="use the target 0"):
        hsbench.run("worst-quadratic", "gd", measure="value", target=1e-3)


def test_each_built_in_measure_in_closed_form():
    record = ["value", "gradient-norm", "distance", "curvature"]
    result = hsbench.run(quadratic([1, 4], [4, 3]), "gd", record=record, max_iterations=1)
    found = np.array([result.trace[name] for name in ["gap", *record]])
    assert found == pytest.approx(np.array([[26, 4.5], [26, 4.5], [160**0.5, 3], [5, 3], [4, 4]]))
    assert list(result.x) == [3, 0]


@pytest.fixture
def mixed():
    @hsbench.method("mixed")
    def mixed(oracle, x):
        while True:
            oracle.value(x), oracle.gradient(x), oracle.partial(x, 0), oracle.segment(x, x).slope(0)
            x = 0.9 * x
            yield x

    return functools.partial(hsbench.run, "chain-cosh:d=4", "mixed")


@pytest.mark.parametrize(("cost", "each"), [("calls", 3.25), ("gradients", 2.25), ("epochs", 2.25), ("iterations", 1)])
def test_a_budget_is_in_its_own_unit(mixed, cost, each):
    result = mixed(cost=cost, max_cost=10 * each)
    assert (result.status, list(result.trace[cost])) == ("budget", [k * each for k in range(11)])


def test_the_default_of_max_calls_does_not_bind_beside_max_cost():
    @hsbench.method("many")
    def many(oracle, x):
        for _ in range(1_000_001):
            oracle.partial(x, 0)
        yield 0 * x

    problem = Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, np.ones(1000), partial=lambda x, i: 0, f_star=0)
    assert hsbench.run(problem, "many", max_cost=2000).status == "reached"


def test_every_thins_the_trace_and_keeps_the_last_iterate(mixed):
    assert list(mixed(every=4, max_iterations=10).trace["iterations"]) == [0, 4, 8, 10]


def test_a_users_measure_goes_through_a_study_file_the_store_and_the_csv():
    write("mine.py", "import hsbench\nhsbench.measure('size')(lambda problem, x, power=1: abs(x).max() ** power)")
    keys = 'measure = "size:power=2"\ntarget = 0\nrecord = ["gap"]\ncost = "gradients"\nmax_cost = 6\nevery = 3'
    write("study.toml", f'load = "mine.py"\n{keys}')
    compare(files="study.toml", seeds=1)
    study = hsbench.load_study("results/compare")
    [result] = study
    assert list(result.trace["gradients"]) == [0, 3, 6]
    assert result.measures["size:power=2"] == abs(result.x).max() ** 2 == study.frame()["final_size:power=2"][0]
    assert result.gaps[-1] == hsbench.run("chain-cosh:d=4", "gd", max_iterations=6).gaps[-1]


def test_a_store_keeps_the_last_point_up_to_its_stated_size():
    results, _ = compare("worst-quadratic:d=[10000,10001]", seeds=1, max_iterations=1)
    assert [result.x is None for result in results] == [False, True]


@pytest.mark.parametrize(("cost", "budget"), [("seconds", 0.035), ("seconds", 0.005), ("iterations", 2.5)])
def test_an_iterate_that_comes_too_late_for_the_budget_is_no_error(cost, budget):
    @hsbench.method("slow")
    def slow(oracle, x):
        while True:
            x = x - oracle.gradient(x) / 9
            time.sleep(0.01)
            yield x

    result = hsbench.run("chain-cosh", "slow", cost=cost, max_cost=budget, repeats=1)
    assert (result.status, result.trace[cost][-1] <= budget) == ("budget", True)


@pytest.mark.parametrize("unit", [1e-14, 1e-20])
def test_a_variable_in_tiny_units_is_not_overlooked(unit):
    problem = Problem.from_functions(
        lambda x: x[0] ** 2 + (unit * x[1] - 1) ** 2, lambda x: 2 * np.array([x[0], unit * (unit * x[1] - 1)]), [1, 0]
    )
    assert reference_of(problem)[0] == pytest.approx(0, abs=1e-12)


def test_a_measure_that_draws_leaves_the_method_alone():
    hsbench.measure("sampled")(lambda problem, x: abs(x[np.random.randint(2)]))
    name = register("shaky", lambda oracle, x: (x := x * np.random.rand() for _ in range(99)))
    plain, watched = (hsbench.run("separable-cosh", name, record=record) for record in ([], ["sampled"]))
    assert list(plain.gaps) == list(watched.gaps)


def test_a_norm_whose_squares_underflow_is_not_0():
    result = hsbench.run(quadratic([1], [1], L=2), "gd", measure="gradient-norm", target=2.0**-700)
    assert result.iterations == 700


def test_more_repeats_take_no_more_memory():
    def peak(repeats):
        tracemalloc.start()
        hsbench.run(problem, "restarted-agd", max_iterations=4, checks=False, repeats=repeats)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    problem = hsbench.load_problem("classification:n=20000,d=5")
    peak(1)
    # The collector must not be what frees a repeat's arrays, since it runs by the count of objects and not their size.
    gc.disable()
    try:
        assert peak(8) < 1.2 * peak(1)
    finally:
        gc.enable()
