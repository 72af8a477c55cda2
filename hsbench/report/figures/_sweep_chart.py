"""Lays out a sweep as a chart of lines against one option, or as heat maps against two."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError
from hsbench.core._spec import write
from hsbench.report._labels import Labels
from hsbench.report.figures._chart import Axis, Chart, Line, Panel
from hsbench.report.figures._sweep import LEAST_MISS, Sweep, is_number
from hsbench.report.statistics._curves import Band, centre_and_band


class HeatMap(NamedTuple):
    problem: str
    title: str
    x: Sequence[Any]
    y: Sequence[Any]
    # The central result for each y and x: infinite for a miss, and NaN for what was not run.
    values: Array
    # The fraction of the seeds that missed there.
    misses: Array


def _ordered(values: Sequence[Any]) -> list[Any]:
    distinct = list(dict.fromkeys(values))
    if all(map(is_number, distinct)):
        return sorted(distinct)
    # Multiples of one unit, such as 0.1/n and 10/n, have an order too.
    multiples = [re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?)?(\D*)", str(value)) for value in distinct]
    if all(multiples) and len({match[2] for match in multiples if match}) == 1:
        factors = [float(match[1] or 1) for match in multiples if match]
        return [value for _, value in sorted(zip(factors, distinct, strict=True), key=lambda pair: pair[0])]
    return distinct


def option_label(name: str, labels: Labels) -> str:
    short = name.partition(".")[2]
    return (
        labels.own(name)
        or labels.own(short)
        or {"problem.lam": "λ", "method.lam": "λ", "study.target": "relative target"}.get(name, short)
    )


def spelled(value: Any) -> str:
    return f"{value:g}" if is_number(value) else write("", {"": value})[2:]


def sweep_chart(found: Sweep, band: Band, has_log_x: bool | None, has_log_y: bool | None) -> Chart:
    """Return a panel for each problem and a line for each method. A cross at the top edge marks a miss."""
    problems, methods = (list(dict.fromkeys(key[i] for key in found.results)) for i in (0, 1))
    labels, values = found.labels, _ordered([value for own in found.results.values() for (value,) in own])
    name = option_label(found.options[0], labels)
    # Neither a linear nor a logarithmic axis can spread out 0 and several decades.
    has_0_and_decades = (
        all(map(is_number, values)) and len(values) > 2 and values[0] == 0 and values[-1] >= 100 * values[1]
    )
    if all(map(is_number, values)) and not (has_0_and_decades and has_log_x is None):
        places, x = dict(zip(values, values, strict=True)), _axis(name, np.array(values, float), has_log_x)
    else:
        places = {value: index for index, value in enumerate(values)}
        x = Axis(name, -0.5, len(values) - 0.5, False, [spelled(value) for value in values])
    panels = []
    for problem, title in labels.problems(problems).items():
        curves = {}
        for series, own in ((i, found.results.get((problem, method))) for i, method in enumerate(methods)):
            if own:
                at = sorted(own, key=lambda key: places[key[0]])
                edges = np.array([centre_and_band(own[key], band) for key in at]).T
                curves[series] = np.array([places[key[0]] for key in at]), edges, max(map(len, own.values())) > 1
        centres = np.concatenate([edges[1] for _, edges, _ in curves.values()])
        centres = centres[centres < LEAST_MISS]
        y = _axis(found.result_label, centres, has_log_y)
        if band != "none" and len(centres):
            # The axis covers the bands too, unless a seed that ran away would flatten the lines.
            ends = np.concatenate([edges.ravel() for _, edges, _ in curves.values()])
            least, most = (y.low / 10, y.high * 10) if y.is_log else (2 * y.low - y.high, 2 * y.high - y.low)
            y = _axis(y.label, np.concatenate([centres, ends[(least <= ends) & (ends <= most)]]), y.is_log)
        lines = []
        for series, (at_x, edges, has_seeds) in curves.items():
            is_miss, is_zero = edges[1] >= LEAST_MISS, (edges[1] <= 0) & y.is_log
            low, centre, high = np.where(is_miss | is_zero, np.nan, np.clip(edges, y.low, y.high))
            shown = (at_x, low, high) if has_seeds and band != "none" else None
            lines.append(Line(series, at_x, centre, shown, misses=at_x[is_miss], zeros=at_x[is_zero]))
        rows = sum(len(line.misses) > 0 for line in lines)
        panels.append(Panel(title, x, _with_room_above(y, rows), lines, rule=y.high if rows > 1 else None))
    entries = list(zip(labels.methods(methods).values(), (found.looks[method] for method in methods), strict=True))
    return Chart(panels, entries, 2 if len(panels) in (2, 4) else 3, marks_points=True)


def _with_room_above(y: Axis, rows: int) -> Axis:
    """Extend an axis by these rows of crosses, so that no miss stands among the results."""
    room = 0.07 * (rows + 0.5) if rows > 1 else 0
    return y._replace(high=y.high * (y.high / y.low) ** room if y.is_log else y.high + (y.high - y.low) * room)


def _axis(label: str, values: Array, is_log: bool | None) -> Axis:
    low, high = (values.min(), values.max()) if len(values) else (1.0, 1.0)
    if is_log and not high > 0:
        raise InputError(f"{label} is never positive, so its axis cannot be logarithmic")
    # A gap at the level of rounding may be 0, or a little below. It is then marked at the lower edge.
    least = values[values > 0].min(initial=np.inf) if len(values) else 1.0
    if is_log or (is_log is None and low >= -1e-9 * high and high >= 10 * least and (low > 0 or high > 1e3 * least)):
        factor = max((high / least) ** 0.06, 1.15)
        return Axis(label, least / factor, high * factor, True)
    margin = (high - low or abs(high) or 1.0) / 15
    return Axis(label, low - margin, high + margin, False)


def heat_maps(found: Sweep, band: Band) -> list[HeatMap]:
    """Return a map for each problem and method."""
    problems, methods = (list(dict.fromkeys(key[i] for key in found.results)) for i in (0, 1))
    titles, texts, maps = found.labels.problems(problems), found.labels.methods(methods), []
    for (problem, method), own in found.results.items():
        x, y = (_ordered([key[i] for key in own]) for i in (0, 1))
        cells = [own.get((at_x, at_y), np.array([math.nan])) for at_y, at_x in itertools.product(y, x)]
        centres = np.reshape([centre_and_band(cell, band)[1] for cell in cells], (len(y), len(x)))
        misses = np.reshape([np.mean(cell >= LEAST_MISS) for cell in cells], centres.shape)
        title = type(texts[method])(f"{texts[method]} on {titles[problem]}")
        maps.append(HeatMap(problem, title, x, y, np.where(centres >= LEAST_MISS, np.inf, centres), misses))
    return maps
