"""Tyurin's accelerated methods for ℓ-smooth functions."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hsbench.core._arrays import Array, norm
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._step import Step


@method("agd-tyurin", claims="potential")
def agd_tyurin(oracle: Oracle, x: Array) -> Iterator[Step]:
    """Accelerated steps that lengthen as a certified bound Γ·R̄² on the gap falls, with no search.

    Where only a general ℓ is known, gradient steps first reach the level on which ℓ stays below 2ℓ(0).

    Needs: f_star, distance, and L0 with L1 or else ell.
    Guarantee: F(y) + (Γ/2)‖u − x*‖² falls by the factor 1 + α, as Γ does; it is the potential with A = 1/Γ.
    Source: Tyurin, arXiv 2508.06884.
    Standing: its formulas were found in no source, and are from memory.
    """
    known = oracle.constants
    if known.has("ell") and not (known.has("L0") and known.has("L1")):
        return _after_warm_start(oracle, x, known.ell, known.distance)
    L0, L1, R = known.L0, known.L1, known.distance

    def step_size(bound: float) -> float:
        psi_inverse = 4 * L1 * bound + math.sqrt((4 * L1 * bound) ** 2 + 2 * L0 * bound)
        return 1 / (L0 + L1 * 4 * psi_inverse)

    return _accelerated(oracle, x, *oracle.value_and_gradient(x), R, step_size)


def _accelerated(
    oracle: Oracle, x: Array, f: float, g: Array, R: float, step_size: Callable[[float], float]
) -> Iterator[Step]:
    y = u = x
    Gamma = Gamma0 = 2 * (f - oracle.constants.f_star) / R**2
    while True:
        gamma = step_size(Gamma * R**2)
        alpha = math.sqrt(gamma * Gamma)
        y = (y + alpha * u - gamma * g) / (1 + alpha)
        g = oracle.gradient(y)
        u, Gamma = u - alpha / Gamma * g, Gamma / (1 + alpha)
        yield Step(y, eta=gamma, v=u, A=1 / Gamma, A0=1 / Gamma0, phase=1)


def _after_warm_start(oracle: Oracle, x: Array, ell: Callable[[float], float], R: float) -> Iterator[Step]:
    """ψ(s) = s²/(2ℓ(4s)) is bounded where ℓ grows like s², so far from x* no step follows from Γ·R̄²."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    f, g = oracle.value_and_gradient(x)
    while ell(8 * math.sqrt(2 * max(f - oracle.constants.f_star, 0) * ell(0))) > 2 * ell(0):
        G = norm(g)
        # The integral of 1/ℓ(G + G·v) over v from 0 to 1.
        gamma = float(sum(w / 2 / ell(G + G * (1 + t) / 2) for t, w in zip(nodes, weights, strict=True)))
        x = x - gamma * g
        f, g = oracle.value_and_gradient(x)
        yield Step(x, eta=gamma, v=x, A=0.0, phase=0)
    if f > oracle.constants.f_star:
        yield from _accelerated(oracle, x, f, g, R, lambda bound: 1 / (2 * ell(0)))
