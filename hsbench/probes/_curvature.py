"""Measures the largest curvature along the paths of two methods, and fits the tightest linear bounds to it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array, like, norm
from hsbench.core._problem import Problem, objective, set_traits, traits
from hsbench.numerics._hessian import largest_curvature, sample
from hsbench.trial._driving import COMPOSITE_EXPLORERS, trajectory

# One gets near the minimum, and the other follows the gradient's flow.
_METHODS = ("certified-lbfgs", "gd-armijo")
_ITERATIONS, _CALLS, _POINTS = 300, 3000, 30


class CurvatureSample(NamedTuple):
    method: str
    # A fractional iteration lies between two iterates.
    iteration: float
    value: float
    gradient_norm: float
    curvature: float


class LinearBound(NamedTuple):
    """The bound intercept + slope·t, with the geometric mean and the maximum of its ratio to the curvature."""

    intercept: float
    slope: float
    typical: float
    worst: float


class _WithDomain(Problem):
    """Infinite where the problem raises, as `math.log` does, so that a search backs off."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.x0)
        self._inner = problem
        set_traits(self, penalty=traits(problem).penalty)

    def value(self, x: Array) -> float:
        return self.value_and_gradient(x)[0]

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        _, f, g = sample(self._inner, x)
        return f, g.astype(x.dtype)


def points(problem: Problem) -> Iterator[CurvatureSample | None]:
    """Yield samples at log-spaced iterations, since most change comes early, or None where measuring fails."""
    for method in COMPOSITE_EXPLORERS if traits(problem).penalty else _METHODS:
        iterates, end = trajectory(_WithDomain(problem), method, _CALLS, _ITERATIONS)
        if end.error:
            raise end.error
        last = len(iterates) - 1
        for position in np.unique(np.geomspace(1, last + 1, _POINTS) - 1).tolist():
            k = int(position)
            x = (iterates[k] + (position - k) * (iterates[min(k + 1, last)] - iterates[k])).astype(float)
            at, (curvature, is_settled) = sample(problem, x), largest_curvature(problem, x)
            value = objective(problem, like(x, problem.x0)) if traits(problem).penalty else at.f
            is_measured = is_settled and math.isfinite(value + curvature + norm(at.g))
            yield (
                CurvatureSample(method.removeprefix("hsbench."), position, value, norm(at.g), curvature)
                if is_measured
                else None
            )


def tightest_line(t: Array, curvatures: Array, curved: Array, noise: float) -> LinearBound:
    """Return the non-negative line above all points with the least geometric mean ratio to the `curved` ones.

    That mean is concave in the coefficients, so the best line passes through two points, or is flat, or has the least
    intercept. A slope that gains less than the noise of the curvatures is dropped.
    """

    def above(slope: float) -> LinearBound:
        # Rounding could swallow the intercept of a point far out.
        intercept = max(float((curvatures - slope * t * (1 + noise)).max()), 0.0)
        intercept, slope = intercept * (1 + noise), slope * (1 + noise) ** 2
        ratios = (intercept + slope * t[curved]) / curvatures[curved]
        return LinearBound(intercept, slope, float(np.exp(np.log(ratios).mean())), float(ratios.max()))

    with np.errstate(all="ignore"):
        slopes = np.append((curvatures[:, None] - curvatures) / (t[:, None] - t), curvatures / t)
        flat, sloped = above(0.0), map(above, slopes[np.isfinite(slopes) & (slopes > 0)].tolist())
        best = min([flat, *sloped], key=lambda line: line.typical)
    return best if best.typical * (1 + noise) < flat.typical else flat
