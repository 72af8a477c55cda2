"""Builds convergence charts, which plot a measure against a cost."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hsbench.core._errors import InputError, counted
from hsbench.core._queries import ALIASES, COSTS, cost_name
from hsbench.report._labels import Labels, chosen_options, listed
from hsbench.report.figures._chart import Axis, Chart, Line, Panel
from hsbench.report.figures._looks import looks
from hsbench.report.statistics._cell import MOST_CURVES
from hsbench.report.statistics._curves import Run, quartile_curves
from hsbench.report.statistics._summary import Summary

# More bands than this would hide the curves.
_MOST_BANDS = 12
# The slowest method may take this many times the cost of the fastest before a linear axis hides the fastest.
_WIDEST_LINEAR_SPAN = 25
_FALLING_TO_0 = {"gap": "gap  f − f*", "gradient-norm": "gradient norm", "distance": "distance to x*"}


class View(NamedTuple):
    """What to draw. None leaves a choice to the data."""

    cost: str
    measure: str
    is_relative: bool = False
    has_log_x: bool | None = None
    has_log_y: bool | None = None


def panel(title: str, runs: Mapping[int, Sequence[Run]], view: View, labels: Labels, target: float = 0.0) -> Panel:
    """`runs` has those of each method, by its index among the chart's entries."""
    every = [run for own in runs.values() for run in own]
    name = _FALLING_TO_0.get(view.measure, view.measure.replace("test-", "test "))
    name = labels.own(view.measure) or (f"relative {view.measure}" if view.is_relative else name)
    y = Axis(name, *_range(every, view.has_log_y or (view.has_log_y is None and view.measure in _FALLING_TO_0), view))
    if view.is_relative and target and view.has_log_y is not False:
        y = Axis(name, target, 10.0, True)
    ends = [end for own in runs.values() if own and (end := np.median([run.costs[-1] for run in own])) > 0]
    is_log = bool(ends and max(ends) > _WIDEST_LINEAR_SPAN * min(ends)) if view.has_log_x is None else view.has_log_x
    lines = []
    for series, own in runs.items():
        if found := quartile_curves(own, is_log, y.low / 10 if y.is_log else None):
            band = (found.costs, found.low, found.high) if len(own) > 1 and len(runs) <= _MOST_BANDS else None
            lines.append(Line(series, found.costs[found.is_running], found.median[found.is_running], band))
    lines = [_in_sight(line, y) for line in lines if len(line.x)]
    first, last = min((line.x[0] for line in lines), default=1), max((line.x[-1] for line in lines), default=1) or 1
    spellings = [view.cost, *(name for name in (*COSTS, *ALIASES) if cost_name(name) == cost_name(view.cost))]
    unit = next(filter(None, map(labels.own, spellings)), None) or (
        "epochs" if view.cost == "epochs" else COSTS[cost_name(view.cost)].axis
    )
    x = Axis(unit, first / 1.2, last * 1.2, True) if is_log else Axis(unit, 0, last * 1.03, False)
    return Panel(title, x, y, lines)


def _in_sight(line: Line, y: Axis) -> Line:
    """A curve that lies wholly beyond an edge, as one that is at 0 after its first step, stands at that edge."""
    is_beyond = line.y.max() < y.low or line.y.min() > y.high
    return line._replace(y=np.clip(line.y, y.low, y.high)) if is_beyond else line


def _range(runs: Sequence[Run], wants_log: bool, view: View) -> tuple[float, float, bool]:
    """The limits of an axis that a diverging run does not stretch, and whether it is logarithmic."""
    levels = np.concatenate([np.zeros(0), *(run.levels[np.isfinite(run.levels)] for run in runs)])
    if not len(levels):
        return 0.0, 1.0, False
    start = max((run.levels[0] for run in runs if np.isfinite(run.levels[0])), default=levels.max())
    low, high = levels.min(), levels.max()
    kept = [run.levels for run in runs if run.levels[-1] <= run.levels[0] < np.inf]
    peak = min(max([start, *(np.nanmax(own) for own in kept)]) if kept else high, 100 * abs(start) or np.inf)
    # A gap at the level of rounding may be a little below 0.
    spans_decades = view.has_log_y is None and -1e-9 * start <= low < peak / 30
    if high > 0 and (wants_log or (start > 0 and spans_decades)):
        start = start if start > 0 else high
        return max(levels[levels > 0].min(), 1e-20 * start) / 2, min(high, 5 * max(peak, start)) * 2, True
    if view.has_log_y:
        raise InputError(f"{view.measure} is never positive, so its axis cannot be logarithmic")
    high = min(high, start + (start - low or abs(start)) / 2)
    margin = max((high - low or abs(high) or 1.0) / 20, 1e-9 * abs(high))
    return low - margin, high + margin, False


def convergence(summary: Summary, view: View, problems: Sequence[str], methods: Sequence[str], labels: Labels) -> Chart:
    titles, texts = labels.problems(summary.problems), labels.methods(summary.labels)
    chosen = {row: tuned.cell.method for row, tuned in summary.tuned.items() if row[0] in problems}
    for label in methods:
        points = {spec for (_, grid), spec in chosen.items() if grid == label}
        if len(points) == 1:
            texts[label] = labels.method(label, points.pop())
            chosen = {row: spec for row, spec in chosen.items() if row[1] != label}
    panels = []
    for problem in problems:
        cells = {label: cell for label, cell in summary.on(problem).items() if label in methods}
        runs = {
            summary.labels.index(label): [
                Run.of(curve, cost_name(view.cost), view.measure, view.is_relative) for curve in cell.curves.values()
            ]
            for label, cell in cells.items()
            if view.measure in cell.measures
        }
        settings = next(iter(summary.on(problem).values())).settings
        drawn = panel(titles[problem], runs, view, labels, settings.target if settings.measure == view.measure else 0)
        notes = {label: listed(chosen_options(label, spec)) for (on, label), spec in chosen.items() if on == problem}
        lines = [line._replace(note=notes.get(summary.labels[line.series], "")) for line in drawn.lines]
        panels.append(drawn._replace(lines=lines))
    seeds = [max(len(cell.rows) for cell in summary.on(problem).values()) for problem in problems]
    entries = list(zip(texts.values(), looks(summary.labels), strict=True))
    return Chart(panels, entries, 2 if len(panels) in (2, 4) else 3, _about_seeds(seeds, len(methods)))


def _about_seeds(counts: Sequence[int], methods: int) -> str:
    least, most = min(min(counts), MOST_CURVES), min(max(counts), MOST_CURVES)
    if most <= 1:
        return "One seed."
    seeds = counted(most, "seed") if least == most else f"{least} to {most} seeds"
    which = f"the first {seeds} of {max(counts):,}" if max(counts) > MOST_CURVES else seeds
    what = "Median and quartiles" if methods <= _MOST_BANDS else "Median"
    return f"{what} over {which}. A trial that has ended or failed keeps its last value."
