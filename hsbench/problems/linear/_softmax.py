"""Softmax regression, mean cross-entropy(a_jᵀW, b_j) + (λ/2)‖W‖², on any back end."""

import numpy as np

from hsbench.core._arrays import Array, namespace
from hsbench.core._threads import one_blas_thread
from hsbench.problems.linear._model import SMALL, LinearModel


class SoftmaxModel(LinearModel):
    """x is the matrix W, flattened in row-major order. The margins are the logits, flattened class after class."""

    def __init__(self, model: LinearModel) -> None:
        vars(self).update(vars(model))

    def margins(self, x: Array) -> Array:
        xp = namespace(x)
        return xp.reshape(_product(self.matrix, xp.reshape(x, (-1, self.loss.outputs))).T, (-1,))

    def _pulled_back(self, slopes: Array) -> Array:
        xp = namespace(slopes)
        return xp.reshape(_product(self.transpose, xp.reshape(slopes, (self.loss.outputs, -1)).T), (-1,))

    def _gradient_from(self, slopes: Array, x: Array) -> Array:
        return self._pulled_back(slopes) / self.n + self.lam * x

    def _error_rate(self, x: Array) -> float:
        return error_rate(self.margins(x), self.responses)


def _product(matrix: Array, other: Array) -> Array:
    """Return matrix @ other. NumPy's BLAS gets one thread, because its rounding depends on how many it has."""
    if type(matrix) is not np.ndarray or matrix.size * other.shape[1] <= SMALL:
        return matrix @ other
    with one_blas_thread():
        return matrix @ other


def error_rate(margins: Array, labels: Array) -> float:
    """Return the fraction of rows whose own class does not have the strictly largest logit."""
    xp, n = namespace(margins), labels.shape[0]
    logits = xp.reshape(margins, (-1, n))
    is_own = xp.arange(logits.shape[0], dtype=labels.dtype, device=labels.device)[:, None] == labels
    own, rival = (xp.max(xp.where(mask, logits, -np.inf), axis=0) for mask in (is_own, ~is_own))
    return 1 - int(xp.count_nonzero(own > rival)) / n
