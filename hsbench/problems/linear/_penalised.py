"""The optimum of a linear model with an ℓ1 penalty or bounds, and the duality gap that certifies it."""

import copy
import math

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError
from hsbench.core._penalty import L1AndBounds
from hsbench.core._problem import Problem, set_traits, traits
from hsbench.core._threads import one_thread
from hsbench.numerics._composite import CompositeSearch
from hsbench.numerics._hessian import Sample
from hsbench.problems.linear import _losses
from hsbench.problems.linear._model import LinearModel


def penalised_minimum(model: LinearModel) -> tuple[Array, float, float, bool]:
    """Return a minimiser, its value, a bound on its gap, and whether that is proven. Raise InputError if unsure."""

    scaled = _Scaled(model)
    with one_thread(), np.errstate(all="ignore"):
        try:
            found, error, is_proven = CompositeSearch(scaled, scaled.duality_gap).run()
        except InputError:
            if not _penalty_of(model).l1:
                raise
            found, error, is_proven = CompositeSearch(scaled, scaled.duality_gap).run(_along_the_path(model))
        return scaled.original(found.at.x), found.value, error, is_proven


def _along_the_path(model: LinearModel) -> Array:
    """Return a start from ever smaller ℓ1 weights. From 0, a tiny weight finds its support too slowly."""
    penalty, start = _penalty_of(model), None
    weight = float(np.abs(model.gradient(model.x0)).max())
    while (weight := weight / 2) > penalty.l1:
        scaled = _Scaled(set_traits(copy.copy(model), penalty=penalty._replace(l1=weight)))
        start = CompositeSearch(scaled, scaled.duality_gap).run(start).best.at.x
    return start


def duality_gap(model: LinearModel, x: Array, f: float, g: Array) -> float:
    """Return a proven bound on the gap at a feasible x, given f and ∇f there. It is infinite where none is known.

    Write the objective as a mean loss plus r(x) = λ‖x‖²/2 + h(x). The slopes of the loss at x are a dual point, whose
    gap is the largest ⟨c, x − u⟩ + r(x) − r(u) over all u, where c is the mean loss's gradient.
    """
    l1, lower, upper = _penalty_of(model)
    lam, c = model.lam, g - model.lam * x
    if l1:
        # No point that is better than x has a larger entry, so these bounds leave the minimum as it is.
        largest = (f - _least_risk(model)) / l1 + float(np.abs(x).sum())
        lower, upper = max(lower, -largest), min(upper, largest)
    pull = L1AndBounds(l1, -math.inf, math.inf).prox(-c, 1.0)
    if lam:
        u = np.clip(pull / lam, lower, upper)
    elif upper - lower < math.inf:
        u = np.clip(np.sign(pull) * max(-lower, upper), lower, upper)
    else:
        return math.inf
    return max(float(np.sum((c + lam * (x + u) / 2) * (x - u) + l1 * (np.abs(x) - np.abs(u)))), 0.0)


def _least_risk(model: LinearModel) -> float:
    if model.loss.function is not _losses.poisson:
        return 0.0
    counts = model.design.responses[model.design.responses > 0]
    return float(np.sum(counts * (1 - np.log(counts)))) / model.n


def _penalty_of(model: LinearModel) -> L1AndBounds:
    penalty = traits(model).penalty
    assert isinstance(penalty, L1AndBounds)
    return penalty


class _Scaled(Problem):
    """The model in variables that give all columns about the same size, which unscaled data needs.

    The factors are powers of 2, so that a point on a bound stays exactly there.
    """

    def __init__(self, model: LinearModel) -> None:
        squares = np.repeat(model.design.mean_squares, model.loss.outputs) + model.lam
        self._factors = 2.0 ** np.round(-np.log2(np.where(squares > 0, squares, 1.0)) / 2)
        super().__init__(model.x0 / self._factors)
        self._model = model._with_own_memory()
        set_traits(self, penalty=_ScaledPenalty(_penalty_of(model), self._factors))

    def original(self, y: Array) -> Array:
        return y * self._factors

    def value_and_gradient(self, y: Array) -> tuple[float, Array]:
        f, g = self._model.value_and_gradient(self.original(y))
        return f, g * self._factors

    def hessian_vector(self, y: Array, v: Array) -> Array:
        return self._model.hessian_vector(self.original(y), self.original(v)) * self._factors

    def duality_gap(self, at: Sample) -> float:
        return duality_gap(self._model, self.original(at.x), at.f, at.g / self._factors)


class _ScaledPenalty:
    def __init__(self, penalty: L1AndBounds, factors: Array) -> None:
        self._penalty, self._factors = penalty, factors

    def value(self, y: Array) -> float:
        return self._penalty.value(y * self._factors)

    def prox(self, y: Array, step: float) -> Array:
        return self._penalty.prox(y * self._factors, step * self._factors**2) / self._factors
