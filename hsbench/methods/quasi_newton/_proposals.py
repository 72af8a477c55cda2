"""Limited-memory BFGS steps that never raise f."""

import math
from typing import NamedTuple

from hsbench.core._arrays import Array, dot, norm
from hsbench.core._oracle import Oracle
from hsbench.methods._secants import Evaluation
from hsbench.methods.quasi_newton._memory import Memory

_ARMIJO, _WOLFE = 1e-4, 0.9
_MOST_TRIALS = 40
_MOST_GROWTH = 10


class _Trial(NamedTuple):
    t: float
    f: float
    slope: float


class QuasiNewton:
    def __init__(self, oracle: Oracle, x: Array, memory: int) -> None:
        self._oracle, self.memory = oracle, Memory(x, memory)

    def propose(self, here: Evaluation) -> Evaluation:
        """A point no higher than `here`, which is `here` itself if none was found."""
        if self.memory.count:
            direction = self.memory.direction(here.g)
        else:
            # Of length 1, unless that would be lost in a very large x.
            direction = here.g / -norm(here.g) * max(1.0, 1e-8 * norm(here.x))
        found = self._search(here, direction)
        if found is here:
            self.memory.clear()
        return found

    def _search(self, here: Evaluation, direction: Array) -> Evaluation:
        """The first step that meets the weak Wolfe conditions, or else the lowest one tried."""
        start = low = _Trial(0.0, here.f, dot(here.g, direction))
        best, high, t = here, None, 1.0
        for _ in range(_MOST_TRIALS if start.slope < 0 else 0):
            x = here.x + t * direction
            point = Evaluation.at(self._oracle, x)
            trial = _Trial(t, point.f, dot(point.g, direction))
            if not math.isfinite(trial.slope):
                trial = _Trial(t, math.inf, math.nan)
            best = point if trial.f < best.f else best
            # For a convex f, a slope that is still steep implies the decrease, even one that is lost in rounding.
            if trial.slope < _WOLFE * start.slope and trial.f <= start.f:
                low = trial
            elif trial.f <= start.f + _ARMIJO * t * start.slope:
                return point
            else:
                high = trial
            if high is None:
                # Towards where the slope, if it rose linearly, would vanish.
                rise = (trial.slope - start.slope) / -start.slope
                t /= max(rise, 1 / _MOST_GROWTH)
            elif high.t - low.t > 1e-12 * high.t:
                t = _interpolate(low, high)
            else:
                break
        return best


def _interpolate(low: _Trial, high: _Trial) -> float:
    """The minimiser of the cubic through two trials, kept off their ends."""
    width = high.t - low.t
    bend = low.slope + high.slope - 3 * (high.f - low.f) / width
    root = math.sqrt(max(bend * bend - low.slope * high.slope, 0.0))
    denominator = high.slope - low.slope + 2 * root
    share = 1 - (high.slope + root - bend) / denominator if denominator > 0 else math.nan
    return low.t + width * (min(max(share, 0.01), 0.9) if math.isfinite(share) else 0.1)
