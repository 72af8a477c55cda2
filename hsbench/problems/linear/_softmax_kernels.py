"""The compiled passes of softmax regression. Like those of `_kernels`, they sum in an order that the data alone fixes.

The weights have a row for each feature, so a sparse entry reads or updates all its classes with a few vector
instructions. The logits of a block have a row for each class, so the exponentials and the dense columns vectorise over
the data's rows, however few classes there are.
"""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import register_jitable

from hsbench.core._arrays import Array
from hsbench.core._compiling import compiled
from hsbench.core._source import hashed
from hsbench.problems.linear import _kernels, _losses, _sparse_rows
from hsbench.problems.linear._kernels import FLOAT, FLOATS, INT, INTS, OUT, SUMS, Kernels, design_type
from hsbench.problems.linear._sparse_rows import add_outer_product, multiply_row

_LOGITS_PER_BLOCK = 2048
_LEAST_BLOCK, _LARGEST_BLOCK = 32, 512


@register_jitable
def rows_per_block(classes: int) -> int:
    """Return how many rows to process at once, so that their logits stay in the processor's fastest cache."""
    return max(_LEAST_BLOCK, min(_LARGEST_BLOCK, _LOGITS_PER_BLOCK // classes // _LEAST_BLOCK * _LEAST_BLOCK))


@register_jitable(fastmath=False)
def _gather(design: Any, rows: Array, x: Array, logits: Array) -> None:
    """Set logits[c, j] to the product of the sparse part of rows[j] with the weights of class c."""
    _, _, starts, columns, values, factors = design
    classes = len(logits)
    sums = np.empty(len(rows) * classes)
    for j in range(len(rows)):
        multiply_row((columns, values, starts[rows[j]], starts[rows[j] + 1]), x, classes, sums, j * classes)
    for c in range(classes):
        for j in range(len(rows)):
            logits[c, j] = factors[rows[j]] * sums[j * classes + c]


@register_jitable(fastmath=False)
def _scatter(design: Any, rows: Array, slopes: Array, g: Array) -> None:
    """Add the outer product of the sparse part of each rows[j] with slopes[:, j] to g."""
    _, _, starts, columns, values, factors = design
    classes = len(slopes)
    weights = np.empty(len(rows) * classes)
    for c in range(classes):
        for j in range(len(rows)):
            weights[j * classes + c] = factors[rows[j]] * slopes[c, j]
    for j in range(len(rows)):
        add_outer_product((columns, values, starts[rows[j]], starts[rows[j] + 1]), g, classes, weights, j * classes)


@register_jitable(forceinline=True)
def _four_columns(dense: Array, k: int, first: int, last: int) -> tuple[Array, Array, Array, Array]:
    """Return the dense columns k to k + 3, on the rows from `first` to `last`."""
    return dense[k, first:last], dense[k + 1, first:last], dense[k + 2, first:last], dense[k + 3, first:last]


@register_jitable(fastmath=SUMS)
def _add_dense(dense: Array, dense_columns: Array, first: int, x: Array, logits: Array) -> None:
    """Add the dense columns' part to the logits of the rows from `first` on."""
    classes, size = logits.shape
    k, last = 0, first + size
    # Four columns at a time, to pass over the logits less often.
    while k + 4 <= len(dense_columns):
        a0, a1, a2, a3 = _four_columns(dense, k, first, last)
        for c in range(classes):
            w0, w1 = x[dense_columns[k] * classes + c], x[dense_columns[k + 1] * classes + c]
            w2, w3 = x[dense_columns[k + 2] * classes + c], x[dense_columns[k + 3] * classes + c]
            for j in range(size):
                logits[c, j] += a0[j] * w0 + a1[j] * w1 + a2[j] * w2 + a3[j] * w3
        k += 4
    for rest in range(k, len(dense_columns)):
        a0 = dense[rest, first:last]
        for c in range(classes):
            w0 = x[dense_columns[rest] * classes + c]
            for j in range(size):
                logits[c, j] += a0[j] * w0


@register_jitable(fastmath=SUMS)
def _add_dense_transposed(dense: Array, dense_columns: Array, first: int, slopes: Array, g: Array) -> None:
    """Add the products of the dense columns, on the rows from `first` on, with each class's slopes to g."""
    classes, size = slopes.shape
    k, last = 0, first + size
    while k + 4 <= len(dense_columns):
        a0, a1, a2, a3 = _four_columns(dense, k, first, last)
        for c in range(classes):
            s0 = s1 = s2 = s3 = 0.0
            for j in range(size):
                slope = slopes[c, j]
                s0, s1, s2, s3 = s0 + a0[j] * slope, s1 + a1[j] * slope, s2 + a2[j] * slope, s3 + a3[j] * slope
            g[dense_columns[k] * classes + c] += s0
            g[dense_columns[k + 1] * classes + c] += s1
            g[dense_columns[k + 2] * classes + c] += s2
            g[dense_columns[k + 3] * classes + c] += s3
        k += 4
    for rest in range(k, len(dense_columns)):
        a0 = dense[rest, first:last]
        for c in range(classes):
            s0 = 0.0
            for j in range(size):
                s0 += a0[j] * slopes[c, j]
            g[dense_columns[rest] * classes + c] += s0


@register_jitable(fastmath=False, error_model="numpy")
def _cross_entropy(logits: Array, labels: Array) -> float:
    """Return the summed loss, and overwrite the logits with its derivatives, as in `_losses.cross_entropy`."""
    classes, size = logits.shape
    largest, others, total = np.full(size, -np.inf), np.zeros(size), 0.0
    for c in range(classes):
        for j in range(size):
            largest[j] = max(largest[j], logits[c, j])
    shifted_own = np.empty(size)
    for j in range(size):
        shifted_own[j] = logits[int(labels[j]), j] - largest[j]
    for c in range(classes):
        for j in range(size):
            logits[c, j] = _losses.exp(logits[c, j] - largest[j])
        for j in range(size):
            others[j] += 0.0 if labels[j] == c else logits[c, j]
    reciprocals = np.empty(size)
    for j in range(size):
        own = logits[int(labels[j]), j]
        total += math.log1p(others[j] + (own - 1)) - shifted_own[j]
        logits[int(labels[j]), j], reciprocals[j] = -others[j], 1 / (others[j] + own)
    for c in range(classes):
        for j in range(size):
            logits[c, j] *= reciprocals[j]
    return total


@register_jitable(fastmath=False)
def _logits(design: Any, first: int, last: int, x: Array, margins: Array, known: bool) -> Array:
    """Return the logits of these rows. They are read from `margins` if they are known, and else written there too."""
    by_class = margins.reshape(-1, len(design[5]))
    logits = np.zeros((len(by_class), last - first))
    if not known:
        if len(design[3]):
            _gather(design, np.arange(first, last), x, logits)
        _add_dense(design[0], design[1], first, x, logits)
    for c in range(len(logits)):
        stored = by_class[c, first:last]
        source, target = (stored, logits[c]) if known else (logits[c], stored)
        for j in range(last - first):
            target[j] = source[j]
    return logits


def _version() -> str:
    """Return a hash of the code that the kernels use from other files, for each of them to close over.

    numba keys its cache on a kernel's own file and on what it closes over, and would otherwise miss a change there.
    """
    return hashed(Path(_kernels.__file__).read_bytes() + Path(_sparse_rows.__file__).read_bytes())


@functools.cache
def softmax_kernels(index: str) -> Kernels:
    """Return kernels for any number of classes. They take the arguments of `kernels_for`'s, except for `partial`."""
    version = _version()

    @compiled(design_type(index), INT, INT, INT, FLOATS, OUT)
    def multiply(design: Any, first: int, last: int, block: int, x: Array, margins: Array) -> None:
        """Fill these rows of `margins`."""
        for start in range(first + 0 * len(version), last, block):
            _logits(design, start, min(start + block, last), x, margins, np.bool_(False))

    @compiled(design_type(index), INT, INT, INT, FLOATS, FLOAT, FLOATS, OUT, types.boolean, OUT)
    def gradient(
        design: Any,
        first: int,
        last: int,
        block: int,
        b: Array,
        p: float,
        x: Array,
        margins: Array,
        known: bool,
        g: Array,
    ) -> float:
        """Return the summed loss, add its gradient to g, and fill `margins` unless they are known."""
        total = 0.0 * len(version)
        for start in range(first, last, block):
            stop = min(start + block, last)
            slopes = _logits(design, start, stop, x, margins, known)
            total += _cross_entropy(slopes, b[start:stop])
            _add_dense_transposed(design[0], design[1], start, slopes, g)
            if len(design[3]):
                _scatter(design, np.arange(start, stop), slopes, g)
        return total

    @compiled(INT, INT, FLOATS, FLOAT, FLOATS, FLOATS, FLOAT, fastmath=SUMS)
    def along(first: int, last: int, b: Array, p: float, at_v: Array, at_x: Array, beta: float) -> tuple[float, float]:
        """Return the summed loss at (1 − β)·at_v + β·at_x, and its slope in β."""
        total = total_slope = 0.0 * len(version)
        n, classes = len(b), len(at_x) // len(b)
        block = rows_per_block(classes)
        for start in range(first, last, block):
            stop = min(start + block, last)
            slopes, part_slope = np.empty((classes, stop - start)), 0.0
            for c in range(classes):
                v, x = at_v[c * n + start : c * n + stop], at_x[c * n + start : c * n + stop]
                for j in range(len(x)):
                    slopes[c, j] = (1 - beta) * v[j] + beta * x[j]
            total += _cross_entropy(slopes, b[start:stop])
            for c in range(classes):
                v, x = at_v[c * n + start : c * n + stop], at_x[c * n + start : c * n + stop]
                for j in range(len(x)):
                    part_slope += slopes[c, j] * (x[j] - v[j])
            total_slope += part_slope
        return total, total_slope

    @compiled(FLOATS, INT, types.Array(types.float64, 2, "C", True), FLOATS, fastmath=SUMS)
    def partial(b: Array, c: int, logits: Array, column: Array) -> float:
        """Return the product of a column with the slopes of class c, given the logits of the rows that it touches."""
        total, slopes = 0.0 * len(version), logits.copy()
        _cross_entropy(slopes, b)
        for j in range(len(column)):
            total += slopes[c, j] * column[j]
        return total

    @compiled(design_type(index), INTS, INTS, FLOATS, FLOAT, FLOAT, FLOATS, OUT, fastmath=SUMS)
    def batch(design: Any, positions: Array, rows: Array, b: Array, p: float, lam: float, x: Array, g: Array) -> float:
        """Return the mean loss of some rows with the regulariser, and write its gradient into g."""
        square = 0.0 * len(version)
        for i in range(len(x)):
            g[i], square = lam * x[i], square + x[i] * x[i]
        stored = positions[rows]
        dense, slopes = np.ascontiguousarray(design[0][:, stored]), np.empty((int(p), len(rows)))
        _gather(design, stored, x, slopes)
        _add_dense(dense, design[1], 0, x, slopes)
        total = _cross_entropy(slopes, b[stored])
        slopes /= len(rows)
        _add_dense_transposed(dense, design[1], 0, slopes, g)
        _scatter(design, stored, slopes, g)
        return total / len(rows) + lam / 2 * square

    return Kernels(multiply, gradient, along, partial, batch)


class ColumnKernels(NamedTuple):
    """The two passes that compute a gradient from the margins, feature by feature."""

    slopes: Callable[..., float]
    gradient: Callable[..., float]


@functools.cache
def column_kernels() -> ColumnKernels:
    version = _version()

    @compiled(INT, INT, FLOATS, FLOATS, OUT)
    def slopes(first: int, last: int, b: Array, margins: Array, out: Array) -> float:
        """Return the summed loss of these rows, and write the derivatives of the mean loss into `out`, row by row."""
        total, n, classes = 0.0 * len(version), len(b), len(margins) // len(b)
        by_class, block = margins.reshape(classes, n), rows_per_block(classes)
        for start in range(first, last, block):
            stop = min(start + block, last)
            derivatives = by_class[:, start:stop].copy()
            total += _cross_entropy(derivatives, b[start:stop])
            for j in range(stop - start):
                for c in range(classes):
                    out[(start + j) * classes + c] = derivatives[c, j] * (1 / n)
        return total

    @compiled(
        INTS, types.Array(types.uint32, 1, "C", True), FLOATS, INT, INT, FLOATS, FLOAT, FLOATS, OUT, fastmath=SUMS
    )
    def gradient(
        starts: Array, rows: Array, values: Array, first: int, last: int, slopes: Array, lam: float, x: Array, g: Array
    ) -> float:
        """Write the gradient for these columns of a CSC matrix into g. Return the squared norm of their weights."""
        square, classes = 0.0 * len(version), len(x) // (len(starts) - 1)
        block = rows_per_block(classes)
        for start in range(first, last, block):
            stop = min(start + block, last)
            for i in range(start, stop):
                multiply_row((rows, values, starts[i], starts[i + 1]), slopes, classes, g, i * classes)
            weights, out = x[start * classes : stop * classes], g[start * classes : stop * classes]
            for k in range(len(out)):
                out[k] += lam * weights[k]
                square += weights[k] * weights[k]
        return square

    return ColumnKernels(slopes, gradient)
