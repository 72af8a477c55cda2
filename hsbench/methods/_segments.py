"""Segment solvers: each picks the coupling point y on the segment from v to x."""

import functools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

from hsbench.core._arrays import Array, dot, epsilon
from hsbench.core._oracle import Oracle

SolverName: TypeAlias = Literal["bisection", "golden", "short-golden", "one-sided", "exact"]
# The δ that a candidate must meet, given its value.
Tolerance: TypeAlias = Callable[[float], float]
# The default δ, as a share of the last gap that the method saw.
RELATIVE_DELTA = 1e-4


def fixed(delta: float) -> Tolerance:
    return lambda f_y: delta


class CouplingPoint(NamedTuple):
    y: Array
    f_y: float
    # The tolerance that the solver guarantees, if any, and ∇f(y) if the solver computed it.
    delta: float | None = None
    g: Array = None
    failed: bool = False


class Solver:
    """Remembers the last value that it or its method asked for, so that none is asked twice."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle
        self._point: Array = None
        self.last_value = math.inf

    def value(self, x: Array) -> float:
        if x is not self._point:
            self.remember(x, self.oracle.value(x))
        return self.last_value

    def remember(self, x: Array, value: float) -> None:
        self._point, self.last_value = x, value

    def relax(self, v: Array, x: Array, tolerance: Tolerance) -> CouplingPoint:
        found = self._at_end(x, tolerance) if v is x else self._search(v, x, tolerance)
        self.remember(found.y, found.f_y)
        return found

    def gradient(self, found: CouplingPoint) -> Array:
        return self.oracle.gradient(found.y) if found.g is None else found.g

    def _at_end(self, end: Array, tolerance: Tolerance) -> CouplingPoint:
        return CouplingPoint(end, self.value(end), 0.0)

    def _search(self, v: Array, x: Array, tolerance: Tolerance) -> CouplingPoint:
        raise NotImplementedError

    def _known(self, x: Array) -> float | None:
        return self.last_value if x is self._point else None


class Bisection(Solver):
    """The paper's derivative bisection: the first upper end with a slope in [0, δ] and f(y) ≤ f(x)."""

    _MOST_STEPS = 64
    _LEAST_WIDTH = 1e-14

    def _at_end(self, end: Array, tolerance: Tolerance) -> CouplingPoint:
        f_y = self.value(end)
        return CouplingPoint(end, f_y, tolerance(f_y))

    def _search(self, v: Array, x: Array, tolerance: Tolerance) -> CouplingPoint:
        segment = self.oracle.segment(v, x)
        if segment.slope(0.0) >= 0:
            return self._at_end(v, tolerance)
        # The last value is at least f(y), so this δ is the loosest that any candidate can get.
        delta, low, high, slope = tolerance(self.last_value), 0.0, 1.0, segment.slope(1.0)
        if slope <= delta:
            found = self._at_end(x, tolerance)
            delta = tolerance(found.f_y)
            if slope <= delta:
                return found
        f_x = self._known(x)
        for _ in range(self._MOST_STEPS):
            middle = (low + high) / 2
            slope = segment.slope(middle)
            low, high = (low, middle) if slope >= 0 else (middle, high)
            if 0 <= slope <= delta:
                f_x = segment.value(1.0) if f_x is None else f_x
                f_y = segment.value(high)
                delta = tolerance(f_y)
                if slope <= delta and _no_higher(f_y, f_x, x):
                    return CouplingPoint(segment.point(high), f_y, delta)
            if high - low < self._LEAST_WIDTH:
                break
        f_x = segment.value(1.0) if f_x is None else f_x
        f_y, beta = min((segment.value(high), high), (f_x, 1.0)) if high < 1 else (f_x, 1.0)
        return CouplingPoint(segment.point(beta), f_y, failed=True)


def _no_higher(f_y: float, f_x: float, x: Array) -> bool:
    """f(y) ≤ f(x), but for the rounding of the two values."""
    return f_y <= f_x or f_y <= f_x + 4 * epsilon(x) * abs(f_x)


class Golden(Solver):
    """Golden-section search, which compares values only and so vouches for no δ."""

    _RATIO = (math.sqrt(5) - 1) / 2
    _STEPS = 24
    # As far inside an end as the whole search can resolve.
    _INSIDE = _RATIO**_STEPS

    def _search(self, v: Array, x: Array, tolerance: Tolerance) -> CouplingPoint:
        segment, known = self.oracle.segment(v, x), self._known(x)
        value = segment.value
        f_x, f_v = value(1.0) if known is None else known, value(0.0)
        f_y, beta, inside = (f_v, 0.0, self._INSIDE) if f_v < f_x else (f_x, 1.0, 1 - self._INSIDE)
        if not _no_higher(f_y, f_inside := value(inside), x):
            low, left, right, high = 0.0, 1 - self._RATIO, self._RATIO, 1.0
            f_left, f_right = value(left), value(right)
            for _ in range(self._STEPS):
                if f_left < f_right:
                    high, right, f_right = right, left, f_left
                    left = high - self._RATIO * (high - low)
                    f_left = value(left)
                else:
                    low, left, f_left = left, right, f_right
                    right = low + self._RATIO * (high - low)
                    f_right = value(right)
            f_y, beta = min((f_inside, inside), (f_left, left), (f_right, right))
        return CouplingPoint(segment.point(beta), f_y)


class ShortGolden(Golden):
    """A coarser search, at a third of the values."""

    _STEPS = 8
    _INSIDE = Golden._RATIO**_STEPS


class OneSided(Solver):
    """Any y with f(y) ≤ f(x) and ⟨∇f(y), v − y⟩ ≥ 0, which is all that the potential needs (docs/guarantees.md).

    Such points lie between the minimiser and where f, towards v, climbs back to f(x).
    """

    _AIMED_TRIALS, _MOST_TRIALS = 3, 64
    # Aim this far past a parabola's minimiser, in units of its distance from x; up to 2 would still be accepted.
    _OVERSHOOT = 1.2

    def __init__(self, oracle: Oracle) -> None:
        super().__init__(oracle)
        self._beta = 0.0

    def _search(self, v: Array, x: Array, tolerance: Tolerance) -> CouplingPoint:
        segment, known = self.oracle.segment(v, x), self._known(x)
        value = functools.cache(lambda beta: known if beta == 1 and known is not None else segment.value(beta))
        f_x, beta, direction = value(1.0), self._beta, x - v
        if beta > 0 or value(0.0) > f_x:
            # Values are cheaper than gradients, so a parabola through three of them picks the first candidate.
            probe = beta if 0 < beta < 1 else 0.5
            chord = (f_x - value(probe)) / (1 - probe)
            bend = chord - (value(probe) - value(0.0)) / probe
            beta = self._aim((1 + probe) / 2, chord, bend)
        # Points up to `low` lie above f(x), and from `high` on f rises towards x.
        low, high, tried = 0.0, 1.0, set[float]()
        while beta not in tried and len(tried) < self._MOST_TRIALS:
            tried.add(beta)
            y, f_y, slope = segment.point(beta), value(beta), math.nan
            is_low = _no_higher(f_y, f_x, x)
            if is_low or (beta == 0 and f_y < 2 * abs(f_x)):
                g = self.oracle.gradient(y)
                slope = dot(g, direction)
            # At v, a slope of at least 0 proves f(v) ≤ f(x), even if the two values round otherwise.
            if (is_low or slope >= 0) if beta == 0 else slope <= 0:
                self._beta = beta
                return CouplingPoint(y, f_y, 0.0, g)
            if is_low:
                high, beta = beta, self._aim(beta, slope, ((value(0.0) - f_y) / beta + slope) / beta)
            else:
                low, beta = beta, 1.0
            # Where f is far from a parabola, aiming creeps; bisection does not.
            if len(tried) > self._AIMED_TRIALS or beta in tried or not low <= beta <= high:
                beta = 0.0 if low == 0 and 0.0 not in tried else (low + high) / 2
        return CouplingPoint(x, f_x, failed=True)

    def _aim(self, beta: float, slope: float, bend: float) -> float:
        """Just past the minimiser of the parabola that has this slope at β and the leading coefficient `bend`."""
        if not 0 < bend < math.inf:
            return 0.0 if slope > 0 else 1.0
        return min(max(1 - self._OVERSHOOT * (1 - beta + slope / (2 * bend)), 0.0), 1.0)


class Exact(Solver):
    """The segment's minimiser. It is costly, and is here because its worst case can be computed."""

    def _search(self, v: Array, x: Array, tolerance: Tolerance) -> CouplingPoint:
        y = self.oracle.segment(v, x).minimiser()
        return CouplingPoint(y, self.oracle.value(y))


SOLVERS: dict[str, type[Solver]] = {
    "bisection": Bisection,
    "golden": Golden,
    "short-golden": ShortGolden,
    "one-sided": OneSided,
    "exact": Exact,
}


def segment_claims(solver: str) -> list[str]:
    """The checks that a method with this solver and Algorithm 2's coupling is held to."""
    promised = {"bisection": ["segment-residual", "coupling"], "one-sided": ["coupling"]}
    return ["descent", "monotonicity", *promised.get(solver, []), "potential", "weight-growth"]
