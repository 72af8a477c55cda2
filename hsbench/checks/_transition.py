"""`Transition`, the view of one iteration that is passed to a check."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from hsbench.checks._noise import value_noise
from hsbench.checks._rounded import GapTerm, Rounded
from hsbench.core._arrays import Array, copy, dot, epsilon, like, norm
from hsbench.core._errors import Missing
from hsbench.core._problem import Problem, objective, traits
from hsbench.core._step import Step

# One evaluation may be off by this many units in the last place of its largest term.
ULPS = 16
_ALWAYS_SAMPLED = 16
_SAMPLE_GROWTH = 1.25


class Transition:
    """Iteration `k`, from the step `before` to the step `after`, with free access to the problem.

    At the start of a phase, `before` is the phase's start: x = v = z and A = 0, and `j` is 1.
    `in_sample` tells a costly check whether to run. The measuring methods return numbers that know their rounding.
    """

    def __init__(self, problem: Problem, check_all: bool, traces_gaps: bool = False) -> None:
        self._traces_gaps = traces_gaps
        self.problem, self.constants = problem, problem.constants
        self.k = self.j = 0
        self.in_sample, self.check_all = False, check_all
        self.x0 = self.z = problem.x0
        self.before = self.after = Step(self.x0)
        self._next_sample = 1.0
        self._recent: dict[tuple[str, int], tuple[Array, Any]] = {}
        self._older = self._recent
        self._unit = ULPS * epsilon(self.x0)
        f0, g0 = problem.value_and_gradient(self.x0)
        f0 = objective(problem, self.x0) if traits(problem).penalty else f0
        self._G0, self._has_gap = norm(g0), self.constants.has("f_star")
        self._f_star = self.constants.f_star if self._has_gap else 0.0
        # The size of f's changes, for the rounding. Without f*, the start's slope over its length stands in.
        self._range = f0 - self._f_star if self._has_gap else self._G0 * (1 + norm(self.x0))
        self._noise = value_noise(problem, g0, self._range)

    @property
    def F0(self) -> float:
        self._need_gap()
        return self._range

    @property
    def x_star(self) -> Array:
        if self._minimiser is None:
            raise Missing("needs x_star, which the problem does not declare")
        return self._minimiser

    @cached_property
    def _minimiser(self) -> Array:
        """Where there are many minimisers, a theorem holds for any of them."""
        x_star, lazy = self.problem.x_star, self.constants._lazy
        optimum = lazy.get() if lazy and x_star is None else None
        return like(optimum.x.copy(), self.x0) if optimum and optimum.x is not None else x_star

    def gradient(self, x: Array) -> Array:
        return self.once("gradient", x, self.problem.gradient)

    def gap(self, x: Array) -> Rounded:
        """F(x) = f(x) − f*. With a penalty, this and `height` are of f + h, while derivatives remain those of f."""
        self._need_gap()
        # The gap at the start is a constant of the theorem, and not something that the run produced.
        is_traced = self._traces_gaps and x is not self.x0 and x is not self.z
        return GapTerm(self.height(x), x) if is_traced else self.height(x)

    def height(self, x: Array) -> Rounded:
        """f(x) up to a constant, for a check that compares values and so needs no f*."""
        return self.once("height", x, lambda x: self._height(x, objective(self.problem, x) - self._f_star))

    def gradient_norm(self, x: Array) -> Rounded:
        return self.once("gradient norm", x, lambda x: self._derivative(x, norm(self.gradient(x))))

    def partial(self, x: Array, i: int) -> Rounded:
        return self.once(f"partial {i}", x, lambda x: self._derivative(x, self.problem.partial(x, i)))

    def slope(self, x: Array, tip: Array, tail: Array) -> Rounded:
        """⟨∇f(x), tip − tail⟩."""
        bound = self.gradient_norm(x) * self.distance(tip, tail)
        # A problem may take its slopes from differences, so they are no finer than its values.
        return Rounded(dot(self.gradient(x), tip - tail), bound.error + self.height(x).error)

    def distance(self, a: Array, b: Array) -> Rounded:
        """‖a − b‖."""
        # A step that lands near 0 still carries the rounding of where it came from.
        return Rounded(norm(a - b), self._unit * (self._size(a) + self._size(b) + self._size(self.before.x)))

    def once(self, name: str, x: Array, compute: Callable[[Array], Any]) -> Any:
        """`compute(x)`, shared between the checks of this iteration and the next."""
        key = name, id(x)
        # Keeping x alive keeps its id from being used again.
        found = self._recent[key] = self._recent.get(key) or self._older.get(key) or (x, compute(x))
        return found[1]

    def _size(self, x: Array) -> float:
        return self.once("size", x, norm)

    def _need_gap(self) -> None:
        if not self._has_gap:
            raise Missing("needs the gap; declare f_star, or add gap to the measures that are recorded")

    def _height(self, x: Array, gap: float) -> Rounded:
        # F0 stands for the size of the terms inside f, and G0·‖x‖ for the rounding of x itself.
        terms = abs(gap + self._f_star) + abs(self._f_star) + self._range + self._G0 * self._size(x)
        return Rounded(gap, self._unit * terms + self._noise)

    def _derivative(self, x: Array, value: float) -> Rounded:
        # The same two terms, differentiated; G0²/F0 is a curvature.
        terms = abs(value) + self._G0 * (1 + self._G0 * self._size(x) / (self._range or math.inf))
        return Rounded(value, self._unit * terms)

    def _advance(self, step: Step, gap: float | None) -> None:
        self._older, self._recent = self._recent, {}
        # Copies, because the method may go on to change its arrays in place.
        state = {
            name: copy(field) if getattr(field, "ndim", 0) and name != "z" else field
            for name, field in vars(step).items()
            if field is not None
        }
        self.before, self.after = self.after, Step(**state)
        if not self.k or self.after.get("phase") != self.before.get("phase"):
            self.z = copy(step.get("z", self.before.x))
            self.before, self.j = Step(self.z, v=self.z, A=step.get("A0", 0.0)), 0
        self.k += 1
        self.j += 1
        self.in_sample = self.check_all or self.k >= self._next_sample
        if self.in_sample:
            self._next_sample = self.k + 1 if self.k < _ALWAYS_SAMPLED else self.k * _SAMPLE_GROWTH
        if gap is not None:
            self.once("height", self.after.x, lambda x: self._height(x, gap))
