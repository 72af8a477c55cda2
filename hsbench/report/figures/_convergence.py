"""Builds convergence charts, which plot measures against a cost."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError, counted
from hsbench.core._queries import ALIASES, COSTS, axis_columns, cost_name
from hsbench.core._step import BOUND, FIELD_PREFIX, is_step_column
from hsbench.report._labels import Labels, chosen_options
from hsbench.report.figures._chart import Axis, Chart, Line, Panel
from hsbench.report.figures._looks import Look, distinct, looks
from hsbench.report.statistics._cell import MOST_CURVES, Cell
from hsbench.report.statistics._curves import PAGE_BUCKETS, Band, Run, central_curve
from hsbench.report.statistics._summary import Summary

# More bands than this would hide the curves.
_MOST_BANDS = 12
# The slowest method may take this many times the cost of the fastest before a linear axis hides the fastest.
_WIDEST_LINEAR_SPAN = 25
# A run that climbs above this multiple of its start, and stays there, is left to leave the figure.
_FARTHEST_RISE = 30
_FALLING_TO_0 = {"gap": "gap  f − f*", "gradient-norm": "gradient norm", "distance": "distance to x*", BOUND: "bound"}


class View(NamedTuple):
    """What to draw. None leaves a choice to the data."""

    cost: str
    measure: str
    is_relative: bool = False
    has_log_x: bool | None = None
    has_log_y: bool | None = None
    band: Band = "quartiles"
    is_best_so_far: bool = False
    # Whether the bound of each method's rate is drawn beside its gap.
    shows_bound: bool = False
    # Whether each method gets a panel with a line for each problem, and not the other way round.
    is_by_method: bool = False
    # A curve is thinned to the extremes of this many stretches.
    buckets: int = PAGE_BUCKETS
    # Whether curves end at the edges of the axis. They do not if the reader will choose its limits.
    is_cut: bool = True
    has_all_bands: bool = False


def axis_name(measure: str, labels: Labels, is_relative: bool = False) -> str:
    name = _FALLING_TO_0.get(measure, measure.replace("step.eta", "step size").removeprefix(FIELD_PREFIX))
    name = name.replace("test-", "test ").replace("validation-", "validation ")
    return labels.own(measure) or (f"relative {measure}" if is_relative else name)


def cost_axis_name(cost: str, labels: Labels) -> str:
    if cost not in (*COSTS, *ALIASES):
        return " and ".join(name.removeprefix("calls_").replace("_", "-") for name in axis_columns(cost)) + " queries"
    spellings = [cost, *(name for name in (*COSTS, *ALIASES) if cost_name(name) == cost_name(cost))]
    own = next(filter(None, map(labels.own, spellings)), None)
    return own or ("epochs" if cost == "epochs" else COSTS[cost_name(cost)].axis)


def needs_log_costs(runs: Mapping[int, Sequence[Run]]) -> bool:
    lasts = ([run.costs[-1] for run in own if len(run.costs)] for own in runs.values())
    ends = [np.median(own) for own in lasts if own]
    positive = [end for end in ends if end > 0]
    return bool(positive and max(positive) > _WIDEST_LINEAR_SPAN * min(positive))


def panel(title: str, runs: Mapping[int, Sequence[Run]], view: View, labels: Labels, target: float = 0.0) -> Panel:
    """Return one panel. `runs` has those of each line, by its index among the chart's entries."""
    runs = {series: [run for run in own if len(run.costs)] for series, own in runs.items()}
    every = [run for own in runs.values() for run in own]
    wants_log = view.has_log_y or (view.has_log_y is None and view.measure in _FALLING_TO_0)
    name = axis_name(view.measure, labels, view.is_relative)
    if view.is_best_so_far and not is_step_column(view.measure) and not labels.own(view.measure):
        name = f"best {name.removesuffix('  f − f*')} so far"
    y = Axis(name, *_range(every, wants_log, view))
    if view.is_relative and target and view.is_cut and view.has_log_y is not False:
        y = Axis(y.label, target, max(10.0, y.high), True)
    is_log = needs_log_costs(runs) if view.has_log_x is None else view.has_log_x
    lines = []
    for series, own in runs.items():
        found = central_curve(own, is_log, y.low / 10 if y.is_log else None, view.band, view.buckets)
        if found and len(found.costs):
            has_band = len(own) > 1 and (len(runs) <= _MOST_BANDS or view.has_all_bands) and view.band != "none"
            band = (found.costs, found.low, found.high) if has_band else None
            line = Line(series, found.costs, found.centre, band)
            lines.append(_in_sight(line, y) if view.is_cut else line)
    first, last = min((line.x[0] for line in lines), default=1), max((line.x[-1] for line in lines), default=1) or 1
    unit = cost_axis_name(view.cost, labels)
    x = Axis(unit, first / 1.2, last * 1.2, True) if is_log else Axis(unit, 0, last * 1.03, False)
    return Panel(title, x, y, lines)


def _in_sight(line: Line, y: Axis) -> Line:
    """A curve that lies wholly beyond an edge, as one that is at 0 after its first step, stands at that edge."""
    is_beyond = line.y.max() < y.low or line.y.min() > y.high
    return line._replace(y=np.clip(line.y, y.low, y.high)) if is_beyond else line


def settles_after(measure: str) -> float:
    """Return the fraction of a run that its axis need not cover.

    An error rate falls from about 1 at once, and methods then differ by hundredths.
    """
    return 0.05 if measure in ("test-error", "validation-error") else 0.0


def _range(runs: Sequence[Run], wants_log: bool, view: View) -> tuple[float, float, bool]:
    """Return limits that cover every run but those that diverge, and whether the axis is logarithmic."""
    if share := settles_after(view.measure):
        runs = [run._replace(levels=run.levels[run.costs >= share * run.costs[-1]]) for run in runs]
    levels = np.concatenate([np.zeros(0), *(run.levels[np.isfinite(run.levels)] for run in runs)])
    if not len(levels):
        return 0.0, 1.0, False
    low, high = levels.min(), levels.max()
    start = max((run.levels[0] for run in runs if np.isfinite(run.levels[0])), default=high)
    # A field such as the step size may well end far above its start.
    kept = [run.levels for run in runs if _stays_bounded(run.levels) or is_step_column(view.measure)]
    peak = max([start, *(own[np.isfinite(own)].max(initial=start) for own in kept)]) if kept else high
    peak = peak if kept else min(peak, 100 * abs(start) or np.inf)
    # A gap at the level of rounding may be a little below 0.
    spans_decades = view.has_log_y is None and -1e-9 * start <= low < peak / 30
    if high > 0 and (wants_log or (start > 0 and spans_decades)):
        return max(levels[levels > 0].min() / 2, 1e-300), min(high, 5 * (peak if peak > 0 else high)) * 2, True
    if view.has_log_y:
        raise InputError(f"{view.measure} is never positive, so its axis cannot be logarithmic")
    high = max(min(high, start + (start - low or abs(start)) / 2), peak if kept else -np.inf)
    margin = max((high - low or abs(high) or 1.0) / 20, 1e-9 * abs(high))
    return low - margin, high + margin, False


def _stays_bounded(levels: Array) -> bool:
    """Return whether a run ends no higher than it began, or at least never strays far above that."""
    return bool(levels[0] < np.inf and (levels[-1] <= levels[0] or levels.max() <= _FARTHEST_RISE * abs(levels[0])))


def convergence(summary: Summary, view: View, problems: Sequence[str], methods: Sequence[str], labels: Labels) -> Chart:
    """Return the chart of these methods, each a label of the summary or the spec of one point of a grid."""
    all_methods = list(dict.fromkeys([*summary.labels, *methods]))
    titles, texts = labels.problems(summary.problems), labels.methods(all_methods)
    notes = _name_chosen_points(summary, problems, methods, labels, texts)
    cells = {(p, m): cell for p in problems for m in methods if (cell := summary.cell(p, m))}
    # Each panel has its title, and its cells by the index of their line.
    groups: list[tuple[str, dict[int, tuple[str, str]]]]
    if view.is_by_method:
        groups = [(texts[m], {summary.problems.index(p): (p, m) for p in problems if (p, m) in cells}) for m in methods]
        entries = list(zip(titles.values(), looks(summary.problems), strict=True))
    else:
        groups = [(titles[p], {all_methods.index(m): (p, m) for m in methods if (p, m) in cells}) for p in problems]
        entries = list(zip(texts.values(), looks(all_methods, summary.labels), strict=True))
    entries = distinct(entries, sorted({series for _, keys in groups for series in keys}))
    runs = [_runs({series: cells[key] for series, key in keys.items()}, view, len(entries)) for _, keys in groups]
    if view.has_log_x is None:
        view = view._replace(has_log_x=any(map(needs_log_costs, runs)))
    panels = []
    for (title, keys), own in zip(groups, runs, strict=True):
        settings = [cells[key].settings for key in keys.values()]
        target = min((s.target if s.measure == view.measure else 0 for s in settings), default=0)
        drawn = panel(title, own, view, labels, target)
        lines = [line._replace(note=notes.get(keys.get(line.series, ("", "")), "")) for line in drawn.lines]
        panels.append(drawn._replace(lines=lines))
    if view.shows_bound:
        entries += [(type(text)(f"{text}: bound"), as_bound(look)) for text, look in entries]
    seeds = [max((len(cell.rows) for key, cell in cells.items() if key[0] == p), default=1) for p in problems]
    return Chart(
        panels,
        entries,
        2 if len(panels) in (2, 4) else 3,
        _about_seeds(seeds, 1 if view.has_all_bands else len(methods), view.band),
    )


def as_bound(look: Look) -> Look:
    return look._replace(dashes=(), marker="", width=0.55)


def _runs(cells: Mapping[int, Cell], view: View, entries: int) -> dict[int, list[Run]]:
    """The line of a method's bound comes `entries` places after that of its gap."""
    measures = {0: view.measure} | ({entries: BOUND} if view.shows_bound else {})
    return {
        series + offset: [
            Run.of(curve, view.cost, measure, view.is_relative, view.is_best_so_far)
            for curve in cell.curves.values()
            if measure in curve.columns or not is_step_column(measure)
        ]
        for offset, measure in measures.items()
        for series, cell in cells.items()
        if measure in cell.measures
    }


def _name_chosen_points(
    summary: Summary, problems: Sequence[str], methods: Sequence[str], labels: Labels, texts: dict[str, str]
) -> dict[tuple[str, str], str]:
    """Put a grid's chosen point into its text if it is the same on every problem, and return a note for the others."""
    notes: dict[tuple[str, str], str] = {}
    for label in methods:
        chosen = {p: summary.tuned[p, label].cell.method for p in problems if (p, label) in summary.tuned}
        if len(set(chosen.values())) == 1:
            texts[label] = labels.method(label, next(iter(chosen.values())))
        else:
            notes |= {(problem, label): labels.options(chosen_options(label, spec)) for problem, spec in chosen.items()}
    return notes


def _about_seeds(counts: Sequence[int], methods: int, band: Band) -> str:
    least, most = min(min(counts), MOST_CURVES), min(max(counts), MOST_CURVES)
    if most <= 1:
        return "One seed."
    seeds = counted(most, "seed") if least == most else f"{least} to {most} seeds"
    which = f"the first {seeds} of {max(counts):,}" if max(counts) > MOST_CURVES else seeds
    has_band = methods <= _MOST_BANDS and band != "none"
    what = "Mean ± standard deviation" if band == "std" else "Median and quartiles" if has_band else "Median"
    return f"{what} over {which}. A trial that has ended or failed keeps its last value."
