"""Accelerated methods that adapt their momentum to an unknown strong convexity."""

import math
from collections.abc import Iterator
from typing import Literal

from hsbench.core._arrays import Array, dot, norm
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._spec import Positive
from hsbench.core._step import Step
from hsbench.methods._secants import secant


def _momentum(mu_over_L: float) -> float:
    q = math.sqrt(mu_over_L)
    return (1 - q) / (1 + q)


@method("adgd-accel")
def adgd_accel(oracle: Oracle, x: Array) -> Iterator[Step]:
    """Adaptive gradient descent with Nesterov's momentum, for estimates of both 1/L and μ from the last secant.

    Needs: nothing.
    Guarantee: none; its authors call it a heuristic.
    Source: Malitsky and Mishchenko, Adaptive Gradient Descent without Descent.
    Standing: ran as its authors' code does; the rule for a secant of 0 is ours.
    """
    g = oracle.gradient(x)
    if not norm(g):
        return
    eta = 1e-5 / norm(g)
    mu, eta_growth, mu_growth = 1 / eta, math.inf, math.inf
    y, x, x_before = x, x - eta * g, x
    while True:
        yield Step(x, eta=eta)
        g, g_before = oracle.gradient(x), g
        if not norm(g):
            return
        curvature = secant(x - x_before, g - g_before)
        if curvature:
            eta_next = min(eta * math.sqrt(1 + eta_growth / 2), 1 / (2 * curvature))
            mu_next = min(mu * math.sqrt(1 + mu_growth / 2), curvature / 2)
        else:
            # Where f is linear, the rule would make μ = 0 for ever, and the first time the step infinite.
            eta_next, mu_next = eta * math.sqrt(1 + min(eta_growth, 6) / 2), min(mu, 1 / (4 * eta)) / 2
        eta, mu, eta_growth, mu_growth = eta_next, mu_next, eta_next / eta, mu_next / mu
        y, y_before = x - eta * g, y
        x, x_before = y + _momentum(eta * mu) * (y - y_before), x


@method("acc-polyak", claims=("descent", "momentum-energy"))
def acc_polyak(oracle: Oracle, x: Array, variant: Literal[1, 2] = 1) -> Iterator[Step]:
    """Nesterov's momentum for μ = G²/(2F) at the latest iterate, or with variant=2 for the least such μ so far.

    Needs: L, f_star.
    Guarantee: F(x) + (L − μ)‖x − x⁻‖²/2 falls by the factor 1 − μ/L in each step, for the true μ.
    Source: Barré, Taylor and d'Aspremont, Complexity guarantees for Polyak steps with momentum.
    Standing: ran as its authors' code does; the check is from memory.
    """
    L, f_star = oracle.constants.L, oracle.constants.f_star
    mu, momentum, previous = L, 0.0, x
    while True:
        y = x + momentum * (x - previous)
        x, previous = y - oracle.gradient(y) / L, x
        yield Step(x, y=y, M=L)
        f, g = oracle.value_and_gradient(x)
        if f <= f_star:
            return
        # Only rounding, or an L that is too small, can put the estimate above L.
        mu = min(dot(g, g) / (2 * (f - f_star)), mu if variant == 2 else L)
        momentum = _momentum(mu / L)


@method("fgm-gap-restart", claims=("descent", "rate"))
def fgm_gap_restart(oracle: Oracle, x: Array, gamma: Positive = 2.0) -> Iterator[Step]:
    """The fast gradient method, restarted whenever the gap is below a level, which then falls by the factor e^gamma.

    Needs: L, f_star.
    Guarantee: F(x_k) ≤ L·R²/(2t_k²), with k and R counted from the last restart.
    Source: Roulet and d'Aspremont, Sharpness, restart and acceleration.
    Standing: ran as the code of one of its authors does.
    """
    L, f_star = oracle.constants.L, oracle.constants.f_star
    y, t, level, phase = x, 1.0, oracle.value(x) - f_star, 0
    while True:
        x, previous = y - oracle.gradient(y) / L, x
        yield Step(x, y=y, M=L, A=t * t / L, phase=phase)
        if oracle.value(x) - f_star < level:
            y, t, level, phase = x, 1.0, level * math.exp(-gamma), phase + 1
        else:
            t_next = (1 + math.sqrt(1 + 4 * t * t)) / 2
            y, t = x + (t - 1) / t_next * (x - previous), t_next
