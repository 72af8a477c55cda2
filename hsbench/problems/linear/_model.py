"""A regularised linear model, mean ℓ(a_jᵀx, b_j) + (λ/2)‖x‖², on any back end."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hsbench.core._arrays import Array, dot, like, namespace
from hsbench.core._backends import backend_of
from hsbench.core._batches import Objective
from hsbench.core._problem import Problem, Segment, set_traits
from hsbench.problems.linear._curvatures import TIMES_CURVATURE
from hsbench.problems.linear._design import Design
from hsbench.problems.linear._losses import Loss

# Up to this many cells a plain product is as fast as the kernels, and needs no compiler.
SMALL = 20_000
# A matrix with more cells than this for each stored number stays sparse on a device.
_SPARSE = 10


class LinearModel(Problem):
    """Written against the array API. `CompiledModel` takes over for large data in NumPy."""

    # Set when the model is placed on a back end.
    matrix: Array
    transpose: Array
    responses: Array
    # Of sparse data, a copy that gives rows, which a device's does not.
    _on_host: Any = None

    def __init__(
        self, design: Design, loss: Loss, lam: float, place: "Callable[[LinearModel, Array], LinearModel]"
    ) -> None:
        """`place(model, template)` picks the implementation for a back end."""
        super().__init__(np.zeros(design.shape[1] * loss.outputs))
        self._place = place
        self.design, self.loss, self.lam, self.n = design, loss, lam, design.shape[0]
        set_traits(self, rows=self.n, shapes=((design.shape[1], loss.outputs),) if loss.outputs > 1 else ())

    def _placed(self, template: Array) -> "LinearModel":
        plain = LinearModel.__new__(LinearModel)
        vars(plain).update(vars(super()._placed(template)))
        return self._place(plain, template)

    def _with_own_memory(self) -> "LinearModel":
        return self

    def with_matrices(self, template: Array) -> "LinearModel":
        design = self.design
        self.responses = like(np.array(design.responses), template)
        if math.prod(design.shape) > max(SMALL, _SPARSE * design.entries):
            self._on_host = matrix = design.to_sparse()
            self.matrix, self.transpose = _with_transpose(matrix, template)
        else:
            self.matrix = like(design.to_array(), template)
            self.transpose = self.matrix.T
        return self

    def _batch(self, rows: Array) -> Objective:
        batch, stored, xp = copy.copy(self), self.design.positions[rows], namespace(self.x0)
        chosen = xp.asarray(stored, device=self.x0.device)
        batch.n, batch.responses = len(rows), xp.take(self.responses, chosen)
        if self._on_host is None:
            batch.matrix = xp.take(self.matrix, chosen, axis=0)
            batch.transpose = batch.matrix.T
        else:
            batch.matrix, batch.transpose = _with_transpose(self._on_host[stored], self.x0)
        return batch

    def margins(self, x: Array) -> Array:
        return self.matrix @ x

    def _pulled_back(self, slopes: Array) -> Array:
        """Apply the transpose of the linear map `margins`."""
        return self.transpose @ slopes

    def risk(self, margins: Array) -> tuple[float, Array]:
        """The mean loss, and each row's ℓ′."""
        with np.errstate(over="ignore", invalid="ignore"):
            losses, slopes = self.loss.function(margins, self.responses, self.loss.p)
            return float(namespace(margins).sum(losses)) / self.n, slopes

    def risk_along(self, at_v: Array, at_x: Array, beta: float) -> tuple[float, float]:
        """The mean loss and its slope in β, from the margins at the two ends of a segment."""
        risk, slopes = self.risk((1 - beta) * at_v + beta * at_x)
        with np.errstate(over="ignore", invalid="ignore"):
            return risk, dot(slopes, at_x - at_v) / self.n

    def value(self, x: Array) -> float:
        return self.risk(self.margins(x))[0] + self.lam / 2 * dot(x, x)

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        risk, slopes = self.risk(self.margins(x))
        with np.errstate(over="ignore", invalid="ignore"):
            return self._regularised(x, risk, self._pulled_back(slopes) / self.n)

    def hessian_vector(self, x: Array, v: Array) -> Array:
        times_curvature = TIMES_CURVATURE[self.loss.function]
        with np.errstate(over="ignore", invalid="ignore"):
            changes = times_curvature(self.margins(x), self.margins(v), self.responses, self.loss.p)
            return self._pulled_back(changes) / self.n + self.lam * v

    def _regularised(self, x: Array, risk: float, g: Array) -> tuple[float, Array]:
        if not risk < 1e300:
            # Past overflow, sums of ±inf are NaN. Pointing outwards lets a line search back off.
            xp = namespace(x)
            g = xp.where(xp.isnan(g), xp.copysign(xp.full_like(g, math.inf), x), g)
        return risk + self.lam / 2 * dot(x, x), g + self.lam * x

    def _error_rate(self, x: Array) -> float:
        if not self.loss.classifies:
            return super()._error_rate(x)
        margins = self.margins(x)
        return 1 - int(namespace(margins).count_nonzero(margins > 0)) / self.n

    def segment(self, v: Array, x: Array) -> Segment:
        return MarginSegment(self, v, x, self.margins(v), self.margins(x))


class MarginSegment(Segment):
    """Keeps the margins of both ends, so that a query reads no data."""

    def __init__(self, model: LinearModel, v: Array, x: Array, at_v: Array, at_x: Array) -> None:
        super().__init__(model, v, x)
        self._model, self._at_v, self._at_x = model, at_v, at_x
        self._xx, self._xd, self._dd = dot(x, x), dot(x, self.direction), dot(self.direction, self.direction)

    def value(self, beta: float) -> float:
        s, risk = beta - 1, self._model.risk_along(self._at_v, self._at_x, beta)[0]
        return risk + self._model.lam / 2 * (self._xx + s * (2 * self._xd + s * self._dd))

    def slope(self, beta: float) -> float:
        slope = self._model.risk_along(self._at_v, self._at_x, beta)[1]
        return slope + self._model.lam * (self._xd + (beta - 1) * self._dd)


def _with_transpose(matrix: Any, template: Array) -> tuple[Any, Any]:
    return backend_of(template).sparse(matrix, template), backend_of(template).sparse(matrix.T.tocsr(), template)
