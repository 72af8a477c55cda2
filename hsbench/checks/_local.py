"""Inequalities within one iteration of the paper's methods."""

import math

from hsbench.checks._terms import (
    Inequalities,
    base_point,
    curvature,
    derivative_size,
    is_random,
    is_uniform,
    shared_smoothness,
    smoothness,
)
from hsbench.checks._transition import Transition
from hsbench.core._constants import C_STAR, inverse_radius
from hsbench.core._registry import check, composite

_ADVICE = "(try `hsbench audit`; fitted constants hold only in the region where they were measured)"


@check("descent")
def descent(t: Transition) -> Inequalities:
    """‖g‖²/(2M) ≤ f(y) − f(x⁺); along a coordinate, with g_i and M_i."""
    M = curvature(t)
    decrease = t.height(base_point(t)) - t.height(t.after.x)
    cause = f"M is too small, the step is not −g/M, or the problem understates its smoothness {_ADVICE}"
    yield (derivative_size(t) ** 2 / (2 * M), decrease, cause) if M > 0 else (math.inf, decrease, "M is not positive")


@check("prox-descent")
@composite
def prox_descent(t: Transition) -> Inequalities:
    """F(x⁺) + (M/2)‖x⁺ − x‖² ≤ F(x) + (M/2)‖y − x‖², for x⁺ = prox(y − g/M, 1/M) and the objective F = f + h."""
    x, x_next, half_M = t.before.x, t.after.x, t.after.M / 2
    left = t.height(x_next) + half_M * t.distance(x_next, x) ** 2
    cause = f"M is too small, the step is not a proximal one, or the prox does not belong to the penalty {_ADVICE}"
    yield left, t.height(x) + half_M * t.distance(base_point(t), x) ** 2, cause


@check("step-radius")
def step_radius(t: Transition) -> Inequalities:
    """‖x⁺ − y‖/r₁ ≤ 1."""
    length = t.distance(t.after.x, base_point(t))
    cause = "the step leaves the range of the local model: M is below ‖g‖/r₁, or the constants are understated"
    yield length * inverse_radius(smoothness(t)[1]), 1.0, cause


@check("curvature-interval")
def curvature_interval(t: Transition) -> Inequalities:
    """max{2(H0 + H1·F(y)), ‖g‖/r₁} ≤ M ≤ τC*(H0 + H1·F(y))."""
    M, F, (H0, H1) = curvature(t), t.gap(base_point(t)), smoothness(t)
    yield 2 * (H0 + H1 * F), M, "M is below the local curvature"
    yield derivative_size(t) * inverse_radius(H1), M, "M is below ‖g‖/r₁, or the constants are understated"
    if is_random(t):
        # Phase-wise sampling takes the gap at the start of the phase, which is all that the proof needs.
        F, (H0, H1) = t.gap(t.z), shared_smoothness(t) if is_uniform(t) else (H0, H1)
    cause = f"M is too large, or the gradient is larger than H0 and H1 allow {_ADVICE}"
    yield M, t.after.get("tau", 1.0) * C_STAR * (H0 + H1 * F), cause


@check("monotonicity")
@composite
def monotonicity(t: Transition) -> Inequalities:
    """f(x⁺) ≤ f(y) ≤ f(x), within a phase."""
    F_y = t.height(base_point(t))
    if t.after.get("y") is not None:
        yield F_y, t.height(t.before.x), "the segment solver returned a point above f(x)"
    yield t.height(t.after.x), F_y, "the step raised f: it is too long, or has the wrong sign"


@check("segment-residual")
class SegmentResidual:
    """⟨∇f(y), y − w⟩ ≤ δ for every w between v and x, and y lies between them."""

    def __init__(self) -> None:
        self.diagnostics = {"max_residual": 0.0}

    def __call__(self, t: Transition) -> Inequalities:
        y, v, x, delta = t.after.y, t.before.v, t.before.x, t.after.delta
        if is_random(t) and not t.in_sample:
            return
        residual = max(t.slope(y, y, v), t.slope(y, y, x))
        self.diagnostics["max_residual"] = max(self.diagnostics["max_residual"], residual.value)
        yield residual, delta, "the segment solver does not meet the δ that it declares"
        yield t.distance(y, v) + t.distance(y, x) - t.distance(v, x), 0.0, "y is not on the segment from v to x"


@check("coupling")
def coupling(t: Transition) -> Inequalities:
    """A⁺F(y) ≤ A·F(x) + a⟨∇f(y), v − x*⟩ + A⁺δ."""
    before, y, A_next = t.before, t.after.y, t.after.A
    if t.after.get("failed") or (is_random(t) and not t.in_sample):
        return
    right = before.A * t.gap(before.x) + (A_next - before.A) * t.slope(y, before.v, t.x_star)
    cause = "y is not a δ-minimiser on its segment, f is not convex, or f* or x* is wrong"
    yield A_next * t.gap(y), right + A_next * t.after.get("delta", 0.0), cause


@check("weight-growth")
class WeightGrowth:
    """√A + ½√(θ/M) ≤ √A⁺; with a stride m, in one of any m steps; along coordinates, with the largest M_i/p_i²."""

    _idle = 0

    def __call__(self, t: Transition) -> Inequalities:
        if t.after.get("stride") and t.after.get("M") is None:
            self._idle += 1
            if t.after.get("fallback") and _is_lost_in_rounding(t):
                self._idle = 0
            yield self._idle + 1, t.after.stride, "too many steps in a row earned no weight"
        else:
            self._idle = 0
            yield from _grows(t)


def _is_lost_in_rounding(t: Transition) -> bool:
    """Whether what a gradient step is sure to gain may be too little for a search to see."""
    if not all(map(t.constants.has, ("H0", "H1", "f_star"))):
        return True
    F = t.gap(t.after.x)
    return t.gradient_norm(t.after.x) ** 2 <= 1e4 * (t.constants.H0 + t.constants.H1 * F.value) * F.error


def _grows(t: Transition) -> Inequalities:
    M, theta = t.after.M, t.after.get("theta", 1.0)
    if is_random(t):
        # A coordinate with no curvature is never drawn, and counts as 0.
        M = (M / (t.after.p**2 + 1e-300)).max()
    cause = "the weight is smaller than its equation M·a² = θ(A + a) gives"
    yield math.sqrt(t.before.A) + math.sqrt(theta / M) / 2, math.sqrt(max(t.after.A, 0.0)), cause
