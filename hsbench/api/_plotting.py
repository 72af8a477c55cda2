"""Validates the arguments that `Study.plot` and `Result.plot` share, and draws the figure."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from hsbench.api._names import spec_of
from hsbench.core._errors import InputError, unknown
from hsbench.core._queries import cost_name
from hsbench.core._result import Result
from hsbench.core._spec import Positive, checked
from hsbench.report._labels import NO_LABELS, refuse_unknown, split
from hsbench.report.figures._chart import Chart
from hsbench.report.figures._convergence import View, panel
from hsbench.report.figures._looks import looks
from hsbench.report.statistics._curves import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Scale: TypeAlias = Literal["linear", "log"] | None
Texts: TypeAlias = Mapping[str, str] | None


def checked_view(x: str, y: str, recorded: Sequence[str], relative: bool, xscale: Scale, yscale: Scale) -> View:
    cost_name(x)
    if y not in recorded:
        raise InputError(f"{y} was not recorded, only {', '.join(recorded)}; add it to `record` and run again")
    scales = checked("`xscale`", xscale, Scale), checked("`yscale`", yscale, Scale)
    has_log_x, has_log_y = (None if scale is None else scale == "log" for scale in scales)
    return View(x, y, checked("`relative`", relative, bool), has_log_x, has_log_y)


def check_relative(view: View, problem: str, curves: Iterable[Sequence[float]]) -> None:
    if view.is_relative and any(len(levels) and not levels[0] > 0 for levels in curves):
        raise InputError(f"{view.measure} is not above 0 at x0 of {problem}, so leave out `relative`")


def selected(kind: str, wanted: Any, known: Sequence[str]) -> list[str]:
    """Return the known specs that `wanted` selects: an exact match, or else all with that name and those options."""
    if wanted is None:
        return list(known)
    found = []
    for item in [wanted] if isinstance(wanted, str) or callable(wanted) else wanted:
        name, options, _ = split(spec := spec_of(kind, item))
        alike = [own for own in known if split(own)[0] == name and options.items() <= split(own)[1].items()]
        if not alike and spec not in known:
            raise unknown(f"{kind} of this study", spec, known)
        found += [spec] if spec in known else alike
    if not found:
        raise InputError(f"`{kind}s` is empty; leave it out to draw all")
    return list(dict.fromkeys(found))


def figure_of(chart: Chart, ax: Any, size: Any) -> "Figure":
    from hsbench.report.figures import _plot

    if not chart.drawn:
        raise InputError("there is no curve to draw: these trials were skipped, or spent none of this cost")
    if ax is None:
        if size is None:
            return _plot.draw(chart, None)
        inches = [checked("each side of `size`", side, Positive) for side in checked("`size`", size, list)]
        if len(inches) != 2:
            raise InputError("`size` must be a width and a height, in inches")
        return _plot.draw(chart, (inches[0], inches[1]))
    axes = np.ravel(np.array(ax, object)).tolist()
    if len(axes) != len(chart.panels) or not all(hasattr(own, "fill_between") for own in axes):
        raise InputError(f"ax must be {len(chart.panels)} matplotlib axes, one for each problem; or choose problems")
    return _plot.draw_into(axes, chart)


def plot_result(
    result: Result, x: str, y: str | None, labels: Texts, ax: Any, math: bool, relative: bool, scales: Any, size: Any
) -> "Figure":
    texts = NO_LABELS.updated(labels, math)
    refuse_unknown(labels, [result.method, result.problem, *result.measures])
    view = checked_view(x, y or result.measure, list(result.measures) or [result.measure], relative, *scales)
    trace = result.trace
    check_relative(view, result.problem, [trace[view.measure]])
    levels = trace[view.measure] / (trace[view.measure][:1] if relative else 1)
    runs = {0: [Run(trace[x], levels, result.status == "reached")]} if len(levels) else {}
    drawn = panel(texts.problems([result.problem])[result.problem], runs, view, texts)
    return figure_of(Chart([drawn], [(texts.method(result.method), looks([result.method])[0])], 1), ax, size)
