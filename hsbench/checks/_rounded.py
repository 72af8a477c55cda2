"""Numbers that carry a bound on their rounding error, so that a check's tolerance follows its terms."""

import math
from typing import TypeAlias

Number: TypeAlias = "Rounded | float"


class Rounded:
    """`value`, known to within `error`. Arithmetic propagates the bound."""

    __slots__ = ("error", "value")
    # NumPy scalars then defer to the reflected operators below.
    __array_ufunc__ = None

    def __init__(self, value: float, error: float) -> None:
        self.value, self.error = value, error

    def __add__(self, other: Number) -> "Rounded":
        if isinstance(other, Rounded):
            return Rounded(self.value + other.value, self.error + other.error)
        return Rounded(self.value + other, self.error)

    def __neg__(self) -> "Rounded":
        return Rounded(-self.value, self.error)

    def __abs__(self) -> "Rounded":
        return Rounded(abs(self.value), self.error)

    def __sub__(self, other: Number) -> "Rounded":
        return self + -other

    def __rsub__(self, other: float) -> "Rounded":
        return -self + other

    def __mul__(self, other: Number) -> "Rounded":
        if isinstance(other, Rounded):
            error = (abs(self.value) + self.error) * other.error + abs(other.value) * self.error
            return Rounded(self.value * other.value, error)
        return Rounded(self.value * other, self.error * abs(other))

    def __truediv__(self, other: Number) -> "Rounded":
        return self * other**-1

    def __rtruediv__(self, other: float) -> "Rounded":
        return self**-1 * other

    def __pow__(self, power: float) -> "Rounded":
        """For a square, or a quantity that is not negative but for rounding."""
        if power == 2:
            return self * self
        size = max(self.value, 0.0)
        low = max(size - self.error, 0.0)
        if power < 0 and low == 0:
            return Rounded(0.0, math.inf)
        return Rounded(size**power, abs((size + self.error) ** power - low**power))

    __radd__ = __add__
    __rmul__ = __mul__

    def __float__(self) -> float:
        return float(self.value)

    def __lt__(self, other: Number) -> bool:
        return self.value < float(other)

    def __gt__(self, other: Number) -> bool:
        return self.value > float(other)

    def __le__(self, other: Number) -> bool:
        return self.value <= float(other)

    def __ge__(self, other: Number) -> bool:
        return self.value >= float(other)

    def __repr__(self) -> str:
        return f"{self.value!r} ± {self.error:.1e}"


class GapTerm(Rounded):
    """A number that was computed from the gap at some iterate.

    If it is at least `factor` times the gap at `point`, then an upper bound on it is also one on that gap. `point` is
    None once arithmetic has broken that relation.
    """

    __slots__ = ("factor", "point")

    def __init__(self, number: Rounded, point: object, factor: float = 1.0) -> None:
        super().__init__(number.value, number.error)
        self.point, self.factor = point, factor

    def __add__(self, other: Number) -> "GapTerm":
        is_kept = not isinstance(other, GapTerm) and float(other) >= 0
        return GapTerm(super().__add__(other), self.point if is_kept else None, self.factor)

    def __mul__(self, other: Number) -> "GapTerm":
        is_kept = not isinstance(other, GapTerm) and float(other) > 0
        return GapTerm(super().__mul__(other), self.point if is_kept else None, self.factor * float(other))

    def __neg__(self) -> "GapTerm":
        return GapTerm(super().__neg__(), None)

    __radd__ = __add__
    __rmul__ = __mul__
