"""The functions on which `worst_case` attains its bounds. docs/problems.md shows that they are smooth and convex."""

from __future__ import annotations

import math

import numpy as np

from hsbench.core._arrays import Array, like, norm, to_numpy
from hsbench.core._errors import InputError
from hsbench.core._problem import Problem, traits
from hsbench.core._registry import problem
from hsbench.core._spec import BelowOne, NonNegative, Share

# A gradient is a mean of slopes, so its rounding error grows with the largest of them.
MOST_SLOPE = 1e4


class Interpolant(Problem):
    """curvature·‖x‖²/2 plus the Moreau envelope of max_i ⟨s_i, x⟩ − c_i, where s_0 = 0 and c_0 = 0."""

    def __init__(self, start: Array, slopes: Array, offsets: Array, mu: float, curvature: float) -> None:
        self._slopes, self._offsets, self._bowl = np.vstack([0 * start, slopes]), np.append(0, offsets), curvature
        bounds = {"L": 1, "H0": 1, "H1": 0, "L0": 1, "L1": 0, "mu": mu or None}
        super().__init__(start, 0 * start, f_star=0, distance=max(1.0, norm(start)), **bounds)

    def __str__(self) -> str:
        return traits(self).spec

    def _face(self, x: Array) -> tuple[list[int], Array, Array]:
        """Return the pieces that are active at x, their weights, and the slope that those give.

        The weights maximise a concave quadratic on the simplex. Each round adds the piece that is highest at the
        proximal point, and then drops pieces until the best weights for those that remain are positive.
        """
        S, c, curvature = self._slopes, self._offsets, 1 - self._bowl
        active, weights, slope, best = [0], np.ones(1), S[0], -math.inf
        for _ in range(20 * len(c) if curvature else 0):
            value = slope @ x - weights @ c[active] - slope @ slope / (2 * curvature)
            heights = S @ (x - slope / curvature) - c
            highest = int(heights.argmax())
            if highest in active or not heights[highest] > heights[active].max() or value < best:
                break
            active, weights, best = [*active, highest], np.append(weights, 0), value
            while True:
                move, slope, is_bounded = self._towards_best(x, active, weights)
                with np.errstate(divide="ignore", invalid="ignore"):
                    room = np.where(move < 0, weights / -move, math.inf)
                if is_bounded and room.min() >= 1:
                    weights = weights + move
                    break
                weights = np.delete(weights + room.min() * move, room.argmin())
                del active[room.argmin()]
        return active, weights, slope

    def _towards_best(self, x: Array, active: list[int], weights: Array) -> tuple[Array, Array, bool]:
        """Return the move to the best weights that sum to 1, and their slope; or a ray along which they only gain."""
        S, c, curvature = self._slopes[active], self._offsets[active], 1 - self._bowl
        if len(active) == 1:
            return 1 - weights, S[0], True
        base = int(np.linalg.norm(S, axis=1).argmin())
        edges, rises = np.delete(S - S[base], base, axis=0), np.delete(c - c[base], base)
        left, sizes, right = np.linalg.svd(edges)
        if len(sizes) < len(edges) or sizes[-1] <= 1e-13 * sizes[0]:
            ray = left[:, -1] * (-1 if left[:, -1] @ rises > 0 else 1)
            return np.insert(ray, base, -ray.sum()), S[base], False
        along = right[: len(sizes)] @ (curvature * x - S[base]) - curvature * (left.T @ rises) / sizes
        others = left @ (along / sizes)
        # This equals S[base] plus the move along the edges, without the cancellation in that sum.
        within, across = right[: len(sizes)], right[len(sizes) :]
        slope = across @ S[base] @ across + curvature * (within @ x - left.T @ rises / sizes) @ within
        return np.insert(others, base, 1 - others.sum()) - weights, slope, True

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        point = to_numpy(x).astype(float)
        if not np.isfinite(point).all():
            return math.nan, x * math.nan
        active, weights, slope = self._face(point)
        envelope = slope @ point - weights @ self._offsets[active] - slope @ slope / (2 * (1 - self._bowl) or 1)
        return float(envelope + self._bowl / 2 * point @ point), like(slope + self._bowl * point, x)

    def value(self, x: Array) -> float:
        return self.value_and_gradient(x)[0]

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def hessian_vector(self, x: Array, v: Array) -> Array:
        S, u = self._slopes[self._face(to_numpy(x).astype(float))[0]], to_numpy(v).astype(float)
        edges = np.linalg.qr((S[1:] - S[0]).T)[0]
        return like(self._bowl * u + (1 - self._bowl) * edges @ (edges.T @ u), x)


@problem("interpolant")
def interpolant(
    rng: np.random.Generator,
    start: list[float] | None = None,
    slopes: list[float] | None = None,
    offsets: list[NonNegative] | None = None,
    mu: BelowOne = 0.0,
    curvature: Share | None = None,
) -> Problem:
    """A smoothed maximum of linear functions with L = 1, as `worst-case` finds them; by default Huber's function."""
    start, slopes = start or [1.0], slopes or [0.1, -0.1]
    offsets = offsets or [0.0] * (len(slopes) // len(start))
    if len(slopes) != len(start) * len(offsets):
        raise InputError("interpolant: slopes must have as many entries as start for each of the offsets")
    if np.abs(slopes).max() > MOST_SLOPE * norm(np.array(start)):
        raise InputError(
            f"interpolant: slopes may be at most {MOST_SLOPE:g} times as long as start, or digits are lost"
        )
    if curvature is not None and curvature < mu:
        raise InputError("interpolant: curvature must be at least mu")
    return Interpolant(np.array(start), np.reshape(slopes, (len(offsets), -1)), np.array(offsets), mu, curvature or mu)
