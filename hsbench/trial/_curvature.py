"""Measures the largest curvature along the paths of two methods, and fits the tightest linear bounds to it."""

import copy
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array, epsilon, like, norm, to_numpy
from hsbench.core._errors import InputError, one_line
from hsbench.core._problem import Problem, objective, set_traits, traits
from hsbench.numerics._hessian import largest_curvature, sample
from hsbench.trial._driving import COMPOSITE_EXPLORERS, trajectory
from hsbench.trial._prepare import PreparedProblem, evaluate_start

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


def measured(problem: Problem) -> tuple[list[CurvatureSample], int]:
    """Return the measured points and the number of failures."""
    spec = traits(problem).spec
    if not norm(problem.gradient(problem.x0)) < 1e140:
        raise InputError(f"the gradient of {spec} is so large at x0 that its square overflows; start nearer")
    try:
        tried = list(points(problem))
    except Exception as error:
        raise InputError(f"{spec} failed while its curvature was measured: {one_line(error)}") from error
    found = [point for point in tried if point]
    if not any(point.curvature for point in found):
        raise InputError(f"{spec} shows no curvature that can be measured, so there is nothing to fit")
    if 6 * len(found) < len(tried):
        raise InputError(
            f"the curvature of {spec} can be measured at only {len(found)} of {len(tried)} points: "
            "f has kinks, or too few digits; try float64, or variables that are centred near 0"
        )
    return found, len(tried) - len(found)


def to_be_fitted(problem: Problem) -> Problem:
    """Return a copy without noise. A module gets more digits, unless its code or its device insists on float32."""
    problem = set_traits(copy.copy(problem), noise=None)
    if traits(problem).shapes:
        with suppress(InputError, TypeError):
            evaluate_start(finer := problem._placed(np.empty(0)))
            return finer
    return problem


def fitted_bounds(gaps: Array, norms: Array, curvatures: Array, eps: float) -> tuple[dict[str, LinearBound], Array]:
    """Return the bound of each model of smoothness, and which points count in their ratios."""
    noise = max(1e-3, 30 * eps**0.5)
    # The ratio of a bound to a curvature near 0 would outweigh all the others, so such points are left out.
    curved = curvatures > noise**4 * curvatures.max()
    axes = {"L": 0 * gaps, "L0,L1": norms, "H0,H1": gaps}
    return {model: tightest_line(t, curvatures, curved, noise) for model, t in axes.items()}, curved


def with_fitted_constants(prepared: PreparedProblem) -> Problem:
    """Return the problem as a method with `constants=fitted` is told it, or raise InputError."""
    if "fitted" not in prepared.derived:
        with np.errstate(all="ignore"):
            subject = to_be_fitted(prepared.problem._placed(to_numpy(prepared.problem.x0)))
            values, norms, curvatures = np.array([point[2:] for point in measured(subject)[0]]).T
        gaps = np.maximum(values - (prepared.reference.f_star if prepared.reference else values.min()), 0)
        lines = fitted_bounds(gaps, norms, curvatures, epsilon(subject.x0))[0]
        # The fitted (L0,L1) take the place of a declared ell.
        changes: dict[str, Any] = {"ell": None}
        for model, t in {"L": 0 * gaps, "L0,L1": norms, "H0,H1": gaps}.items():
            changes |= dict(zip(model.split(","), lines[model], strict=False))
            changes |= _along_coordinates(prepared.problem, model.split(","), lines[model], t)
        prepared.derived["fitted"] = prepared.problem.with_constants(**changes)
    return prepared.derived["fitted"]


def _along_coordinates(problem: Problem, names: list[str], line: LinearBound, t: Array) -> dict[str, Array]:
    """The top curvature bounds each coordinate's too. Give each the tighter of that and its declared bound."""
    constants = problem.constants._unread()
    if names[0] == "L0" or not all(constants.has(f"{name}_i") for name in names):
        # L1 multiplies the whole gradient's norm, which a coordinate method never sees.
        return {}
    declared = [to_numpy(getattr(constants, f"{name}_i")) for name in names]
    bounds = declared[0][:, None] + (np.outer(declared[1], t) if declared[1:] else 0 * t)
    with np.errstate(all="ignore"):
        is_looser = np.log(bounds / (line.intercept + line.slope * t)).mean(axis=1) > 0
    return {f"{name}_i": np.where(is_looser, new, old) for name, new, old in zip(names, line, declared, strict=False)}
