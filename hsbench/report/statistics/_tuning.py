"""Chooses the best point of a hyperparameter grid, and notes the caveats of that choice."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsbench.core._spec import parse
from hsbench.report.statistics._cell import Cell
from hsbench.trial._settings import TUNED_BY


class GridPoint(NamedTuple):
    ranking: Cell
    tuning: Cell | None


class TuningResult(NamedTuple):
    cell: Cell
    # The tuning seeds gave the very trials that are ranked, or were not run because they would have.
    is_on_the_test: bool
    # The options whose chosen value is the least or the greatest that was tried.
    edges: list[str]
    # What chose the point, if the ranking is by a measure of test rows: "validation rows" or "the test rows".
    rows_used: str = ""


def tune(points: Sequence[GridPoint], cost: str) -> TuningResult:
    is_on_the_test = all(
        not tuning or len({*tuning.rows["outcome"], *ranking.rows["outcome"]}) == 1 for ranking, tuning in points
    )
    validation = TUNED_BY.get(points[0].ranking.settings.measure, "")
    has_validation = any(validation in point.ranking.measures for point in points)

    def merit(point: GridPoint) -> tuple[float, ...]:
        cell = point.tuning or point.ranking
        if not has_validation:
            return cell.merit(cost)
        values = cell.final_values(validation)
        return (float(np.median(values)) if len(values) else math.inf,)

    chosen = min(points, key=merit).ranking
    rows_used = "validation rows" if has_validation else "the test rows" if validation else ""
    could_run = chosen.rows["ran"].any()
    edges = _edges(chosen, [point.ranking for point in points]) if could_run else []
    return TuningResult(chosen, is_on_the_test and not has_validation, edges, rows_used)


def _edges(chosen: Cell, cells: Sequence[Cell]) -> list[str]:
    options, edges = [parse(cell.method)[1] for cell in cells], []
    for name, value in parse(chosen.method)[1].items():
        try:
            tried = {float(point[name]) for point in options}
        except (KeyError, TypeError, ValueError):
            continue
        if len(tried) > 1 and float(value) in (min(tried), max(tried)):
            edges.append(name)
    return edges
