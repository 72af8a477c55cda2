"""A regularised linear model, mean ℓ(a_jᵀx, b_j) + (λ/2)‖x‖², on any back end."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from hsbench.core._arrays import Array, like, namespace, read, take, unread_dot
from hsbench.core._backends import backend_of
from hsbench.core._batches import Objective, Uploads, in_blocks
from hsbench.core._problem import Problem, Segment, set_traits
from hsbench.problems.linear._derivatives import SLOPE, TIMES_CURVATURE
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
        # Models of the same file share their uploads, under the role that their rows have.
        self.uploads, self.role = Uploads(), "train"
        self.design, self.loss, self.lam, self.n = design, loss, lam, design.shape[0]
        set_traits(self, rows=self.n, shapes=((design.shape[1], loss.outputs),) if loss.outputs > 1 else ())

    def _placed(self, template: Array) -> "LinearModel":
        plain = LinearModel.__new__(LinearModel)
        vars(plain).update(vars(super()._placed(template)))
        return self._place(plain, template)

    def _with_own_memory(self) -> "LinearModel":
        return self

    def with_matrices(self, template: Array) -> "LinearModel":
        key = self.role, str(template.device), str(template.dtype)
        if type(template) is np.ndarray:
            data = self._data_like(template)
        else:
            data = self.uploads[key] = self.uploads.get(key) or self._data_like(template)
        self.responses, self.matrix, self.transpose, self._on_host = data
        return self

    def _data_like(self, template: Array) -> tuple[Array, Any, Any, Any]:
        design, responses = self.design, like(np.array(self.design.responses), template)
        if math.prod(design.shape) <= max(SMALL, _SPARSE * design.entries):
            matrix = like(design.to_array(), template)
            return responses, matrix, matrix.T, None
        on_host = design.to_sparse()
        matrix, transpose = backend_of(template).sparse([on_host, on_host.T.tocsr()], template)
        return responses, matrix, transpose, on_host

    def _batch(self, rows: Array) -> Objective:
        return next(self._gathered([rows]))

    def _batches(self, stream: Iterator[Array]) -> Iterator[Objective]:
        if not backend_of(self.x0).synchronizer(self.x0):
            return super()._batches(stream)
        return (batch for block in in_blocks(stream) for batch in self._gathered(block))

    def _gathered(self, block: Sequence[Array]) -> Iterator[Objective]:
        backend, stored = backend_of(self.x0), [self.design.positions[rows] for rows in block]
        if self._on_host is not None:
            parts = [self._on_host[rows] for rows in stored]
            sparse = iter(backend.sparse([own for part in parts for own in (part, part.T.tocsr())], self.x0))
        for chosen in stored if type(self.x0) is np.ndarray else backend.upload(stored, self.x0):
            batch = copy.copy(self)
            batch.n, batch.responses = chosen.shape[0], take(self.responses, chosen)
            if self._on_host is None:
                batch.matrix = take(self.matrix, chosen)
                batch.transpose = batch.matrix.T
            else:
                batch.matrix, batch.transpose = next(sparse), next(sparse)
            yield batch

    def margins(self, x: Array) -> Array:
        return self.matrix @ x

    def _pulled_back(self, slopes: Array) -> Array:
        """Apply the transpose of the linear map `margins`."""
        return self.transpose @ slopes

    def _losses(self, margins: Array) -> tuple[Array, Array]:
        """Return the sum of the losses, which is not yet read from the device, and each row's ℓ′."""
        losses, slopes = self.loss.function(margins, self.responses, self.loss.p)
        return namespace(margins).sum(losses), slopes

    def risk_along(self, at_v: Array, at_x: Array, beta: float) -> tuple[float, float]:
        """The mean loss and its slope in β, from the margins at the two ends of a segment."""
        with np.errstate(over="ignore", invalid="ignore"):
            total, slopes = self._losses((1 - beta) * at_v + beta * at_x)
            total, slope = read(total, unread_dot(slopes, at_x - at_v))
        return total / self.n, slope / self.n

    def value(self, x: Array) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            total, square = read(self._losses(self.margins(x))[0], unread_dot(x, x))
        return total / self.n + self.lam / 2 * square

    def gradient(self, x: Array) -> Array:
        if type(x) is np.ndarray:
            return self.value_and_gradient(x)[1]
        # On a device each operation has its price, and reading the value would make the host wait.
        slopes = SLOPE[self.loss.function](self.margins(x), self.responses, self.loss.p)
        return self._gradient_from(slopes, x)

    def _gradient_from(self, slopes: Array, x: Array) -> Array:
        return backend_of(x).product_plus(self.transpose, slopes, 1 / self.n, x, self.lam)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        with np.errstate(over="ignore", invalid="ignore"):
            total, slopes = self._losses(self.margins(x))
            total, square = read(total, unread_dot(x, x))
            return self._regularised(x, square, total / self.n, self._pulled_back(slopes) / self.n)

    def hessian_vector(self, x: Array, v: Array) -> Array:
        times_curvature = TIMES_CURVATURE[self.loss.function]
        with np.errstate(over="ignore", invalid="ignore"):
            changes = times_curvature(self.margins(x), self.margins(v), self.responses, self.loss.p)
            return self._pulled_back(changes) / self.n + self.lam * v

    def _regularised(self, x: Array, square: float, risk: float, g: Array) -> tuple[float, Array]:
        if not risk < 1e300:
            # Past overflow, sums of ±inf are NaN. Pointing outwards lets a line search back off.
            xp = namespace(x)
            g = xp.where(xp.isnan(g), xp.copysign(xp.full_like(g, math.inf), x), g)
        return risk + self.lam / 2 * square, g + self.lam * x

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
        d = self.direction
        self._xx, self._xd, self._dd = read(unread_dot(x, x), unread_dot(x, d), unread_dot(d, d))

    def value(self, beta: float) -> float:
        s, risk = beta - 1, self._model.risk_along(self._at_v, self._at_x, beta)[0]
        return risk + self._model.lam / 2 * (self._xx + s * (2 * self._xd + s * self._dd))

    def slope(self, beta: float) -> float:
        slope = self._model.risk_along(self._at_v, self._at_x, beta)[1]
        return slope + self._model.lam * (self._xd + (beta - 1) * self._dd)
