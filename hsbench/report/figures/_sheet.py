"""The paper's figures: a grid of matplotlib panels, for the page and as a PDF."""

import io
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator
from matplotlib.transforms import Bbox

from hsbench.core._arrays import Array
from hsbench.report.figures._chart import Picture
from hsbench.report.figures._looks import nth_look
from hsbench.report.figures._style import styled, use_plain_powers
from hsbench.report.statistics._curves import Run, central_curve

_PANEL = 3.3, 2.7


class Sheet:
    """A grid of panels with one legend."""

    def __init__(self, count: int, labels: Sequence[str], columns: int) -> None:
        self._labels, self._drawn = labels, dict[int, str]()
        columns = min(columns, count)
        rows = math.ceil(count / columns)
        # A panel on its own is wider, to have room for its legend.
        self._size = width, height = (5.0, 3.3) if count == 1 else (_PANEL[0] * columns, _PANEL[1] * rows)
        # Fixed margins, because a layout engine would take longer than all the drawing.
        margins = {"left": 0.7 / width, "right": 1 - 0.15 / width, "bottom": 0.5 / height, "top": 1 - 0.4 / height}
        self._figure = Figure((width, height))
        grid = self._figure.add_gridspec(rows, columns, wspace=0.33, hspace=0.52, **margins)
        self.panels: list[Any] = [self._figure.add_subplot(grid[i]) for i in range(count)]

    def axes(self, index: int, title: str, x: str, y: str, log: str = "xy") -> Any:
        panel = self.panels[index]
        panel.set_title(textwrap.fill(title, 42, max_lines=2), y=1)
        panel.set(xlabel=x, ylabel=y)
        for name, axis in (("x", panel.xaxis), ("y", panel.yaxis)):
            if name in log:
                panel.set(**{f"{name}scale": "log"})
                use_plain_powers(axis)
            else:
                axis.set_major_locator(MaxNLocator(5))
        return panel

    def line(self, panel: Any, series: int, x: Array, y: Array, **more: Any) -> None:
        colour, dashes, *_ = nth_look(series)
        self._drawn[series] = more.get("marker", "")
        panel.plot(x, y, color=colour, linestyle=(0, dashes) if dashes else "-", markersize=3.5, **more)

    def band(self, panel: Any, series: int, x: Array, low: Array, high: Array) -> None:
        panel.fill_between(x, low, high, color=nth_look(series).colour, alpha=0.15, linewidth=0)

    def curves(self, panel: Any, series: int, runs: Sequence[Run], floor: float | None) -> None:
        if found := central_curve(runs, panel.get_xscale() == "log", floor):
            self.line(panel, series, found.costs, found.centre)
            if len(runs) > 1:
                self.band(panel, series, found.costs, found.low, found.high)

    def finish(self, name: str, caption: str) -> Picture:
        for panel in self.panels:
            for scale, axis in ((panel.get_xscale(), panel.xaxis), (panel.get_yscale(), panel.yaxis)):
                if scale == "log" and type(axis.get_major_locator()) is LogLocator:
                    low, high = sorted(axis.get_view_interval())
                    steps = (1,) if high > 300 * low else (1, 3) if high > 30 * low else (1, 2, 5)
                    axis.set_major_locator(LogLocator(subs=steps, numticks=6))
        width, height = self._size
        entries = [series for series in sorted(self._drawn) if self._labels[series]]
        texts = [textwrap.shorten(self._labels[series], 70) or self._labels[series][:70] for series in entries]
        box = Bbox.from_extents(0, 0, width, height)
        if entries:
            handles = [
                Line2D([], [], color=colour, dashes=dashes or (None, None))
                for colour, dashes, *_ in map(nth_look, entries)
            ]
            columns = max(1, min(len(entries), int(width / (0.7 + 0.068 * max(map(len, texts))))))
            self._figure.legend(
                handles, texts, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, handlelength=3
            )
            box = Bbox.from_extents(0, -0.2 - 0.19 * math.ceil(len(entries) / columns), width, height)
        pdf = io.BytesIO()
        self._figure.savefig(pdf, format="pdf", bbox_inches=box, metadata={"CreationDate": None})
        return Picture(name, self._svg(box), pdf.getvalue(), caption)

    def _svg(self, box: Any) -> str:
        text = io.StringIO()
        blank = dict.fromkeys(["Date", "Creator", "Format", "Type"])
        self._figure.savefig(text, format="svg", bbox_inches=box, metadata=blank)
        svg = text.getvalue()
        svg = svg[svg.index("<svg") :]
        # Several figures share the page, so the ids that nothing refers to must go.
        return re.sub(r'<g id="\w[\w.]*"', "<g", svg)


@contextmanager
def sheet(count: int, labels: Sequence[str], columns: int = 3) -> Iterator[Sheet]:
    with styled(**{"svg.fonttype": "none", "font.size": 8.5, "axes.titlesize": 9}):
        yield Sheet(count, labels, columns)
