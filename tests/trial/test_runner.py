import itertools
import json
import subprocess
import sys

import numpy as np
import pytest
from helpers import quadratic, restated

import hsbench
from hsbench.trial import _recorder


def run(generator, problem="chain-cosh", **settings):
    hsbench.method("mine")(generator)
    return hsbench.run(problem, "mine", **settings)


def descend(oracle, x):
    while True:
        x = x - oracle.gradient(x) / 2
        yield x


def test_iterations_is_the_exact_first_hit():
    # Each step halves x, so F falls fourfold: 4^-10 is the first below 1e-6.
    result = run(descend, quadratic([1], [3]))
    assert (result.status, result.message, result.iterations) == ("reached", "", 10)
    assert result.gaps == pytest.approx(4.5 * 0.25 ** np.arange(11))
    assert list(result.gap_iterations) == list(range(11))
    assert result.relative_gap == pytest.approx(0.25**10)


def test_every_query_is_charged_to_its_kind():
    def ask(oracle, x):
        segment = oracle.segment(x, 2 * x)
        for _ in range(2):
            oracle.value(x), oracle.value_and_gradient(x), oracle.partial(x, 1), oracle.gradient(x)
        segment.value(0.5), segment.slope(0.5), segment.value_and_gradient(0.5), segment.point(0.5)
        yield x

    result = run(ask)
    assert result.calls._asdict() == {"value": 6, "gradient": 5, "slope": 1, "partial": 2, "total": 14, "segment": 4}
    assert result.status == "stopped"


@pytest.mark.parametrize("query", ["value", "gradient", "value_and_gradient", "partial", "slope"])
def test_the_budget_holds_against_a_method_that_catches_everything(query):
    def stubborn(oracle, x):
        owner = oracle.segment(x, -x) if query == "slope" else oracle
        while True:
            try:
                getattr(owner, query)(*{"slope": [0.5], "partial": [x, 0]}.get(query, [x]))
            except Exception:
                continue

    result = run(stubborn, max_calls=10)
    assert (result.status, result.calls.total) == ("budget", 10)


def test_a_method_that_asks_nothing_ends_too():
    assert run(lambda oracle, x: itertools.repeat(x), max_calls=50).iterations == 50


def test_recording_and_checks_are_not_timed(monkeypatch):
    clock, problem = [0.0], quadratic([1], [3])

    def costing(seconds, function):
        def costly(x):
            clock[0] += seconds
            return function(x)

        return costly

    given = problem._given
    problem._given = given._replace(value=costing(100, given.value), gradient=costing(1, given.gradient))
    monkeypatch.setattr(_recorder, "perf_counter", lambda: clock[0])
    result = hsbench.run(problem, "gd-l0l1:step=clipped")
    assert result.checks["descent"].steps == result.iterations == result.seconds == 10


def test_repeats_give_a_median_between_its_quartiles():
    once, repeated = (hsbench.run("chain-cosh", "restarted-agd", repeats=n) for n in (None, 5))
    assert repeated.seconds_quartiles[0] <= repeated.seconds <= repeated.seconds_quartiles[1]
    assert (once.calls, once.seconds_quartiles) == (repeated.calls, None)


def test_a_missing_constant_skips_and_names_it():
    result = hsbench.run("spiky", "agmsdr")
    assert result.status == "skipped"
    assert "constant L," in result.message


def test_constants_that_were_read_are_listed_and_some_stand_in():
    def reader(oracle, x):
        assert oracle.constants.has("radius")
        assert not oracle.constants.has("L0_i")
        assert list(oracle.constants.H0_i) == [2, 2]
        assert oracle.constants.distance == 5
        yield x

    result = run(reader, quadratic([1, 2], [3, 4]))
    assert (result.status, result.constants) == ("stopped", ["H0", "distance"])


def test_seeds_give_the_stated_streams():
    def draws(oracle, x):
        assert oracle.rng.random() == np.random.default_rng([7, 1]).random()
        assert list(x) == list(np.random.default_rng(7).normal(0, 0.7, 32))
        yield x

    result = run(draws, hsbench.load_problem("chain-cosh", seed=7, H1=2))
    assert (result.status, result.seed, result.problem) == ("stopped", 7, "chain-cosh:H1=2")


def test_an_error_shows_the_users_traceback_alone():
    def broken(oracle, x):
        yield x
        raise KeyError("oops")

    result = run(broken)
    assert (result.status, result.iterations) == ("error", 1)
    assert 'raise KeyError("oops")' in result.message
    assert "in drive" not in result.message


@pytest.mark.parametrize(
    ("iterate", "status", "words"),
    [
        (np.zeros(3), "error", "shape (3,)"),
        (np.zeros((32, 1)), "error", "shape (32, 1)"),
        (None, "error", "None"),
        ("text", "error", "a str"),
        (np.full(32, np.nan), "diverged", "nan"),
        (np.full(32, 1e200), "diverged", "smaller step"),
        ([0.0] * 32, "reached", ""),
    ],
)
def test_what_a_method_yields_ends_as_a_status(iterate, status, words):
    result = run(lambda oracle, x: iter([iterate]))
    assert result.status == status
    assert words in result.message
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["status"] == status


def test_changing_arrays_in_place_harms_nothing():
    problem = hsbench.load_problem("chain-cosh")
    start = problem.x0.copy()

    @hsbench.method("in-place", claims=["descent", "monotonicity"])
    def in_place(oracle, x):
        while True:
            x -= oracle.gradient(x) / oracle.constants.L
            yield hsbench.Step(x, M=oracle.constants.L)

    result, reference = (hsbench.run(problem, name, max_iterations=50) for name in ("in-place", "gd"))
    assert result.gaps == pytest.approx(reference.gaps)
    assert not result.failed
    assert list(problem.x0) == list(start)
    assert "read-only" in run(lambda oracle, x: oracle.constants.L_i.fill(0), problem).message


def test_a_gradient_may_change_its_argument_and_x_star_gives_f_star():
    def gradient(x):
        x -= 1
        return x

    problem = hsbench.Problem.from_functions(
        lambda x: (x - 1) @ (x - 1) / 2 + 7, gradient, [0, 0], x_star=[1, 1], H0=1, H1=0
    )
    result = hsbench.run(problem, "gd-warmup")
    assert (result.status, result.iterations, result.failed) == ("reached", 10, False)


def test_a_query_of_the_wrong_shape_and_a_method_without_iterates_are_explained():
    assert "asked at a point of shape (1,)" in run(lambda oracle, x: oracle.gradient(x[:1]), "separable-cosh").message
    assert "without an iterate" in run(lambda oracle, x: {"x": x}).message
    assert run(lambda oracle, x: [x / 2, 0 * x]).iterations == 2


def test_a_long_trace_is_bounded_and_keeps_first_hits():
    result = run(lambda oracle, x: (x * 0.9999**k for k in itertools.count(1)), quadratic([1], [1]), target=1e-5)
    kept = list(result.gap_iterations)
    assert kept[:10_001] == list(range(10_001))
    assert len(kept) < 10_300
    hits = [int(np.ceil(-decade * np.log(10) / (2 * np.log(0.9999)))) for decade in range(1, 6)]
    assert set(hits) <= set(kept)
    assert result.iterations == kept[-1] == hits[-1]


def test_an_unknown_optimum_is_computed_and_labelled():
    known = hsbench.load_problem("classification")
    unknown = restated(known, f_star=None, x_star=None)
    result = hsbench.run(unknown, "gd")
    assert (result.reference, result.iterations) == ("computed", hsbench.run(known, "gd").iterations)
    assert hsbench.run(unknown, "gd-polyak").status == "skipped"


@pytest.mark.parametrize("x0", [[-200, 15, -66], [-1000, 15, -300], [-200, 3, -66]])
def test_a_computed_optimum_is_right_from_a_steep_start(x0):
    problem = hsbench.Problem.from_functions(lambda x: (np.exp(x) - 2 * x).sum(), lambda x: np.exp(x) - 2, x0)
    [F0] = hsbench.run(problem, "adgd", max_iterations=0).gaps
    assert problem.value(problem.x0) - F0 == pytest.approx(6 - 6 * np.log(2), abs=1e-8)


def test_an_optimum_that_is_too_high_is_no_success():
    result = hsbench.run(quadratic([1], [3], f_star=1), "gd")
    assert result.status == "error"
    assert "below f_star" in result.message


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"f_star": 99}, "below its f_star"),
        ({"H0": -1}, "at least 0"),
        ({"h0": 1}, "did you mean H0"),
        ({"L_i": [1, 2, 3]}, "2 numbers"),
        ({"x_star": [0]}, "x_star has 1 entries"),
    ],
)
def test_a_wrong_problem_is_refused(changes, message):
    with pytest.raises(hsbench.InputError, match=message):
        hsbench.run(quadratic([1, 2], [3, 4], **changes), "gd")


def test_an_unbounded_problem_has_no_reference():
    with pytest.raises(hsbench.InputError, match="no reference optimum"):
        hsbench.run(hsbench.Problem.from_functions(np.sum, np.ones_like, [1.0]), "adgd")


def test_importing_loads_no_heavy_library():
    heavy = "{'scipy', 'numba', 'torch', 'matplotlib', 'dask', 'distributed'}"
    code = f"import sys, hsbench; hsbench.run('chain-cosh', 'restarted-agd'); print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("move", "fault"),
    [
        (lambda x, g: x * float("nan"), "the first iterate is NaN"),
        (lambda x, g: x, "lowers f on no problem"),
        (lambda x, g: x + 1e-3 * g, "lowers f on no problem"),
        (lambda x, g: x * float("inf"), "lowers f on no problem"),
    ],
)
def test_a_method_that_achieves_nothing_does_not_conform(move, fault):
    def useless(oracle, x):
        while True:
            x = move(x, oracle.gradient(x))
            yield x

    assert fault in hsbench.conformance(useless, ["chain-cosh", "log-sum-exp"], 20)[0]
