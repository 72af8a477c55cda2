"""A family that fills the class of (H0,H1)-smooth functions. docs/problems.md proves its constants."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array, like, to_numpy
from hsbench.core._errors import InputError
from hsbench.core._problem import Problem
from hsbench.core._registry import problem
from hsbench.core._spec import Index, NonNegative, Positive

_HIGHEST = 1e100


class _Piece(NamedTuple):
    """φ from a knot on, where it has this value, slope and curvature, and φ⁗ = k²φ″."""

    value: float
    slope: float
    curvature: float
    k: float

    def at(self, s: float) -> tuple[float, float]:
        """φ and φ′ at the distance s from the knot."""
        value, slope, curvature, k = self
        if not k:
            return value + s * (slope + s * curvature / 2), slope + s * curvature
        # (cosh(ks) − 1)/k² in a form that does not cancel.
        sinh, bowl = math.sinh(k * s) / k, 2 * (math.sinh(k * s / 2) / k) ** 2
        return value + slope * sinh + curvature * bowl, slope * (1 + k * k * bowl) + curvature * sinh


class _Side:
    """φ on one side of 0, as a function of the distance from 0."""

    def __init__(self, text: str, H0: float, H1: float) -> None:
        shares, knots = _parse(text)
        self.knots, self.pieces, self.largest_share = [0.0, *knots], list[_Piece](), max(shares)
        # (φ″, φ′) on both sides of each knot.
        self.corners: list[tuple[float, float]] = []
        value = slope = 0.0
        for c, begin, end in zip(shares, self.knots, [*knots, None], strict=True):
            piece = _Piece(value, slope, c * (H0 + H1 * value), math.sqrt(c * H1) if end else 0.0)
            self.pieces.append(piece)
            self.corners.append((piece.curvature, slope))
            if end:
                value, slope = piece.at(end - begin) if piece.k * (end - begin) < 300 else (math.inf, 0.0)
                if not value < _HIGHEST:
                    raise InputError(f"pieces: {text} overflows before its knot at {end:g}; take a smaller H1")
                self.corners.append((c * (H0 + H1 * value), slope))

    def at(self, t: float) -> tuple[float, float]:
        index = bisect.bisect(self.knots, t) - 1
        return self.pieces[index].at(t - self.knots[index])

    def curvature(self, t: float) -> float:
        """φ″, which at a knot is that of the piece beyond it."""
        index = bisect.bisect(self.knots, t) - 1
        piece, s = self.pieces[index], t - self.knots[index]
        return piece.curvature * math.cosh(piece.k * s) + piece.slope * piece.k * math.sinh(piece.k * s)

    def reach(self, level: float) -> float:
        """The distance beyond which φ is above the level."""
        index = bisect.bisect([piece.value for piece in self.pieces], level) - 1
        value, slope, a, k = self.pieces[index]
        rise = level - value
        # The slope at the level, since φ′² grows by 2∫φ″ dφ.
        end_slope = math.sqrt(slope**2 + 2 * a * rise + (k * rise) ** 2)
        # k·φ′ + φ″ grows like exp(k·s).
        ratio = rise / (end_slope + slope) if rise else 0.0
        s = (
            math.log1p(k * ratio * (2 * a + k * k * rise + k * (end_slope + slope)) / (k * slope + a)) / k
            if k
            else 2 * ratio
        )
        return (self.knots[index] + s) * (1 + 1e-12)


def _parse(text: str) -> tuple[list[float], list[float]]:
    try:
        numbers = list(map(float, text.split("/")))
    except ValueError:
        numbers = []
    shares, knots = numbers[::2], numbers[1::2]
    are_rising = all(a < b < math.inf for a, b in zip([0.0, *knots], knots, strict=False))
    if len(numbers) % 2 == 0 or not are_rising or not all(0 <= c <= 1 for c in shares) or not any(shares):
        raise InputError(
            f"pieces: cannot read the side {text!r}; write c/knot/c/…/c with rising knots, and each c from 0 to 1 but "
            "not all 0"
        )
    return shares, knots


class Pieces(Problem):
    def __init__(self, sides: list[tuple[_Side, _Side]], B: Array, start: Array, H0: float, H1: float) -> None:
        self._sides, self._B = sides, B
        x0, squares = start @ B, B * B
        F0 = self.value(x0)
        if not F0 < _HIGHEST:
            raise InputError("pieces: f overflows at the start; choose a start nearer to the minimum")
        c = np.array([max(side.largest_share for side in pair) for pair in sides])
        corners = [np.array(right.corners + left.corners) for right, left in sides]
        L1 = math.sqrt(c.max() * H1)
        L_j = np.array([own[:, 0].max() for own in corners])
        # The last term covers the rounding of a difference of two large numbers.
        L0_j = np.array([(own[:, 0] - L1 * own[:, 1] * (1 - 1e-14)).max() for own in corners])
        is_separable = np.count_nonzero(B) == len(B)
        super().__init__(
            x0,
            np.zeros(len(B)),
            f_star=0,
            H0=H0,
            H1=H1,
            L=L_j.max(),
            L0=L0_j.max(),
            L1=L1,
            mu=min(own[:, 0].min() for own in corners) or None,
            radius=math.hypot(*(max(side.reach(F0) for side in pair) for pair in sides)),
            H0_i=H0 * c @ squares,
            H1_i=H1 * (c[:, None] * squares).max(axis=0),
            L_i=L_j @ squares,
            L0_i=(L0_j if is_separable else L_j) @ squares,
            L1_i=L1 if is_separable else 0,
        )

    def _terms(self, x: Array) -> tuple[float, list[float]]:
        value, slopes = 0.0, []
        # In plain floats, which for a few variables are several times as fast as arrays.
        turned = self._B.dot(x if type(x) is np.ndarray else to_numpy(x)).tolist()
        for t, (right, left) in zip(turned, self._sides, strict=True):
            phi, slope = right.at(t) if t >= 0 else left.at(-t)
            value += phi
            slopes.append(slope if t >= 0 else -slope)
        return value, slopes

    def value(self, x: Array) -> float:
        return self._terms(x)[0]

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, slopes = self._terms(x)
        g = self._B.T.dot(slopes)
        return value, g if x.dtype is g.dtype else like(g, x)

    def hessian_vector(self, x: Array, v: Array) -> Array:
        turned = zip(self._B.dot(to_numpy(x)).tolist(), self._sides, strict=True)
        curvatures = [right.curvature(t) if t >= 0 else left.curvature(-t) for t, (right, left) in turned]
        return like(self._B.T.dot(self._B.dot(to_numpy(v)) * curvatures), x)


def _for_each(name: str, given: Sequence[str], d: int) -> Sequence[str]:
    if len(given) not in (1, d):
        raise InputError(f"pieces: {name} has {len(given)} entries and start has {d}; give one, or one for each")
    return list(given) * (d // len(given))


@problem("pieces")
def pieces(
    rng: np.random.Generator,
    H0: Positive = 1.0,
    H1: NonNegative = 1.0,
    start: list[float] | None = None,
    right: list[str] | None = None,
    left: list[str] | None = None,
    turn: Index = 0,
) -> Problem:
    """Σφ_j(b_jᵀx), each φ made of pieces with φ″ = c·(H0 + H1·φ): Huber's function, flats and cosh walls."""
    start, right = start or [3.0, -2.0], right or ["0.01/1/1/4/1"]
    d = len(start)
    texts = zip(_for_each("right", right, d), _for_each("left", left or right, d), strict=True)
    sides = [(_Side(one, H0, H1), _Side(other, H0, H1)) for one, other in texts]
    B = np.linalg.qr(np.random.default_rng(turn).normal(size=(d, d)))[0] if turn else np.eye(d)
    return Pieces(sides, B, np.array(start), H0, H1)
