"""`Result.plot` and `Result.paths`. They import the drawing code when called, which keeps `import hsbench` light."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from hsbench.core._problem import Problem
from hsbench.core._result import Result
from hsbench.trial._settings import Settings


def plot(
    self: Result,
    x: str = "calls",
    y: str | Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    ax: Any = None,
    *,
    math: bool = False,
    relative: bool = False,
    xscale: Literal["linear", "log"] | None = None,
    yscale: Literal["linear", "log"] | None = None,
    size: tuple[float, float] | None = None,
    best_so_far: bool = False,
) -> Any:
    """Return a matplotlib figure of a measure against a cost.

    Args:
        x: a cost, such as "gradients" or "seconds"; or counts of queries, as in "calls_partial+calls_value".
        y: a measure that was recorded; by default the one that the target applied to.
        labels: display names for the method, the problem, `x` or `y`, as in {"adgd": "AdGD"}.
        ax: your own axes, to which the curve is added.
        math: whether to typeset $…$ in labels as mathematics.
        relative: divide the measure by its value at x0.
        xscale: "linear", the default, or "log".
        yscale: the same; by default log, unless the measure stays in a narrow range or falls below 0.
        size: the width and height in inches; by default the width of one column of a paper.
        best_so_far: draw the lowest value up to each point.

    Raises:
        InputError: if `y` was not recorded, or the trial has no curve to draw.

    Example:
        >>> import hsbench
        >>> hsbench.run("chain-cosh", "adgd").plot(x="iterations").savefig("run.pdf")
    """
    from hsbench.api import _plotting

    texts, summary = _checked_labels(self, labels, math), _summary_of(self)
    view = _plotting.checked_view(x, relative, xscale, yscale, "none", best_so_far, "problem")
    return _plotting.figure_of(_plotting.curves_chart(summary, view, y, None, None, texts), ax, size)


def paths(
    self: Result,
    objective: Problem | None = None,
    labels: Mapping[str, str] | None = None,
    ax: Any = None,
    *,
    math: bool = False,
    size: tuple[float, float] | None = None,
) -> Any:
    """Return a matplotlib figure of the iterates over the contours of a problem in two variables.

    Args:
        objective: the `Problem` that the trial ran on, if it was not given by its name.
        labels: display names for the method and the problem.
        ax: your own axes to draw into.
        math: whether to typeset $…$ in labels as mathematics.
        size: the width and height in inches.

    Raises:
        InputError: if the trial did not run with record="x", or the problem has another number of variables.

    Example:
        >>> import hsbench
        >>> hsbench.run("log-sum-exp:d=2", "adgd", record="x").paths().savefig("path.pdf")
    """
    from hsbench.api._plotting import paths_figure

    texts = _checked_labels(self, labels, math)
    return paths_figure({texts.method(self.method): self}, objective, texts, ax, size)


def _checked_labels(result: Result, labels: Mapping[str, str] | None, math: bool) -> Any:
    from hsbench.report._labels import NO_LABELS, refuse_unknown

    texts = NO_LABELS.updated(labels, math)
    refuse_unknown(labels, [result.method, result.problem, *result.measures])
    return texts


def _summary_of(result: Result) -> Any:
    """Return the summary of a study of this one trial."""
    from hsbench.api._plotting import BUCKETS
    from hsbench.report.statistics._summary import Summary
    from hsbench.study._store import Record

    # Without a target, a relative axis covers the whole curve.
    record = Record(result, result.method, "ranking", Settings(measure=result.measure, target=0), {})
    return Summary([record], "calls", BUCKETS)
