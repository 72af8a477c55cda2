"""Plotting helpers that the paper's figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hsbench.paper._claims import Measure, Results
from hsbench.report.figures._looks import nth_look
from hsbench.report.figures._sheet import Sheet

# The paper's full-gradient methods, by name and as figures label them.
METHODS = {
    "restarted-agd": "restarted-agd",
    "gd-warmup": "gd-warmup (reconstruction)",
    "frozen-fgm": "frozen-fgm",
    "agmsdr": "agmsdr",
}


def with_delta(method: str, delta: float) -> str:
    return f"{method}:delta={delta:g}" if method in ("restarted-agd", "agmsdr") else method


def quartile_line(
    drawing: Sheet, panel: Any, series: int, x: Sequence[float], measures: Sequence[Measure], results: Results
) -> None:
    values = [np.sort(measure(results)) for measure in measures]
    low, high = (np.array([np.percentile(v, q, method="nearest") for v in values]) for q in (25, 75))
    drawing.line(panel, series, x, [np.median(v) for v in values], marker="o")
    drawing.band(panel, series, x, low, high)


def mark_published(panel: Any, series: int, points: dict[float, float]) -> None:
    panel.plot(
        list(points), list(points.values()), "x", color=nth_look(series).colour, markersize=7, markeredgewidth=1.5
    )
