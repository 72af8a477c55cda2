"""The charts of a study's page, as the data from which charts.js draws them, and as PDF files."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from hsbench.core._arrays import Array
from hsbench.core._portable import command_line
from hsbench.core._step import is_step_column
from hsbench.report._labels import Label, Labels, chosen_options, listed
from hsbench.report.figures import _figures
from hsbench.report.figures._chart import Chart, Line, Panel
from hsbench.report.figures._convergence import View, settles_after
from hsbench.report.figures._sketch import as_pdf
from hsbench.report.statistics._summary import Summary


class Explorable(NamedTuple):
    """A chart of the page, and the file `name`.pdf. The page shows it under one cost and measure."""

    name: str
    data: dict[str, Any]
    pdf: bytes
    caption: str
    cost: str | None = None
    measure: str | None = None


def _pdf(chart: Chart) -> bytes:
    texts = [*(text for text, _ in chart.entries), *(t for p in chart.panels for t in (p.title, p.x.label, p.y.label))]
    texts += [line.note for panel in chart.panels for line in panel.lines]
    if not any(isinstance(text, Label) for text in texts):
        return as_pdf(chart)
    # Only matplotlib typesets formulas.
    from hsbench.report.figures._plot import typeset

    return typeset(chart)


def _numbers(values: Array, digits: int) -> list[float]:
    rounded = (float(f"{value:.{digits}g}") for value in values.tolist())
    return [int(value) if value.is_integer() and abs(value) < 1e15 else value for value in rounded]


def _line(line: Line, digits: int) -> dict[str, Any]:
    found = {"series": line.series, "x": _numbers(line.x, 6), "y": _numbers(line.y, digits), "note": line.note}
    if line.band:
        # The page takes a band's x values from its line.
        low, high = (_numbers(edge, digits) for edge in line.band[1:])
        # If all seeds agree, the band has no width and would only make the page larger.
        if low != high:
            found["band"] = [low, high]
    return found


def _panel(panel: Panel) -> dict[str, Any]:
    y = panel.y
    # A measure that moves only in its later digits needs more of them.
    digits = 4 + math.ceil(max(math.log10((max(abs(y.low), abs(y.high)) or 1) / (y.high - y.low or 1)), 0))
    return {
        "title": panel.title,
        "x": {"label": panel.x.label, "isLog": panel.x.is_log},
        "y": {"label": y.label, "isLog": y.is_log},
        "rule": panel.rule,
        "floor": 1.001 * y.low / 10 if y.is_log and panel.rule is None else None,
        "lowest": y.low,
        "lines": [_line(line, digits) for line in panel.lines],
    }


def _data(chart: Chart, **more: Any) -> dict[str, Any]:
    return {"panels": list(map(_panel, chart.panels)), "settlesAfter": 0, "mayRise": True} | more


def curves(summary: Summary, cost: str, labels: Labels) -> Iterator[Explorable]:
    """Yield a chart for each measure. The page chooses the scales, so its curves start at the cost 0."""
    x = summary.axis_of(cost)
    for index, measure in enumerate(summary.recorded):
        name = f"convergence-{cost}-{re.sub(r'[^A-Za-z0-9.=-]+', '_', measure)}" if index else f"convergence-{cost}"
        problems, is_relative = _figures.drawn_problems(summary, measure), _figures.is_relative(summary, measure)
        chart = _figures.convergence_chart(
            summary, View(x, measure, has_log_x=False, is_cut=False, has_all_bands=True), labels
        )
        data = _data(
            chart,
            costWord=x,
            measureWord=command_line([measure]),
            isRelative=is_relative,
            settlesAfter=settles_after(measure),
            mayRise=is_step_column(measure),
        )
        for panel, problem in zip(data["panels"], problems, strict=True):
            panel |= {"problem": problem, "problemWord": command_line([problem])}
            for line in panel["lines"]:
                if tuned := summary.tuned.get((problem, label := summary.labels[line["series"]])):
                    line["note"] = listed(chosen_options(label, tuned.cell.method))
            if is_relative:
                panel["lowest"] = min(cell.settings.target for cell in summary.on(problem).values())
        printed = _figures.convergence_chart(summary, View(x, measure), labels)
        yield Explorable(name, data, _pdf(printed), chart.caption, cost, measure)


def profiles(summary: Summary, cost: str, labels: Labels) -> Explorable:
    chart = _figures.profiles(summary, cost, labels)
    return Explorable(f"profiles-{cost}", _data(chart, isProfile=True), _pdf(chart), chart.caption, cost)


def tightness(summary: Summary, labels: Labels) -> Sequence[Explorable]:
    chart = _figures.tightness(summary, labels)
    return [Explorable("tightness", _data(chart), _pdf(chart), chart.caption)] if chart.panels else []
