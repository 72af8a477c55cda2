"""The numbers on which a method is traced. They allow fixed linear combinations, and reject everything else.

A vector is a NumPy array of `Entry` objects, so that copies, views, stacks and in-place updates behave as they do on
floats. Whatever else a method computes from them, such as a norm, is an `Unknown`, which it may keep but not act on.
"""

import linecache
import numbers
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, Protocol

import numpy as np

from hsbench.core._arrays import Array

_NOT_THE_METHODS = tuple(str(path) for path in (Path(__file__).parent, Path(__file__).parents[1] / "core"))


class Rejected(BaseException):
    """The method cannot be traced. This is no Exception, so that the method's own handlers let it pass."""


class Tracer(Protocol):
    coordinates: frozenset[int]

    def reject(self, cause: str) -> NoReturn: ...

    def is_stationary(self, point: int | bytes) -> bool: ...


def place() -> str:
    """Return the line of the method's code that is running now."""
    frame: Any = sys._getframe()
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_NOT_THE_METHODS)
        or frame.f_globals.get("__name__", "").partition(".")[0] in ("numpy", "scipy", "array_api_compat")
    ):
        frame = frame.f_back
    if frame.f_globals.get("__name__") == "hsbench.trial._driving":
        # The harness is looking at an iterate, and the method waits at the line that yielded it.
        frame = getattr(frame.f_locals.get("steps"), "gi_frame", None) or frame
    file, line = frame.f_code.co_filename, frame.f_lineno
    source = linecache.getline(file, line).strip()
    return f"{file}, line {line}" + (f" ({source})" if source else "")


def _refusal(cause: str) -> Callable[..., NoReturn]:
    return lambda self, *_: self.tracer.reject(cause)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | np.bool_)


class Entry:
    """One coordinate of a linear combination of x0 and of the vectors that the oracle has given."""

    def __init__(self, tracer: Tracer, coordinate: int, weights: Array) -> None:
        self.tracer, self.coordinate, self.weights = tracer, coordinate, weights

    def __deepcopy__(self, memo: object) -> "Entry":
        return self

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if isinstance(other, Entry) and other.coordinate == self.coordinate:
            return Entry(self.tracer, self.coordinate, self.weights + other.weights)
        if isinstance(other, Unknown):
            return other._derived()
        if _is_number(other):
            return self if other == 0 else Unknown(self.tracer, "a vector with a constant added to its entries")
        return Unknown(self.tracer, "a sum of different coordinates")

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if isinstance(other, Unknown):
            other.reject()
        if not isinstance(other, Entry):
            return Entry(self.tracer, self.coordinate, self.weights * float(other))
        (used,) = np.nonzero(self.weights)
        is_square = other.coordinate == self.coordinate and np.array_equal(other.weights, self.weights)
        vanishes_with = int(used[0]) if is_square and len(used) == 1 else None
        return Unknown(self.tracer, "a norm or a product of vectors", vanishes_with, frozenset([self.coordinate]))

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if isinstance(other, Unknown):
            other.reject()
        return Entry(self.tracer, self.coordinate, self.weights / float(other))

    def __pow__(self, exponent: Any) -> Any:
        return self * self if _is_number(exponent) and exponent == 2 else Unknown(self.tracer, "a power of a vector")

    def __neg__(self) -> Any:
        return self * -1

    def __pos__(self) -> Any:
        return self

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __abs__(self) -> "Unknown":
        return Unknown(self.tracer, "the size of an entry")

    def conjugate(self) -> "Entry":
        return self

    __radd__, __rmul__ = __add__, __mul__
    __float__ = __int__ = _refusal(
        "it turns the entries of a vector into floats, as a norm or dtype=float does; give a buffer dtype=x.dtype"
    )
    __lt__ = __le__ = __gt__ = __ge__ = __bool__ = __rtruediv__ = _refusal("it reads the entries of a vector")
    __eq__ = __ne__ = __hash__ = __lt__


class Unknown:
    """A number that depends on the function. It can be stored, combined and multiplied by 0, but not acted on.

    One test is allowed: whether a gap, or the norm of a gradient, is exactly 0. `vanishes_with` is then the gap's point
    or the gradient's place among the oracle's vectors, and `coordinates` says which squares a norm has summed so far.
    """

    def __init__(
        self,
        tracer: Tracer,
        what: str,
        vanishes_with: int | bytes | None = None,
        coordinates: frozenset[int] | None = None,
    ) -> None:
        self.tracer, self.what, self.vanishes_with, self.coordinates = tracer, what, vanishes_with, coordinates
        self.origin = place()

    def _derived(self, keeps_zero: bool = False) -> "Unknown":
        derived = object.__new__(Unknown)
        vars(derived).update(vars(self), vanishes_with=self.vanishes_with if keeps_zero else None)
        return derived

    def reject(self, *_: object) -> NoReturn:
        taken = "" if place() == self.origin else f", from {self.origin}"
        self.tracer.reject(f"it acts on {self.what}{taken}")

    def __deepcopy__(self, memo: object) -> "Unknown":
        return self

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        is_same = isinstance(other, Unknown) and other.vanishes_with == self.vanishes_with
        total = self._derived(is_same or (_is_number(other) and other == 0))
        if is_same and self.coordinates and other.coordinates:
            total.coordinates = self.coordinates | other.coordinates
        return total

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray | Entry):
            self.reject()
        if _is_number(other):
            return 0.0 if other == 0 and self.vanishes_with is not None else self._derived(other > 0)
        return self._derived(other is self)

    def __pow__(self, exponent: Any) -> "Unknown":
        return self._derived(_is_number(exponent) and exponent > 0)

    def sqrt(self) -> "Unknown":
        return self._derived(True)

    def _combined(self, other: Any = None) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else self._derived()

    def _sign(self, other: Any) -> int:
        """Return the sign of this number less another, if that is a test for an exact 0."""
        is_whole = self.coordinates is None or self.coordinates == self.tracer.coordinates
        if self.vanishes_with is None or not is_whole or not (_is_number(other) and other == 0):
            self.reject()
        return int(not self.tracer.is_stationary(self.vanishes_with))

    def __lt__(self, other: Any) -> bool:
        is_never = self.vanishes_with is not None and _is_number(other) and other <= 0
        return False if is_never else self._sign(other) < 0

    def __ge__(self, other: Any) -> bool:
        return not self < other

    def __gt__(self, other: Any) -> bool:
        return self._sign(other) > 0

    def __le__(self, other: Any) -> bool:
        return not self > other

    def __eq__(self, other: Any) -> bool:
        return self._sign(other) == 0

    def __bool__(self) -> bool:
        return self > 0

    def __format__(self, specification: str) -> str:
        return "?"

    __radd__, __rmul__ = __add__, __mul__
    __sub__ = __rsub__ = __truediv__ = __rtruediv__ = __rpow__ = __neg__ = __abs__ = _combined
    __int__ = __index__ = __round__ = __hash__ = reject

    def __float__(self) -> float:
        self.tracer.reject(f"it turns {self.what} into a float, which cannot be followed; to log it, keep it as it is")


class Value(Unknown):
    """f at a point, or with no point f*. Only their difference, the gap, has a known sign."""

    def __init__(self, tracer: Tracer, point: bytes | None) -> None:
        super().__init__(tracer, "a value of f")
        self.point = point

    def _gap(self, other: Any) -> Unknown | None:
        is_gap = isinstance(other, Value) and other.point is None and self.point is not None
        return Unknown(self.tracer, self.what, self.point) if is_gap else None

    def __sub__(self, other: Any = None) -> Any:
        gap = self._gap(other)
        return self._combined(other) if gap is None else gap

    def __mul__(self, other: Any) -> Any:
        return 0.0 if _is_number(other) and other == 0 else super().__mul__(other)

    def __lt__(self, other: Any) -> bool:
        return other > self if isinstance(other, Value) and self.point is None else self - other < 0

    def __gt__(self, other: Any) -> bool:
        return self - other > 0

    def __eq__(self, other: Any) -> bool:
        return self - other == 0

    __rmul__ = __mul__
    __hash__ = Unknown.reject


class Vector(np.ndarray):
    """An array of entries that can also be added in place to a buffer of zeros, such as `np.zeros(len(x))`."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        def plain(value: Any) -> Any:
            return value.view(np.ndarray) if isinstance(value, Vector) else value

        (target,) = options.pop("out", None) or [None]
        result = getattr(ufunc, method)(*map(plain, inputs), **options)
        if target is not None and target.dtype == object:
            target[...] = result
            return target
        if target is not None:
            # Floats cannot hold entries. The name is bound to the result, and any alias of the buffer is spoilt.
            target[...] = np.nan
        return result.view(Vector) if isinstance(result, np.ndarray) and result.dtype == object else result

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(Vector)
