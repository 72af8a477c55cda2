"""The compiled passes of softmax regression. Like those of `_kernels`, they sum in an order that the data alone fixes.

The weights have a row for each feature, so a sparse entry reads or updates all its classes with a few vector
instructions. The logits of a block have a row for each class, so the exponentials and the dense columns vectorise over
the data's rows, however few classes there are.
"""

import functools
import math
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]  # numba depends on it
from numba import types
from numba.extending import intrinsic, register_jitable

from hsbench.core._arrays import Array
from hsbench.core._compiling import compiled
from hsbench.core._source import hashed
from hsbench.problems.linear import _kernels, _losses
from hsbench.problems.linear._kernels import FLOAT, FLOATS, INT, INTS, OUT, SUMS, Kernels, design_type

_LOGITS_PER_BLOCK = 2048
_LEAST_BLOCK, _LARGEST_BLOCK = 32, 512


@register_jitable
def rows_per_block(classes: int) -> int:
    """Return how many rows to process at once, so that their logits stay in the processor's fastest cache."""
    return max(_LEAST_BLOCK, min(_LARGEST_BLOCK, _LOGITS_PER_BLOCK // classes // _LEAST_BLOCK * _LEAST_BLOCK))


def _vector_update(width: int) -> Any:
    """Return a function that does target[t : t + width] += scale · source[s : s + width] as one vector operation."""

    @intrinsic
    def update(context: Any, target: Any, t: Any, scale: Any, source: Any, s: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector = ir.VectorType(ir.DoubleType(), width)

            def address(position: int) -> Any:
                array = context.make_array(signature.args[position])(context, builder, arguments[position])
                return builder.bitcast(builder.gep(array.data, [arguments[position + 1]]), vector.as_pointer())

            scales = ir.Constant(vector, None)
            for lane in range(width):
                scales = builder.insert_element(scales, arguments[2], ir.IntType(32)(lane))
            product = builder.fmul(scales, builder.load(address(3), align=8), flags=["contract"])
            total = builder.fadd(builder.load(address(0), align=8), product, flags=["contract"])
            builder.store(total, address(0), align=8)
            return context.get_dummy_value()

        return types.void(target, types.int64, types.float64, source, types.int64), generate

    return update


_update_8, _update_4, _update_2, _update_1 = map(_vector_update, (8, 4, 2, 1))


@register_jitable(forceinline=True)
def _add_scaled(target: Array, t: int, scale: float, source: Array, s: int, count: int) -> None:
    """Do target[t : t + count] += scale · source[s : s + count]. The compiler leaves so short a plain loop scalar."""
    done = 0
    while done + 8 <= count:
        _update_8(target, t + done, scale, source, s + done)
        done += 8
    if count & 4:
        _update_4(target, t + done, scale, source, s + done)
        done += 4
    if count & 2:
        _update_2(target, t + done, scale, source, s + done)
        done += 2
    if count & 1:
        _update_1(target, t + done, scale, source, s + done)


@register_jitable(fastmath=False)
def _gather(design: Any, rows: Array, x: Array, logits: Array) -> None:
    """Set logits[c, j] to the product of the sparse part of rows[j] with the weights of class c."""
    _, _, starts, columns, values, factors = design
    classes = len(logits)
    sums = np.zeros(len(rows) * classes)
    for j in range(len(rows)):
        for entry in range(np.uint64(starts[rows[j]]), np.uint64(starts[rows[j] + 1])):
            _add_scaled(sums, j * classes, values[entry] if len(values) else 1.0, x, columns[entry] * classes, classes)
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
        for entry in range(np.uint64(starts[rows[j]]), np.uint64(starts[rows[j] + 1])):
            _add_scaled(
                g, columns[entry] * classes, values[entry] if len(values) else 1.0, weights, j * classes, classes
            )


@register_jitable(fastmath=SUMS)
def _add_dense(dense: Array, dense_columns: Array, first: int, x: Array, logits: Array) -> None:
    """Add the dense columns' part to the logits of the rows from `first` on."""
    classes, size = logits.shape
    k, last = 0, first + size
    # Four columns at a time, to pass over the logits less often.
    while k + 4 <= len(dense_columns):
        a0, a1, a2, a3 = (
            dense[k, first:last],
            dense[k + 1, first:last],
            dense[k + 2, first:last],
            dense[k + 3, first:last],
        )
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
        a0, a1, a2, a3 = (
            dense[k, first:last],
            dense[k + 1, first:last],
            dense[k + 2, first:last],
            dense[k + 3, first:last],
        )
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


@functools.cache
def softmax_kernels(index: str) -> Kernels:
    """Return kernels for any number of classes. They take the arguments of `kernels_for`'s, except for `partial`."""
    # numba keys its cache on this file and on what a kernel closes over, and would miss a change in the exponential.
    version = hashed(Path(_kernels.__file__).read_bytes())

    @compiled(design_type(index), INT, INT, INT, FLOATS, OUT)
    def multiply(design: Any, first: int, last: int, block: int, x: Array, margins: Array) -> None:
        for start in range(first, last, block):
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
