"""The top curvature along real paths, and the tightest bounds above it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array, norm, to_numpy
from hsbench.core._budget import Stop
from hsbench.core._oracle import Oracle
from hsbench.core._problem import Problem
from hsbench.core._registry import choose
from hsbench.core._step import Step
from hsbench.numerics._hessian import largest_curvature, sample
from hsbench.trial._driving import drive

# One gets near the minimum, and the other follows the gradient's flow.
_METHODS = ("certified-lbfgs", "gd-armijo")
_ITERATIONS, _CALLS, _POINTS = 300, 3000, 30


class Point(NamedTuple):
    method: str
    # Between two iterates where it is not whole.
    iteration: float
    value: float
    gradient_norm: float
    curvature: float


class Line(NamedTuple):
    """intercept + slope·t, and its ratio to the curvature: in geometric mean, and at most."""

    intercept: float
    slope: float
    typical: float
    worst: float


class _WithDomain(Problem):
    """Infinite where the problem raises, as `math.log` does, so that a search backs off."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.x0)
        self._inner = problem

    def value(self, x: Array) -> float:
        return self.value_and_gradient(x)[0]

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        _, f, g = sample(self._inner, x)
        return f, g.astype(x.dtype)


def _iterates(problem: Problem, method: str) -> list[Array]:
    iterates = [problem.x0]

    def report(step: Array | Step) -> None:
        iterates.append(np.array(to_numpy(step.x if isinstance(step, Step) else step)))
        if len(iterates) > _ITERATIONS:
            raise Stop("budget")

    end = drive(choose("method", method), Oracle(_WithDomain(problem), 0, _CALLS, report), problem.x0)
    if end.error:
        raise end.error
    return iterates


def points(problem: Problem) -> Iterator[Point | None]:
    """Evenly spaced in the logarithm of the iteration, since most changes early. None where it cannot be measured."""
    for method in _METHODS:
        iterates = _iterates(problem, method)
        last = len(iterates) - 1
        for position in np.unique(np.geomspace(1, last + 1, _POINTS) - 1).tolist():
            k = int(position)
            x = (iterates[k] + (position - k) * (iterates[min(k + 1, last)] - iterates[k])).astype(float)
            at, (curvature, is_settled) = sample(problem, x), largest_curvature(problem, x)
            is_measured = is_settled and math.isfinite(at.f + curvature + norm(at.g))
            yield Point(method, position, at.f, norm(at.g), curvature) if is_measured else None


def are_curved(curvatures: Array, noise: float) -> Array:
    """The ratio of a bound to a curvature that is next to nothing would outweigh all others."""
    return curvatures > noise**4 * curvatures.max()


def tightest_line(t: Array, curvatures: Array, noise: float) -> Line:
    """The line above all points, with no negative coefficient, whose ratio to them is least in geometric mean.

    That mean is concave in the coefficients, so the best line passes through two points, or is flat, or has the least
    intercept. A slope that gains less than the noise of the curvatures is dropped.
    """
    curved = are_curved(curvatures, noise)

    def above(slope: float) -> Line:
        # Rounding could swallow the intercept of a point far out.
        intercept = max(float((curvatures - slope * t * (1 + noise)).max()), 0.0)
        intercept, slope = intercept * (1 + noise), slope * (1 + noise) ** 2
        ratios = (intercept + slope * t[curved]) / curvatures[curved]
        return Line(intercept, slope, float(np.exp(np.log(ratios).mean())), float(ratios.max()))

    with np.errstate(all="ignore"):
        slopes = np.append((curvatures[:, None] - curvatures) / (t[:, None] - t), curvatures / t)
        flat, sloped = above(0.0), map(above, slopes[np.isfinite(slopes) & (slopes > 0)].tolist())
        best = min([flat, *sloped], key=lambda line: line.typical)
    return best if best.typical * (1 + noise) < flat.typical else flat
