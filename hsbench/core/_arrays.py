"""The few array operations that methods need, for NumPy and for every other back end."""

import math
from typing import Any

import numpy as np

from hsbench.core._backends import Array as Array
from hsbench.core._backends import backend_of

# BLAS splits longer sums between threads, and their rounding would then depend on how many there are.
_LONGEST_SERIAL_DOT = 8192


def namespace(x: Array) -> Any:
    """Return the array-API module of x's library."""
    return np if type(x) is np.ndarray else backend_of(x).namespace(x)


def dot(a: Array, b: Array) -> float:
    if type(a) is not np.ndarray:
        # While `worst_case` traces a method, the product is a symbol.
        return a @ b if isinstance(a, np.ndarray) and a.dtype == object else float(a @ b)
    return float(a.dot(b) if len(a) <= _LONGEST_SERIAL_DOT else np.einsum("i,i", a, b))


def unread_dot(a: Array, b: Array) -> Array:
    """Return the dot product without waiting for a device. `read` turns several such numbers into floats at once."""
    return dot(a, b) if type(a) is np.ndarray else a @ b


def read(*scalars: Array) -> list[float]:
    return backend_of(scalars[0]).read(scalars)


def norm(a: Array) -> float:
    square = dot(a, a)
    return math.sqrt(square) if type(square) is float else square**0.5


def copy(x: Array) -> Array:
    return x.copy() if isinstance(x, np.ndarray) else namespace(x).asarray(x, copy=True)


def shifted(x: Array, i: int, step: float) -> Array:
    """Return x + step·e_i as a new array."""
    return backend_of(x).add_at(copy(x), i, step)


def clip(x: Array, low: Array, high: Array) -> Array:
    # np.clip spends longer on its arguments than on a short vector.
    return np.minimum(np.maximum(x, low), high) if type(x) is np.ndarray else backend_of(x).clip(x, low, high)


def take(array: Array, rows: Array) -> Array:
    # The array API's `take` also handles negative indices, which costs torch three more operations.
    return array.index_select(0, rows) if hasattr(array, "index_select") else namespace(array).take(array, rows, axis=0)


def epsilon(x: Array) -> float:
    # The symbols on which `worst_case` traces a method stand for float64.
    return float(np.finfo(float).eps if x.dtype == object else namespace(x).finfo(x.dtype).eps)


def is_complex(values: Array) -> bool:
    return "complex" in str(values.dtype) if hasattr(values, "dtype") else bool(np.iscomplexobj(values))


def is_finite(x: Array) -> bool:
    # The sum of squares is the quicker test, and fails for a finite x only by overflow.
    if type(x) is np.ndarray and math.isfinite(x.dot(x)):
        return True
    xp = namespace(x)
    return bool(xp.all(xp.isfinite(x)))


def like(values: Array, x: Array) -> Array:
    """Return `values` in the library, the precision and on the device of x."""
    if type(x) is np.ndarray and hasattr(values, "detach"):
        values = to_numpy(values)
    return namespace(x).asarray(values, dtype=x.dtype, device=x.device)


def to_numpy(x: Array) -> Array:
    return x if type(x) is np.ndarray else backend_of(x).to_numpy(x)
