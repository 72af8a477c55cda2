"""Losses of a margin m against a response b. Each returns (ℓ, ℓ′) and serves arrays and compiled scalars alike."""

import math
from collections.abc import Callable
from typing import NamedTuple

from hsbench.core._arrays import Array, namespace

# The kernels replace the first three by scalar versions.


def exp(m: Array) -> Array:
    return namespace(m).exp(m)


def log1p(e: Array) -> Array:
    """For e from 0 to 1."""
    return namespace(e).log1p(e)


def one_where_negative(m: Array, e: Array) -> Array:
    xp = namespace(m)
    return xp.where(m < 0, xp.ones_like(e), e)


def negative_part(m: Array) -> Array:
    """min(m, 0)."""
    return (m - abs(m)) / 2


def capped_exp(m: Array, b: Array, p: float) -> tuple[Array, Array]:
    below = negative_part(m)
    e = exp(below - m)
    return e - below + below * below / 2, below - e


def logistic(m: Array, b: Array, p: float) -> tuple[Array, Array]:
    below, e = negative_part(m), exp(-abs(m))
    return log1p(e) - below, -one_where_negative(m, e) / (1 + e)


def exponential(m: Array, b: Array, p: float) -> tuple[Array, Array]:
    e = exp(-m)
    return e, -e


def poisson(m: Array, b: Array, p: float) -> tuple[Array, Array]:
    e = exp(m)
    return e - b * m, e - b


def power(m: Array, b: Array, p: float) -> tuple[Array, Array]:
    slope = (m - b) * abs(m - b) ** (p - 2)
    return slope * (m - b) / p, slope


def squared(m: Array, b: Array, p: float) -> tuple[Array, Array]:
    residual = m - b
    return residual * residual / 2, residual


def cross_entropy(m: Array, b: Array, p: float) -> tuple[Array, Array]:
    """Take the logits m, flattened class after class, and the class b of each row, from 0 to p − 1. For arrays only."""
    xp = namespace(m)
    logits = xp.reshape(m, (int(p), -1))
    is_own = xp.arange(int(p), dtype=b.dtype, device=b.device)[:, None] == b
    # After this shift no exponential overflows, and the largest is exactly 1.
    shifted = logits - xp.max(logits, axis=0)
    e = xp.exp(shifted)
    # The other classes are summed apart, so that a tiny loss and its slope keep their relative precision.
    shifted_own, others = xp.sum(xp.where(is_own, shifted, 0.0), axis=0), xp.sum(xp.where(is_own, 0.0, e), axis=0)
    own = xp.exp(shifted_own)
    slopes = xp.where(is_own, -others, e) / (others + own)
    return xp.log1p(others + (own - 1)) - shifted_own, xp.reshape(slopes, (-1,))


class Loss(NamedTuple):
    """A loss with ℓ″ ≤ offset + growth·ℓ, on average over the rows, and ℓ″ ≤ most_curvature."""

    function: Callable[[Array, Array, float], tuple[Array, Array]]
    offset: float = 0.0
    growth: float = 1.0
    most_curvature: float = math.inf
    # The exponent of `power`, or the number of classes of `cross_entropy`.
    p: float = 0.0
    # It is positive, and falls to 0 as the margin grows.
    classifies: bool = False
    # Whether ℓ″ is the constant `most_curvature`, so that the Hessian of f is the same everywhere.
    is_quadratic: bool = False
    # Where a row has several margins, ℓ″ is a matrix. Its diagonal obeys this fraction of the bounds on its norm.
    diagonal_fraction: float = 1.0

    @property
    def outputs(self) -> int:
        """The number of margins of each row, which is also the number of weights of each feature."""
        return int(self.p) if self.function is cross_entropy else 1
