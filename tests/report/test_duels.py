"""Who wins a duel, how duels rank, and what a lost trial is charged, on made-up trials."""

import numpy as np
import pytest

import hsbench
from hsbench.core._result import Calls
from hsbench.report.statistics._statistics import Trials, duel
from hsbench.report.statistics._summary import Summary
from hsbench.report.tables._ranking import standings
from hsbench.study._store import Record
from hsbench.trial._settings import Settings

SETTINGS = Settings(max_calls=1000)


def solved(method, calls, problem="p", seed=0):
    columns = {name: np.array([0, calls]) for name in ("iterations", "seconds", "calls_gradient")}
    counts = {"dimension": 2, "iterations": calls, "calls": Calls(gradient=calls, total=calls), "seconds": calls}
    columns["gap"] = np.array([1 + seed, 1e-7])
    return hsbench.Result(problem, method, seed, "reached", "", 1e-6, **counts, _columns=columns)


def summary_of(results):
    return Summary([Record(result, result.method, "ranking", SETTINGS, {}) for result in results], "calls")


def one_trial(cost, final=0.0, tolerance=0.0):
    return Trials(*(np.array([number], float) for number in (0, cost, 1000, final, tolerance, 0)))


def test_the_share_of_duels_ranks_so_a_method_that_meets_few_rivals_can_lead():
    # The specialist wins its only duel. The generalist loses that one, and wins two others.
    costs = {"p": {"specialist": 1, "generalist": 2}, "q": {"generalist": 2, "slow": 3, "slowest": 4}}
    results = [solved(method, calls, problem) for problem in costs for method, calls in costs[problem].items()]
    assert [(s.label, s.rank, s.points, s.duels) for s in standings(summary_of(results), "calls", "slow")] == [
        ("specialist", 1, 1, 1),
        ("generalist", 2, 2, 3),
        ("slow", 3, 1, 2),
        ("slowest", 4, 0, 2),
    ]


@pytest.mark.parametrize(("cost", "winner"), [(199, 1), (200, 0), (201, -1)])
def test_a_factor_weighs_the_same_on_a_cheap_problem_as_on_a_costly_one(cost, winner):
    assert duel([(one_trial(1), one_trial(2)), (one_trial(cost), one_trial(100))]) == winner


@pytest.mark.parametrize(("lead", "winner"), [(0.29, 0), (0.31, 1)])
def test_two_misses_tie_within_the_sum_of_their_roundings(lead, winner):
    ahead, behind = one_trial(np.inf, 1 - lead, 0.1), one_trial(np.inf, 1, 0.2)
    assert (duel([(ahead, behind)]), duel([(behind, ahead)])) == (winner, -winner)


def test_a_lost_trial_is_charged_the_most_that_any_spent_where_no_budget_bounds_it():
    results = [solved("a", 2), solved("a", 6, seed=1), hsbench.Result("p", "a", 2, "error", "killed", 1e-6)]
    assert summary_of(results).cells["p", "a"].trials("seconds").expected_cost == (2 + 6 + 6) / 2


def test_a_method_that_fails_on_a_few_seeds_is_counted_on_each():
    def rarely_failing(oracle, x):
        if oracle._seed == 3:
            raise ValueError
        yield 0 * x

    problem = hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, [1.0], f_star=0, L=4)
    study = hsbench.compare(problem, [rarely_failing, "gd"], baseline="gd", seeds=5, jobs=1)
    assert sorted(study.ranking().frame()["won/tied/lost"]) == ["4/0/1", "–"]
