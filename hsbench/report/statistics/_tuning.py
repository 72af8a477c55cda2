"""Chooses the best point of a hyperparameter grid, and notes the caveats of that choice."""

from collections.abc import Sequence
from typing import NamedTuple

from hsbench.core._spec import parse
from hsbench.report.statistics._cell import Cell


class GridPoint(NamedTuple):
    ranking: Cell
    tuning: Cell | None


class TuningResult(NamedTuple):
    cell: Cell
    # The tuning seeds gave the very trials that are ranked, or were not run because they would have.
    is_on_the_test: bool
    # The options whose chosen value is the least or the greatest that was tried.
    edges: list[str]


def tune(points: Sequence[GridPoint], cost: str) -> TuningResult:
    is_on_the_test = all(
        not tuning or len({*tuning.rows["outcome"], *ranking.rows["outcome"]}) == 1 for ranking, tuning in points
    )
    chosen = min(points, key=lambda point: (point.tuning or point.ranking).merit(cost)).ranking
    could_run = chosen.rows["ran"].any()
    edges = _edges(chosen, [point.ranking for point in points]) if could_run else []
    return TuningResult(chosen, is_on_the_test, edges)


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
