"""Nesterov's quadratic, on which no first-order method is fast."""

from __future__ import annotations

import math

import numpy as np

from hsbench.core._arrays import Array, dot, shifted
from hsbench.core._problem import Problem
from hsbench.core._registry import problem
from hsbench.core._spec import Dimension
from hsbench.problems.synthetic._chain import least_chain_eigenvalue, times_chain


class WorstQuadratic(Problem):
    def __init__(self, d: int) -> None:
        F0 = d / (d + 1) / 8
        super().__init__(
            np.zeros(d),
            np.arange(d, 0, -1) / (d + 1),
            f_star=-F0,
            radius=math.sqrt(2 * F0 / (least_chain_eigenvalue(d) / 4)),
            mu=least_chain_eigenvalue(d) / 4,
            H0=1,
            L=1,
            L0=1,
            H1=0,
            L1=0,
            H0_i=1 / 2,
            L_i=1 / 2,
            L0_i=1 / 2,
            H1_i=0,
            L1_i=0,
        )

    def value(self, x: Array) -> float:
        return (dot(x, times_chain(x)) / 2 - float(x[0])) / 4

    def gradient(self, x: Array) -> Array:
        return shifted(times_chain(x), 0, -1) / 4

    def hessian_vector(self, x: Array, v: Array) -> Array:
        return times_chain(v) / 4


@problem("worst-quadratic")
def worst_quadratic(rng: np.random.Generator, d: Dimension = 64) -> Problem:
    """Nesterov's worst case, (xᵀQx/2 − x₁)/4 from 0: each gradient reveals one more coordinate."""
    return WorstQuadratic(d)
