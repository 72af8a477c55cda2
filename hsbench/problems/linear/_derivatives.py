"""The derivatives of each loss at the margins m: ℓ′ alone, in few operations, and ℓ″ times a change u of m."""

import math
from collections.abc import Callable

from hsbench.core._arrays import Array, clip, namespace
from hsbench.problems.linear import _losses
from hsbench.problems.linear._losses import exp, negative_part


def _capped_exp_slope(m: Array, b: Array, p: float) -> Array:
    below = clip(m, -math.inf, 0.0)
    return below - exp(below - m)


def _probabilities(m: Array, p: float) -> Array:
    xp = namespace(m)
    logits = xp.reshape(m, (int(p), -1))
    e = xp.exp(logits - xp.max(logits, axis=0))
    return e / xp.sum(e, axis=0)


def _logistic(m: Array, u: Array, b: Array, p: float) -> Array:
    e = exp(-abs(m))
    return e / (1 + e) ** 2 * u


def _cross_entropy(m: Array, u: Array, b: Array, p: float) -> Array:
    xp = namespace(m)
    probabilities, changes = _probabilities(m, p), xp.reshape(u, (int(p), -1))
    return xp.reshape(probabilities * (changes - xp.sum(probabilities * changes, axis=0)), (-1,))


SLOPE: dict[Callable[..., object], Callable[[Array, Array, float], Array]] = {
    _losses.capped_exp: _capped_exp_slope,
    _losses.logistic: lambda m, b, p: (-1 - exp(m)) ** -1,
    _losses.exponential: lambda m, b, p: -exp(-m),
    _losses.poisson: lambda m, b, p: exp(m) - b,
    _losses.power: lambda m, b, p: (residual := m - b) * abs(residual) ** (p - 2),
    _losses.squared: lambda m, b, p: m - b,
    _losses.cross_entropy: lambda m, b, p: _losses.cross_entropy(m, b, p)[1],
}
TIMES_CURVATURE: dict[Callable[..., object], Callable[[Array, Array, Array, float], Array]] = {
    _losses.capped_exp: lambda m, u, b, p: exp(negative_part(m) - m) * u,
    _losses.logistic: _logistic,
    _losses.exponential: lambda m, u, b, p: exp(-m) * u,
    _losses.poisson: lambda m, u, b, p: exp(m) * u,
    _losses.power: lambda m, u, b, p: (p - 1) * abs(m - b) ** (p - 2) * u,
    _losses.squared: lambda m, u, b, p: u,
    _losses.cross_entropy: _cross_entropy,
}
