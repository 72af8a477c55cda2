import itertools

import numpy as np
import pytest
from helpers import steps_of, violations
from hypothesis import given, settings
from hypothesis import strategies as st
from test_paper_methods import PROBLEMS

import hsbench
from hsbench.core._oracle import Oracle
from hsbench.core._registry import choose
from hsbench.methods.quasi_newton._certified_lbfgs import certified_steps
from hsbench.methods.quasi_newton._memory import Memory
from hsbench.methods.quasi_newton._proposals import Evaluation, QuasiNewton
from hsbench.study._suites import SUITES

NEW = ["certified-lbfgs", "certified-lbfgs:memory=1", "restarted-agd:segment=one-sided,restart=none"]


def ratios(method, reference, *costs):
    """For each cost and problem of the full suite, the geometric mean over its seeds."""
    suite, logs = SUITES["full"], []
    for spec in suite.problems:
        problems = [hsbench.load_problem(spec, seed) for seed in range(suite.seeds)]
        runs = [[hsbench.run(p, m, target=suite.target, checks=False) for p in problems] for m in (method, reference)]
        assert {result.status for results in runs for result in results} == {"reached"}
        logs.append(
            [np.mean([np.log(cost(a.calls) / cost(b.calls)) for a, b in zip(*runs, strict=True)]) for cost in costs]
        )
    return np.exp(logs).T


def test_the_one_sided_solver_saves_gradients():
    costs = lambda calls: calls.gradient + calls.slope, lambda calls: calls.total
    first_order, total = np.exp(np.log(ratios("restarted-agd:segment=one-sided", "restarted-agd", *costs)).mean(axis=1))
    assert first_order <= 1 / 3
    assert total < 1


def test_certified_lbfgs_costs_no_more_than_scipys():
    [calls] = ratios("certified-lbfgs", "lbfgs", lambda calls: calls.total)
    assert np.exp(np.log(calls).mean()) <= 1.05
    assert calls.max() <= 1.5


@settings(max_examples=150)
@given(PROBLEMS, st.sampled_from(NEW), st.integers(0, 999))
def test_neither_violates_a_check(problem, method, seed):
    result = hsbench.run(problem, method, seed=seed, target=1e-9, max_iterations=3000)
    assert (result.status, violations(result)) == ("reached", {})
    assert result.checks["potential"].steps >= result.iterations - 1
    assert result.checks["restart-free-rate"].steps >= result.iterations - 1
    assert "segment-residual" not in result.checks
    assert (result.constants == []) == method.startswith("certified")


class Idle(QuasiNewton):
    def propose(self, here):
        return here


class Timid(QuasiNewton):
    def propose(self, here):
        x = here.x - 1e-6 * here.g / np.linalg.norm(here.g)
        moved = Evaluation(x, *self._oracle.value_and_gradient(x))
        return moved if moved.f < here.f else here


@pytest.mark.parametrize("proposer", [Idle, Timid])
@pytest.mark.parametrize("spec", ["chain-cosh:H1=64", "chain-cosh-far", "spiky:d=3", "spiky-bounded", "poisson"])
def test_bad_proposals_leave_the_guarantee_intact(spec, proposer):
    problem, steps = hsbench.load_problem(spec), []

    @hsbench.method("guarded", claims=choose("method", "certified-lbfgs").entry.claims)
    def guarded(oracle, x):
        for step in certified_steps(oracle, x, proposer(oracle, x, 10)):
            steps.append(step)
            yield step

    result = hsbench.run(problem, "guarded", max_iterations=20_000)
    assert (result.status, violations(result)) == ("reached", {})
    assert any(step.fallback for step in steps)
    # The proof's bound on M: within 8 times the curvature at the iterate ten steps back.
    earlier = np.r_[[result.gaps[0]] * 9, result.gaps][: len(steps)]
    assert all(
        step.get("M", 0) <= 8 * (problem.constants.H0 + problem.constants.H1 * F)
        for step, F in zip(steps, earlier, strict=True)
    )


def test_certified_lbfgs_ends_at_the_limit_of_rounding():
    problem = hsbench.load_problem("classification")
    steps = list(steps_of(problem, "certified-lbfgs"))
    assert len(steps) < 200
    assert problem.value(steps[-1].x) == pytest.approx(problem.constants.f_star, abs=1e-15)


@pytest.mark.parametrize("start", [10, 10.1, 100])
def test_the_guard_costs_little_where_few_proposals_can_be_certified(start):
    w = np.geomspace(1, 1e6, 20)
    problem = hsbench.Problem.from_functions(
        lambda x: np.hypot(1, w * x).sum() - 20, lambda x: w * w * x / np.hypot(1, w * x), start / w, f_star=0
    )
    theirs = hsbench.run(problem, "lbfgs:memory=30", target=1e-8).calls.total
    assert hsbench.run(problem, "certified-lbfgs", target=1e-8, max_calls=theirs).status == "reached"


@given(st.integers(1, 5), st.integers(1, 12), st.integers(0, 999))
def test_the_compact_form_is_the_bfgs_update_of_the_newest_pairs(size, count, seed):
    rng, memory, pairs = np.random.default_rng(seed), Memory(np.zeros(6), size), []
    for _ in range(count):
        s = rng.normal(size=6)
        pairs.append((s, y := rng.uniform(0.5, 5, 6) * s))
        memory._append(s, y, s @ y)
    memory._scale, H, g = 0.3, 0.3 * np.eye(6), rng.normal(size=6)
    for s, y in pairs[-size:]:
        left = np.eye(6) - np.outer(s, y) / (s @ y)
        H = left @ H @ left.T + np.outer(s, s) / (s @ y)
    assert memory.direction(g) == pytest.approx(-H @ g, rel=1e-9, abs=1e-12)


def test_one_of_any_twenty_steps_earns_weight():
    problem = hsbench.load_problem("chain-cosh:H1=64")
    oracle = Oracle(problem, 0, 10**6, None)
    steps = certified_steps(oracle, problem.x0, Timid(oracle, problem.x0, 10))
    earned = [k for k, step in enumerate(itertools.islice(steps, 200), 1) if step.get("M")]
    assert np.diff([0, *earned]).max() == 20
