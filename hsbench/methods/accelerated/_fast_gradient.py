"""Nesterov's fast gradient method and its relatives."""

import itertools
import math
from collections.abc import Iterator

from hsbench.core._arrays import Array, dot
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._spec import Count, Positive
from hsbench.core._step import Step
from hsbench.methods._weights import next_weight


@method("frozen-fgm", claims="frozen-rate")
def frozen_fgm(oracle: Oracle, x: Array) -> Iterator[Step]:
    """The fast gradient method with its curvature frozen at H0 + H1·F0.

    Needs: f_star, H0, H1.
    Guarantee: F(x_k) ≤ 2·M·R²/(k + 1)², if f is L-smooth with L ≤ M = H0 + H1·F0.
    Source: Nesterov 1983, as the paper runs it.
    Standing: read in another's account.
    """
    M = oracle.constants.H0 + oracle.constants.H1 * (oracle.value(x) - oracle.constants.f_star)
    y, t = x, 1.0
    while True:
        x, previous = y - oracle.gradient(y) / M, x
        yield Step(x, M=M, A=t * t / M)
        t_next = (1 + math.sqrt(1 + 4 * t * t)) / 2
        y, t = x + (t - 1) / t_next * (x - previous), t_next


@method("ogm", claims="rate")
def ogm(oracle: Oracle, x: Array, horizon: Count | None = None) -> Iterator[Step]:
    """The optimized gradient method; with a horizon, it stops there after a longer last step.

    Needs: L.
    Guarantee: F(x_{k+1}) ≤ L·R²/(4t_k²), half the bound of the fast gradient method.
    Source: Kim and Fessler.
    Standing: read in its source; the bound agrees with its exact worst case.
    """
    L, y, t = oracle.constants.L, x, 1.0
    for k in itertools.count(1):
        x, previous = y - oracle.gradient(y) / L, x
        t_next = (1 + math.sqrt(1 + (8 if k == horizon else 4) * t * t)) / 2
        y = x + (t - 1) / t_next * (x - previous) + t / t_next * (x - y)
        if k == horizon:
            yield Step(y, eta=1 / L, A=t_next * t_next / L)
            return
        yield Step(x, eta=1 / L, A=2 * t * t / L)
        t = t_next


@method("fgm-backtracking", claims=("descent", "potential", "weight-growth"))
def fgm_backtracking(oracle: Oracle, x: Array, restart: bool = False, M0: Positive = 1.0) -> Iterator[Step]:
    """The fast gradient method that halves its curvature estimate, then doubles it until the step descends.

    Needs: nothing.
    Guarantee: A·F(x) + ½‖v − x*‖² never grows between restarts.
    Source: Nesterov; the restart, when the gradient opposes the move, is O'Donoghue and Candès's.
    Standing: ran as independent code does; the restart was read in its source.
    """
    v, A, M, phase, f_x = x, 0.0, M0, 0, oracle.value(x)
    while True:
        M /= 2
        if A == 0:
            # y is x whatever M is, so one gradient serves every trial.
            y, f_y, g = x, f_x, oracle.gradient(x)
        while True:
            a = next_weight(M, A)
            if A > 0:
                y = (A * x + a * v) / (A + a)
                f_y, g = oracle.value_and_gradient(y)
            x_next, squared = y - g / M, dot(g, g)
            f_x = oracle.value(x_next)
            if f_x <= f_y - squared / (2 * M):
                break
            M *= 2
        x, previous, v, A = x_next, x, v - a * g, A + a
        yield Step(x, y=y, v=v, A=A, M=M, delta=0.0, phase=phase)
        if squared == 0:
            return
        if restart and dot(g, x - previous) > 0:
            v, A, phase = x, 0.0, phase + 1


@method("nesterov-strong", claims="linear-rate")
def nesterov_strong(oracle: Oracle, x: Array) -> Iterator[Step]:
    """The fast gradient method for strongly convex functions, with the fixed momentum (√L − √μ)/(√L + √μ).

    Needs: L, mu.
    Guarantee: F(x_k) ≤ (1 − √(μ/L))^k·(F0 + μR²/2).
    Source: Nesterov, Lectures on convex optimization.
    Standing: read in another's account.
    """
    L, mu, y = oracle.constants.L, oracle.constants.mu, x
    momentum = (math.sqrt(L) - math.sqrt(mu)) / (math.sqrt(L) + math.sqrt(mu))
    while True:
        x, previous = y - oracle.gradient(y) / L, x
        y = x + momentum * (x - previous)
        yield Step(x, eta=1 / L)
