"""The numbers in a report, on made-up trials whose least, quartiles, median, mean and greatest all differ."""

import numpy as np
import pytest

import hsbench
from hsbench.core._result import Calls, CheckResult
from hsbench.report._labels import NO_LABELS
from hsbench.report.figures import _figures
from hsbench.report.figures._canvas import Pdf
from hsbench.report.figures._chart import Axis
from hsbench.report.figures._convergence import View
from hsbench.report.figures._sketch import as_pdf, ticks
from hsbench.report.statistics._cell import first_hit
from hsbench.report.statistics._curves import Curve, Run, central_curve, thinned_rows
from hsbench.report.statistics._statistics import median_interval
from hsbench.report.statistics._summary import Summary
from hsbench.report.tables import _tables
from hsbench.report.tables._overview import overview
from hsbench.report.tables._ranking import ranking, standings
from hsbench.report.tables._table import digits_to_tell_apart, number
from hsbench.study._store import Record
from hsbench.trial._settings import Settings

INF = np.inf
SETTINGS = Settings(max_calls=1000)
NO_TARGET = SETTINGS._replace(target=0)
# Sorted, these are 1, 2, 4, 8 and 32.
SPREAD = [8, 1, 32, 2, 4]


def trial(method, levels, seed=0, problem="p", target=1e-6, start=None, **fields):
    """`levels` maps the gradients spent to the gap over its start. Each iteration takes two gradients."""
    calls, shares = np.array([0, *levels]), np.array([1, *levels.values()])
    columns = dict.fromkeys(("seconds", "calls_value", "calls_slope", "calls_partial"), 0 * calls)
    columns |= {"iterations": calls // 2, "calls_gradient": calls, "gap": (start or 3 + seed) * shares}
    total, status = int(calls[-1]), "reached" if shares[-1] <= target else "budget"
    counts = {"dimension": 2, "iterations": total // 2, "calls": Calls(gradient=total, total=total)}
    return hsbench.Result(problem, method, seed, status, "", target, **counts, **fields, _columns=columns)


def solved(method, costs, problem="p"):
    return [trial(method, {cost: 1e-7}, seed, problem) for seed, cost in enumerate(costs)]


def summary_of(results, settings=SETTINGS):
    records = [Record(result, result.method.partition(":")[0], "ranking", settings, {}) for result in results]
    return Summary(records, "calls")


def column(table, name):
    return [row[table.columns.index(name)] for row in table.rows]


def convergence(summary):
    [panel] = _figures.convergence_chart(summary, View("calls", "gap", has_log_x=True), NO_LABELS).panels
    return panel


@pytest.mark.parametrize(("n", "skipped"), [(5, 0), (6, 0), (8, 0), (9, 1), (11, 1), (12, 2), (20, 5)])
def test_the_interval_leaves_out_as_many_trials_as_the_binomial_tail_allows(n, skipped):
    # For 9 trials, 2·(1 + 9)/512 = 0.039 is below 0.05; for 8, 2·(1 + 8)/256 = 0.070 is not.
    assert median_interval(np.arange(n, 0, -1.0)) == ((n + 1) / 2, 1 + skipped, n - skipped)


def test_misses_are_summed_up_by_the_median_of_where_they_ended():
    results = [trial("a", {100: share / 1000}, seed) for seed, share in enumerate(SPREAD)] + [trial("a", {40: 0}, 5)]
    summary = summary_of(results)
    assert _tables.by_problem(summary, "calls").rows == [["p", "a", "1/6", "∞", "40 to ∞", "540", "0.004"]]
    assert column(ranking(summary, "calls", "a"), "missed at") == ["0.004"]
    assert summary.cells["p", "a"].merit("calls") == pytest.approx((-1 / 6, 540, 0.003))


def test_without_a_target_the_tables_give_the_median_final_value_and_spending():
    results = [trial("a", {10 * k: k / 256}, seed, target=0, start=1 / 8) for seed, k in enumerate(SPREAD)]
    summary = summary_of(results, NO_TARGET)
    assert _tables.by_problem(summary, "calls").rows == [["p", "a", "0.001953", "0.0004883 to 0.01562", "40"]]
    assert column(ranking(summary, "calls", "a"), "final") == ["0.001953"]


def test_a_table_counts_in_the_cost_that_it_is_asked_for_and_puts_the_best_first():
    summary = summary_of(solved("slow", [20 * k for k in SPREAD]) + solved("quick", [2 * k for k in SPREAD]))
    assert _tables.by_problem(summary, "iterations").rows == [
        ["p", "quick", "5/5", "4", "1 to 32", "9.4", "–"],
        ["p", "slow", "5/5", "40", "10 to 320", "94", "–"],
    ]


def test_over_several_problems_costs_are_compared_in_geometric_mean():
    costs = {"a": (10, 800), "b": (40, 100), "c": (90, 400)}
    results = [r for m in costs for p, cost in zip("pq", costs[m], strict=True) for r in solved(m, [cost], p)]
    found = standings(summary_of(results), "calls", "a")
    assert [(s.label, s.rank, s.points, s.duels, s.ran) for s in found] == [
        ("b", 1, 2, 2, 2),
        ("a", 2, 1, 2, 2),
        ("c", 3, 0, 2, 2),
    ]
    assert [s.overhead for s in found] == pytest.approx(np.sqrt([4 * 1, 1 * 8, 9 * 4]))
    assert [s.versus.ratio for s in found] == pytest.approx(np.sqrt([4 / 8, 1, 9 / 2]))


@pytest.mark.parametrize(
    ("lead", "error", "record"), [(1.9e-12, 0, "0/1/0"), (2.1e-12, 0, "1/0/0"), (0.1, 0.1, "0/1/0")]
)
def test_two_misses_tie_within_rounding_and_the_error_of_the_reference(lead, error, record):
    results = [trial(m, {10: end}, reference_error=error) for m, end in [("a", 0.5 * (1 - lead)), ("b", 0.5)]]
    assert column(ranking(summary_of(results), "calls", "b"), "won/tied/lost") == [record, "–"]


def test_a_target_is_hit_at_the_first_row_that_is_at_most_its_share_of_the_start():
    result = trial("a", {2: 0.5, 4: 0.25, 6: 0.3, 8: 0.125, 10: 1e-7})
    assert [first_hit(result, target) for target in (0.5, 0.26, 0.25, 0.24, 1e-6, 1e-7)] == [1, 2, 2, 4, 5, None]


def test_costs_are_kept_for_two_coarser_targets_even_if_the_last_is_missed():
    levels = {2: 1.1e-2, 4: 0.9e-2, 6: 1.1e-4, 8: 0.9e-4, 10: 1.1e-6}
    summary = summary_of([trial("a", levels), trial("b", levels | {12: 0.9e-6})])
    assert [summary.matrix("calls", level).ravel().tolist() for level in range(3)] == [[4, 4], [8, 8], [INF, 12]]


@pytest.mark.parametrize(
    ("costs", "chosen", "edge"), [((30, 10, 20), 2, "no"), ((10, 20, 30), 1, "k"), ((30, 20, 10), 3, "k")]
)
def test_tuning_takes_the_cheapest_point_and_says_if_it_is_at_an_edge(costs, chosen, edge):
    summary = summary_of([trial(f"a:k={k}", {cost: 1e-7}) for k, cost in enumerate(costs, 1)])
    assert _tables.tuning(summary, "calls").rows == [["p", "a", f"k={chosen}", "the test", edge]]


def test_trials_under_two_budgets_are_never_pooled():
    records = [Record(trial("a", {n: 1e-7}), "a", "ranking", Settings(max_calls=10 * n), {}) for n in (10, 30)]
    table = _tables.by_problem(Summary(records, "calls"), "calls")
    assert (column(table, "problem"), column(table, "median")) == (
        ["p (max_calls 100)", "p (max_calls 300)"],
        ["10", "30"],
    )


def test_the_curve_of_a_real_run_starts_at_no_cost():
    trace = hsbench.run("chain-cosh:d=4", "gd", max_iterations=2).trace
    assert [trace[cost].tolist() for cost in ("calls", "gradients", "iterations")] == [[0, 1, 2]] * 3
    assert trace["seconds"][0] == 0


def checked_trials():
    ratios = [("p", 0, [[1, 0.2], [5, 0.7]]), ("p", 1, [[1, 0.3], [7, 0.1]]), ("q", 0, [[1, 0.6], [2, 1.5], [4, 0.4]])]
    return [
        trial("a", {10: 1e-7}, seed, problem, checks={"c": CheckResult(600, 2 * (problem == "q"), tightness=tightness)})
        for problem, seed, tightness in ratios
    ]


def test_checks_add_their_counts_and_keep_their_largest_ratio_over_problems():
    summary = summary_of(checked_trials())
    assert _tables.merged_checks(summary)["a", "c"].tightness == {1: 0.6, 2: 1.5, 3: 0.7}
    assert _tables.checks(summary).rows == [["a", "c", "1,800", "2", "1.5", "VIOLATED"]]
    assert [row[:4] for row in _tables.failures(summary).rows] == [["q", "a", "violation", "2"]]
    assert (summary.trials, summary.failures) == (3, 1)


@pytest.mark.parametrize(
    ("values", "digits"), [([72 / 321, 72 / 321, 73 / 321], 4), ([531.4609, 531.4612], 7), ([1, 1 + 1e-12], 8)]
)
def test_final_measures_get_the_digits_that_tell_them_apart(values, digits):
    assert digits_to_tell_apart(values) == digits


def test_numbers_keep_three_digits_and_the_half_of_a_median():
    texts = {0.012345: "0.0123", 99.44: "99.4", 100.5: "100.5", 123.4: "123", 1234.5: "1,234", 9999999: "9,999,999"}
    texts |= {1e7: "1e+07", INF: "∞", None: "–"}
    assert {value: number(value) for value in texts} == texts


def test_a_long_curve_is_thinned_but_keeps_its_start_and_end():
    def kept(count):
        return thinned_rows(count, [-np.arange(float(count))], buckets=40).tolist()

    assert kept(120) == list(range(120))
    assert (kept(5000)[:5], kept(5000)[-1]) == ([0, 1, 2, 3, 4], 4999)
    assert 100 < len(kept(5000)) <= 120
    assert np.diff(kept(5000)).max() <= 125


@pytest.mark.parametrize("floor", [None, 1e-99])
def test_the_band_is_the_quartiles_of_straight_lines_on_either_axis(floor):
    # Each run falls by its own rate: as it is on a linear axis, and in decades on a logarithmic one.
    shown = (lambda y: 10.0**y) if floor else (lambda y: y)
    runs = [Run(np.array([0, 2]), shown(np.array([0, -2 * rate])), False) for rate in SPREAD]
    # One run has a point midway, where the others are interpolated.
    runs[0] = Run(np.array([0, 1, 2]), shown(-SPREAD[0] * np.arange(3)), False)
    found = central_curve(runs, has_log_costs=False, floor=floor)
    assert found.costs.tolist() == [0, 1, 2]
    for curve, rate in [(found.low, 8), (found.centre, 4), (found.high, 2)]:
        assert curve == pytest.approx(shown(-rate * found.costs), rel=1e-9, abs=0)


@pytest.mark.parametrize(("missing", "end"), [((), 40), ((1,), 80), ((1, 2), 320)])
def test_the_median_curve_spans_from_the_least_cost_to_the_median_arrival(missing, end):
    runs = [Run(np.array([0, k, 10 * k]), np.array([1, 0.1, 0.01]), k not in missing) for k in SPREAD]
    found = central_curve(runs, has_log_costs=True, floor=1e-9)
    assert (found.costs[0], found.costs[-1]) == pytest.approx((1, end))


def test_a_single_run_is_drawn_through_its_own_points_and_no_lower_than_the_floor():
    run = Run.of(Curve({"calls": np.array([0, 3, 7, 50]), "gap": np.array([4, 2, 3, 0])}, True), "calls", "gap", True)
    found = central_curve([run], has_log_costs=True, floor=1e-3)
    assert found.centre[np.isin(found.costs, [3, 7, 50])] == pytest.approx([0.5, 0.75, 1e-3])


def test_the_convergence_figure_draws_the_median_inside_the_quartiles():
    panel = convergence(summary_of([trial("a", {2: 0.5, 100: k / 1000}, seed) for seed, k in enumerate(SPREAD)]))
    [line] = panel.lines
    assert np.c_[line.x, line.y][[0, -1]] == pytest.approx(np.array([[2, 0.5], [100, 0.004]]))
    assert [column[-1] for column in line.band] == pytest.approx([100, 0.002, 0.008])
    assert panel.y[1:4] == (1e-6, 10, True)


def test_the_sketch_puts_a_point_where_its_ticks_say(monkeypatch):
    chart = _figures.convergence_chart(summary_of([trial("a", {40: 1e-2, 100: 1e-5})]), View("calls", "gap"), NO_LABELS)
    places, curves = {}, []
    monkeypatch.setattr(Pdf, "text", lambda _, x, y, text, *more, **named: places.update({text: (x, y)}))
    monkeypatch.setattr(Pdf, "stroke", lambda _, paths, colour, width, *more: width > 1 and curves.append(paths[0]))
    as_pdf(chart)
    drawn = curves[0].ravel().tolist()
    # A tick's text stands 3 points below its height.
    assert drawn[2:] == pytest.approx(
        [places["40"][0], places["10⁻²"][1] - 3, places["100"][0], places["10⁻⁵"][1] - 3], abs=0.11
    )
    assert [text for _, text in ticks(Axis("", 0, 4100, False))] == ["0", "1,000", "2,000", "3,000", "4,000"]


@pytest.mark.parametrize(
    ("ends", "scale", "limits"),
    [
        # From a start of 4: a factor of 2 around the levels, and a diverging run counts up to 5 times the start.
        ((1e-3, 0.5), "log", (4e-3 / 2, 4 * 2)),
        ((1e-3, 1e9), "log", (4e-3 / 2, 20 * 2)),
        # A narrow range gets a twentieth of itself as a margin.
        ((0.5, 0.75), "linear", (2 - 0.1, 4 + 0.1)),
    ],
)
def test_without_a_target_the_axis_spans_the_levels_that_were_reached(ends, scale, limits):
    results = [trial(method, {2: 1, 10: end}, target=0, start=4) for method, end in zip("ab", ends, strict=True)]
    for result in results:
        result.measure, result._columns["value"] = "value", result._columns.pop("gap")
    summary = summary_of(results, NO_TARGET._replace(measure="value"))
    [panel] = _figures.convergence_chart(summary, View("calls", "value"), NO_LABELS).panels
    assert (panel.y.is_log, panel.y[1:3]) == (scale == "log", pytest.approx(limits))


@pytest.mark.parametrize(("slowest", "is_log"), [(240, False), (260, True)])
def test_the_x_axis_is_logarithmic_where_costs_span_decades(slowest, is_log):
    summary = summary_of(solved("a", [10]) + solved("b", [slowest]))
    assert _figures.convergence_chart(summary, View("calls", "gap"), NO_LABELS).panels[0].x.is_log == is_log


def test_a_profile_rises_by_one_share_for_each_trial_solved_and_not_for_a_miss():
    summary = summary_of([*solved("a", [10, 60, 40]), trial("a", {1000: 1e-3}, 3), *solved("b", [20, 20, 80, 30])])
    panels = {panel.title: panel for panel in _figures.profiles(summary, "calls", NO_LABELS).panels}

    def steps(title):
        return [np.c_[line.x, line.y][2::2].tolist() for line in panels[title].lines]

    assert steps("performance profile, gap 10⁻⁶") == [
        [[1, 0.25], [1, 0.5], [3, 0.75]],
        [[1, 0.25], [1, 0.5], [2, 0.75], [2, 1]],
    ]
    assert steps("data profile, gap 10⁻⁴")[0] == [[10, 0.25], [40, 0.5], [60, 0.75]]
    assert steps("data profile, gap 10⁻²")[0][-1] == [1000, 1]


def test_the_tightness_figure_has_the_largest_ratio_at_the_start_of_each_doubling():
    [panel] = _figures.tightness(summary_of(checked_trials()), NO_LABELS).panels
    [line] = panel.lines
    assert (panel.rule, np.c_[line.x, line.y].tolist()) == (1, [[1, 0.6], [2, 1.5], [4, 0.7]])


@pytest.mark.parametrize("status", ["error", "timeout", "diverged"])
def test_the_overview_counts_failures_apart_from_misses_and_a_failing_method_is_not_the_best(status):
    failed = [trial(method, {2: 0.5}, 3) for method in "ab"]
    for result in failed:
        result.status = status
    results = [*solved("a", [10, 10]), trial("a", {100: 0.25}, 2), *solved("b", [10] * 3), *solved("c", [50] * 4)]
    table = overview(summary_of([*results, *failed]), "calls")
    word = "diverged" if status == "diverged" else "failed"
    assert column(table, "p") == [f"missed 1/4 at 0.25, {word} 1/4", f"10 (10 to miss), {word} 1/4", "50"]
    assert [entry.is_best for entry in column(table, "p")] == [False, False, True]
