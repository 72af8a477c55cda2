"""Restart rules, written once for the paper's three inner methods."""

import functools
import itertools
import math
from collections.abc import Callable, Generator, Iterator
from typing import Any, Literal, NamedTuple, TypeAlias

from hsbench.core._arrays import Array, dot
from hsbench.core._errors import InputError
from hsbench.core._spec import Positive
from hsbench.core._step import Step
from hsbench.methods._segments import RELATIVE_DELTA, CouplingPoint, Solver, Tolerance, fixed, segment_claims
from hsbench.methods._weights import next_weight

RuleName: TypeAlias = Literal["certified", "doubling", "early", "gradient", "none"]
Delta: TypeAlias = Positive | Literal["phase", "weighted"]
# (v, x, A) to the coupling point.
Relax: TypeAlias = Callable[[Array, Array, float], CouplingPoint]


class InnerMethod(NamedTuple):
    """An inner method, with what a restart rule must know of it."""

    steps: Callable[[Array, Relax], Iterator[Step]]
    # Bounds, at a gap F, on the curvature in the weight equation: M, d²M or (Σ√M_i)².
    least_curvature: Callable[[float], float]
    most_curvature: Callable[[float], float]
    theta: float
    tau: float
    randomized: bool = False


class Restarts:
    """Each rule is a generator of steps, and ends when the inner method does."""

    def __init__(self, solver: Solver, inner: InnerMethod, delta: Delta | None, N0: int) -> None:
        self._solver, self._inner, self._delta, self._N0 = solver, inner, delta, N0
        self._constants = solver.oracle.constants
        self._f_star = self._constants.f_star
        self._phases = itertools.count()
        # A schedule spends a quarter of the level on inexact segments, and longer phases win it back.
        self._stretch = math.sqrt(2) if isinstance(delta, str) else 1.0

    def run(self, rule: RuleName | None, x: Array) -> Iterator[Step]:
        self._rule = rule or ("certified" if self._constants.has("radius") else "doubling")
        rules = {"certified": self._certified, "doubling": self._doubling, "early": self._early, "none": self._none}
        rules["gradient"] = self._gradient
        F0 = self._gap(x)
        return rules[self._rule](x, F0) if F0 > 0 else iter(())

    def _certified(self, z: Array, level: float) -> Iterator[Step]:
        """Algorithm 1."""
        inner, radius = self._inner, self._constants.radius
        while z is not None:
            length = math.ceil(
                self._stretch * 2 * radius * math.sqrt(inner.most_curvature(level) / inner.theta / level)
            )
            z = yield from self._phase(z, level, max(length, 1))
            level /= 2

    def _doubling(self, z: Array, level: float) -> Iterator[Step]:
        """Algorithm 5."""
        f_z, length = self._solver.value(z), self._N0
        while True:
            self._solver.remember(z, f_z)
            trial = yield from self._phase(z, level, length)
            if trial is None:
                return
            if self._gap(trial) <= level / 2:
                z, f_z, level, length = trial, self._solver.value(trial), level / 2, self._N0
            else:
                length *= 2

    def _early(self, z: Array, level: float) -> Iterator[Step]:
        while True:
            for step in self._phase(z, level):
                yield step
                if self._gap(step.x) <= level / 2:
                    z, level = step.x, level / 2
                    break
            else:
                return

    def _gradient(self, z: Array, level: float) -> Iterator[Step]:
        """O'Donoghue and Candès's test, which the other accelerated methods get as `restart=true`."""
        while True:
            before = z
            for step in self._phase(z, level):
                yield step
                # The gradient at y points from the new iterate to y.
                if dot(step.y - step.x, step.x - before) > 0:
                    z, level = step.x, self._gap(step.x)
                    break
                before = step.x
            else:
                return

    def _none(self, z: Array, level: float) -> Iterator[Step]:
        return self._phase(z, level)

    def _gap(self, x: Array) -> float:
        return self._solver.value(x) - self._f_star

    def _phase(self, z: Array, level: float, length: int | None = None) -> Generator[Step, None, Array]:
        """One run of the inner method. Returns its last point, or None if it found nothing left to do."""
        labels = {"phase": next(self._phases), "restart": self._rule, "z": z, "level": level, "length": length}
        labels |= {"stretch": self._stretch, "theta": self._inner.theta, "tau": self._inner.tau}
        schedule, relax = self._schedule(z, level, length or 1), self._solver.relax
        for count, step in enumerate(self._inner.steps(z, lambda v, x, A: relax(v, x, schedule(A))), 1):
            step.__dict__.update(labels)
            yield step
            if count == length:
                return step.x
        return None

    def _schedule(self, z: Array, level: float, N: int) -> Callable[[float], Tolerance]:
        """The tolerance of an iteration in this phase, given the weight A so far."""
        inner, f_star, delta = self._inner, self._f_star, self._delta
        if delta is None:
            return lambda A: fixed(RELATIVE_DELTA * max(self._solver.last_value - f_star, 0.0))
        if delta != "weighted":
            tolerance = fixed(level / (4 * N) if isinstance(delta, str) else delta)
            return lambda A: tolerance
        least_A = inner.theta * N * N / (4 * inner.most_curvature(self._gap(z) if inner.randomized else level))
        error = level / 8 * (self._N0 / N) ** 2 if inner.randomized and self._rule == "doubling" else level / 4

        def weighted(A: float, f_y: float) -> float:
            curvature = inner.least_curvature(max(f_y - f_star, 0.0))
            return least_A * error / N / (A + next_weight(curvature, A, inner.theta)) if curvature else 0.0

        return lambda A: functools.partial(weighted, A)


def restarted_claims(options: dict[str, Any], solver: str) -> list[str]:
    """The checks of a restarted method. A combination of options that has no theory is refused."""
    rule, delta = options["restart"], options["delta"]
    if isinstance(delta, str) and (solver != "bisection" or rule in ("early", "gradient", "none")):
        raise InputError(f"delta={delta} needs segment=bisection and phases of known length (certified or doubling)")
    by_rule = {
        None: ["phase-contraction", "iteration-bound", "doubling-overhead"],
        "certified": ["phase-contraction", "iteration-bound"],
        "doubling": ["phase-contraction", "doubling-overhead"],
        "early": ["phase-contraction"],
        "gradient": [],
        "none": [],
    }
    return [*segment_claims(solver), "step-radius", "curvature-interval", "one-run-estimate", *by_rule[rule]]
