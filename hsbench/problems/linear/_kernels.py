"""Compiled passes over a block of rows. They release the GIL and sum in an order that the data alone fixes."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from hsbench.core._arrays import Array
from hsbench.core._compiling import compiled
from hsbench.core._source import hashed
from hsbench.problems.linear import _losses

# Sums may be regrouped, which lets them use vector instructions; infinities and NaN keep their meaning.
SUMS = {"reassoc", "contract", "nsz"}
LARGEST_BLOCK = 2048

FLOATS, OUT, INT, FLOAT = types.Array(types.float64, 1, "C", True), types.float64[::1], types.int64, types.float64
INTS = types.Array(types.int64, 1, "C", True)


def design_type(index: str) -> Any:
    """The first six fields of a `Design`."""
    indices = types.Array(getattr(types, index), 1, "C", True)
    return types.Tuple([types.Array(types.float64, 2, "C", True), INTS, INTS, indices, FLOATS, FLOATS])


_compiled = functools.partial(compiled, fastmath=SUMS)


@intrinsic
def _power_of_two(context: Any, exponent: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = arguments[0].type
        bits = builder.shl(builder.add(arguments[0], integer(1023)), integer(52))
        return builder.bitcast(bits, context.get_value_type(types.float64))

    return types.float64(types.int64), generate


_TAYLOR = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


@overload(_losses.exp, jit_options={"fastmath": {"contract"}, "forceinline": True})
def _exp(m):  # type: ignore[no-untyped-def]  # numba compares this signature with the inner one
    def exp(m):  # type: ignore[no-untyped-def]
        """2^k·e^r with |r| ≤ ln(2)/2. The C library's exp is a call, which would keep the loop scalar."""
        clipped = min(m, 709.0) if m > -708.0 else -708.0
        k = np.floor(clipped * (1 / math.log(2)) + 0.5)
        r = clipped - k * _LN2_HIGH - k * _LN2_LOW
        series = 0.0
        for coefficient in _TAYLOR:
            series = series * r + coefficient
        result = series * _power_of_two(np.int64(np.int32(k)))
        return result if abs(m) <= 708.0 else (0.0 if m < 0 else m * np.inf)

    return exp


# In two halves, since the compiler unrolls, and so vectorises, only a short loop.
_HIGH_TERMS, _LOW_TERMS = tuple(1 / k for k in range(35, 18, -2)), tuple(1 / k for k in range(17, 1, -2))


@overload(_losses.log1p, jit_options={"fastmath": {"contract"}, "forceinline": True, "error_model": "numpy"})
def _log1p(e):  # type: ignore[no-untyped-def]
    def log1p(e):  # type: ignore[no-untyped-def]
        """2·atanh(s) with s = e/(2 + e) ≤ 1/3, by its series, whose first term 2s is e − s·e."""
        s = e / (2 + e)
        square, series = s * s, 0.0
        for coefficient in _HIGH_TERMS:
            series = series * square + coefficient
        for coefficient in _LOW_TERMS:
            series = series * square + coefficient
        return e - s * (e - 2 * square * series)

    return log1p


overload(_losses.one_where_negative, jit_options={"forceinline": True})(lambda m, e: lambda m, e: 1.0 if m < 0 else e)
register_jitable(forceinline=True)(_losses.negative_part)
_ONE = np.uint64(1)


# Unsigned indices spare numba its test for negative ones. With `values` None, it compiles a loop that reads none.


@register_jitable(fastmath=False)
def _gather(starts: Array, columns: Array, values: Array, factors: Array, x: Array, out: Array) -> None:
    for j in range(len(out)):
        # Two sums, since each addition waits for the one before it.
        entry, end, even, odd = np.uint64(starts[j]), np.uint64(starts[j + 1]), 0.0, 0.0
        while entry + _ONE < end:
            even += x[columns[entry]] if values is None else values[entry] * x[columns[entry]]
            entry += _ONE
            odd += x[columns[entry]] if values is None else values[entry] * x[columns[entry]]
            entry += _ONE
        if entry < end:
            even += x[columns[entry]] if values is None else values[entry] * x[columns[entry]]
        out[j] = factors[j] * (even + odd)


@register_jitable(fastmath=False)
def _scatter(starts: Array, columns: Array, values: Array, factors: Array, weights: Array, g: Array) -> None:
    for j in range(len(weights)):
        weight = factors[j] * weights[j]
        for entry in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            g[columns[entry]] += weight if values is None else values[entry] * weight


@register_jitable(fastmath=False)
def _gather_pairs(pairs: Array, factors: Array, x: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] = factors[j] * (x[pairs[2 * j]] + x[pairs[2 * j + 1]])


@register_jitable(fastmath=False)
def _scatter_pairs(pairs: Array, factors: Array, weights: Array, g: Array) -> None:
    for j in range(len(weights)):
        weight = factors[j] * weights[j]
        g[pairs[2 * j]] += weight
        g[pairs[2 * j + 1]] += weight


@register_jitable(fastmath=False)
def _pairs(starts: Array, columns: Array, values: Array, size: int) -> Array:
    """Return the columns of a block whose rows each have two ones, as two one-hot features give, or else nothing.

    On rows so short, the general loops spend most of their time finding where each row ends.
    """
    # Rows are in the order of their length, so the first and the last speak for all.
    is_pairs = not len(values) and starts[1] - starts[0] == starts[size] - starts[size - 1] == 2
    return columns[starts[0] : starts[size] if is_pairs and starts[size] - starts[0] == 2 * size else starts[0]]


@register_jitable(fastmath=SUMS)
def _multiply(design: Any, first: int, x: Array, out: Array) -> None:
    """out = A·x on the rows from `first` on."""
    dense, dense_columns, starts, columns, values, factors = design
    size, k = len(out), 0
    pairs = _pairs(starts[first:], columns, values, size)
    if len(pairs):
        _gather_pairs(pairs, factors[first:], x, out)
    elif len(values):
        _gather(starts[first:], columns, values, factors[first:], x, out)
    elif len(columns):
        _gather(starts[first:], columns, None, factors[first:], x, out)
    else:
        out[:] = 0
    # Four columns at a time, to pass over `out` less often.
    while k + 4 <= len(dense_columns):
        a, b = dense[k, first : first + size], dense[k + 1, first : first + size]
        c, d = dense[k + 2, first : first + size], dense[k + 3, first : first + size]
        xa, xb, xc, xd = x[dense_columns[k]], x[dense_columns[k + 1]], x[dense_columns[k + 2]], x[dense_columns[k + 3]]
        for j in range(size):
            out[j] += a[j] * xa + b[j] * xb + c[j] * xc + d[j] * xd
        k += 4
    for rest in range(k, len(dense_columns)):
        a, xa = dense[rest, first : first + size], x[dense_columns[rest]]
        for j in range(size):
            out[j] += a[j] * xa


@register_jitable(fastmath=SUMS)
def _multiply_transposed(design: Any, first: int, weights: Array, g: Array) -> None:
    """g += Aᵀ·weights on the rows from `first` on."""
    dense, dense_columns, starts, columns, values, factors = design
    size = len(weights)
    for k in range(len(dense_columns)):
        column, total = dense[k, first : first + size], 0.0
        for j in range(size):
            total += column[j] * weights[j]
        g[dense_columns[k]] += total
    pairs = _pairs(starts[first:], columns, values, size)
    if len(pairs):
        _scatter_pairs(pairs, factors[first:], weights, g)
    elif len(values):
        _scatter(starts[first:], columns, values, factors[first:], weights, g)
    elif len(columns):
        _scatter(starts[first:], columns, None, factors[first:], weights, g)


class Kernels(NamedTuple):
    multiply: Callable[..., None]
    gradient: Callable[..., float]
    along: Callable[..., tuple[float, float]]
    partial: Callable[..., float]
    batch: Callable[..., float]


@functools.cache
def _multiplier(index: str) -> Callable[..., None]:
    @_compiled(design_type(index), INT, INT, INT, FLOATS, OUT)
    def multiply(design: Any, first: int, last: int, block: int, x: Array, margins: Array) -> None:
        for start in range(first, last, block):
            _multiply(design, start, x, margins[start : min(start + block, last)])

    return multiply


@functools.cache
def _jitable(loss: Callable[..., Any]) -> None:
    register_jitable(forceinline=True, error_model="numpy")(loss)


@functools.cache
def kernels_for(loss: Callable[..., Any], index: str = "uint16") -> Kernels:
    """`index` is the type of the design's column numbers. A `block` is as many rows as stay in the cache."""
    _jitable(loss)
    # numba keys its cache on this file and on what a kernel closes over, and would miss a change in a loss.
    version = hashed(Path(_losses.__file__).read_bytes())

    @_compiled(design_type(index), INT, INT, INT, FLOATS, FLOAT, FLOATS, OUT, types.boolean, OUT)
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
        """The summed loss; adds its gradient to g, and fills `margins` unless they are known."""
        total, slopes = 0.0 * len(version), np.empty(block)
        for start in range(first, last, block):
            size = min(block, last - start)
            m, responses, part = margins[start : start + size], b[start : start + size], 0.0
            if not known:
                _multiply(design, start, x, m)
            for j in range(size):
                value, slopes[j] = loss(m[j], responses[j], p)
                part += value
            total += part
            _multiply_transposed(design, start, slopes[:size], g)
        return total

    @_compiled(INT, INT, FLOATS, FLOAT, FLOATS, FLOATS, FLOAT)
    def along(first: int, last: int, b: Array, p: float, at_v: Array, at_x: Array, beta: float) -> tuple[float, float]:
        """The summed loss at (1 − β)·at_v + β·at_x, and its slope in β."""
        total = total_slope = 0.0 * len(version)
        for start in range(first, last, LARGEST_BLOCK):
            stop, part, part_slope = min(start + LARGEST_BLOCK, last), 0.0, 0.0
            v, x, responses = at_v[start:stop], at_x[start:stop], b[start:stop]
            for j in range(len(x)):
                value, slope = loss((1 - beta) * v[j] + beta * x[j], responses[j], p)
                part += value
                part_slope += slope * (x[j] - v[j])
            total, total_slope = total + part, total_slope + part_slope
        return total, total_slope

    @_compiled(FLOATS, FLOAT, FLOATS, FLOATS)
    def partial(b: Array, p: float, margins: Array, column: Array) -> float:
        total = 0.0 * len(version)
        for j in range(len(column)):
            total += loss(margins[j], b[j], p)[1] * column[j]
        return total

    @_compiled(design_type(index), INTS, INTS, FLOATS, FLOAT, FLOAT, FLOATS, OUT)
    def batch(design: Any, positions: Array, rows: Array, b: Array, p: float, lam: float, x: Array, g: Array) -> float:
        """The mean loss of some rows with the regulariser; writes its gradient into g."""
        dense, dense_columns, starts, columns, values, factors = design
        total = square = 0.0 * len(version)
        for i in range(len(x)):
            g[i], square = lam * x[i], square + x[i] * x[i]
        # Stage by stage, so that the processor waits for many rows from memory at once, and not for each in turn.
        stored = positions[rows]
        firsts, ends, weights, responses = starts[stored], starts[stored + 1], factors[stored], b[stored]
        margins, filled = np.zeros(len(rows)), dense[:, stored]
        for i in range(len(rows)):
            if firsts[i] < ends[i]:
                margins[i] = x[columns[firsts[i]]] * (values[firsts[i]] if len(values) else 1.0)
        for i in range(len(rows)):
            first, end, margin = np.uint64(firsts[i]), np.uint64(ends[i]), margins[i]
            for entry in range(first + _ONE, end):
                margin += x[columns[entry]] * (values[entry] if len(values) else 1.0)
            margin *= weights[i]
            for k in range(len(dense_columns)):
                margin += filled[k, i] * x[dense_columns[k]]
            value, slope = loss(margin, responses[i], p)
            total, slope = total + value, slope / len(rows)
            for entry in range(first, end):
                g[columns[entry]] += slope * weights[i] * (values[entry] if len(values) else 1.0)
            for k in range(len(dense_columns)):
                g[dense_columns[k]] += slope * filled[k, i]
        return total / len(rows) + lam / 2 * square

    return Kernels(_multiplier(index), gradient, along, partial, batch)
