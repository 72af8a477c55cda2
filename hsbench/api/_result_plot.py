"""`Result.plot`. It imports the drawing code only when it is called, which keeps `import hsbench` light."""

from collections.abc import Mapping
from typing import Any

from hsbench.core._result import Result


def plot(
    self: Result,
    x: str = "calls",
    y: str | None = None,
    labels: Mapping[str, str] | None = None,
    ax: Any = None,
    *,
    math: bool = False,
    relative: bool = False,
    xscale: str | None = None,
    yscale: str | None = None,
    size: tuple[float, float] | None = None,
) -> Any:
    """Return a matplotlib figure of a measure against a cost.

    Args:
        x: "calls", "gradients", "epochs", "iterations" or "seconds".
        y: a measure that was recorded; by default the one that the target applied to.
        labels: display names for the method, the problem, `x` or `y`, as in {"adgd": "AdGD"}.
        ax: your own axes, to which the curve is added.
        math: whether to typeset $…$ in labels as mathematics.
        relative: divide the measure by its value at x0.
        xscale: "linear", the default, or "log".
        yscale: the same; by default log, unless the measure stays in a narrow range or falls below 0.
        size: the width and height in inches; by default the width of one column of a paper.

    Raises:
        InputError: if `y` was not recorded, or the trial has no curve to draw.

    Example:
        >>> import hsbench
        >>> hsbench.run("chain-cosh", "adgd").plot(x="iterations").savefig("run.pdf")
    """
    from hsbench.api._plotting import plot_result

    return plot_result(self, x, y, labels, ax, math, relative, (xscale, yscale), size)
