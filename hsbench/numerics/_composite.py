"""The minimum of f + h to the limit of rounding, from f's gradient and h's prox alone."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array, dot, epsilon, like, norm, to_numpy
from hsbench.core._errors import InputError
from hsbench.core._penalty import within_domain
from hsbench.core._problem import Problem, traits
from hsbench.numerics._hessian import Sample, best_hessian_product, sample
from hsbench.numerics._prox_test import prox_faults

_ROUNDS, _NEWTON_STEPS = 20, 20
# The steps of FISTA in one round, and of conjugate gradients in one Newton step. They double with each round.
_FIRST_EFFORT, _MOST_EFFORT = 30, 2000


class Candidate(NamedTuple):
    """The prox x of a point z, with f + h there."""

    at: Sample
    value: float
    z: Array
    step: float

    @property
    def subgradient(self) -> Array:
        """An element of ∂(f + h)(x), since (z − x)/step is one of ∂h(x)."""
        return self.at.g + (self.z - self.at.x) / self.step


class Solution(NamedTuple):
    best: Candidate
    # How far above the minimum it may lie, and whether a certificate proves that.
    error: float
    is_proven: bool


class CompositeSearch:
    """Alternates restarted FISTA, which finds the face of h on which the minimum lies, and Newton steps within it."""

    def __init__(self, problem: Problem, certificate: Callable[[Sample], float] = lambda _: math.inf) -> None:
        """`certificate` returns a proven bound on the gap at a point, or infinity."""
        penalty = traits(problem).penalty
        assert penalty
        self.problem, self.penalty, self.certificate, self.eps = problem, penalty, certificate, epsilon(problem.x0)
        self.first = sample(problem, to_numpy(problem.x0).astype(float))
        self.first_value = self.first.f + within_domain(penalty, problem.x0, problem.x0)[1]

    def run(self, start: Array = None) -> Solution:
        """Return the minimum, or raise InputError if it cannot be verified."""
        at = self.first if start is None else sample(self.problem, np.asarray(start, float))
        # This first step is long, so that the search for a step comes from above.
        here = self.proximal_step(at, 1e3 * (1 + norm(at.x)) / (norm(at.g) or 1.0))
        for index in range(_ROUNDS):
            effort = min(_FIRST_EFFORT << index, _MOST_EFFORT)
            before, here = here, self.descend(here, effort)
            for _ in range(_NEWTON_STEPS):
                here, was_long = self.newton(here, effort)
                # A step that had to be cut short met the edge of the face, which FISTA crosses more cheaply.
                if not was_long:
                    break
            has_stalled = here.value >= before.value - self.noise(here) and self.error(here) >= self.error(before) / 2
            if not norm(here.at.x) < 1e100 or self.error(here) <= self.tolerance(here, 0.5 if has_stalled else 0.85):
                break
        return self.verified(here)

    def verified(self, here: Candidate) -> Solution:
        name, cause = traits(self.problem).spec, ""
        for _, fault in prox_faults(self.problem, here.at.x, here.step):
            raise InputError(
                f"no reference optimum was found for {name}: {fault}. Correct the prox or the penalty; "
                "if the latter is meant not to be convex, declare f_star or run on the measure value"
            )
        if not self.error(here) <= self.tolerance(here, 0.5):
            cause = (
                "the search does not settle, so there is no minimum, the variables need scaling, "
                "f has a kink, the prox is inexact, or the gradient is wrong"
            )
        elif not self.is_lowest_around(here):
            cause = "f + h is lower than where the search ends, so the gradient is wrong, or the variables need scaling"
        if cause:
            raise InputError(
                f"no reference optimum was found for {name}: {cause}. "
                "Fix that, declare f_star, or run on the measure value or gradient-norm"
            )
        proven = self.certificate(here.at)
        is_proven = proven <= self.tolerance(here, 0.5)
        return Solution(here, (proven if is_proven else self.error(here)) + self.noise(here), is_proven)

    def candidate(self, z: Array, step: float) -> Candidate:
        x0 = self.problem.x0
        x, h = within_domain(self.penalty, self.penalty.prox(like(z, x0), step), x0)
        at = sample(self.problem, to_numpy(x).astype(float))
        return Candidate(at, at.f + h if h < math.inf else math.inf, z, step)

    def size(self, here: Candidate) -> float:
        return norm(here.at.x) + norm(here.at.x - self.first.x) or 1.0

    def noise(self, here: Candidate) -> float:
        return 4 * self.eps * (abs(here.at.f) + abs(here.value - here.at.f) + norm(here.at.g) * norm(here.at.x))

    def error(self, here: Candidate) -> float:
        """By convexity the gap is at most ‖s‖·‖x − x*‖. For an estimate, x* is taken to lie within 4 sizes of x."""
        if not math.isfinite(here.value):
            return math.inf
        estimate = 4 * self.size(here) * (norm(here.subgradient) + self.eps * norm(here.z) / here.step)
        return min(estimate, self.certificate(here.at))

    def tolerance(self, here: Candidate, digits: float) -> float:
        """Return the error that leaves this fraction of the digits of the initial gap."""
        reach = self.first_value - here.value + self.eps**0.25 * norm(self.first.g) * self.size(here)
        return self.eps**digits * reach + 100 * self.noise(here) if math.isfinite(here.value) else -math.inf

    def is_lowest_around(self, here: Candidate) -> bool:
        """By values alone, since a wrong gradient comes to rest in the wrong place."""
        x, slack = here.at.x, self.error(here) + 100 * self.noise(here) + self.eps**0.8 * abs(self.first_value)
        across = np.random.default_rng(0).normal(size=len(x)) * self.size(here) / math.sqrt(len(x))
        moves = [t * u for u in (self.first.x - x, x, across, across * (x != 0)) for t in (1e-2, -1e-2, 1e-4, -1e-4)]
        # A slope that is tiny but has not fallen since the start may belong to a variable in tiny units.
        unmoved = here.subgradient * (np.abs(here.subgradient) > 1e-3 * np.abs(self.first.g))
        moves += [-t * self.size(here) / norm(unmoved) * unmoved for t in np.geomspace(1, 1e24, 13) if norm(unmoved)]
        return not any(self.candidate(here.z + move, here.step).value < here.value - slack for move in moves)

    def proximal_step(self, at: Sample, step: float) -> Candidate:
        """Halve the step until it descends. Gradients decide that, since they keep more digits than values."""
        for _ in range(1000):
            there = self.candidate(at.x - step * at.g, step)
            move, change = there.at.x - at.x, there.at.g - at.g
            if there.value < math.inf and dot(change, move) <= dot(move, move) / (2 * step):
                break
            step /= 2
        return there

    def descend(self, here: Candidate, steps: int) -> Candidate:
        best, y, t = here, here.at, 1.0
        for _ in range(steps):
            before, here = here, self.proximal_step(y, 1.1 * here.step)
            best = here if self.is_better(here, best) else best
            move = here.at.x - before.at.x
            if not 0 < norm(move) < 1e100:
                break
            t_next = (1 + math.sqrt(1 + 4 * t * t)) / 2
            is_against = dot(y.x - here.at.x, move) > 0
            y, t = sample(self.problem, here.at.x + (t - 1) / t_next * move), t_next
            if is_against or y.f == math.inf:
                y, t = here.at, 1.0
        return best

    def is_better(self, there: Candidate, here: Candidate) -> bool:
        """Once the values differ by rounding alone, the subgradients decide."""
        if abs(there.value - here.value) <= self.noise(here):
            return norm(there.subgradient) < norm(here.subgradient)
        return there.value < here.value

    def newton(self, here: Candidate, effort: int) -> tuple[Candidate, bool]:
        """Take a damped Newton step in z towards a subgradient of 0. Also return whether it went most of the way.

        With the Jacobian P of the prox, the subgradient has the Jacobian H·P + (I − P)/step. Multiplied by P from the
        left, that is symmetric, so conjugate gradients solve for the part of the move that changes x.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        s, size, d = here.subgradient, self.size(here), len(here.z)
        if not 0 < norm(s) < math.inf:
            return here, False
        damping, x0 = 1e-2 * norm(s) / size, self.problem.x0

        def times_prox(u: Array) -> Array:
            h = self.eps**0.4 * (norm(here.z) or 1.0) / (norm(u) or 1.0)
            ahead, behind = (self.penalty.prox(like(here.z + t * u, x0), here.step) for t in (h, -h))
            return to_numpy(ahead - behind).astype(float) / (2 * h)

        def times_jacobian(u: Array) -> Array:
            dx = times_prox(u)
            length = norm(dx) or 1.0
            curved = length * best_hessian_product(self.problem, here.at, dx / length, size)
            return curved + damping * dx + (u - dx) / here.step

        system = LinearOperator((d, d), lambda u: times_prox(times_jacobian(u)), dtype=float)
        move = cg(system, -times_prox(s), rtol=1e-4, maxiter=min(5 * d, effort))[0]
        if not np.isfinite(move).all():
            return here, False
        # What is left of the subgradient lies across the face, where z moves and x does not.
        move = move - here.step * (s + times_jacobian(move))
        for t in 0.5 ** np.arange(20):
            there = self.candidate(here.z + t * move, here.step)
            while 1 <= t < 1e6:
                further = self.candidate(here.z + 2 * t * move, here.step)
                if not further.value < there.value - self.noise(here):
                    break
                t, there = 2 * t, further
            has_gained = there.value < here.value - self.noise(here) or norm(there.subgradient) < norm(s) / 2
            if has_gained and self.is_better(there, here):
                return there, t > 0.2
        return here, False
