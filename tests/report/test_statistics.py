import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hsbench
from hsbench.core._result import Calls
from hsbench.report._labels import NO_LABELS
from hsbench.report.figures import _figures
from hsbench.report.figures._convergence import View
from hsbench.report.page._notes import cautions
from hsbench.report.statistics._curves import Run, central_curve
from hsbench.report.statistics._statistics import Trials, median_interval, paired, profile, ratio
from hsbench.report.statistics._summary import Summary
from hsbench.report.tables import _tables
from hsbench.report.tables._ranking import ranking
from hsbench.study._merge import Merged
from hsbench.study._store import Record
from hsbench.trial._settings import Settings

INF = np.inf
SETTINGS = Settings(max_calls=1000)


def trials(costs, spent=None, finals=None, outcomes=None):
    seeds, costs = np.arange(len(costs)), np.array(costs, float)
    return Trials(
        seeds, costs, np.array(spent or costs), np.array(finals or 0 * seeds), 0 * seeds, np.array(outcomes or seeds)
    )


def made(method, calls, seed=0, problem="p", status="reached", end=1e-7, target=1e-6):
    """A result that went from a gap of about 1 to `end` times that, with this many gradients."""
    start = 1 + seed / 8
    columns = {name: np.zeros(2) for name in ("seconds", "calls_value", "calls_slope", "calls_partial")}
    columns |= {"iterations": np.array([0, calls]), "calls_gradient": np.array([0, calls])}
    columns["gap"] = start * np.array([1, end])
    counts = {"dimension": 2, "iterations": calls, "calls": Calls(gradient=calls, total=calls)}
    return hsbench.Result(problem, method, seed, status, "", target, **counts, _columns=columns)


def lost(method, seed, status="timeout"):
    return hsbench.Result("p", method, seed, status, "killed", 1e-6, seconds=1.0)


def summary_of(results, settings=SETTINGS, cost="calls"):
    return Summary([Record(result, result.method, "ranking", settings, {}) for result in results], cost)


def by_name(table):
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows]


def ranked(results, baseline, settings=SETTINGS):
    return {row["method"]: row for row in by_name(ranking(summary_of(results, settings), "calls", baseline))}


def profile_lines(results, kind):
    panels = _figures.profiles(summary_of(results), "calls", NO_LABELS).panels
    return next(panel.lines for panel in panels if panel.title == f"{kind} profile, gap 10⁻⁶")


@given(st.lists(st.integers(1, 1000), min_size=6, max_size=60))
def test_the_interval_is_scipys(costs):
    expected = stats.quantile_test(costs).confidence_interval(0.95)
    assert median_interval(np.array(costs)) == (np.median(costs), expected.low, expected.high)


def test_failures_count():
    assert median_interval(np.array([1, INF, INF])) == (INF, 1, INF)
    assert trials([10, INF, 30], [11, 100, 31]).expected_cost == 70
    assert trials([INF], [5]).expected_cost == INF
    assert [list(part) for part in profile(np.array([4, INF, 1, 2]))] == [[1, 2, 4], [0.25, 0.5, 0.75]]


def test_a_paired_comparison():
    versus = paired([(trials([1, 1, 1, 5, 7, INF, INF]), trials([2, 8, INF, 5, INF, INF, 3]))])
    assert versus == (4, 2, 1, pytest.approx(16 ** (-1 / 3)), pytest.approx(stats.binomtest(4, 5).pvalue))
    assert paired([(trials([INF, INF], finals=[1, 3]), trials([INF, INF], finals=[2, 3]))])[:3] == (1, 1, 0)


def test_seeds_that_change_nothing_count_once_in_the_sign_test():
    same = [7] * 10
    assert paired([(trials([1] * 10, outcomes=same), trials([2] * 10, outcomes=same))]) == (1, 0, 0, 0.5, 1.0)
    assert paired([(trials([1] * 10, outcomes=same), trials([2] * 10))]).p == pytest.approx(2 / 1024)


def test_the_numbers_of_the_ranking_and_of_the_table_by_problem():
    results = [made("a", calls, seed) for seed, calls in enumerate([10, 20, 90, 40, 30])]
    results += [made("b", calls, seed) for seed, calls in enumerate([40, 20, 10])]
    results += [made("b", 1000, seed, status="budget", end=end) for seed, end in [(3, 1e-3), (4, 3e-3)]]
    rows = ranked(results, "a")
    assert list(rows["a"].values()) == ["1", "a", "1/1", "5/5", "5/5", "1", "–", "–", "–", "–", "not checked"]
    # (40 + 20 + 10 + 2·1000)/3 = 690 against 38, and the cube root of 4 · 1 · 1/9.
    assert list(rows["b"].values()) == [
        "2",
        "b",
        "0/1",
        "5/5",
        "3/5",
        "18.2",
        "0.002",
        "1/1/3",
        "0.763",
        "0.62",
        "not checked",
    ]
    assert _tables.by_problem(summary_of(results), "calls").rows == [
        ["p", "a", "5/5", "30", "10 to 90", "38", "–"],
        ["p", "b", "3/5", "40", "10 to ∞", "690", "0.002"],
    ]


def test_a_quick_method_that_fails_ranks_below_a_slow_one_that_does_not():
    results = [
        made("gambler", 1, 0),
        made("gambler", 1, 1, status="stopped", end=1),
        made("slow", 900),
        made("slow", 900, 1),
    ]
    assert list(ranked(results, "slow")) == ["slow", "gambler"]


@given(st.permutations([10, 20, 40]), st.lists(st.sampled_from(["easy", "hard", None]), min_size=3, max_size=3))
def test_a_skip_moves_no_method(speeds, skipped):
    results = [
        made(f"m{speed}", speed * size, problem=problem, status="skipped" if problem == skip else "reached")
        for speed, skip in zip(speeds, skipped, strict=True)
        for problem, size in [("easy", 1), ("middle", 3), ("hard", 20)]
    ]
    rows = ranked(results, "m10")
    assert [(name, row["rank"]) for name, row in rows.items()] == [("m10", "1"), ("m20", "2"), ("m40", "3")]
    assert [rows[f"m{speed}"]["coverage"] for speed in speeds] == ["2/3" if skip else "3/3" for skip in skipped]


def test_equal_methods_share_a_rank_and_one_that_ran_nothing_has_none():
    rows = ranked([made("a", 5), made("b", 5), made("c", 6), made("d", 0, status="skipped")], "a")
    assert [row["rank"] for row in rows.values()] == ["1", "1", "3", "–"]


def test_without_a_target_the_final_measure_ranks():
    results = [made(name, 9, status="budget", end=end, target=0) for name, end in [("a", 0.5), ("b", 0.25), ("c", 0.5)]]
    results.append(made("d", 1, status="diverged", end=0.1, target=0))
    rows = ranked(results, "a", SETTINGS._replace(target=0))
    assert [(name, row["rank"], row["final"]) for name, row in rows.items()] == [
        ("b", "1", "0.25"),
        ("a", "2", "0.5"),
        ("c", "2", "0.5"),
        ("d", "4", "∞"),
    ]


@pytest.mark.parametrize("status", ["timeout", "error"])
def test_a_lost_trial_is_charged_its_budget(status):
    [row] = by_name(_tables.by_problem(summary_of([made("a", 10), lost("a", 1, status)]), "calls"))
    assert row["expected cost"] == "1,010"


def test_the_iteration_cap_is_shown():
    settings = Settings.of({"max_cost": 5000, "max_iterations": 7})
    rows = ranked([made("a", 7, status="budget", end=0.1), made("b", 6)], "a", settings)
    assert [rows[name]["capped"] for name in "ab"] == ["1", "0"]


def test_only_shared_seeds_are_compared():
    summary = summary_of([made("a", 10), made("a", 1000, 1), made("b", 20)])
    assert [row[1:4] for row in _tables.by_problem(summary, "calls").rows] == [["a", "1/1", "10"], ["b", "1/1", "20"]]
    assert "leaves out 1 trial on p" in next(cautions(summary, "calls", Merged([])))


def test_a_best_cost_of_0_erases_no_one_from_a_profile():
    assert list(ratio(np.array([0, 3, INF]), 0)) == [1, 4, INF]
    _, paid = profile_lines([made("free", 0), made("paid", 3)], "performance")
    assert (paid.x[1], list(paid.y)) == (4, [0, 0, 1, 1])


def test_a_profile_is_against_the_least_cost():
    costs = {"a": [10, 40], "b": [20, 20], "c": [80, 30]}
    results = [made(method, n, seed) for method in costs for seed, n in enumerate(costs[method])]
    assert [list(line.x[2::2]) for line in profile_lines(results, "performance")] == [[1, 2], [1, 2], [1.5, 8]]
    assert list(profile_lines(results, "data")[2].x[2::2]) == [30, 80]


def test_curves_are_the_median_and_quartiles_and_end_where_half_have_arrived():
    runs = [Run(np.array([0, end]), np.array([1, 10.0**-power]), True) for end, power in [(2, 4), (8, 8), (4, 4)]]
    found = central_curve(runs, has_log_costs=False, floor=1e-99)
    at = list(found.costs).index(4)
    assert np.log10([found.low[at], found.centre[at], found.high[at]]) == pytest.approx([-4, -4, -4])
    assert np.log10([found.low[1], found.centre[1], found.high[1]]) == pytest.approx([-3, -2, -2])
    assert found.costs[-1] == 4


def test_a_trial_that_fails_at_once_stays_in_the_median_curve():
    def chart(results):
        return _figures.convergence_chart(summary_of(results), View("calls", "gap"), NO_LABELS)

    [panel], _, _, caption, *_ = chart([made("a", 10), lost("a", 1), lost("a", 2, "error")])
    assert (set(panel.lines[0].y), panel.lines[0].x[-1], "over 3 seeds" in caption) == ({1}, pytest.approx(10), True)
    assert "the first 25 seeds of 30" in chart([made("a", 10, seed) for seed in range(30)]).caption


def test_tightness_is_the_largest_ratio():
    results = [made("a", 9, seed) for seed in range(2)]
    for result, ratios in zip(results, ([0.2, 0.9], [0.5, 0.4]), strict=True):
        result.checks = {"c": hsbench.core._result.CheckResult(9, tightness=[[1, ratios[0]], [5, ratios[1]]])}
    summary = summary_of(results)
    assert _tables.merged_checks(summary)["a", "c"].tightness == {1: 0.5, 3: 0.9}
    assert _tables.checks(summary).rows == [["a", "c", "18", "0", "0.9", "holds"]]


def test_a_study_fails_a_bound_in_expectation_over_its_seeds():
    @hsbench.method("boastful", claims=["rate"])
    def boastful(oracle, x):
        yield hsbench.Step(x, A=1e6, i=0)

    results = [hsbench.run("chain-cosh", "boastful", seed=seed) for seed in range(3)]
    summary = summary_of(results)
    assert (any(result.failed for result in results), summary.failures) == (False, 1)
    assert "over 3 seeds" in _tables.failures(summary).rows[0][4]


def test_float32_values_that_differ_in_their_last_bits_are_a_tie():
    methods = ["lbfgs", "adgd", "gd", "certified-lbfgs"]
    study = hsbench.compare("classification", methods, measure="value", max_cost=300, dtype="float32", seeds=2, jobs=1)
    assert len({result.measures["value"] for result in study}) > 2
    assert set(study.ranking().frame()["rank"]) == {1}
