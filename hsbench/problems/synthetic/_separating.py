"""The paper's examples that tell the smoothness classes apart."""

from __future__ import annotations

import functools
import math
from typing import Annotated, Any

import numpy as np

from hsbench.core._arrays import Array, copy, dot
from hsbench.core._problem import Problem
from hsbench.core._registry import problem
from hsbench.core._spec import Dimension, NonNegative, Within
from hsbench.problems.synthetic._spikes import SpikeIntegral


class FirstCoordinate(Problem):
    """φ(x₁) + ½·Σ_{i>1} x_i², for an even convex φ with φ(0) = 0 that is, if d > 1, at least x²/2."""

    def __init__(self, phi: SpikeIntegral | _ExpSquare, x0: Array, **constants: Any) -> None:
        self._phi = phi
        radius = abs(x0[0]) if len(x0) == 1 else math.sqrt(2 * self.value(x0))
        super().__init__(x0, np.zeros(len(x0)), f_star=0, radius=radius, **constants)

    def value(self, x: Array) -> float:
        return self.value_and_gradient(x)[0]

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, slope = self._phi.value_and_slope(float(x[0]))
        if x.shape[0] > 1:
            value += dot(x[1:], x[1:]) / 2
        g = copy(x)
        g[0] = slope
        return value, g

    def hessian_vector(self, x: Array, v: Array) -> Array:
        product = copy(v)
        product[0] = self._phi.curvature(float(x[0])) * float(v[0])
        return product


def _start(rng: np.random.Generator, least: float, most: float, d: int = 1) -> Array:
    return np.array([rng.choice([-1, 1]) * rng.uniform(least, most), *rng.normal(size=d - 1)])


@functools.lru_cache(8)
def _spiky_phi(p: float) -> SpikeIntegral:
    return SpikeIntegral(np.ones_like, p, sharpness=1)


@functools.cache
def _bounded_g() -> SpikeIntegral:
    return SpikeIntegral(lambda t: 1 - np.tanh(t) ** 2, 1, sharpness=3)


@problem("spiky")
def spiky(
    rng: np.random.Generator,
    p: Annotated[float, Within("above 1 and at most 2", lambda p: 1 < p <= 2)] = 2.0,
    d: Dimension = 1,
) -> Problem:
    """The paper's φ_p, and Φ_p for d > 1: (H0,H1)-smooth and ℓ-smooth, but not (L0,L1)-smooth."""
    first = np.arange(d) == 0
    return FirstCoordinate(
        _spiky_phi(p),
        _start(rng, 10.5, 12.5, d),
        H0=2,
        H1=2,
        ell=lambda s: 2 + s**p,
        mu=1,
        H0_i=np.where(first, 2, 1),
        H1_i=np.where(first, 2, 0),
    )


@problem("spiky-bounded")
def spiky_bounded(rng: np.random.Generator) -> Problem:
    """The paper's g: (H0,H1)-smooth but not ℓ-smooth for any ℓ, as its slope is bounded and its curvature is not."""
    return FirstCoordinate(_bounded_g(), _start(rng, 10.5, 12.5), H0=3, H1=1)


class _ExpSquare:
    def value_and_slope(self, x: float) -> tuple[float, float]:
        value = math.inf if x * x > 700 else math.expm1(x * x)
        return value, 2 * x * (value + 1)

    def curvature(self, x: float) -> float:
        return (2 + 4 * x * x) * (self.value_and_slope(x)[0] + 1)


@problem("exp-square")
def exp_square(rng: np.random.Generator, H0: NonNegative | None = None, H1: NonNegative | None = None) -> Problem:
    """exp(x²) − 1: ℓ-smooth, but not (H0,H1)-smooth. The options H0 and H1 declare false constants to refute."""
    return FirstCoordinate(_ExpSquare(), _start(rng, 2, 3), H0=H0, H1=H1, ell=lambda s: 2 + 1.5 * s * s, mu=2)
