"""Quantities that several checks share."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from hsbench.checks._rounded import Number, Rounded
from hsbench.checks._transition import Transition
from hsbench.core._arrays import Array
from hsbench.core._constants import C_STAR
from hsbench.core._step import Step

# (left, right, likely cause), and True after them for a bound that holds only in expectation.
Inequalities: TypeAlias = Iterator[tuple[Number, Number, str] | tuple[Number, Number, str, bool]]


def is_random(t: Transition) -> bool:
    return t.after.get("i") is not None


def is_draw(t: Transition) -> bool:
    """Whether a bound in expectation is sampled here: at each doubling of the iterations within a phase."""
    return t.j.bit_count() == 1


def base_point(t: Transition) -> Array:
    """Where the gradient was taken."""
    return t.after.get("y", t.before.x)


def curvature(t: Transition) -> float:
    """M, or that of the coordinate which was drawn."""
    M = t.after.M
    return float(M[t.after.i] if getattr(M, "ndim", 0) else M)


def derivative_size(t: Transition) -> Rounded:
    y = base_point(t)
    return abs(t.partial(y, t.after.i)) if is_random(t) else t.gradient_norm(y)


def smoothness(t: Transition) -> tuple[float, float]:
    """(H0, H1), or those of the coordinate which was drawn."""
    if is_random(t):
        return t.constants.H0_i.item(t.after.i), t.constants.H1_i.item(t.after.i)
    return t.constants.H0, t.constants.H1


def is_uniform(t: Transition) -> bool:
    return t.once("uniform", t.after.p, lambda p: p.min() == p.max())


def shared_smoothness(t: Transition) -> tuple[float, float]:
    """The largest pair that a method with one M for all coordinates may have been told."""

    def largest(name: str) -> float:
        whole = getattr(t.constants, name) if t.constants.has(name) else 0.0
        return max(whole, float(getattr(t.constants, f"{name}_i").max()))

    return t.once("shared", t.x0, lambda _: (largest("H0"), largest("H1")))


def most_root_curvature(t: Transition, w0: float, w1: float) -> float:
    """The theorems' bound on the root of the weight equation's curvature, for w0·H0 + w1·H1."""
    scale, w1 = math.sqrt(t.after.get("tau", 1.0) * C_STAR), max(w1, 0.0)
    if not is_random(t):
        return scale * math.sqrt(w0 * t.constants.H0 + w1 * t.constants.H1)
    if is_uniform(t):
        H0, H1 = shared_smoothness(t)
        return scale * len(t.after.p) * math.sqrt(w0 * H0 + w1 * H1)
    S0, S1 = t.once("sums", t.x0, lambda _: [float(np.sqrt(H).sum()) for H in (t.constants.H0_i, t.constants.H1_i)])
    return scale * (S0 * math.sqrt(w0) + S1 * math.sqrt(w1))


def potential(t: Transition, step: Step) -> Rounded:
    return t.once("potential", step, lambda _: step.A * t.gap(step.x) + t.distance(step.v, t.x_star) ** 2 / 2)


def allowance(t: Transition) -> float:
    """What an inexact segment may add to the potential: A⁺δ, or the measured excess where no δ is declared."""

    def measure(after: Step) -> float:
        if after.get("delta") is not None or after.get("y") is None:
            return after.A * after.get("delta", 0.0)
        before, y = t.before, after.y
        rise = t.gap(y) - t.gap(before.x)
        if rise.value > rise.error:
            # No segment solver ends above f(x), so this is no inexactness but a coupling of the method's own.
            return 0.0
        return max(before.A * rise.value + (after.A - before.A) * t.problem.segment(before.v, y).slope(1.0), 0.0)

    return t.once("allowance", t.after, measure)


class AllowanceCheck:
    """A check that needs the allowance summed over the phase so far."""

    allowed = 0.0

    def __call__(self, t: Transition) -> Inequalities:
        self.allowed = allowance(t) + (self.allowed if t.j > 1 else 0.0)
        return self.inequalities(t)

    def inequalities(self, t: Transition) -> Inequalities:
        raise NotImplementedError
