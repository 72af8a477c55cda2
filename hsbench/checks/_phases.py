"""Checks of the guarantees of the restart rules."""

import math

from hsbench.checks._terms import AllowanceCheck, Inequalities, is_random, most_root_curvature
from hsbench.checks._transition import Transition
from hsbench.core._registry import check

# These rules accept a point only after they have seen its gap.
_VERIFYING = ("doubling", "early")
# 2·(1 + Σ_j 4^(−j(j−1)/2)): the trials before the first long enough one, and the expected work from it on.
_EXPECTED_OVERHEAD = 6.54


class _PhaseCheck(AllowanceCheck):
    def spare(self, t: Transition) -> float:
        """What inexact segments may add to the gap. A schedule has paid for them with a longer phase."""
        return self.allowed / t.after.A if t.after.get("stretch", 1.0) == 1 else 0.0

    def is_excused(self, t: Transition) -> bool:
        """Whether the phase ends here above its goal by no more than its inexact segments explain."""
        return t.j == t.after.length and 0 < t.gap(t.after.x) - t.after.level / 2 <= self.spare(t)


@check("phase-contraction")
class PhaseContraction(_PhaseCheck):
    """F(z_s) ≤ Δ_s gives F(z_{s+1}) ≤ Δ_s/2; for certified phases along coordinates, in expectation."""

    _level = math.nan
    # What a certified phase must end at, until it has been judged at its length.
    _owed: float | None = None

    def inequalities(self, t: Transition) -> Inequalities:
        level, random, is_later_phase = t.after.level, is_random(t), t.j == 1 and t.k > 1
        earlier, self._level = self._level, level
        if t.after.get("restart") in _VERIFYING:
            if is_later_phase:
                # A failed trial keeps its level.
                goal = level if level == earlier else min(level, earlier / 2)
                yield t.gap(t.z), goal, "a phase was accepted before its gap had halved"
            return
        if is_later_phase and self._owed is not None:
            yield t.gap(t.z), self._owed, "a phase was ended before its length, and before its gap had halved"
        goal, started_within = level / 2 + self.spare(t), t.gap(t.z) <= level * (1 + 1e-9)
        self._owed = goal if started_within and not random and t.j < t.after.length else None
        if t.j == t.after.length and (random or started_within):
            cause = "the phase was too short: the radius, H0 or H1 is understated, or the length rule is wrong"
            yield t.gap(t.after.x), goal, cause, random


@check("iteration-bound")
class IterationBound(_PhaseCheck):
    """Gap ε takes at most 4R̃·√(τC*/θ)·(√2/(√2 − 1)·√(H0/ε) + √H1·log₂(2F0/ε)) iterations."""

    _void = False

    def inequalities(self, t: Transition) -> Inequalities:
        after = t.after
        if self._void or after.get("restart") in _VERIFYING:
            return
        radius, F = t.constants.radius, t.gap(t.before.x)
        # Along coordinates the gap is random, and the bound is on the phases that certify a level.
        epsilon = after.level / 2 if is_random(t) else min(F.value - F.error, t.F0)
        if epsilon > 0:
            steps = (2 + math.sqrt(2)) * most_root_curvature(t, 1.0, 0.0) / math.sqrt(epsilon)
            steps += math.log2(2 * t.F0 / epsilon) * most_root_curvature(t, 0.0, 1.0)
            bound = 4 * after.get("stretch", 1.0) * radius * steps / math.sqrt(after.get("theta", 1.0))
            yield t.k, bound, "the run is longer than the theorem allows; the radius, H0 or H1 may be understated"
        self._void = not is_random(t) and after.get("length") is not None and self.is_excused(t)


@check("doubling-overhead")
class DoublingOverhead(_PhaseCheck):
    """A level takes under 4·max{N0, N*} iterations, if N* are sure to contract; along coordinates, in expectation."""

    _level = math.nan

    def inequalities(self, t: Transition) -> Inequalities:
        after, random = t.after, is_random(t)
        if after.restart != "doubling":
            return
        if after.level != self._level:
            root = most_root_curvature(t, 1.0, after.level) / math.sqrt(after.get("theta", 1.0) * after.level)
            factor = 4 if random else 2 * after.get("stretch", 1.0)
            self._sure = math.ceil(factor * t.distance(t.z, t.x_star).value * root)
            self._level, self._work, self._N0, self._void = after.level, 0, after.length, False
        self._work += 1
        cause = "trials that the theorem says must succeed have failed, or their lengths do not double"
        if not random and not self._void:
            yield self._work, 4 * max(self._N0, self._sure), cause
            self._void = after.length >= self._sure and self.is_excused(t)
        elif random and t.j == after.length and t.gap(after.x) <= after.level / 2:
            yield self._work, _EXPECTED_OVERHEAD * max(self._N0, self._sure), cause, True
