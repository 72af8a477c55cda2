"""A linear model on large NumPy data: compiled passes, split over threads, and margins kept between queries."""

import copy
import functools
import itertools
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np

from hsbench.core._arrays import Array, dot, norm
from hsbench.core._batches import Objective
from hsbench.core._problem import Segment
from hsbench.problems.linear._kernels import LARGEST_BLOCK, Kernels, kernels_for
from hsbench.problems.linear._model import LinearModel, MarginSegment

_T = TypeVar("_T")

# The data alone decides how rows are split into parts, so sums do not depend on the number of threads.
_MOST_PARTS = 16
_ENTRIES_PER_PART = 400_000
_LEAST_ROWS_PER_PART = 1000
_SPARSE_ENTRIES_IN_CACHE = 20_000
_MARGINS_WORTH_A_THREAD = 100_000
# Margins are computed afresh once updates may have added this many times the rounding of a fresh product.
_MOST_DRIFT = 256
_KEPT = 5


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS)


def equal_parts(work: Array, count: int) -> list[tuple[int, int]]:
    """Return `count` consecutive ranges of about equal work, where work[i] is the total before item i."""
    return list(itertools.pairwise(np.searchsorted(work, np.arange(count + 1) * work[-1] // count).tolist()))


def run_parts(parts: list[tuple[int, int]], work: Callable[[int, int], _T], threaded: bool = True) -> list[_T]:
    """Call `work` on each range, spread over the threads, and return the results in the order of the ranges."""

    def run(share: list[tuple[int, int]]) -> list[_T]:
        return [work(*part) for part in share]

    count = len(parts)
    threads = min(numba.config.NUMBA_NUM_THREADS, count) if threaded else 1
    if threads == 1:
        return run(parts)
    own, *shares = (parts[count * t // threads : count * (t + 1) // threads] for t in range(threads))
    others = [_pool(os.getpid()).submit(run, share) for share in shares]
    return run(own) + [result for other in others for result in other.result()]


class _Kept(NamedTuple):
    x: Array
    margins: Array
    # Each operation rounds a margin by about eps·‖x‖ times its row's norm. This sums those ‖x‖.
    drift: float


class CompiledModel(LinearModel):
    def __init__(self, model: LinearModel) -> None:
        vars(self).update(vars(model))
        design = self.design
        self._kernels = self._load_kernels(design.columns.dtype.name)
        self._data, self._response = tuple(design[:6]), (design.responses, self.loss.p)
        self.responses = design.responses
        self._block = max(16, min(LARGEST_BLOCK, _SPARSE_ENTRIES_IN_CACHE * self.n // max(len(design.columns), 1)))
        # Each part has a gradient of its own, so a wide matrix gets few.
        parts = design.entries // max(_ENTRIES_PER_PART, 10 * design.shape[1])
        parts = max(1, min(parts, _MOST_PARTS, self.n // _LEAST_ROWS_PER_PART))
        self._parts = equal_parts(design.starts + (1 + len(design.dense)) * np.arange(self.n + 1), parts)
        self._slots = {column: slot for slot, column in enumerate(design.dense_columns.tolist())}
        # Shared by all copies of this model, so that it is made once.
        self._by_column = functools.cache(lambda: design.sparse_part().tocsc())
        self._kept: deque[_Kept] = deque(maxlen=0)

    def _load_kernels(self, index: str) -> Kernels:
        return kernels_for(self.loss.function, index)

    def __getstate__(self) -> dict[str, Any]:
        # numba would pickle a kernel by its code, which another process cannot compile.
        return vars(self) | {"_kernels": self.design.columns.dtype.name}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._kernels = self._load_kernels(state["_kernels"])

    def _with_own_memory(self) -> "CompiledModel":
        twin = copy.copy(self)
        twin._kept = deque(maxlen=_KEPT)
        return twin

    def _each_part(self, work: Callable[[int, int], _T], threaded: bool = True) -> list[_T]:
        return run_parts(self._parts, work, threaded)

    def _column(self, i: int) -> tuple[Any, Array]:
        """The rows that column i touches, and its entries there."""
        if i in self._slots:
            return slice(None), self.design.dense[self._slots[i]]
        matrix = self._by_column()
        entries = slice(*matrix.indptr[i : i + 2])
        return matrix.indices[entries], matrix.data[entries]

    def _margins_moved_by(self, i: int) -> tuple[Any, Array]:
        """Return which margins depend on x[i], and their derivatives with respect to it."""
        return self._column(i)

    def _recall(self, x: Array) -> _Kept | None:
        """The margins of x, if a kept point equals it or differs in one coordinate. Points are compared by value."""
        differences = [np.count_nonzero(kept.x != x) for kept in self._kept]
        if min(differences, default=2) > 1:
            return None
        position = differences.index(min(differences))
        near, margins, drift = kept = self._kept[position]
        # The point that was used is the last to be forgotten.
        del self._kept[position]
        self._kept.append(kept)
        if differences[position] == 0:
            return kept
        i, size = int((near != x).argmax()), norm(x)
        if not drift + size <= _MOST_DRIFT * size < np.inf:
            return None
        rows, entries = self._margins_moved_by(i)
        margins = margins.copy()
        margins[rows] += (x[i] - near[i]) * entries
        return self._keep(x, margins, drift + size)

    def _keep(self, x: Array, margins: Array, drift: float) -> _Kept:
        kept = _Kept(x.copy(), margins, drift)
        self._kept.append(kept)
        return kept

    def _checked(self, x: Array) -> Array:
        # The kernels do not check bounds.
        x = np.ascontiguousarray(x, float)
        if x.shape != self.x0.shape:
            raise ValueError(f"expected a point of shape {self.x0.shape}, not {x.shape}")
        return x

    def _measure(self, *points: Array) -> list[_Kept]:
        found, new = [], []
        for x in map(self._checked, points):
            kept = self._recall(x)
            found.append(kept or _Kept(x.copy(), np.empty(self.n * self.loss.outputs), norm(x)))
            new += [] if kept else found[-1:]
        if new:
            # Part by part, so that a second point finds the data in the processor's cache.
            multiply, data, block = self._kernels.multiply, self._data, self._block
            self._each_part(lambda first, last: [multiply(data, first, last, block, k.x, k.margins) for k in new])
            self._kept.extend(new)
        return found

    def margins(self, x: Array) -> Array:
        return self._measure(x)[0].margins

    def _pulled_back(self, slopes: Array) -> Array:
        """Only Hessian-vector products need this, since the gradient's kernel does it in its own pass."""
        by_output = slopes.reshape(self.loss.outputs, self.n)
        pulled = self._by_column().T @ by_output.T
        # einsum, because BLAS would round differently with each number of threads.
        pulled[self.design.dense_columns] += np.einsum("cj,kj->ck", self.design.dense, by_output)
        return pulled.ravel()

    def risk_along(self, at_v: Array, at_x: Array, beta: float) -> tuple[float, float]:
        along, response = self._kernels.along, self._response
        sums = self._each_part(
            lambda first, last: along(first, last, *response, at_v, at_x, beta), len(at_x) >= _MARGINS_WORTH_A_THREAD
        )
        risk, slope = map(sum, zip(*sums, strict=True))
        return risk / self.n, slope / self.n

    def value(self, x: Array) -> float:
        [(x, margins, _)] = self._measure(x)
        return self.risk_along(margins, margins, 1.0)[0] + self.lam / 2 * dot(x, x)

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        x = self._checked(x)
        kept = self._recall(x)
        margins = kept.margins if kept else np.empty(self.n * self.loss.outputs)

        arguments = self._block, *self._response, x, margins, bool(kept)

        def part(first: int, last: int) -> tuple[float, Array]:
            g = np.zeros(len(x))
            return self._kernels.gradient(self._data, first, last, *arguments, g), g

        (risk, g), *others = self._each_part(part)
        with np.errstate(over="ignore", invalid="ignore"):
            for more_risk, more_g in others:
                risk += more_risk
                g += more_g
            if not kept and self._kept.maxlen:
                self._keep(x, margins, norm(x))
            g /= self.n
            return self._regularised(x, dot(x, x), risk / self.n, g)

    def partial(self, x: Array, i: int) -> float:
        [(x, margins, _)] = self._measure(x)
        rows, entries = self._column(range(len(x))[i])
        total = self._kernels.partial(self.design.responses[rows], self.loss.p, margins[rows], entries)
        return total / self.n + self.lam * float(x[i])

    def segment(self, v: Array, x: Array) -> Segment:
        return _RememberingSegment(self, *self._measure(v, x))

    def _batch(self, rows: Array) -> Objective:
        return _Batch(self, rows)


class _Batch:
    def __init__(self, model: CompiledModel, rows: Array) -> None:
        self._model, self._rows = model, rows

    def value(self, x: Array) -> float:
        return self.value_and_gradient(x)[0]

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        model, g = self._model, np.empty(len(x))
        rows = model.design.positions, self._rows
        return model._kernels.batch(model._data, *rows, *model._response, model.lam, model._checked(x), g), g


class _RememberingSegment(MarginSegment):
    """Hands the margins of each point that it gives out to the model, for the query that follows."""

    _model: CompiledModel

    def __init__(self, model: CompiledModel, v: _Kept, x: _Kept) -> None:
        super().__init__(model, v.x, x.x, v.margins, x.margins)
        self._drifts = v.drift, x.drift

    def point(self, beta: float) -> Array:
        y = super().point(beta)
        if 0 < beta < 1:
            size = norm(y)
            drift = size + max(self._drifts)
            if drift <= _MOST_DRIFT * size < np.inf:
                margins = self._at_x - self._at_v
                margins *= beta
                margins += self._at_v
                self._model._keep(y, margins, drift)
        return y
