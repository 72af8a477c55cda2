"""Describes a chart as plain data, which _plot.py draws with matplotlib and _sketch.py draws without it."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from hsbench.core._arrays import Array
from hsbench.report.figures._looks import Look

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    is_log: bool
    # The names of the positions 0, 1, … on an axis of categories.
    ticks: Sequence[str] = ()


class Line(NamedTuple):
    # The index of its method among the chart's entries.
    series: int
    x: Array
    y: Array
    # The costs, and the lower and the upper quartile there.
    band: tuple[Array, Array, Array] | None = None
    # The chosen point of a grid, where that differs between panels.
    note: str = ""
    # The positions at which the method failed or missed its target.
    misses: Sequence[float] = ()
    # Those at which its result is 0 or less, which a logarithmic axis cannot show.
    zeros: Sequence[float] = ()


class Panel(NamedTuple):
    title: str
    x: Axis
    y: Axis
    lines: Sequence[Line]
    # The height of a grey rule.
    rule: float | None = None


class Chart(NamedTuple):
    panels: Sequence[Panel]
    # Each method's label and look, drawn or not.
    entries: Sequence[tuple[str, Look]]
    columns: int
    caption: str = ""
    # Whether every point is a trial of its own, and so gets a marker.
    marks_points: bool = False

    @property
    def drawn(self) -> list[int]:
        return sorted({line.series for panel in self.panels for line in panel.lines})


class Picture(NamedTuple):
    """A finished figure, as inline SVG and as the PDF file `name`.pdf."""

    name: str
    # Each panel is an SVG of its own, and so is the legend. That is empty if each panel holds its own.
    panels: Sequence[str]
    legend: str
    pdf: bytes
    caption: str


def power_of_ten(value: float, _: object = None) -> str:
    exponent = math.floor(math.log10(value) + 1e-9)
    mantissa = f"{value / 10**exponent:.3g}"
    if -2 < exponent < 4:
        return f"{value:g}"
    power = "10" + str(exponent).translate(_SUPERSCRIPTS)
    return power if mantissa == "1" else f"{mantissa}·{power}"


def wrapped(text: str, width: int) -> list[str]:
    """Lines that end between words."""
    return textwrap.wrap(re.sub(r"[\x00-\x1f\x7f]", " ", text), width, break_long_words=False, break_on_hyphens=False)
