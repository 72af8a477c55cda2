"""An (H0,H1)-smooth function on which no method that combines gradients is fast. docs/problems.md has the proof."""

from __future__ import annotations

import math

import numpy as np

from hsbench.core._arrays import Array, dot, norm
from hsbench.core._errors import InputError
from hsbench.core._problem import Problem
from hsbench.core._registry import problem
from hsbench.core._spec import Dimension, NonNegative, Positive

# Beyond this, sinh overflows.
_LARGEST_ARGUMENT = 700.0


def _sinh_over_argument(t: float) -> float:
    return math.inf if t > _LARGEST_ARGUMENT else math.sinh(t) / t if t else 1.0


class WorstCosh(Problem):
    """(H0/H1)(cosh(√H1·‖Ax‖) − 1), with the extrema of a Chebyshev polynomial on the diagonal of A."""

    _arrays = ("squares",)

    def __init__(self, horizon: int, H0: float, H1: float) -> None:
        diagonal = np.cos(np.arange(horizon + 1) * math.pi / (2 * horizon + 1))
        self.squares, self._H0, self._rate = diagonal**2, H0, math.sqrt(H1)
        start = np.append(math.sqrt(0.5), np.ones(horizon)) / diagonal
        start /= norm(start)
        if not self.value(start) * (1 + H1) < 1e150:
            raise InputError(f"worst-cosh overflows at its start with H1={H1:g}; take a smaller H1 or a longer horizon")
        super().__init__(
            start,
            np.zeros(horizon + 1),
            f_star=0,
            H0=H0,
            H1=H1,
            L=None if H1 else H0,
            L0=H0,
            L1=self._rate / diagonal[-1],
            mu=H0 * self.squares[-1],
            radius=norm(diagonal * start) / diagonal[-1],
            H0_i=H0 * self.squares,
            H1_i=H1 * self.squares,
        )

    def _length(self, x: Array) -> float:
        return math.sqrt(dot(x, self.squares * x))

    def value(self, x: Array) -> float:
        r = self._length(x)
        # cosh(t) − 1 cancels near 0; 2·sinh²(t/2) does not.
        root = r * _sinh_over_argument(self._rate * r / 2)
        return self._H0 * root * root / 2

    def gradient(self, x: Array) -> Array:
        return self._H0 * _sinh_over_argument(self._rate * self._length(x)) * (self.squares * x)

    def hessian_vector(self, x: Array, v: Array) -> Array:
        r, pull = self._length(x), self.squares * x
        across = _sinh_over_argument(self._rate * r)
        along = math.hypot(1, self._rate * r * across)
        return self._H0 * (across * self.squares * v + ((along - across) * dot(pull, v) / (r * r) if r else 0.0) * pull)


@problem("worst-cosh")
def worst_cosh(
    rng: np.random.Generator, horizon: Dimension = 20, H0: Positive = 1.0, H1: NonNegative = 1000.0
) -> Problem:
    """After `horizon` gradients, no point of their span has a gap below (H0/H1)(cosh(√H1/(2·horizon + 1)) − 1)."""
    return WorstCosh(horizon, H0, H1)
