import itertools
import math
from types import SimpleNamespace

import golden
import numpy as np
import pytest
from helpers import quadratic, restated, steps_of, violations
from hypothesis import given, settings
from hypothesis import strategies as st

import hsbench
from hsbench.core._oracle import Oracle
from hsbench.methods._segments import SOLVERS, fixed

C_STAR = 19 + 12 * 2**0.5
METHODS = ["restarted-agd:delta=1e-10", "gd-warmup", "frozen-fgm", "agmsdr:delta=1e-10"]
RESTARTED = ["restarted-agd", *(f"restarted-acd:sampling={law}" for law in ("uniform", "importance", "phase"))]


def phases(problem, method, count):
    groups = itertools.groupby(steps_of(problem, method), lambda step: step.phase)
    return [list(group) for _, group in itertools.islice(groups, count)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", golden.CHAIN_COSH)
def test_gaps_and_iterations_are_golden(case, method):
    expected = case[method.partition(":")[0]]
    result = hsbench.run(f"chain-cosh:H1={case['H1']}", method, seed=case["seed"])
    assert result.gaps[: len(expected["gaps"])] == pytest.approx(expected["gaps"], rel=1e-6)
    assert result.iterations == pytest.approx(expected["iterations"], rel=0.06)


def test_covtype_takes_the_published_iterations(data):
    data()
    problem = hsbench.load_problem("covtype")
    methods = ["restarted-agd", "restarted-agd:delta=1e-6", "frozen-fgm", "agmsdr:delta=1e-6", "agmsdr"]
    default, ours, *baselines = (hsbench.run(problem, method, target=1e-4).iterations for method in methods)
    assert 46 <= default <= 50
    assert 46 <= ours <= 50
    assert baselines == [110, 20, 20]


@pytest.mark.parametrize("delta", ["1e-12", "weighted"])
@pytest.mark.parametrize("method", ["restarted-agd:theta=0.5,tau=2", *(f"{m},theta=0.5,tau=2" for m in RESTARTED[1:])])
def test_certified_phases_have_the_papers_lengths_and_halve_the_level(method, delta):
    H0, H1 = np.array([1, 1e-2]), np.array([2, 2e-2])
    problem = hsbench.Problem.from_functions(
        lambda x: (np.cosh(H1**0.5 * x) - 1).sum() / 2,
        lambda x: H1**0.5 * np.sinh(H1**0.5 * x) / 2,
        [0.1, 2.0],
        f_star=0,
        H0=1,
        H1=2,
        H0_i=H0,
        H1_i=H1,
        radius=2.3,
    )
    F0 = problem.value(problem.x0)
    for s, phase in enumerate(phases(problem, f"{method},delta={delta}", 3)):
        level = F0 / 2**s
        root = math.sqrt(1 / level + 2) * (2 if "uniform" in method else 1)
        root = (H0**0.5).sum() / level**0.5 + (H1**0.5).sum() if "importance" in method or "phase" in method else root
        assert len(phase) == math.ceil(2 * 2.3 * math.sqrt(4 * C_STAR) * root * (2**0.5 if delta == "weighted" else 1))
        assert problem.value(phase[0].z) <= level
        assert problem.value(phase[-1].x) <= level / 2


def test_certified_restarts_fire_in_a_run():
    result = hsbench.run("chain-cosh:d=3", "restarted-agd:curvature=upper", target=1e-100)
    assert (result.status, result.restart, violations(result)) == ("reached", "certified", {})
    assert result.checks["phase-contraction"].steps == result.restarts >= 2


@pytest.mark.parametrize("method", ["restarted-agd", "restarted-acd"])
def test_doubling_returns_to_the_start_of_a_failed_trial(method):
    problem = hsbench.load_problem("chain-cosh:d=4")
    trials = phases(problem, f"{method}:restart=doubling,N0=1", 14)
    outcomes = set()
    for trial, following in itertools.pairwise(trials):
        accepted = problem.value(trial[-1].x) <= trial[0].level / 2
        expected = (trial[-1].x, 1, trial[0].level / 2) if accepted else (trial[0].z, 2 * len(trial), trial[0].level)
        assert (list(following[0].z), len(following), following[0].level) == (list(expected[0]), *expected[1:])
        outcomes.add(accepted)
    assert outcomes == {True, False}
    result = hsbench.run(problem, f"{method}:restart=doubling,N0=1", max_iterations=sum(map(len, trials)), target=1e-99)
    assert result.restarts == 13


def test_each_doubling_trial_has_fresh_randomness():
    first, second = phases(hsbench.load_problem("chain-cosh"), "restarted-acd:restart=doubling,N0=8", 2)
    assert [step.i for step in first] != [step.i for step in second[:8]]


def test_the_default_rule_follows_the_radius():
    problem = hsbench.load_problem("chain-cosh")
    assert [hsbench.run(p, "restarted-agd").restart for p in (problem, restated(problem, radius=None))] == [
        "certified",
        "doubling",
    ]
    assert hsbench.run(restated(problem, radius=None), "restarted-agd:restart=certified").status == "skipped"


def test_algorithm_4_with_equal_constants_takes_the_steps_of_algorithm_3():
    problem = restated(hsbench.load_problem("chain-cosh:d=5"), H0_i=None, H1_i=None)
    rng, x, v, A = np.random.default_rng([0, 1]), problem.x0, problem.x0, 0.0
    runs = zip(*(steps_of(problem, f"restarted-acd:sampling={law}") for law in ("uniform", "importance")), strict=True)
    for uniform, importance in itertools.islice(runs, 200):
        # Algorithm 3 as printed, from the segment point that the solver found.
        y, i = uniform.y, int(5 * rng.random())
        M, g = C_STAR * (1 + 4 * problem.value(y)), problem.gradient(y) * (np.arange(5) == i)
        a = np.roots([25 * M, -1, -A]).max()
        x, v, A = y - g / M, v - 5 * a * g, A + a
        for step in (uniform, importance):
            assert [*step.x, *step.v, step.A] == pytest.approx([*x, *v, A], rel=1e-9)


@pytest.mark.parametrize("method", RESTARTED[1:])
def test_coordinate_methods_ask_for_no_gradient(method):
    calls = hsbench.run("separable-cosh", method, max_iterations=300).calls
    assert (calls.gradient, calls.slope, calls.partial) == (0, 0, 300)


def test_the_weighted_schedule_is_met():
    problem = hsbench.load_problem("chain-cosh:d=4")
    [phase] = phases(problem, "restarted-agd:delta=weighted", 1)
    N, level = len(phase), phase[0].level
    least_A = N * N / (4 * C_STAR * (1 + 4 * level))
    assert 0.99 < max(step.A * step.delta for step in phase) / (least_A * level / (4 * N)) <= 1 + 1e-12
    assert phases(problem, "restarted-agd:delta=phase", 1)[0][5].delta == level / (4 * N)


@pytest.mark.parametrize("method", [*RESTARTED[:3], "restarted-agd:segment=one-sided", "agmsdr", "certified-lbfgs"])
def test_scaling_f_changes_no_count(method):
    problem = hsbench.load_problem("chain-cosh:d=8")
    assert len({hsbench.run(restated(problem, 2.0**k), method, checks=False).calls for k in (-20, 0, 20)}) == 1


@pytest.mark.parametrize("method", [*RESTARTED, *METHODS[1:]])
def test_degenerate_problems_work(method):
    at_optimum = hsbench.run(quadratic([1, 2], [0, 0]), method)
    assert (at_optimum.status, at_optimum.iterations, at_optimum.calls.total) == ("reached", 0, 0)
    assert hsbench.run("chain-cosh:H1=0,d=4", method).status == "reached"
    # The gradient vanishes at once, though f* is declared lower.
    flat = hsbench.run(quadratic([1, 2], [0, 0], f_star=-1, radius=1), method, max_iterations=20, checks=False)
    assert flat.status in ("stopped", "budget")
    assert set(flat.gaps) == {1}


@pytest.mark.parametrize(
    "method", ["restarted-agd", "restarted-agd:segment=golden", "agmsdr", "fgm-backtracking", "graal"]
)
def test_no_value_or_gradient_is_asked_twice(method):
    base, asked = hsbench.load_problem("chain-cosh"), []
    problem = restated(base, segment=base.segment)
    for name in ("value", "gradient"):
        function = getattr(problem._given, name)
        spy = {name: lambda x, name=name, function=function: asked.append((name, *x)) or function(x)}
        problem._given = problem._given._replace(**spy)
    list(itertools.islice(steps_of(problem, method), 40))
    assert len(asked) == len(set(asked)) >= 40


def test_a_failed_relaxation_is_recorded_and_declares_nothing():
    kink = hsbench.Problem.from_functions(lambda x: abs(x).sum(), np.sign, [1.0])
    jumping = SimpleNamespace(value=lambda beta: 1.0, slope=lambda beta: -1 if beta < 0.3 else 1)
    result = hsbench.run(quadratic([1], [1], segment=lambda v, x: jumping), "restarted-agd", max_iterations=4)
    found = SOLVERS["bisection"](Oracle(kink, 0, 1000, None)).relax(np.array([-0.3]), np.array([1.0]), fixed(1e-9))
    assert (result.failed_relaxations, result.checks["segment-residual"].steps) == (3, 1)
    assert (found.failed, found.delta) == (True, None)
    assert 0 <= found.y[0] < 1e-13


@pytest.mark.parametrize("name", SOLVERS)
@given(st.integers(0, 10**6), st.sampled_from([1e-3, 1, 30]))
def test_solvers_keep_their_promises(name, seed, reach):
    problem = hsbench.load_problem("chain-cosh:d=3,H1=16")
    v, x = np.random.default_rng(seed).normal(size=(2, 3)) * [[reach], [1]]
    found = SOLVERS[name](Oracle(problem, 0, 1000, None)).relax(v, x, fixed(1e-7))
    g, best = problem.gradient(found.y), min(problem.value(v + b * (x - v)) for b in np.linspace(0, 1, 200))
    assert not found.failed
    assert found.f_y == pytest.approx(problem.value(found.y), rel=1e-9)
    assert found.f_y <= (problem.value(x) if name in ("one-sided", "short-golden") else best + 1e-5) * (1 + 1e-12)
    assert g @ (found.y - v) <= {"bisection": 1e-7, "one-sided": 1e-12, "exact": 1e-7}.get(name, np.inf)


PROBLEMS = st.one_of(
    st.builds("chain-cosh:d={},H1={}".format, st.integers(1, 12), st.sampled_from([0, 0.01, 4, 300])),
    st.builds("chain-cosh-far:d={},ratio={}".format, st.integers(1, 6), st.sampled_from([10, 1e9])),
    st.builds("separable-cosh:d={}".format, st.integers(1, 8)),
    st.builds("spiky:d={},p={}".format, st.integers(1, 3), st.sampled_from([1.1, 2])),
    st.builds(
        "{}n=30,d=3".format,
        st.sampled_from(["poisson:", "p-norm:", "log-sum-exp:", "classification:loss=exponential,"]),
    ),
    st.sampled_from(["spiky-bounded", "worst-quadratic:d=5"]),
)
RULES = st.sampled_from(["certified", "doubling,N0=1", "doubling,N0=7", "early", "none"])
SCHEDULED = st.sampled_from(["certified", "doubling,N0=2"])
OPTIONS = st.one_of(
    st.builds("restarted-agd:restart={},segment={}".format, RULES, st.sampled_from(list(SOLVERS))),
    st.builds("restarted-agd:restart={},curvature=upper,delta={}".format, RULES, st.sampled_from([1, 1e-3, 1e-12])),
    st.builds("restarted-agd:restart={},delta={}".format, SCHEDULED, st.sampled_from(["phase", "weighted"])),
    st.builds(
        "{},restart={},segment={}".format,
        st.sampled_from(RESTARTED[1:]),
        RULES,
        st.sampled_from(["golden", "bisection"]),
    ),
    st.builds("{},restart={},delta=weighted".format, st.sampled_from(RESTARTED[1:]), SCHEDULED),
)


@settings(max_examples=250)
@given(PROBLEMS, OPTIONS, st.sampled_from([0.1, 1]), st.sampled_from([1, 3]), st.integers(0, 99))
def test_the_papers_methods_violate_nothing(problem, method, theta, tau, seed):
    spec = f"{method},theta={theta},tau={tau}"
    result = hsbench.run(problem, spec, seed=seed, target=1e-11, max_iterations=250, checks="all")
    assert result.status in ("reached", "budget", "skipped")
    assert violations(result) == {}
