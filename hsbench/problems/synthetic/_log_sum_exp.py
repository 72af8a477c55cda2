"""A soft maximum of linear functions."""

from __future__ import annotations

import math

import numpy as np

from hsbench.core._arrays import Array, namespace
from hsbench.core._errors import InputError
from hsbench.core._problem import Problem
from hsbench.core._registry import problem
from hsbench.core._spec import Dimension, Positive


class LogSumExp(Problem):
    _arrays = ("rows", "log_weights")

    def __init__(self, rows: Array, weights: Array, rho: float, x0: Array) -> None:
        # With the weighted mean of the rows at 0, the gradient vanishes at 0, where f = ρ·log Σw = 0.
        self.rows, self.log_weights, self.rho = rows - weights @ rows, np.log(weights), rho
        # The Hessian is a covariance of the rows, over ρ.
        L, L_i = (self.rows**2).sum(axis=1).max() / rho, np.ptp(self.rows, axis=0) ** 2 / (4 * rho)
        super().__init__(
            x0,
            np.zeros(len(x0)),
            f_star=0,
            H0=L,
            L=L,
            L0=L,
            H1=0,
            L1=0,
            H0_i=L_i,
            L_i=L_i,
            L0_i=L_i,
            H1_i=0,
            L1_i=0,
        )

    def _value_and_law(self, x: Array) -> tuple[float, Array]:
        xp = namespace(x)
        scores = self.rows @ x / self.rho + self.log_weights
        top = xp.max(scores)
        shares = xp.exp(scores - top)
        total = xp.sum(shares)
        return self.rho * float(top + xp.log(total)), shares / total

    def value(self, x: Array) -> float:
        return self._value_and_law(x)[0]

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, law = self._value_and_law(x)
        return value, law @ self.rows

    def hessian_vector(self, x: Array, v: Array) -> Array:
        law, changes = self._value_and_law(x)[1], self.rows @ v
        return (law * (changes - law @ changes)) @ self.rows / self.rho


@problem("log-sum-exp")
def log_sum_exp(rng: np.random.Generator, n: Dimension = 200, d: Dimension = 20, rho: Positive = 0.1) -> Problem:
    """ρ·log Σ w_j·exp(a_jᵀx/ρ), a soft maximum of n random linear functions. It declares no radius."""
    if n <= d:
        raise InputError(f"log-sum-exp has no single minimiser unless n > d; take n above {d}")
    rows, x0 = rng.normal(size=(n, d)) / math.sqrt(d), rng.normal(size=d)
    return LogSumExp(rows, rng.dirichlet(np.ones(n)), rho, x0)
