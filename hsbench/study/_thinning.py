"""Chooses the few rows of a trace that recorded results keep, so that its curve can still be drawn."""

import heapq
import itertools
import math

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._result import Result

# Rows are added until the lines between them are within this factor of every row, or there are this many.
_TOLERANCE, _MOST_ROWS = 1.15, 80
_DECADES = np.array([float(f"1e-{decade}") for decade in range(1, 17)])


def _rows(result: Result) -> list[int]:
    """Return the start, the end, the first hit of each power of ten, and the rows at which the curve bends most."""
    levels, costs = result._columns[result.measure], result.trace["calls"].astype(float)
    if result.x is None:
        # It was read from recorded results, and thinning it again would add to its error.
        return list(range(len(levels)))
    kept = {0, min(1, len(levels) - 1), len(levels) - 1, *(levels <= _DECADES[:, None] * levels[0]).argmax(1).tolist()}
    with np.errstate(all="ignore"):
        # A measure that is not positive is drawn on a linear axis, where the tolerance is 1.4% of its range.
        is_positive = not (levels[:-1] < 0).any()
        heights = np.log(np.clip(levels, 1e-300, 1e300)) if is_positive else 10 * levels / np.ptp(levels)
        heights = np.nan_to_num(heights, nan=700, posinf=700, neginf=-700)
    axes = costs, np.log(np.maximum(costs, costs[costs > 0].min(initial=1)))

    def farthest(a: int, b: int) -> tuple[float, int, int, int]:
        """Return minus the error of the worst row between two, on a linear or a logarithmic axis of costs."""
        own = heights[a : b + 1]
        errors = np.max([np.abs(own - np.interp(x[a : b + 1], x[[a, b]], heights[[a, b]])) for x in axes], axis=0)
        worst = 1 + int(errors[1:-1].argmax())
        return -float(errors[worst]), a, a + worst, b

    waiting = sorted(farthest(a, b) for a, b in itertools.pairwise(sorted(kept)) if b > a + 1)
    while waiting and -waiting[0][0] > math.log(_TOLERANCE) and len(kept) < _MOST_ROWS:
        _, start, row, end = heapq.heappop(waiting)
        kept.add(row)
        for a, b in ((start, row), (row, end)):
            if b > a + 1:
                heapq.heappush(waiting, farthest(a, b))
    return sorted(kept)


def _shortened(column: Array, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in column.tolist()]


def thinned_trace(result: Result) -> dict[str, list[float]]:
    """Return the columns to store. The first and the last row keep all digits, and each hit stays where it is."""
    rows = _rows(result)
    # A count of queries that a trace lacks is 0.
    stored = [name for name, column in result._columns.items() if not name.startswith("calls_") or column.any()]
    trace = {name: result.trace[name][rows].tolist() for name in stored}
    trace["seconds"] = _shortened(result.trace["seconds"][rows], 3)
    exact = result._columns[result.measure][rows]
    short, goals = np.array(_shortened(exact, 4)), _DECADES[:, None] * exact[0]
    is_same = ((short <= goals) == (exact <= goals)).all(axis=0)
    if result.measure == "gap":
        trace["gap"][1:-1] = np.where(is_same, short, exact)[1:-1].tolist()
    return trace
