"""Wraps a function with scipy's conventions as a `Problem`."""

import math
from typing import Any

import numpy as np

from hsbench.core._arrays import Array, is_complex
from hsbench.core._budget import Stop
from hsbench.core._errors import InputError
from hsbench.core._problem import Problem
from hsbench.minimize._differences import Differences


class Evaluation:
    """The cached value and gradient at one point. Outside the domain, f is infinite."""

    f: float | None = None
    g: Array = None
    # How far the gradient may be off.
    error = 0.0

    def __init__(self, x: Array) -> None:
        self.x = x


class Objective(Problem):
    """Counts evaluations, caches the last one, and remembers the last point whose gradient was small."""

    def __init__(self, fun: Any, jac: Any, args: tuple[Any, ...], x0: Array, gtol: float, constants: Any) -> None:
        super().__init__(x0 if is_complex(x0) else np.asarray(x0, float), **constants)
        self._fun, self._jac, self._args, self._gtol = fun, jac, args, gtol
        self._last = Evaluation(self.x0)
        self.nfev = self.njev = 0
        self.maxfun = math.inf
        self.candidate: Evaluation | None = None

    def at(self, x: Array) -> Evaluation:
        if x[0] != self._last.x[0] or not (x == self._last.x).all():
            self._last = Evaluation(x.copy())
        return self._last

    def value(self, x: Array) -> float:
        return self.value_at(self.at(x))

    def gradient(self, x: Array) -> Array:
        return self.gradient_at(self.at(x)).copy()

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        point = self.at(x)
        return self.value_at(point), self.gradient_at(point).copy()

    def value_at(self, point: Evaluation) -> float:
        if point.f is None:
            found = self._call(point.x)
            if self._jac is True and found is not None:
                point.f = self._number(found[0])
                self._note(point, found[1])
            else:
                point.f = self._number(found)
        return point.f

    def gradient_at(self, point: Evaluation) -> Array:
        if point.g is None and not callable(self._jac):
            self.value_at(point)
        if point.g is None:
            if point.f == math.inf:
                self._note(point, None)
            elif isinstance(self._jac, Differences):
                g, point.error = self._jac.gradient(self._uncached_value, point.x, self.value_at(point))
                self._note(point, g)
            else:
                self._note(point, self._guarded(self._jac, point.x))
        return point.g

    def sharpen(self, point: Evaluation) -> bool:
        """Switch from forward to central differences at this point. Return False if forward ones were not in use."""
        if not isinstance(self._jac, Differences) or self._jac.scheme != "2-point":
            return False
        self._jac.scheme, self._last, point.g = "3-point", point, None
        return True

    def _uncached_value(self, x: Array) -> Any:
        return self._number(self._call(x))

    def _call(self, x: Array) -> Any:
        if self.nfev >= self.maxfun:
            raise Stop("budget")
        self.nfev += 1
        found = self._guarded(self._fun, x)
        if found is not None and (self._jac is True) != (isinstance(found, tuple | list) and len(found) == 2):
            raise InputError("fun must return a number, or with jac=True a pair (value, gradient)")
        return found

    def _guarded(self, function: Any, x: Array) -> Any:
        """None where `math.exp` raises; NumPy would give infinity, from which a search backs off."""
        try:
            found = function(x.copy(), *self._args)
        except OverflowError:
            return None
        if found is None:
            raise InputError("fun and jac must return something, but one returned None")
        return found

    def _number(self, found: Any) -> Any:
        if not isinstance(found, float) and found is not None:
            array = np.asarray(found)
            if array.size != 1:
                raise InputError(f"fun must return one number, not an array of shape {array.shape}")
            if array.dtype.kind == "c" and isinstance(self._jac, Differences) and self._jac.scheme == "cs":
                return array.item()
            found = float(array.item())
        if found == -math.inf:
            raise Stop("diverged")
        value = math.inf if found is None or math.isnan(found) else float(found)
        if isinstance(self._jac, Differences):
            self._jac.note(value)
        return value

    def _note(self, point: Evaluation, gradient: Array) -> None:
        self.njev += gradient is not None
        if point.f == math.inf or gradient is None:
            # Whatever stands for a gradient outside the domain, zeros perhaps, is none.
            point.g = np.full_like(self.x0, np.nan)
            return
        point.g = np.array(gradient, float, ndmin=1)
        if point.g.shape != self.x0.shape:
            raise InputError(f"jac gives shape {point.g.shape}, but x0 has shape {self.x0.shape}")
        if not abs(point.g[0]) > self._gtol and np.abs(point.g).max() <= self._gtol:
            self.candidate = point
