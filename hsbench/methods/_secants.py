"""Estimates local curvature from the values and gradients at two points."""

from typing import NamedTuple

from hsbench.core._arrays import Array, dot, epsilon, norm
from hsbench.core._oracle import Oracle

# A Bregman divergence below this many units of rounding of its values, 1e-13 in float64, is noise.
BREGMAN_NOISE = 450


class Evaluation(NamedTuple):
    x: Array
    f: float
    g: Array

    @classmethod
    def at(cls, oracle: Oracle, x: Array) -> "Evaluation":
        return cls(x, *oracle.value_and_gradient(x))


def secant(dx: Array, dg: Array) -> float:
    length = norm(dx)
    return norm(dg) / length if length else 0.0


def secant_near(oracle: Oracle, x: Array, g: Array) -> float:
    """Between x and x − 0.1·(1, …, 1); where f is linear there, 1 stands in."""
    return secant(x - (x - 0.1), g - oracle.gradient(x - 0.1)) or 1.0


def cocoercivity(p: Evaluation, q: Evaluation) -> float:
    """‖Δg‖² over twice the Bregman divergence of p from q's tangent, or 0 if that is lost in rounding."""
    divergence, change = p.f - q.f - dot(q.g, p.x - q.x), p.g - q.g
    is_resolved = divergence > BREGMAN_NOISE * epsilon(p.x) * (abs(p.f) + abs(q.f))
    return dot(change, change) / (2 * divergence) if is_resolved else 0.0
