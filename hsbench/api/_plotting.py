"""Checks the arguments of the figures of `Study` and `Result`, and turns them into charts and matplotlib figures."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from hsbench.api._names import spec_of
from hsbench.core._errors import InputError, remark, some, unknown
from hsbench.core._problem import Problem
from hsbench.core._queries import axis_columns
from hsbench.core._registry import is_registered
from hsbench.core._result import Result
from hsbench.core._spec import Positive, checked
from hsbench.core._step import BOUND, ITERATES, is_step_column
from hsbench.report._labels import NO_LABELS, Labels, split
from hsbench.report.figures._chart import Axis, Chart
from hsbench.report.figures._convergence import View, convergence
from hsbench.report.figures._looks import highlighted, looks
from hsbench.report.statistics._curves import Band
from hsbench.report.statistics._options import stated_options
from hsbench.report.statistics._summary import Summary
from hsbench.trial._prepare import load_problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Scale: TypeAlias = Literal["linear", "log"] | None
Texts: TypeAlias = Mapping[str, str] | None
# A figure for a paper keeps the extremes of this many stretches of each curve, which is more than print can show.
BUCKETS = 1500


def is_log(name: str, scale: Scale) -> bool | None:
    return None if checked(f"`{name}`", scale, Scale) is None else scale == "log"


def checked_view(x: str, relative: bool, xscale: Scale, yscale: Scale, band: Band, best_so_far: bool, by: str) -> View:
    """Return a view whose measure is still to be filled in."""
    axis_columns(x)
    return View(
        x,
        "",
        is_relative=checked("`relative`", relative, bool),
        has_log_x=is_log("xscale", xscale),
        has_log_y=is_log("yscale", yscale),
        band=checked("`band`", band, Band),
        is_best_so_far=checked("`best_so_far`", best_so_far, bool),
        is_by_method=checked("`panels`", by, Literal["problem", "method"]) == "method",
        buckets=BUCKETS,
    )


def require_recorded(measure: str, recorded: Sequence[str]) -> None:
    if measure in recorded:
        return
    known = ", ".join(recorded)
    if measure == ITERATES:
        raise InputError(f"the iterates are drawn as `paths`, and not as a curve; choose from {known}")
    if is_step_column(measure) or is_registered("measure", measure.partition(":")[0]):
        raise InputError(f"{measure} was not recorded, only {known}; add it to `record` and run again")
    raise InputError(f"{measure} is neither a measure nor a field of a step, such as step.eta; choose from {known}")


def selected(
    kind: str, wanted: Any, known: Sequence[str], points: Iterable[str] = (), among: str = "of this study"
) -> list[str]:
    """Return the specs that `wanted` selects: an exact match, or else all with that name and those options.

    `points` are the specs of the points of grids, which are looked at if nothing in `known` matches.
    """
    if wanted is None:
        return list(known)
    found, points = [], list(points)
    for item in [wanted] if isinstance(wanted, str) or callable(wanted) else wanted:
        spec = spec_of(kind, item)
        matches = [spec] if spec in (*known, *points) else _alike(kind, spec, known) or _alike(kind, spec, points)
        if not matches:
            raise unknown(f"{kind} {among}", spec, {*known, *points})
        found += matches
    if not found:
        raise InputError(f"`{kind}s` is empty; leave it out to draw all")
    return list(dict.fromkeys(found))


def _alike(kind: str, spec: str, known: Sequence[str]) -> list[str]:
    name, options = split(spec)[0], stated_options(kind, spec).items()
    return [own for own in known if split(own)[0] == name and options <= stated_options(kind, own).items()]


def selected_problems(summary: Summary, wanted: Any, labels: Labels) -> list[str]:
    """A problem also answers to the title that figures give it, and to the name of its data, which starts the title."""
    if wanted is None:
        return list(summary.problems)
    titles, plain = labels.problems(summary.problems), NO_LABELS.problems(summary.problems)
    names = {split(spec)[0] for spec in summary.problems}
    specs: list[Any] = []
    for item in [wanted] if isinstance(wanted, str) or callable(wanted) else wanted:
        titled = [spec for spec in titles if item in (titles[spec], plain[spec], plain[spec].partition(", ")[0])]
        specs += titled if titled and item not in {*names, *titles} else [item]
    return selected("problem", specs, summary.problems)


def selected_methods(summary: Summary, wanted: Any) -> list[str]:
    points = dict.fromkeys(spec for own in summary.points.values() for spec in own)
    return selected("method", wanted, summary.labels, points)


def curves_chart(
    summary: Summary, view: View, y: str | Sequence[str] | None, problems: Any, methods: Any, labels: Labels
) -> Chart:
    """Return one chart with panels for each measure in `y`. The bound is drawn in the gap's panels."""
    measures = list(dict.fromkeys(checked("`y`", y or summary.measures[0], list[str])))
    wanted, shown = selected_problems(summary, problems, labels), selected_methods(summary, methods)
    drawn = {measure: _problems_with(summary, view, measure, wanted, shown) for measure in measures}
    cells = ((method, summary.cell(problem, method)) for method in shown for problem in wanted)
    if crashed := [method for method, cell in cells if cell and cell.endings["error"] + cell.endings["timeout"]]:
        names = some(list(dict.fromkeys(crashed)))
        remark(f"trials of {names} crashed or timed out, and keep their last value in its curves", id(summary))
    shows_bound = {"gap", BOUND} <= set(measures)
    charts = [
        convergence(summary, view._replace(measure=m, shows_bound=shows_bound and m == "gap"), drawn[m], shown, labels)
        for m in measures
        if not (shows_bound and m == BOUND)
    ]
    if len(charts) == 1:
        return charts[0]
    if len({panel.x.is_log for chart in charts for panel in chart.panels}) > 1:
        return curves_chart(summary, view._replace(has_log_x=True), y, problems, methods, labels)
    entries = max((chart.entries for chart in charts), key=len)
    panels = [panel for chart in charts for panel in chart.panels]
    return Chart(panels, entries, min(max(len(charts[0].panels), 2), 3), charts[0].caption)


def _problems_with(
    summary: Summary, view: View, measure: str, problems: Sequence[str], methods: Sequence[str]
) -> list[str]:
    """Return the problems on which a measure can be drawn, and say what is left out."""
    require_recorded(measure, summary.recorded)
    columns = {
        (problem, method): [curve.columns for curve in cell.curves.values() if measure in curve.columns]
        for problem in problems
        for method in methods
        if (cell := summary.cell(problem, method)) and measure in cell.measures
    }
    drawn = list(dict.fromkeys(problem for problem, _ in columns))
    if len(drawn) < len(problems):
        remark(f"{measure} was not recorded on {some([p for p in problems if p not in drawn])}", id(summary))
    if is_step_column(measure):
        having = {m for (_, m), own in columns.items() if any(np.isfinite(c[measure]).any() for c in own)}
        lacking = some([method for method in methods if method not in having])
        missing = "no rate that bounds the gap is claimed" if measure == BOUND else f"no {measure} is reported"
        if not having:
            remedy = "; claim a check that yields the gap and its bound" if measure == BOUND else ""
            raise InputError(f"there is nothing to draw, since {missing} by {lacking}{remedy}")
        if lacking:
            remark(f"{missing} by {lacking}", id(summary))
    if view.is_relative and measure != BOUND and is_step_column(measure):
        raise InputError(f"{measure} has no value at x0, so leave out `relative`")
    start = "gap" if measure == BOUND else measure
    for (problem, _), own in columns.items() if view.is_relative else ():
        if not all(start in trace and trace[start][0] > 0 for trace in own):
            raise InputError(f"{start} is not above 0 at x0 of {problem}, so leave out `relative`")
    return drawn or list(problems)


def with_highlight(chart: Chart, highlight: Any, names: Sequence[str]) -> Chart:
    """`names` are the specs of the chart's entries, which repeat if the chart has bounds."""
    if highlight is None:
        return chart
    chosen = selected("method", highlight, names, among="of this figure")
    entries = [
        (text, highlighted(look, names[i % len(names)] in chosen)) for i, (text, look) in enumerate(chart.entries)
    ]
    return chart._replace(entries=entries)


def with_limits(chart: Chart, xlim: Any, ylim: Any) -> Chart:
    def limited(axis: Axis, name: str, given: Any) -> Axis:
        if given is None:
            return axis
        ends = [checked(f"each end of `{name}`", end, float) for end in checked(f"`{name}`", given, list)]
        if len(ends) != 2 or not (0 if axis.is_log else -np.inf) < ends[0] < ends[1] < np.inf:
            raise InputError(f"`{name}` must be a low end and a higher one, and above 0 on a logarithmic axis")
        return axis._replace(low=ends[0], high=ends[1])

    panels = [own._replace(x=limited(own.x, "xlim", xlim), y=limited(own.y, "ylim", ylim)) for own in chart.panels]
    return chart._replace(panels=panels)


def axes_or_size(ax: Any, size: Any, panels: int) -> tuple[list[Any] | None, tuple[float, float] | None]:
    """Return the checked axes to draw into, or else the checked size of a new figure."""
    if ax is not None:
        axes = np.ravel(np.array(ax, object)).tolist()
        if len(axes) != panels or not all(hasattr(own, "fill_between") for own in axes):
            raise InputError(f"ax must be {panels} matplotlib axes, one for each panel; or choose fewer problems")
        return axes, None
    if size is None:
        return None, None
    inches = [checked("each side of `size`", side, Positive) for side in checked("`size`", size, list)]
    if len(inches) != 2:
        raise InputError("`size` must be a width and a height, in inches")
    return None, (inches[0], inches[1])


def figure_of(chart: Chart, ax: Any, size: Any) -> "Figure":
    from hsbench.report.figures import _plot

    if not chart.drawn:
        raise InputError("there is no curve to draw: these trials were skipped, or spent none of this cost")
    axes, inches = axes_or_size(ax, size, len(chart.panels))
    return _plot.draw_into(axes, chart) if axes else _plot.draw(chart, inches)


def paths_figure(
    results: Mapping[str, Result],
    problem: Problem | None,
    labels: Labels,
    ax: Any,
    size: Any,
    methods: Sequence[str] = (),
) -> "Figure":
    """Draw the iterates of trials on one problem and seed over its contours. `results` are by their legend's text.

    `methods` are all those of the study, which keep the looks of its other figures.
    """
    from hsbench.report.figures._maps import draw_paths

    first = next(iter(results.values()))
    if any(result.iterates is None for result in results.values()):
        raise InputError("the iterates were not kept; add x to `record` and run again")
    if first.dimension != 2:
        raise InputError(f"paths need a problem in two variables, but {first.problem} has {first.dimension}")
    try:
        problem = problem or load_problem(first.problem, first.seed)
    except InputError as error:
        raise InputError(
            f"the contours need the problem, so pass it as objective, or in a shell its file with --load: {error}"
        ) from None
    if problem.x0.shape != (2,) or not np.allclose(problem.x0, first.iterates[0]):
        raise InputError(f"{first.problem} no longer starts where its trials did; run them again")
    styles = looks([result.method for result in results.values()], methods)
    paths = [(text, look, result.iterates) for (text, result), look in zip(results.items(), styles, strict=True)]
    return draw_paths(problem, labels.problems([first.problem])[first.problem], paths, *axes_or_size(ax, size, 1))
