"""Softmax regression on large NumPy data. It inherits the threads and the kept margins of `CompiledModel`."""

import functools
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.problems.linear._compiled import CompiledModel, equal_parts, run_parts
from hsbench.problems.linear._design import Design
from hsbench.problems.linear._kernels import Kernels
from hsbench.problems.linear._model import LinearModel
from hsbench.problems.linear._softmax import error_rate
from hsbench.problems.linear._softmax_kernels import column_kernels, rows_per_block, softmax_kernels

# About as many weights as a processor core's own cache holds.
_WEIGHTS_IN_CACHE = 100_000
_COLUMN_PARTS = 16


class _Columns(NamedTuple):
    """A whole design matrix in CSC form, and the ranges of features that threads share."""

    starts: Array
    rows: Array
    values: Array
    parts: list[tuple[int, int]]


def _columns_of(design: Design) -> _Columns:
    matrix = design.to_sparse().tocsc()
    starts = matrix.indptr.astype(np.int64)
    parts = equal_parts(starts + 4 * np.arange(len(starts)), _COLUMN_PARTS)
    return _Columns(starts, matrix.indices.astype(np.uint32), matrix.data, parts)


class CompiledSoftmaxModel(CompiledModel):
    """The weights and the margins are laid out as in `SoftmaxModel`."""

    def __init__(self, model: LinearModel) -> None:
        super().__init__(model)
        self._block = rows_per_block(self.loss.outputs)
        design = self.design
        # Shared by all copies of this model, so that it is made once.
        self._columns = functools.cache(lambda: _columns_of(design))

    @property
    def _is_wide(self) -> bool:
        """Whether reading the rows' slopes at random is faster than updating the gradient at random."""
        n, d = self.design.shape
        return d > n and len(self.x0) > _WEIGHTS_IN_CACHE and self.design.dense.size < len(self.design.columns)

    def _load_kernels(self, index: str) -> Kernels:
        if self._is_wide:
            column_kernels()
        return softmax_kernels(index)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        if not self._is_wide:
            return super().value_and_gradient(x)
        x, kernels, (*matrix, parts) = self._checked(x), column_kernels(), self._columns()
        margins = self.margins(x)
        slopes, g = np.empty(len(margins)), np.empty(len(x))
        risk = sum(
            self._each_part(lambda first, last: kernels.slopes(first, last, self.design.responses, margins, slopes))
        )
        square = sum(
            run_parts(parts, lambda first, last: kernels.gradient(*matrix, first, last, slopes, self.lam, x, g))
        )
        return risk / self.n + self.lam / 2 * square, g

    def _margins_moved_by(self, i: int) -> tuple[Any, Array]:
        feature, own_class = divmod(i, self.loss.outputs)
        rows, entries = self._column(feature)
        first = own_class * self.n
        return slice(first, first + self.n) if isinstance(rows, slice) else rows.astype(np.int64) + first, entries

    def partial(self, x: Array, i: int) -> float:
        [(x, margins, _)] = self._measure(x)
        feature, own_class = divmod(range(len(x))[i], self.loss.outputs)
        rows, entries = self._column(feature)
        logits = np.ascontiguousarray(margins.reshape(-1, self.n)[:, rows])
        total = self._kernels.partial(self.design.responses[rows], own_class, logits, entries)
        return total / self.n + self.lam * float(x[i])

    def _error_rate(self, x: Array) -> float:
        return error_rate(self.margins(x), self.design.responses)
