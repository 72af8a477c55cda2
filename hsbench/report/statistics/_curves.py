"""Thins a trace to what a figure can show, and combines the curves of several seeds into a centre and a band."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._queries import axis_columns
from hsbench.core._step import is_step_column

Band: TypeAlias = Literal["quartiles", "std", "none"]
_HIGHEST = 1e300
# The report's page has hundreds of curves, and keeps the extremes of this many stretches of each.
PAGE_BUCKETS = 40


def thinned_rows(count: int, columns: Sequence[Array], buckets: int) -> Array:
    """Return the rows to draw: some early ones, and in each bucket the lowest and the highest row of every column."""
    if count <= 3 * buckets:
        return np.arange(count)
    size = -(-count // buckets)
    rows = [np.geomspace(1, count, buckets).round().astype(int) - 1]
    for column in columns:
        padded = np.pad(column, (0, -count % size), mode="edge").reshape(-1, size)
        for fill, extreme in ((np.inf, np.argmin), (-np.inf, np.argmax)):
            rows.append(size * np.arange(len(padded)) + extreme(np.where(np.isnan(padded), fill, padded), axis=1))
    return np.unique(np.minimum(np.concatenate(rows), count - 1))


class Curve(NamedTuple):
    """A thinned trace. That of a lost trial has no rows."""

    columns: Mapping[str, Array]
    reached: bool


class Run(NamedTuple):
    """One measure of one trial against one cost."""

    costs: Array
    levels: Array
    reached: bool

    @classmethod
    def of(cls, curve: Curve, cost: str, measure: str, is_relative: bool, is_best_so_far: bool = False) -> "Run":
        costs, levels = np.sum([curve.columns[name] for name in axis_columns(cost)], 0), curve.columns.get(measure, ())
        if not len(levels):
            # Its process was lost, so it stays at its start, or where that is unknown above every other run.
            return cls(np.zeros(1), np.array([1.0 if is_relative else np.inf]), False)
        if is_relative:
            levels = levels / (curve.columns["gap" if is_step_column(measure) else measure][0] or np.inf)
        if is_step_column(measure):
            # Here NaN means that a step lacks the field, and not that the method diverged.
            costs, levels = costs[~np.isnan(levels)], levels[~np.isnan(levels)]
        elif is_best_so_far:
            levels = np.fmin.accumulate(levels)
        return cls(costs, levels, curve.reached)


class CentralCurve(NamedTuple):
    costs: Array
    low: Array
    centre: Array
    high: Array


def centre_and_band(values: Array, band: Band) -> tuple[Array, Array, Array]:
    """Return the band's lower edge, the centre and the upper edge, over the first axis."""
    if band != "std":
        return tuple(np.percentile(values, [25, 50, 75], axis=0))
    with np.errstate(over="ignore", invalid="ignore"):
        mean = np.mean(values, axis=0)
        deviation = np.nan_to_num(np.std(values, axis=0, ddof=min(len(values) - 1, 1)), posinf=_HIGHEST)
    return mean - deviation, mean, mean + deviation


def central_curve(
    runs: Sequence[Run], has_log_costs: bool, floor: float | None, band: Band = "quartiles", buckets: int = PAGE_BUCKETS
) -> CentralCurve | None:
    """Return the median and quartiles, or the mean ± the standard deviation, until half of the runs have ended well.

    A run that has ended keeps its last level. With a `floor`, levels are joined as on a logarithmic axis.
    """
    first = min((run.costs[run.costs > 0].min() for run in runs if (run.costs > 0).any()), default=None)
    if first is None:
        return None
    levels = [np.clip(np.nan_to_num(run.levels, nan=_HIGHEST), floor or -_HIGHEST, _HIGHEST) for run in runs]
    if len(runs) == 1:
        shown = runs[0].costs >= (first if has_log_costs else 0)
        return CentralCurve(runs[0].costs[shown], *[levels[0][shown]] * 3)
    last = max(run.costs[-1] for run in runs)
    end = sorted(run.costs[-1] if run.reached else last for run in runs)[len(runs) // 2]
    # The runs' own costs make the grid, so that a spike which they share is not stepped over.
    grid = np.unique(np.concatenate([run.costs for run in runs]))
    grid = grid[(grid >= (first if has_log_costs else 0)) & (grid <= (end or first))]
    joined = np.array([np.interp(grid, r.costs, np.log(v) if floor else v) for r, v in zip(runs, levels, strict=True)])
    if floor and band == "std":
        edges = np.maximum(centre_and_band(np.exp(joined), band), floor)
    else:
        edges = np.exp(centre_and_band(joined, band)) if floor else np.array(centre_and_band(joined, band))
    rows = thinned_rows(len(grid), [edges[1]], buckets)
    return CentralCurve(grid[rows], *edges[:, rows])
