"""The median and quartiles of several runs' curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.report.statistics._cell import Curve

_HIGHEST, _POINTS = 1e300, 70


class Run(NamedTuple):
    costs: Array
    levels: Array
    reached: bool

    @classmethod
    def of(cls, curve: Curve, cost: str, measure: str, is_relative: bool) -> "Run":
        costs, levels = curve.columns[cost], curve.columns.get(measure, ())
        if not len(levels):
            # Its process was lost, so it stays at its start, or where that is unknown above every other run.
            return cls(np.zeros(1), np.array([1.0 if is_relative else np.inf]), False)
        return cls(costs, levels / (levels[0] or np.inf) if is_relative else levels, curve.reached)


class Quartiles(NamedTuple):
    costs: Array
    low: Array
    median: Array
    high: Array
    # Up to where half of the runs have reached the target.
    is_running: Array


def quartile_curves(runs: Sequence[Run], has_log_costs: bool, floor: float | None) -> Quartiles | None:
    """A run that has ended keeps its last level. With a `floor`, levels are joined as on a logarithmic axis."""
    first = min((cost for run in runs for cost in run.costs if cost > 0), default=0)
    if not first:
        return None
    last = max(run.costs[-1] for run in runs)
    middle = sorted(run.costs[-1] if run.reached else last for run in runs)[len(runs) // 2]
    levels = [np.clip(np.nan_to_num(run.levels, nan=_HIGHEST), floor or -_HIGHEST, _HIGHEST) for run in runs]
    if len(runs) == 1:
        shown = runs[0].costs >= (first if has_log_costs else 0)
        own = levels[0][shown]
        return Quartiles(runs[0].costs[shown], own, own, own, np.ones(len(own), bool))
    spread = np.geomspace(first, last, _POINTS) if has_log_costs else np.linspace(0, last, _POINTS)
    # Most runs may end long before the last one does, and need points of their own.
    early = np.linspace(0, middle, _POINTS) if last > 2 * middle and not has_log_costs else [middle or first]
    grid = np.union1d(spread, early)
    joined = [np.interp(grid, run.costs, np.log(own) if floor else own) for run, own in zip(runs, levels, strict=True)]
    quartiles = np.percentile(joined, [25, 50, 75], axis=0)
    low, median, high = np.exp(quartiles) if floor else quartiles
    return Quartiles(grid, low, median, high, grid <= middle)
