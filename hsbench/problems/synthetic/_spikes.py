"""Double integrals of a curvature that has a narrow spike at every integer."""

import bisect
import math
from collections.abc import Callable

import numpy as np

from hsbench.core._arrays import Array

# Beyond this the spikes, by then far narrower than any step, are left out. The function stays convex and C².
LAST_SPIKE = 1000
_PANELS_PER_FLANK = 10
_WIDTHS_PER_PANEL = 0.8


class SpikeIntegral:
    """φ with φ(0) = φ′(0) = 0 and φ″(t) = base(t) + a·exp(−(a^sharpness·sin πt)²), a = (1 + t²)^(power/2).

    Gauss-Legendre panels shrink with each spike. A table holds φ and φ′ at their edges, so a query integrates one.
    """

    def __init__(self, base: Callable[[Array], Array], power: float, sharpness: int) -> None:
        self._base, self._power, self._sharpness = base, power, sharpness
        nodes, weights = np.polynomial.legendre.leggauss(16)
        self._nodes, self._weights = (nodes + 1) / 2, weights / 2
        self._moments = self._weights * (1 - self._nodes)

        centres = np.arange(LAST_SPIKE + 1.0)[:, None]
        width = 1 / (math.pi * self._height(centres) ** sharpness)
        flank = np.minimum(_WIDTHS_PER_PANEL * width, 0.5 / _PANELS_PER_FLANK) * np.arange(_PANELS_PER_FLANK)
        edges = np.unique(np.hstack([centres - flank, centres + flank, centres + 0.5]))
        edges = edges[edges >= 0]
        lengths = np.diff(edges)
        curvature = self._curvature(edges[:-1, None], lengths[:, None] * self._nodes)
        slopes = np.cumsum([0, *(lengths * (curvature * self._weights).sum(axis=1))])
        rises = slopes[:-1] * lengths + lengths**2 * (curvature * self._moments).sum(axis=1)
        self._edges, self._slopes, self._values = edges.tolist(), slopes.tolist(), np.cumsum([0, *rises]).tolist()
        self._far_curvature = float(base(edges[-1]))

    def _height(self, t: Array) -> Array:
        return (1 + t * t) ** (self._power / 2)

    def _curvature(self, edge: Array, offset: Array) -> Array:
        t = edge + offset
        height = self._height(t)
        # Measured from the nearest integer, because t itself is too coarse for the narrowest spikes.
        sine = np.sin(math.pi * (edge - np.rint(edge) + offset))
        return self._base(t) + height * np.exp(-((height**self._sharpness * sine) ** 2))

    def curvature(self, x: float) -> float:
        return float(self._curvature(abs(x), 0.0)) if abs(x) < self._edges[-1] else self._far_curvature

    def value_and_slope(self, x: float) -> tuple[float, float]:
        panel = bisect.bisect_right(self._edges, abs(x)) - 1
        edge = self._edges[panel]
        length = abs(x) - edge
        if panel + 1 < len(self._edges):
            curvature = self._curvature(edge, length * self._nodes)
            mean, moment = float(curvature @ self._weights), float(curvature @ self._moments)
        else:
            mean, moment = self._far_curvature, self._far_curvature / 2
        slope = self._slopes[panel]
        return self._values[panel] + length * (slope + length * moment), math.copysign(slope + length * mean, x)
