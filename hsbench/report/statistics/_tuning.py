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
    used_ranked_trials: bool
    # The options whose chosen value is the least or the greatest that was tried.
    edges: list[str]
    # What chose the point, if the ranking is by a measure of test rows: "validation rows" or "the test rows".
    rows_used: str = ""
    # Whether another point was just as good in tuning, although its ranked trials ended differently.
    is_tied: bool = False


def tune(points: Sequence[GridPoint], cost: str) -> TuningResult:
    used_ranked_trials = all(
        not tuning or len({*tuning.rows["outcome"], *ranking.rows["outcome"]}) == 1 for ranking, tuning in points
    )
    measures = TUNED_BY.get(points[0].ranking.settings.measure, ())
    validation = [name for name in measures if any(name in point.ranking.measures for point in points)]

    def merit(point: GridPoint) -> tuple[float, ...]:
        cell = point.tuning or point.ranking
        if not validation:
            return cell.merit(cost)
        return tuple(float(np.median(own)) if len(own) else math.inf for own in map(cell.final_values, validation))

    best = min(points, key=merit)
    chosen, least = best.ranking, merit(best)
    rows_used = "validation rows" if validation else "the test rows" if measures else ""
    could_run = chosen.rows["ran"].any()
    edges = _edges(chosen, [point.ranking for point in points]) if could_run else []
    is_tied = any(merit(own) == least and own.ranking.merit(cost) != chosen.merit(cost) for own in points)
    return TuningResult(chosen, used_ranked_trials and not validation, edges, rows_used, is_tied)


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
