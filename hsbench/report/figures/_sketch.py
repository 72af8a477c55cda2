"""Draws a chart as PDF. matplotlib would take ten times as long for a report's many panels."""

import math

import numpy as np

from hsbench.core._arrays import Array
from hsbench.report.figures._canvas import Pdf, text_width
from hsbench.report.figures._chart import Axis, Chart, Panel, power_of_ten, wrapped
from hsbench.report.figures._looks import MARKERS, Look

_WIDTH, _HEIGHT = 238, 190
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 14, 28, 34
_SIZE, _ROW, _NOTE = 8, 11, 8
_MARKERS_ON_A_LINE = 6


def ticks(axis: Axis) -> list[tuple[float, str]]:
    low, high = axis.low, axis.high
    if axis.is_log and high > 4 * low:
        first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
        stride, steps = (
            math.ceil((last - first) / 7),
            (1,) if high > 200 * low else (1, 3) if high > 30 * low else (1, 2, 5),
        )
        values = [step * 10.0**power for power in range(first, last + 1) if power % stride == 0 for step in steps]
        return [(value, power_of_ten(value)) for value in values if low <= value * (1 + 1e-9) and value <= high]
    power = 10.0 ** math.floor(math.log10((high - low) / 4))
    step = next(step * power for step in (1, 2, 2.5, 5, 10) if (high - low) / (step * power) <= 5.2)
    values = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return [(value, f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 and step >= 1 else f"{value:.10g}") for value in values]


def _share(axis: Axis, values: Array) -> Array:
    """From 0 at the low end to 1 at the high one, and not far beyond."""
    with np.errstate(all="ignore"):
        low, high, at = (np.log(np.maximum(v, 1e-300)) if axis.is_log else np.asarray(v) for v in (*axis[1:3], values))
        return np.clip(np.nan_to_num((at - low) / (high - low), nan=50), -50, 50)


def marker(look: Look, centre: Array) -> Array:
    corners, turn = MARKERS[look.marker]
    angles = np.radians(turn) + np.arange(corners) * 2 * np.pi / corners
    radii = np.resize(
        [3.6, 1.5] if look.marker == "*" else [2.1 if corners > 4 else 2.6 if corners == 4 else 3], corners
    )
    return centre - radii[:, None] * np.column_stack([np.sin(angles), np.cos(angles)])


def _spread_along(points: Array, phase: float) -> Array:
    """A few points at equal distances along a line; each line has its own phase, so that they do not pile up."""
    if len(points) <= _MARKERS_ON_A_LINE:
        return points
    along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    wanted = np.arange(min(0.2 + phase, along[-1] / 40) * 40, along[-1] + 1e-9, 40)[: 2 * _MARKERS_ON_A_LINE]
    return np.column_stack([np.interp(wanted, along, column) for column in points.T])


def _panel(canvas: Pdf, chart: Chart, panel: Panel, left: float, top: float) -> None:
    y_ticks = ticks(panel.y)
    margin = max(_LEFT, 20 + max((text_width(text, _SIZE) for _, text in y_ticks), default=0))
    edge, left, top = left, left + margin, top + _TOP
    width, height = _WIDTH - margin - _RIGHT, _HEIGHT - _TOP - _BOTTOM
    right, bottom = left + width, top + height

    def placed(x: Array, y: Array) -> Array:
        return np.column_stack([left + width * _share(panel.x, x), bottom - height * _share(panel.y, y)])

    grid = []
    for value, text in ticks(panel.x):
        x = left + width * float(_share(panel.x, value))
        grid.append(np.array([[x, top], [x, bottom]]))
        canvas.text(x, bottom + 11, text, _SIZE)
    for value, text in y_ticks:
        y = bottom - height * float(_share(panel.y, value))
        grid.append(np.array([[left, y], [right, y]]))
        canvas.text(left - 4, y + 3, text, _SIZE, anchor=1)
    canvas.stroke(grid, "#e6e6e6", 0.7)
    canvas.stroke([np.array([[left, top], [left, bottom], [right, bottom]])], "#000000", 0.7)
    canvas.text(left + width / 2, bottom + 24, panel.x.label, _SIZE)
    canvas.text(edge + 11, top + height / 2, panel.y.label, _SIZE, upright=True)
    # A long title is set smaller, since its end may be all that tells it from the next.
    scale = next(own for own in np.arange(1, 99, 0.1) if len(wrapped(panel.title, int(42 * own))) <= 2 * own)
    for row, text in enumerate(reversed(wrapped(panel.title, int(42 * scale)))):
        canvas.text(left + width / 2, top - 6 - 10 * row / scale, text, (_SIZE + 0.5) / scale)
    with canvas.clipped(left - 3, top - 3, width + 6, height + 3.5):
        if panel.rule is not None:
            canvas.stroke([placed(panel.x[1:3], [panel.rule] * 2)], "#999999", 0.8)
        for line in panel.lines:
            look, points = chart.entries[line.series][1], placed(line.x, line.y)
            if line.band:
                x, low, high = line.band
                canvas.fill([np.vstack([placed(x, low), placed(x, high)[::-1]])], look.colour, 0.15)
            canvas.stroke([points], look.colour, 1.3, look.dashes)
            canvas.fill([marker(look, at) for at in _spread_along(points, line.series * 0.382 % 1)], look.colour)
    # The chosen points of grids go below the panel, where they cover no curve.
    for row, line in enumerate(line for line in panel.lines if line.note):
        _key(canvas, chart.entries[line.series][1], left, bottom + _BOTTOM + _NOTE * row)
        canvas.text(left + 30, bottom + _BOTTOM + 2 + _NOTE * row, line.note, _SIZE - 2, anchor=0)


def _row_height(chart: Chart) -> float:
    return _HEIGHT + _NOTE * max(sum(bool(line.note) for line in panel.lines) for panel in chart.panels)


def _grid(chart: Chart) -> tuple[int, float, float]:
    columns = min(chart.columns, len(chart.panels))
    return columns, columns * _WIDTH, math.ceil(len(chart.panels) / columns) * _row_height(chart)


def _panels(canvas: Pdf, chart: Chart) -> None:
    columns = _grid(chart)[0]
    for index, panel in enumerate(chart.panels):
        _panel(canvas, chart, panel, index % columns * _WIDTH, index // columns * _row_height(chart))


def _key(canvas: Pdf, look: Look, left: float, y: float) -> None:
    canvas.stroke([np.array([[left, y], [left + 26, y]])], look.colour, 1.3, look.dashes)
    canvas.fill([marker(look, np.array([left + 13, y]))], look.colour)


def as_pdf(chart: Chart) -> bytes:
    _, width, height = _grid(chart)
    entries = [(" ".join(wrapped(chart.entries[series][0], 999)), chart.entries[series][1]) for series in chart.drawn]
    each = 42 + max((text_width(text, _SIZE) for text, _ in entries), default=0)
    columns = max(1, min(len(entries), int(width / each)))
    rows, width = math.ceil(len(entries) / columns), max(width, each)
    _panels(canvas := Pdf(width, height + _ROW * rows + 4), chart)
    for index, (text, look) in enumerate(entries):
        left, y = (width - columns * each + 10) / 2 + index // rows * each, height + 5 + index % rows * _ROW
        _key(canvas, look, left, y)
        canvas.text(left + 31, y + 3, text, _SIZE, anchor=0)
    return canvas.finish()
