"""The penalty h of a composite objective f + h, and the built-in one: an ℓ1 norm with bounds."""

import math
from typing import NamedTuple, Protocol

from hsbench.core._arrays import Array, clip, epsilon, namespace, norm
from hsbench.core._errors import InputError


class Penalty(Protocol):
    def value(self, x: Array) -> float:
        """Return h(x), which is infinite outside h's domain."""

    def prox(self, x: Array, step: float) -> Array:
        """Return the minimiser of h(u) + ‖u − x‖²/(2·step), as a new vector."""


class L1AndBounds(NamedTuple):
    """l1·‖x‖₁ where every entry lies between `lower` and `upper`."""

    l1: float
    lower: float
    upper: float

    def value(self, x: Array) -> float:
        xp = namespace(x)
        if (self.lower > -math.inf and xp.min(x) < self.lower) or (self.upper < math.inf and xp.max(x) > self.upper):
            return math.inf
        return self.l1 * float(xp.sum(abs(x))) if self.l1 else 0.0

    def prox(self, x: Array, step: Array) -> Array:
        """h is a sum over the entries, so in NumPy each entry may also have a step of its own."""
        if self.l1:
            x = x - clip(x, -step * self.l1, step * self.l1)
        return clip(x, self.lower, self.upper) if self.lower > -math.inf or self.upper < math.inf else x


def within_domain(penalty: Penalty, x: Array, x0: Array) -> tuple[Array, float]:
    """Return x and h(x). If only rounding puts x outside the domain, return a point inside, and h there.

    A projection onto a ball, or a mean of feasible points, easily ends in the last bit on the wrong side of a test.
    """
    if (value := penalty.value(x)) != math.inf:
        return x, value
    eps = epsilon(x)
    # With a step this small, the prox is the projection onto the domain.
    nearest = penalty.prox(x, eps * eps)
    if not norm(nearest - x) <= eps**0.75 * (norm(x) + norm(x0)):
        return x, math.inf
    for fraction in (0, 4 * eps, 64 * eps, eps**0.75):
        for towards in (x0, 0 * x0):
            inside = nearest + fraction * (towards - nearest)
            if (value := penalty.value(inside)) != math.inf:
                return inside, value
    raise InputError(
        "the penalty is infinite at a point that its prox leaves in place. Let the penalty's test of its set allow "
        "for rounding, as with a tolerance of 1e-9, or correct the prox"
    )
