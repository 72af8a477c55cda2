"""Computes a linear model's λ, smoothness constants and optimum. docs/problems.md derives them."""

import functools
import math
import re
from typing import Any

import numpy as np

from hsbench.core._arrays import Array, norm
from hsbench.core._constants import Constants, LazyOptimum, Optimum, validated
from hsbench.core._errors import InputError
from hsbench.core._problem import Problem, objective, traits
from hsbench.numerics._minimum import minimum
from hsbench.problems.linear._design import Design
from hsbench.problems.linear._losses import Loss
from hsbench.problems.linear._model import LinearModel
from hsbench.problems.linear._penalised import penalised_minimum

_NUMBER = r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)"
# Such as 1/n, 0.1*L/n or L/(10n).
_MULTIPLE = re.compile(rf"(?=[^/]){_NUMBER}?\*?(L)?/(?:n|\({_NUMBER}?\*?n\))")
_INSTEAD = "or run on the measure value or gradient-norm"
_NO_MINIMUM = f"no minimum was found; raise lam or scale the columns, {_INSTEAD}"


def regularisation(lam: float | str, design: Design, loss: Loss) -> float:
    if not isinstance(lam, str):
        return lam
    match = _MULTIPLE.fullmatch(lam.replace(" ", ""))
    if not match or not float(match[3] or 1) or float(match[1] or 1) == math.inf:
        raise InputError(f"lam must be a number of at least 0, or a multiple such as 1/n, 0.1L/n or L/(10n), not {lam}")
    if match[2] and loss.most_curvature == math.inf:
        raise InputError(f"lam={lam} needs L, and this loss has none; give a number or a multiple of 1/n")
    L = loss.most_curvature * float(design.sizes[0]) if match[2] else 1.0
    return float(match[1] or 1) * L / (float(match[3] or 1) * design.shape[0])


def declare(model: LinearModel, key: object) -> None:
    """Give a model its constants. With a `key`, its optimum is cached on disk."""
    design, loss, lam = model.design, model.loss, model.lam
    spectral, largest_row, _ = design.sizes.tolist()
    mean_squares, max_squares = _squares_by_coordinate(model)
    constants = {"H1": loss.growth * largest_row, "H1_i": loss.growth * max_squares, "mu": lam or None}
    if loss.most_curvature < math.inf:
        L, L_i, L_max = (lam + loss.most_curvature * size for size in (spectral, mean_squares, largest_row))
        constants |= {"L": L, "L0": L, "L1": 0, "L_i": L_i, "L0_i": L_i, "L1_i": 0, "L_max": L_max}
    # A copy, which stays at its start and in float64 whatever becomes of the model.
    plain = model._placed(np.empty(0))
    names = ["f_star", "H0", "H0_i", *(["radius", "distance"] if lam else [])]
    # With a penalty, the gradient of f no longer bounds the gap.
    names += ["ell"] if lam and not traits(model).penalty else []
    d = len(model.x0)
    model._constants = Constants(validated(constants, d), d, LazyOptimum(lambda: _optimum(plain, key), names))


def _squares_by_coordinate(model: LinearModel) -> tuple[Array, Array]:
    """Return the mean and the largest square of each coordinate's column, times the loss's `diagonal_fraction`."""
    design, loss = model.design, model.loss
    mean, largest = np.repeat([design.mean_squares, design.max_squares], loss.outputs, axis=1) * loss.diagonal_fraction
    return mean, largest


def _optimum(model: LinearModel, key: object) -> Optimum:
    from hsbench.data._cache import cached

    design, loss, lam = model.design, model.loss, model.lam
    penalty = traits(model).penalty
    solve = functools.partial(_solve_with_penalty if penalty else _solve, model)
    found = (
        cached((key, loss.function.__name__, loss.p, lam, *([penalty] if penalty else [])), solve) if key else solve()
    )
    if "refusal" in found:
        raise InputError(found["refusal"].item())
    f_star, f0, error = found["level"].tolist()
    H0, H0_i = _curvature_at_optimum(model, f_star)
    H1 = loss.growth * float(design.sizes[1])
    constants: dict[str, Any] = {"f_star": f_star, "H0": H0, "H0_i": H0_i}
    origin = "certified" if found["is_certified"].item() else "computed"
    if not lam:
        # Without a certificate the infimum is known, but a minimiser may lie at infinity along some features.
        return Optimum(constants, found["x"] if origin == "certified" else None, origin, error, is_unique=False)
    constants |= {
        "ell": lambda s: H0 + H1 * s * s / (2 * lam),
        "radius": math.sqrt(2 * max(f0 - f_star, 0) / lam),
        "distance": norm(found["x"] - model.x0),
    }
    return Optimum(constants, found["x"], origin, error)


def _curvature_at_optimum(model: LinearModel, f_star: float) -> tuple[float, Array]:
    """Return H0 and H0_i, which bound the Hessian and its diagonal where f = f*."""
    design, loss, lam = model.design, model.loss, model.lam
    spectral, largest_row, _ = design.sizes.tolist()
    mean_squares, max_squares = _squares_by_coordinate(model)
    if loss.is_quadratic:
        return lam + loss.most_curvature * spectral, lam + loss.most_curvature * mean_squares
    mean_curvature = max(loss.offset + loss.growth * f_star, 0)
    return lam + largest_row * mean_curvature, lam + max_squares * mean_curvature


def _solve(model: LinearModel) -> dict[str, Array]:
    try:
        found = minimum(_UntilSeparated(model) if model.loss.classifies and not model.lam else model)
    except _SeparableDataError:
        refusal = (
            f"its data is separable, so with lam=0 the loss falls towards 0 and has no minimiser; raise lam, {_INSTEAD}"
        )
        return {"refusal": np.array([refusal])}
    except InputError:
        return {"refusal": np.array([_NO_MINIMUM])}
    error = found.gradient_norm**2 / (2 * model.lam) if model.lam else found.error
    return {
        "x": found.x,
        "level": np.array([found.value, model.value(model.x0), error]),
        "is_certified": np.array([model.lam > 0]),
    }


def _solve_with_penalty(model: LinearModel) -> dict[str, Array]:
    try:
        x, value, error, is_certified = penalised_minimum(model)
    except InputError:
        return {"refusal": np.array([_NO_MINIMUM])}
    level = np.array([value, objective(model, model.x0), error])
    return {"x": x, "level": level, "is_certified": np.array([is_certified])}


class _SeparableDataError(Exception):
    """Raised at a point that classifies every row correctly, which proves that the data is separable."""


class _UntilSeparated(Problem):
    def __init__(self, model: LinearModel) -> None:
        super().__init__(model.x0)
        self._model = model._with_own_memory()

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        found = self._model.value_and_gradient(x)
        if not self._model._error_rate(x):
            raise _SeparableDataError
        return found
