"""The accelerated potential Φ = A·F(x) + ½‖v − x*‖², and the rates that follow from it."""

import math

import numpy as np

from hsbench.checks._rounded import Rounded
from hsbench.checks._terms import (
    AllowanceCheck,
    Inequalities,
    allowance,
    is_draw,
    is_random,
    most_root_curvature,
    potential,
)
from hsbench.checks._transition import Transition
from hsbench.core._arrays import shifted, to_numpy
from hsbench.core._constants import C_STAR
from hsbench.core._errors import Missing
from hsbench.core._registry import check, composite

# The expectation takes one value for each coordinate.
_MOST_OUTCOMES = 5000


@check("potential")
class Potential:
    """Φ⁺ ≤ Φ + A⁺δ; along coordinates, in exact expectation over the draw; with a slack σ ≥ 0, for Φ + σ."""

    _CAUSE = "the weight is too large for M (θ above 1, a missing factor d), a sign is wrong, or M is too small"

    def __init__(self) -> None:
        self.diagnostics = {"potential_error": 0.0, "allowance": 0.0, "max_violation": 0.0}
        self._at_start = self._earlier_phases = 0.0

    def __call__(self, t: Transition) -> Inequalities:
        before, after, diagnostics = t.before, t.after, self.diagnostics
        allowed = allowance(t)
        diagnostics["allowance"] += allowed
        if is_random(t):
            diagnostics.pop("potential_error", None)
            if not t.in_sample:
                return
            yield from _follows_its_law(t)
            new = _expected_potential(t)
        else:
            new = potential(t, after)
            if t.j == 1:
                self._at_start, self._earlier_phases = potential(t, before).value, diagnostics["potential_error"]
            diagnostics["potential_error"] = self._earlier_phases + max(new.value - self._at_start, 0.0)
        left, right = new + after.get("slack", 0.0), potential(t, before) + before.get("slack", 0.0) + allowed
        diagnostics["max_violation"] = max(diagnostics["max_violation"], left.value - right.value)
        yield left, right, self._CAUSE
        if after.get("slack", 0.0) < 0:
            yield Rounded(-after.slack, new.error), 0.0, "a step was accepted with a negative slack"


def _follows_its_law(t: Transition) -> Inequalities:
    """The expectation speaks of this step only if the step is one of its outcomes."""
    before, after, i = t.before, t.after, t.after.i
    g_i, M_i = t.partial(after.y, i), np.broadcast_to(after.M, len(after.p)).item(i)
    for name, start, end, size in [
        ("x⁺ is not y − g_i·e_i/M_i", after.y, after.x, 1 / M_i),
        ("v⁺ is not v − a·g_i·e_i/p_i", before.v, after.v, (after.A - before.A) / float(after.p[i])),
    ]:
        miss = t.distance(end, shifted(start, i, -size * g_i.value))
        # A weight read off two large sums is coarser than either.
        yield miss, Rounded(0.0, size * g_i.error * after.A / (after.A - before.A)), name


def _expected_potential(t: Transition) -> Rounded:
    after, v, p = t.after, t.before.v, np.asarray(t.after.p, float)
    if len(p) > _MOST_OUTCOMES and not t.check_all:
        raise Missing(f"the expectation over more than {_MOST_OUTCOMES} coordinates needs `checks='all'`")
    a, M, drawn = after.A - t.before.A, np.broadcast_to(after.M, len(p)), np.flatnonzero(p)
    g, offset = to_numpy(t.gradient(after.y)).astype(float), to_numpy(v - t.x_star).astype(float)
    f_y = t.problem.value(after.y)
    changes = [t.problem.value(shifted(after.y, i, -g.item(i) / M.item(i))) - f_y for i in drawn.tolist()]
    expected_gap = t.gap(after.y) + float(p[drawn] @ changes)
    g, offset, p = g[drawn], offset[drawn], p[drawn]
    G = t.gradient_norm(after.y)
    inner = Rounded(float(g @ offset), t.slope(after.y, v, t.x_star).error)
    spread = Rounded(float(np.sum(g * g / p)), (G * G).error / p.min())
    return after.A * expected_gap + t.distance(v, t.x_star) ** 2 / 2 - a * inner + a * a / 2 * spread


@check("potential-bound")
@composite
def potential_bound(t: Transition) -> Inequalities:
    """Φ ≤ ½‖x0 − x*‖² + offset."""
    right = t.distance(t.z, t.x_star) ** 2 / 2 + t.after.get("offset", 0.0)
    yield potential(t, t.after), right, "the steps are too long for the curvature, or the constants are understated"


@check("rate")
@composite
def rate(t: Transition) -> Inequalities:
    """A·F(x) ≤ ½‖x0 − x*‖²; along coordinates, in expectation."""
    left, right = t.after.A * t.gap(t.after.x), t.distance(t.z, t.x_star) ** 2 / 2
    if not is_random(t) or is_draw(t):
        yield left, right, "the method is slower than its weights A say, or f* is wrong", is_random(t)


@check("one-run-estimate")
class OneRunEstimate(AllowanceCheck):
    """F(x_N) ≤ 2τC*(‖z − x*‖² + 2ΣA⁺δ)/(θ·(Σ1/√(H0 + H1·F(y)))²); along coordinates, its form in expectation."""

    _sum = 0.0

    def inequalities(self, t: Transition) -> Inequalities:
        random = is_random(t)
        if random and not is_draw(t):
            return
        F = t.gap(t.z if random else t.after.y)
        root = most_root_curvature(t, 1.0, F.value + F.error)
        self._sum = t.j / root if random else 1 / root + (self._sum if t.j > 1 else 0.0)
        least_A = t.after.get("theta", 1.0) * self._sum**2 / 4
        right = t.distance(t.z, t.x_star) ** 2 / 2 + self.allowed
        yield least_A * t.gap(t.after.x), right, "the run is slower than an accelerated one can be", random


@check("restart-free-rate")
class RestartFreeRate(AllowanceCheck):
    """F(x_k) ≤ F0/2^S once k ≥ Σ_{s<S}(lag + stride·⌈2R·√(τC*/θ)·√(H0/Δ_s + H1)⌉); R² = ‖x0 − x*‖² + 2ΣA⁺δ."""

    def inequalities(self, t: Transition) -> Inequalities:
        R_squared = t.distance(t.x0, t.x_star).value ** 2 + 2 * self.allowed
        factor = 4 * R_squared * t.after.get("tau", 1.0) * C_STAR / t.after.get("theta", 1.0)
        level, left = t.F0, t.k
        while level > 0:
            earning = max(math.ceil(math.sqrt(factor * (t.constants.H0 / level + t.constants.H1))), 1)
            left -= t.after.get("lag", 0) + t.after.get("stride", 1) * earning
            if left < 0:
                break
            level /= 2
        yield t.gap(t.after.x), level, "the run is slower than the restart-free bound, or the constants are understated"
