"""Generates, perturbs and simplifies the random functions of the family `pieces` that `refute` tries."""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from hsbench.core._registry import built_in
from hsbench.core._spec import write

# c, knot, c, …, c.
Side: TypeAlias = tuple[float, ...]
# A wall rises by at most e to this power, or the target would hide all that happens near the minimum.
_MOST_RISE = 25.0
_HUBER_FRACTION = 0.15


class Axis(NamedTuple):
    start: float
    right: Side
    left: Side


class Draw(NamedTuple):
    H0: float
    H1: float
    axes: tuple[Axis, ...]
    turn: int

    @property
    def spec(self) -> str:
        starts, rights, lefts = zip(*self.axes, strict=True)
        options = {"H0": self.H0, "H1": self.H1, "start": starts, "right": list(map(_written, rights))}
        if lefts != rights:
            options["left"] = list(map(_written, lefts))
        return write(built_in("problem", "pieces"), options | ({"turn": self.turn} if self.turn else {}))


PARABOLA = Draw(1.0, 0.0, (Axis(1.0, (1.0,), (1.0,)),), 0)


def _written(side: Side) -> str:
    return "/".join(f"{number:g}" for number in side)


def _rounded(number: float, digits: int = 4) -> float:
    return float(f"{number:.{digits}g}")


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def random_draw(rng: np.random.Generator, horizon: int) -> Draw:
    """Mostly of one or two variables and few pieces, which is where false theorems fail."""
    # Both scales vary, for a method that has a number in it which should have had a unit.
    H0, R = (1.0 if rng.random() < 0.5 else _log_uniform(rng, 1e-3, 1e3) for _ in range(2))
    if rng.random() < _HUBER_FRACTION:
        # The worst case of most bounds for L-smooth functions, if its knee suits the number of steps.
        huber = (1.0, _rounded(R * _log_uniform(rng, 0.2 / horizon ** rng.choice([1, 2]), 1)), 0.0)
        return Draw(_rounded(H0), 0.0, (Axis(_rounded(R), huber, huber),), 0)
    H1 = 0.0 if rng.random() < 0.25 else (_log_uniform(rng, 0.3, 300 if rng.random() < 0.5 else 20) / R) ** 2
    d = int(rng.choice([1, 2, 3, 6], p=[0.5, 0.33, 0.12, 0.05]))
    axes: list[Axis] = []
    for _ in range(d):
        start = R * (_log_uniform(rng, 1e-3, 10) if axes and rng.random() < 0.7 else 1)
        right = _random_side(rng, start, H1, horizon)
        left = right if rng.random() < 0.5 else _random_side(rng, start, H1, horizon)
        axes.append(Axis(_rounded(start), right, left))
    turn = int(rng.integers(1, 100)) if d > 1 and rng.random() < 0.4 else 0
    return Draw(_rounded(H0), _rounded(H1), tuple(axes), turn)


def _random_side(rng: np.random.Generator, start: float, H1: float, horizon: int) -> Side:
    count = int(rng.choice(4, p=[0.12, 0.55, 0.2, 0.13]))
    # An accelerated method crosses about horizon² times the first knot.
    knots = sorted(
        start * (_log_uniform(rng, 0.2 / horizon**2, 1) if rng.random() < 0.6 else rng.uniform(0.01, 1.5))
        for _ in range(count)
    )
    fractions = [float(rng.choice([1, 0, _log_uniform(rng, 1e-4, 1)], p=[0.4, 0.3, 0.3])) for _ in range(count + 1)]
    if rng.random() < 0.55 or not any(fractions):
        fractions[0] = 1.0
    side, last, rise_left = [_rounded(fractions[0])], 0.0, _MOST_RISE
    for knot, fraction in zip(knots, fractions[1:], strict=True):
        k = math.sqrt(side[-1] * H1)
        knot = _rounded(min(knot, last + rise_left * rng.uniform(0.2, 0.9) / k) if k else knot)
        if knot > last:
            side, last, rise_left = [*side, knot, _rounded(fraction)], knot, rise_left - k * (knot - last)
    return tuple(side)


def nudged(draw: Draw, rng: np.random.Generator) -> Draw:
    """With some of its numbers moved a little. It may be no member of the family."""
    spread = _log_uniform(rng, 0.01, 1)

    def moved(number: float) -> float:
        return _rounded(number * math.exp(spread * rng.normal())) if rng.random() < 0.5 else number

    def side(numbers: Side) -> Side:
        return tuple(moved(n) if i % 2 else n if n == 1 else min(moved(n), 1.0) for i, n in enumerate(numbers))

    axes = []
    for start, right, left in draw.axes:
        new = side(right)
        axes.append(Axis(moved(start), new, new if left == right else side(left)))
    return draw._replace(H1=moved(draw.H1), axes=tuple(axes))


def simpler(draw: Draw) -> Iterator[Draw]:
    """The greatest gains first. Each is simpler by a count that cannot fall for ever."""
    axes = draw.axes
    for j in range(len(axes)) if len(axes) > 1 else ():
        yield draw._replace(axes=axes[:j] + axes[j + 1 :], turn=0)
    if draw.turn:
        yield draw._replace(turn=0)
    for j, axis in enumerate(axes):
        for other in _simpler_axes(axis):
            yield draw._replace(axes=(*axes[:j], other, *axes[j + 1 :]))
    yield from (draw._replace(H1=H1) for H1 in _simpler_numbers(draw.H1, (0.0, 1.0)))
    yield from (draw._replace(H0=H0) for H0 in _simpler_numbers(draw.H0, (1.0,)))


def _simpler_axes(axis: Axis) -> Iterator[Axis]:
    start, right, left = axis
    if left == right:
        yield from (Axis(start, side, side) for side in _simpler_sides(right))
    else:
        yield from (Axis(start, side, side) for side in (right, left))
        yield from (axis._replace(right=side) for side in _simpler_sides(right))
        yield from (axis._replace(left=side) for side in _simpler_sides(left))
    yield from (axis._replace(start=number) for number in _simpler_numbers(start, (1.0,)))


def _simpler_sides(side: Side) -> Iterator[Side]:
    for i in range(len(side) - 1):
        yield side[:i] + side[i + 2 :]
    for i, number in enumerate(side):
        for other in _simpler_numbers(number, (1.0,) if i % 2 else (1.0, 0.0)):
            yield (*side[:i], other, *side[i + 1 :])


def _simpler_numbers(number: float, plainest: tuple[float, ...]) -> list[float]:
    candidates = list(dict.fromkeys([*plainest, _rounded(number, 1), _rounded(number, 2), number]))
    return candidates[: candidates.index(number)]
