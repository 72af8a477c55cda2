"""What the paper's figures share. They are drawn by `Study.plot` and `Study.sweep`, into axes that are made here."""

import io
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hsbench.report.figures._chart import Picture
from hsbench.report.figures._style import PaperFigure, styled

# The paper's full-gradient methods, by name and as figures label them.
METHODS = {
    "restarted-agd": "restarted-agd",
    "gd-warmup": "gd-warmup (reconstruction)",
    "frozen-fgm": "frozen-fgm",
    "agmsdr": "agmsdr",
}
_PANEL = 3.3, 2.7


def with_delta(method: str, delta: float) -> str:
    return f"{method}:delta={delta:g}" if method in ("restarted-agd", "agmsdr") else method


@contextmanager
def panels(count: int, columns: int = 3) -> Iterator[list[Any]]:
    """Yield the axes of a new figure, which must be turned into a picture within this context."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    with styled(**{"svg.fonttype": "none", "font.size": 8.5, "axes.titlesize": 9}):
        size = (4.2, 3.4) if count == 1 else (_PANEL[0] * columns, _PANEL[1] * rows + 0.4)
        yield list(PaperFigure(size, layout="constrained").subplots(rows, columns, squeeze=False).flat)


def mark_published(axes: Any, label: str, points: Mapping[float, float]) -> None:
    """Add a cross for each published number, in the colour of the line with this label."""
    colour = next(line.get_color() for line in axes.lines if line.get_label() == label)
    axes.plot(list(points), list(points.values()), "x", color=colour, markersize=7, markeredgewidth=1.5)
    axes.set_ylim(top=max([axes.get_ylim()[1], *(1.2 * value for value in points.values())]))


def picture(axes: list[Any], name: str, caption: str, shares_legend: bool = True) -> Picture:
    """Return the figure for the page and as a PDF. A shared legend goes below the panels."""
    figure, legend = axes[0].figure, None
    if shares_legend:
        keys = {text: key for own in axes for key, text in zip(*own.get_legend_handles_labels(), strict=True)}
        for own_legend in filter(None, (own.get_legend() for own in axes)):
            own_legend.remove()
        legend = figure.legend(keys.values(), keys, loc="outside lower center", ncols=2, handlelength=3)
    figure.savefig(pdf := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
    # The layout is done, and would otherwise be computed again.
    figure.set_layout_engine("none")
    return Picture(name, [_as_svg(own) for own in axes], _as_svg(legend) if legend else "", pdf.getvalue(), caption)


def _as_svg(part: Any) -> str:
    """Return one panel or legend by itself, so that a narrow page can put the parts of a figure below each other."""
    figure = part.figure
    for other in [*figure.axes, *figure.legends]:
        other.set_visible(other is part)
    no_metadata = dict.fromkeys(["Date", "Creator", "Format", "Type"])
    figure.savefig(text := io.StringIO(), format="svg", metadata=no_metadata, bbox_inches="tight", pad_inches=0.05)
    svg = text.getvalue()
    # Several figures share the page, so the ids that nothing refers to must go.
    return re.sub(r'<g id="\w[\w.]*"', "<g", svg[svg.index("<svg") :])
