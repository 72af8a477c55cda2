"""A chart as a matplotlib figure that fits a paper's column."""

import io
import math
import re
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from hsbench.core._arrays import Array
from hsbench.report._labels import Label
from hsbench.report.figures._chart import Axis, Chart, Panel, wrapped
from hsbench.report.figures._looks import Look, looks
from hsbench.report.figures._style import COLUMN, PAGE, literal, new_figure, styled, use_plain_powers

# In inches: a legend's row, a row of a panel's notes, and a key with its gaps.
_ROW, _NOTE, _KEY = 0.15, 0.13, 0.52
_LEGEND: dict[str, Any] = {"handlelength": 3, "columnspacing": 1, "handletextpad": 0.5, "labelspacing": 0.3}


def line_style(look: Look) -> dict[str, Any]:
    size = {"*": 6, "o": 3.8, "s": 3.5, "D": 3.2}.get(look.marker, 4.2)
    dashes = (0, look.dashes) if look.dashes else "-"
    line = {"color": look.colour, "linestyle": dashes, "alpha": look.opacity, "zorder": 1 + look.width}
    width = {"linewidth": look.width * mpl.rcParams["lines.linewidth"]}
    return line | width | {"marker": look.marker, "markersize": size * look.width**0.5, "markeredgewidth": 0}


def _draw(axes: Any, chart: Chart, panel: Panel, letters: int) -> None:
    missing = [line.series for line in panel.lines if len(line.misses)]
    for line in panel.lines:
        text, look = chart.entries[line.series]
        if line.band:
            axes.fill_between(*line.band, color=look.colour, alpha=0.15 * look.opacity, linewidth=0)
        # Along the line, each with a phase of its own, so that markers do not pile up.
        spacing: tuple[float, float] | None = (
            (0.03 + 0.15 * (line.series * 0.382 % 1), 0.15) if len(line.x) > 8 and not chart.marks_points else None
        )
        # A lone point may stand at an edge, which would cut its marker.
        is_clipped = len(line.x) > 1 and not chart.marks_points
        if spacing and _is_noisy(line.y):
            # matplotlib spaces markers by the length of the line, which would cover a noisy curve in them.
            spacing = (int(len(line.x) * spacing[0]), len(line.x) // 6)
        axes.plot(line.x, line.y, label=literal(text), markevery=spacing, clip_on=is_clipped, **line_style(look))
        if len(line.misses):
            # Each line has a row of its own, in points below the top edge, so that no cross hides another.
            down = ScaledTranslation(0, -5 * missing.index(line.series) / 72, axes.figure.dpi_scale_trans)
            top = {"transform": axes.get_xaxis_transform() + down, "clip_on": False}
            axes.scatter(line.misses, [1] * len(line.misses), s=18, color=look.colour, marker="x", linewidths=1, **top)
        if len(line.zeros):
            bottom = {"transform": axes.get_xaxis_transform(), "clip_on": False, "zorder": 3}
            axes.scatter(
                line.zeros, [0] * len(line.zeros), s=22, c="white", edgecolors=look.colour, marker="v", **bottom
            )
    if panel.rule is not None:
        axes.axhline(panel.rule, color="#999999", linewidth=0.8)
    title = panel.title if isinstance(panel.title, Label) else "\n".join(wrapped(panel.title, letters))
    axes.set(title=literal(title), xlabel=literal(panel.x.label), ylabel=literal(panel.y.label))
    for name, given, axis in (("x", panel.x, axes.xaxis), ("y", panel.y, axes.yaxis)):
        axes.set(**{f"{name}scale": "log" if given.is_log else "linear", f"{name}lim": (given.low, given.high)})
        if given.ticks:
            axis.set_ticks(range(len(given.ticks)), [literal(tick) for tick in given.ticks])
        elif not given.is_log:
            axis.set_major_locator(MaxNLocator(4 if name == "x" else 5, steps=[1, 2, 2.5, 5, 10]))
        elif given.high > 100 * given.low:
            if name == "x":
                # matplotlib leaves room for long labels, and would give a narrow panel only two powers of ten.
                axis.set_major_locator(LogLocator(numticks=6))
            axis.set_minor_locator(LogLocator(subs=(1,), numticks=99))
            axis.set_minor_formatter(NullFormatter())
        elif given.high > 4 * given.low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            use_plain_powers(axis)


def _is_noisy(levels: Array) -> bool:
    """Return whether a curve turns at more than a tenth of its points."""
    return bool(np.count_nonzero(np.diff(levels[1:] > levels[:-1])) > len(levels) / 10)


def _keys(entries: Sequence[tuple[str, Look]]) -> tuple[list[Line2D], list[str]]:
    return [Line2D([], [], **line_style(look)) for _, look in entries], [literal(text) for text, _ in entries]


def _inches(text: str) -> float:
    """Return the width of a text in the figures' font."""
    with styled():
        return Text(text=literal(text), figure=Figure(dpi=72)).get_window_extent().width / 72


def _fitted(text: str, width: float) -> str:
    """Wrap a legend's text so that it fits this many inches beside its key. A formula stays whole."""
    if _KEY + _inches(text) <= width:
        return text
    formula = r"\$.+?\$|" if isinstance(text, Label) else ""
    lines = [""]
    for word in re.findall(rf"(?:{formula}[^ ,:]){{1,20}}[ ,:]*|[ ,:]+", text):
        if lines[-1] and _KEY + _inches(type(text)((lines[-1] + word).rstrip())) > width:
            lines.append("")
        lines[-1] += word
    return type(text)("\n".join(line.rstrip() for line in lines))


def _lines(entries: Sequence[tuple[str, Look]]) -> int:
    return sum(1 + text.count("\n") for text, _ in entries)


def _legend_columns(texts: Sequence[str], width: float) -> int:
    """Return how many columns of a legend fit. Each is as wide as its own longest text."""
    widths = [_KEY + _inches(text) for text in texts]
    fitting = (n for n in range(1, len(texts) + 1) if sum(map(max, np.array_split(widths, n))) <= width)
    return max(fitting, default=1)


def draw_into(axes: Sequence[Any], chart: Chart) -> Figure:
    """The user's own axes keep their type, their frame and what they hold, and get an ordinary legend."""
    for own, panel in zip(axes, chart.panels, strict=True):
        notes = {line.series: line.note for line in panel.lines}
        entries = [(_with_note(text, notes.get(i, "")), look) for i, (text, look) in enumerate(chart.entries)]
        if own.has_data():
            panel = panel._replace(x=_covering(panel.x, own.get_xlim()), y=_covering(panel.y, own.get_ylim()))
            entries = _apart(entries, own.lines)
        _draw(own, chart._replace(entries=entries), panel, max(int(own.bbox.width / own.figure.dpi / 0.095), 16))
        handles = own.get_legend_handles_labels()[0]
        # matplotlib leaves out a label that begins with an underscore, which a method's name may.
        handles += [line for line in own.lines[-len(panel.lines) :] if line not in handles]
        own.legend(handles, [handle.get_label() for handle in handles], handlelength=3, fontsize="small")
    return axes[0].get_figure(root=True)


def _covering(axis: Axis, limits: tuple[float, float]) -> Axis:
    low = min(limits) if min(limits) > 0 or not axis.is_log else axis.low
    return axis._replace(low=min(axis.low, low), high=max(axis.high, *limits))


def _apart(entries: list[tuple[str, Look]], earlier: Sequence[Line2D]) -> list[tuple[str, Look]]:
    """A second run of one method needs another look."""
    taken = {(str(line.get_color()), line.get_marker()) for line in earlier}
    spare = (look for look in looks(list(map(str, range(50)))) if look.colour not in {colour for colour, _ in taken})
    return [(text, next(spare, look) if (look.colour, look.marker) in taken else look) for text, look in entries]


def _with_note(text: str, note: str) -> str:
    return (Label if isinstance(note, Label) else type(text))(f"{text} ({note})") if note else text


def draw(chart: Chart, size: tuple[float, float] | None = None) -> Figure:
    """A column wide for one panel, and a page wide for more. The legend goes below, where it covers no curve."""
    columns = min(chart.columns, len(chart.panels), max(int(size[0] / 2), 1) if size else 3)
    rows, width = math.ceil(len(chart.panels) / columns), size[0] if size else COLUMN if columns == 1 else PAGE
    entries = [(_fitted(chart.entries[series][0], width), chart.entries[series][1]) for series in chart.drawn]
    across = _legend_columns([text for text, _ in entries], width)
    notes = [
        [(_fitted(line.note, width / columns), chart.entries[line.series][1]) for line in panel.lines if line.note]
        for panel in chart.panels
    ]
    height = rows * ((2.25 if columns < 3 else 1.9) + _NOTE * max(map(_lines, notes)))
    height += _ROW * math.ceil(_lines(entries) / across)
    with styled():
        figure = new_figure(width, size[1] if size else height)
        for index, panel in enumerate(chart.panels):
            axes: Any = figure.add_subplot(rows, columns, index + 1)
            _draw(axes, chart, panel, int((width / columns - 0.4) / 0.066))
            if notes[index]:
                axes.legend(*_keys(notes[index]), fontsize=6.5, **_below(axes, 0), **_LEGEND)
        if len(chart.panels) > 1:
            figure.legend(*_keys(entries), loc="outside lower center", ncols=across, **_LEGEND)
        else:
            # The shift centres it on the figure.
            axes.legend(*_keys(entries), ncols=across, **_below(axes, -0.25), **_LEGEND)
    return figure


def _below(axes: Any, shift: float) -> dict[str, Any]:
    """Return the arguments that put a legend below the label of the x-axis, this many inches to the right."""
    below = axes.transAxes + ScaledTranslation(shift, -0.38, axes.figure.dpi_scale_trans)
    return {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below, "borderpad": 0}


def typeset(chart: Chart) -> bytes:
    from matplotlib import pyplot

    pyplot.close(figure := draw(chart))
    figure.savefig(pdf := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
    return pdf.getvalue()
