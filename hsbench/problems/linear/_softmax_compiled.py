"""Softmax regression on large NumPy data. It inherits the threads and the kept margins of `CompiledModel`."""

from typing import Any

import numpy as np

from hsbench.core._arrays import Array
from hsbench.problems.linear._compiled import CompiledModel
from hsbench.problems.linear._kernels import Kernels
from hsbench.problems.linear._model import LinearModel
from hsbench.problems.linear._softmax import error_rate
from hsbench.problems.linear._softmax_kernels import rows_per_block, softmax_kernels


class CompiledSoftmaxModel(CompiledModel):
    """The weights and the margins are laid out as in `SoftmaxModel`."""

    def __init__(self, model: LinearModel) -> None:
        super().__init__(model)
        self._block = rows_per_block(self.loss.outputs)

    def _load_kernels(self, index: str) -> Kernels:
        return softmax_kernels(index)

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
