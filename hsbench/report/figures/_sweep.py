"""Builds sweeps, which plot a result against one option of a method or a problem, or against two as a heat map."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError
from hsbench.core._queries import ALIASES, COSTS, cost_name
from hsbench.core._spec import write
from hsbench.report._labels import Labels, split
from hsbench.report.figures._chart import Axis, Chart, Line, Panel
from hsbench.report.figures._convergence import axis_name, cost_axis_name
from hsbench.report.figures._looks import Look, looks
from hsbench.report.statistics._cell import Cell
from hsbench.report.statistics._curves import Band, centre_and_band
from hsbench.report.statistics._options import options_with_defaults
from hsbench.report.statistics._summary import Summary

# A trial that failed or missed its target is given this result, so that a median can still be taken.
_MISS = 1e300
# A mean or a median that includes a miss is smaller than `_MISS`, but still at least this.
_LEAST_MISS = _MISS / 1e10


class Sweep(NamedTuple):
    """The results of a study by the values of some of its options."""

    # The full names of the options, such as `method.step`.
    options: Sequence[str]
    # By problem and method, both without those options, and then by the options' values: the result of each seed.
    results: dict[tuple[str, str], dict[tuple[Any, ...], Array]]
    result_label: str
    # How each of those methods is drawn.
    looks: dict[str, Look]


class HeatMap(NamedTuple):
    problem: str
    title: str
    x: Sequence[Any]
    y: Sequence[Any]
    # The median result for each y and x: infinite for a miss, and NaN for what was not run.
    values: Array


def sweep(
    summary: Summary,
    options: Sequence[str],
    result: str,
    problems: Sequence[str],
    methods: Sequence[str],
    labels: Labels,
) -> Sweep:
    """Gather a final measure, or the cost to the target, by the values of these options."""
    if result not in (*summary.recorded, *COSTS, *ALIASES):
        raise InputError(
            f"{result} is neither a recorded measure nor a cost; choose from {', '.join([*summary.recorded, *COSTS])}"
        )
    points = {(p, m, spec): cell for (p, m), own in summary.points.items() for spec, cell in own.items()}
    of_methods = options_with_defaults("method", {spec for _, _, spec in points})
    of_problems = options_with_defaults("problem", summary.problems)
    known = list(dict.fromkeys(name for own in [*of_methods.values(), *of_problems.values()] for name in own))
    names = [_full_name(option, sorted(known)) for option in options]
    results: dict[tuple[str, str], dict[tuple[Any, ...], Array]] = {}
    lines: dict[str, dict[str, None]] = {}
    for (problem, label, spec), cell in points.items():
        values = of_methods[spec] | of_problems.get(problem, {})
        if problem not in problems or not {label, spec} & set(methods) or not values.keys() >= set(names):
            continue
        # Against a problem's option, a grid stands for the point that tuning chose on each problem.
        is_tuned = label in methods and not any(name.startswith("method.") for name in names)
        if (not is_tuned or summary.cells.get((problem, label)) is cell) and len(_results(cell, result)):
            key = _without(problem, "problem", names), label if is_tuned else _without(spec, "method", names)
            results.setdefault(key, {})[tuple(values[name] for name in names)] = _results(cell, result)
            lines.setdefault(label, {})[key[1]] = None
    if not results:
        raise InputError(f"no trial that was chosen has {' and '.join(options)} and a value of {result}")
    # A method's first line looks as the method does in the study's other figures.
    keys = {line: line if index else label for label, own in lines.items() for index, line in enumerate(own)}
    styles = dict(zip(keys, looks(list(keys.values()), summary.labels), strict=True))
    if result in summary.recorded:
        return Sweep(names, results, labels.own(result) or f"final {axis_name(result, labels)}", styles)
    unit = cost_axis_name(result, labels) + (" to the target" if all(summary.targets) else "")
    return Sweep(names, results, unit, styles)


def _full_name(option: str, known: Sequence[str]) -> str:
    matches = [name for name in known if option in (name, name.partition(".")[2])]
    if len(matches) != 1:
        cause = "is an option of both a method and a problem" if matches else "is not an option in this study"
        raise InputError(f"{option} {cause}; choose from {', '.join(matches or known) or 'none, as no spec gives one'}")
    return matches[0]


def _without(spec: str, kind: str, names: Sequence[str]) -> str:
    name, options, suffix = split(spec)
    return write(name, {key: value for key, value in options.items() if f"{kind}.{key}" not in names}) + suffix


def _results(cell: Cell, result: str) -> Array:
    if result in cell.measures:
        found = cell.final_values(result)
    elif result in (*COSTS, *ALIASES):
        trials = cell.trials(cost_name(result))
        # Without a target, a trial that diverged or failed early would pass for a cheap one.
        found = trials.costs if cell.settings.target else np.where(np.isinf(trials.finals), np.inf, trials.spent)
    else:
        found = np.zeros(0)
    return np.minimum(found, _MISS)


def _ordered(values: Sequence[Any]) -> list[Any]:
    distinct = list(dict.fromkeys(values))
    return sorted(distinct) if all(map(_is_number, distinct)) else distinct


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def option_label(name: str, labels: Labels) -> str:
    short = name.partition(".")[2]
    return labels.own(name) or labels.own(short) or ("λ" if short == "lam" else short)


def spelled(value: Any) -> str:
    return f"{value:g}" if _is_number(value) else write("", {"": value})[2:]


def sweep_chart(found: Sweep, labels: Labels, band: Band, has_log_x: bool | None, has_log_y: bool | None) -> Chart:
    """Return a panel for each problem and a line for each method. A cross at the top edge marks a miss."""
    problems, methods = (list(dict.fromkeys(key[i] for key in found.results)) for i in (0, 1))
    values = _ordered([value for own in found.results.values() for (value,) in own])
    name = option_label(found.options[0], labels)
    if all(map(_is_number, values)):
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
        centres = centres[centres < _LEAST_MISS]
        y = _axis(found.result_label, centres, has_log_y)
        if band != "none" and len(centres):
            # The axis covers the bands too, unless a seed that ran away would flatten the lines.
            ends = np.concatenate([edges.ravel() for _, edges, _ in curves.values()])
            least, most = (y.low / 10, y.high * 10) if y.is_log else (2 * y.low - y.high, 2 * y.high - y.low)
            y = _axis(y.label, np.concatenate([centres, ends[(least <= ends) & (ends <= most)]]), y.is_log)
        lines = []
        for series, (at_x, edges, has_seeds) in curves.items():
            is_miss = edges[1] >= _LEAST_MISS
            low, centre, high = np.where(is_miss, np.nan, np.clip(edges, y.low, y.high))
            shown = (at_x, low, high) if has_seeds and band != "none" else None
            lines.append(Line(series, at_x, centre, shown, misses=at_x[is_miss]))
        panels.append(Panel(title, x, y, lines))
    entries = list(zip(labels.methods(methods).values(), (found.looks[method] for method in methods), strict=True))
    return Chart(panels, entries, 2 if len(panels) in (2, 4) else 3, marks_points=True)


def _axis(label: str, values: Array, is_log: bool | None) -> Axis:
    low, high = (values.min(), values.max()) if len(values) else (1.0, 1.0)
    if is_log and not high > 0:
        raise InputError(f"{label} is never positive, so its axis cannot be logarithmic")
    # A gap at the level of rounding may be 0, or a little below. It then stands at the lower edge.
    least = values[values > 0].min(initial=np.inf) if len(values) else 1.0
    if is_log or (is_log is None and low >= -1e-9 * high and high >= 10 * least and (low > 0 or high > 1e3 * least)):
        factor = max((high / least) ** 0.06, 1.15)
        return Axis(label, least / factor, high * factor, True)
    margin = (high - low or abs(high) or 1.0) / 15
    return Axis(label, low - margin, high + margin, False)


def heat_maps(found: Sweep, labels: Labels) -> list[HeatMap]:
    """Return a map for each problem and method."""
    problems, methods = (list(dict.fromkeys(key[i] for key in found.results)) for i in (0, 1))
    titles, texts, maps = labels.problems(problems), labels.methods(methods), []
    for (problem, method), own in found.results.items():
        x, y = (_ordered([key[i] for key in own]) for i in (0, 1))
        medians = [np.median(own.get((at_x, at_y), math.nan)) for at_y, at_x in itertools.product(y, x)]
        values = np.where(np.array(medians) >= _LEAST_MISS, np.inf, medians).reshape(len(y), len(x))
        maps.append(HeatMap(problem, type(texts[method])(f"{texts[method]} on {titles[problem]}"), x, y, values))
    return maps
