"""Finite-difference gradients, with error bounds that account for rounding in f."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from hsbench.core._arrays import Array

_EPS, _SINGLE_EPS = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)
_WIDEST, _MOST_SHORTENINGS, _MOST_HALVINGS = 0.1, 6, 40


class Differences:
    """`scheme`, `step` and `relative_step` are scipy's `jac`, `eps` and `finite_diff_rel_step`."""

    def __init__(self, scheme: str | None, step: Array, relative_step: Array, gtol: float) -> None:
        self.scheme, self._step, self._relative_step, self._gtol = scheme or "2-point", step, relative_step, gtol
        # As in scipy, steps are absolute unless a scheme is named. As scipy's `method=`, we are not told the name.
        self._is_relative = bool(scheme) or (relative_step is not None and step is None)
        # Whether float32 has held each of f's values. Their type does not tell, as `.item()` makes it a float.
        self._is_single = True
        # Coarse rounding makes f a staircase. This is the height of a stair, once one has been seen.
        self._stair_height = 0.0
        # Whether a central difference has been seen to bend by enough to matter.
        self._bends = False

    def note(self, value: float) -> None:
        self._is_single = self._is_single and float(np.float32(value)) == value

    def _rounding(self, f_x: float) -> float:
        return max((_SINGLE_EPS if self._is_single else _EPS) * abs(f_x), self._stair_height)

    def _steps(self, x: Array, sizes: Array) -> Array:
        default = _EPS ** (1 / 3 if self.scheme == "3-point" else 1 / 2)
        if self._is_relative:
            return sizes * (default if self._relative_step is None else self._relative_step)
        absolute = default if self.scheme == "3-point" else 1e-8 if self._step is None else self._step
        return np.where(x + absolute == x, sizes * default, absolute)

    def gradient(self, f: Callable[[Array], Array], x: Array, f_x: float) -> tuple[Array, float]:
        """Return the gradient and a bound on its error. For forward differences the bound is infinite."""
        sizes = np.maximum(1, np.abs(x))
        steps = self._steps(x, sizes)

        def along(i: int) -> Callable[[complex], Array]:
            def moved(h: complex) -> Array:
                point = x.astype(type(h))
                point[i] += h
                return f(point)

            return moved

        # Steps that x can hold exactly.
        steps = ((x + steps) - x).tolist()
        if self.scheme == "cs":
            values = [along(i)(1j * h) for i, h in enumerate(steps)]
            if all(isinstance(value, complex) or value == math.inf for value in values):
                return np.imag(values) / steps, 0.0
            warnings.warn('fun drops the imaginary part, so jac="3-point" is used instead', RuntimeWarning, 2)
            self.scheme = "3-point"
            return self.gradient(f, x, f_x)
        if self.scheme == "2-point":
            return np.array([_one_sided(along(i), f_x, h) for i, h in enumerate(steps)]), math.inf
        found = [self._central(along(i), x[i], f_x, h) for i, h in enumerate(steps)]
        if max(abs(slope) + error for slope, error in found) <= self._gtol:
            jumps = (self._jump(along(i), f_x, h, _WIDEST * sizes[i]) for i, h in enumerate(steps))
            if jump := next(filter(None, jumps), 0.0):
                self._stair_height = jump
                return self.gradient(f, x, f_x)
        return np.array([slope for slope, _ in found]), max(error for _, error in found)

    def _jump(self, f: Callable[[complex], float], f_x: float, h: float, widest: float) -> float:
        """Return the height of a stair in f's first clear change, or 0. A smooth term can mask a rounded one."""
        while (h := 10 * h) <= widest:
            far, f_far = max((h, f(h)), (-h, f(-h)), key=lambda end: abs(end[1] - f_x))
            clear = 2 * self._gtol * h + 4 * self._rounding(f_x)
            if abs(f_far - f_x) > clear:
                break
        else:
            return 0.0
        near, f_near = 0.0, f_x
        for _ in range(_MOST_HALVINGS):
            if not clear < abs(f_far - f_near) < math.inf:
                return 0.0
            f_middle = f(middle := (near + far) / 2)
            if abs(f_middle - f_near) > abs(f_far - f_middle):
                far, f_far = middle, f_middle
            else:
                near, f_near = middle, f_middle
        return abs(f_far - f_near)

    def _central(self, f: Callable[[complex], float], x_i: float, f_x: float, first: float) -> tuple[float, float]:
        """Return a slope and its error. The step grows until f resolves it, and shrinks until f is nearly quadratic."""
        h = first
        while True:
            ahead, behind = f(h), f(-h)
            if not math.isfinite(ahead + behind):
                # At the edge of a domain.
                return _one_sided(f, f_x, first * 1e-3), math.inf
            slope, error = (ahead - behind) / (2 * h), self._rounding(f_x) / h
            is_resolved = not ahead == behind == f_x and error <= max(self._gtol / 4, abs(slope) / 100)
            if is_resolved or h > _WIDEST * max(1, abs(x_i)):
                break
            h *= 10
        if h == first and abs(slope) > 100 * self._gtol and not self._bends:
            return slope, error
        for shortenings in range(1, _MOST_SHORTENINGS + 1):
            far_ahead, far_behind = f(2 * h), f(-2 * h)
            # Over twice the step, a smooth function's second difference is four times, and its slope bends thrice.
            near, far = abs(ahead + behind - 2 * f_x), abs(far_ahead + far_behind - 2 * f_x)
            bend = ((far_ahead - far_behind) / (4 * h) - slope) / 3
            uncertainty = abs(bend) if far >= 3 * near else max(abs(bend), near / h - 4 * error)
            if not math.isfinite(bend):
                return slope, math.inf
            shorter = float((x_i + h / 10) - x_i)
            if uncertainty <= max(self._gtol / 4, abs(slope) / 100, 10 * error) or h > first or not shorter:
                break
            changes = [abs(value - f_x) for value in (ahead, behind) if value != f_x]
            self._bends, h = True, shorter
            ahead, behind = f(h), f(-h)
            if stair := self._stair(f_x, ahead, behind, changes, shortenings == _MOST_SHORTENINGS):
                self._stair_height = stair
                return self._central(f, x_i, f_x, first)
            slope, error, bend = (ahead - behind) / (2 * h), self._rounding(f_x) / h, 0.0
        return slope - bend, error + uncertainty

    def _stair(self, f_x: float, ahead: float, behind: float, changes: list[float], is_shortest: bool) -> float:
        """Return the height of a stair in f, or 0. Over a tenth of the step, its `changes` vanish or do not shrink."""
        if f_x and ahead == behind == f_x:
            return min(changes) if min(changes, default=0) > self._rounding(f_x) else 0.0
        persists = abs(ahead - behind) > max(changes, default=math.inf) / 2 > self._rounding(f_x)
        return abs(ahead - behind) if is_shortest and persists else 0.0


def _one_sided(f: Callable[[complex], float], f_x: float, h: float) -> float:
    if not h:
        return 0.0
    return (ahead - f_x) / h if math.isfinite(ahead := f(h)) else (f_x - f(-h)) / h
