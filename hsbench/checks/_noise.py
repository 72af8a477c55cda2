"""Measures the rounding noise of a function, which reveals cancellation such as that in cosh(x) − 1."""

import numpy as np

from hsbench.core._arrays import Array, dot
from hsbench.core._problem import Problem


def value_noise(problem: Problem, g0: Array, F0: float) -> float:
    """A bound on the noise of f near x0, from fourth differences over steps that each change f by 1e-5·F0."""
    squared = dot(g0, g0)
    if not (F0 > 0 and squared > 0):
        return 0.0
    step = 1e-5 * F0 / squared
    values = [problem.value(problem.x0 - k * step * g0) for k in range(12)]
    # On so short a line the differences of f itself vanish, while those of its noise are about 8 times the noise.
    noise = float(np.abs(np.diff(values, 4)).max())
    return noise if noise < 1e-3 * F0 else 0.0
