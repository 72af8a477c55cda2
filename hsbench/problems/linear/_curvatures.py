"""The second derivative of each loss, as the product of ℓ″ at the margins m with a change u of the margins."""

from collections.abc import Callable

from hsbench.core._arrays import Array, namespace
from hsbench.problems.linear import _losses
from hsbench.problems.linear._losses import exp, negative_part


def _logistic(m: Array, u: Array, b: Array, p: float) -> Array:
    e = exp(-abs(m))
    return e / (1 + e) ** 2 * u


def _cross_entropy(m: Array, u: Array, b: Array, p: float) -> Array:
    xp = namespace(m)
    logits, changes = xp.reshape(m, (int(p), -1)), xp.reshape(u, (int(p), -1))
    e = xp.exp(logits - xp.max(logits, axis=0))
    probabilities = e / xp.sum(e, axis=0)
    return xp.reshape(probabilities * (changes - xp.sum(probabilities * changes, axis=0)), (-1,))


TIMES_CURVATURE: dict[Callable[..., object], Callable[[Array, Array, Array, float], Array]] = {
    _losses.capped_exp: lambda m, u, b, p: exp(negative_part(m) - m) * u,
    _losses.logistic: _logistic,
    _losses.exponential: lambda m, u, b, p: exp(-m) * u,
    _losses.poisson: lambda m, u, b, p: exp(m) * u,
    _losses.power: lambda m, u, b, p: (p - 1) * abs(m - b) ** (p - 2) * u,
    _losses.squared: lambda m, u, b, p: u,
    _losses.cross_entropy: _cross_entropy,
}
