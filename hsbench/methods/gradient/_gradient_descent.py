"""Methods of the form x⁺ = x − η·∇f(x), which differ in their step rule alone."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Literal

from hsbench.core._arrays import Array, epsilon, norm
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method, reconstruction
from hsbench.core._spec import Count, Positive
from hsbench.core._step import Step

# The root of ν = exp(−ν).
NU = 0.5671432904097838
_DESCENT = ("descent", "rate")


def descend(x: Array, rule: Callable[[Array], tuple[Array, float]]) -> Iterator[Step]:
    """`rule(x)` gives the gradient and the step size, which is 0 when there is nothing left to do."""
    A = 0.0
    while True:
        g, eta = rule(x)
        if eta == 0:
            return
        x, A = x - eta * g, A + eta
        yield Step(x, M=1 / eta, A=A)


def _by_gap(oracle: Oracle, x: Array, curvature: Callable[[float, float], float]) -> Iterator[Step]:
    """Steps of size 1/curvature(H0, H1·F)."""
    f_star, H0, H1 = oracle.constants.f_star, oracle.constants.H0, oracle.constants.H1

    def rule(x: Array) -> tuple[Array, float]:
        f, g = oracle.value_and_gradient(x)
        return g, 1 / curvature(H0, H1 * (f - f_star)) if f > f_star else 0

    return descend(x, rule)


def by_norm(oracle: Oracle, x: Array, step_size: Callable[[float], float]) -> Iterator[Step]:
    def rule(x: Array) -> tuple[Array, float]:
        g = oracle.gradient(x)
        G = norm(g)
        return g, step_size(G) if G else 0

    return descend(x, rule)


def optimal_step(L0: float, L1: float, G: float) -> float:
    """The step size that minimises the (L0,L1) upper bound."""
    return math.log1p(L1 * G / (L0 + L1 * G)) / (L1 * G) if L1 * G else 1 / L0


@method("gd", claims=lambda options: () if options["step"] else _DESCENT)
def gd(oracle: Oracle, x: Array, step: Positive | None = None) -> Iterator[Step]:
    """Gradient descent with the step 1/L, or with a free `step`.

    Needs: L, unless a step is given.
    Guarantee: with the step 1/L, F(x_k) ≤ L·R²/(4k + 2), which Huber's function attains.
    Source: classical; the bound is Drori and Teboulle's.
    Standing: textbook.
    """
    L = 1 / step if step else oracle.constants.L
    eta = step or 1 / L
    for k in itertools.count(1):
        x = x - eta * oracle.gradient(x)
        yield Step(x, eta=eta) if step else Step(x, M=L, A=(2 * k + 1) / L)


@method("gd-warmup", claims=lambda options: _DESCENT if options["scale"] <= 1 else ())
@reconstruction
def gd_warmup(oracle: Oracle, x: Array, scale: Positive = 0.5) -> Iterator[Step]:
    """Gradient descent with the step scale/(H0 + H1·F); a reconstruction, as its source could not be opened.

    Needs: f_star, H0, H1.
    Guarantee: F(x_k) ≤ R²/(2Ση), for a scale up to 1.
    Source: Lobanov 2026, as the paper cites it.
    Standing: reconstruction.
    """
    return _by_gap(oracle, x, lambda H0, H1_F: (H0 + H1_F) / scale)


@method("gd-alimisis", claims=_DESCENT)
def gd_alimisis(oracle: Oracle, x: Array) -> Iterator[Step]:
    """Gradient descent with the step 1/(10·H0 + 20·H1·F).

    Needs: f_star, H0, H1.
    Guarantee: F(x_k) ≤ R²/(2Ση).
    Source: Alimisis, Islamov and Lucchi, arXiv 2510.03164.
    Standing: read in another's account.
    """
    return _by_gap(oracle, x, lambda H0, H1_F: 10 * H0 + 20 * H1_F)


@method("gd-liu", claims=_DESCENT)
def gd_liu(oracle: Oracle, x: Array) -> Iterator[Step]:
    """Gradient descent with the step min{1/H0, 1/(3·H1·F)}/(4√2 + 4).

    Needs: f_star, H0, H1.
    Guarantee: F(x_k) ≤ R²/(2Ση).
    Source: Liu et al., arXiv 2509.07972.
    Standing: its shape was read in another's account; its constant was found in no source.
    """
    return _by_gap(oracle, x, lambda H0, H1_F: (4 * math.sqrt(2) + 4) * max(H0, 3 * H1_F))


@method("gd-l0l1", claims=_DESCENT)
def gd_l0l1(
    oracle: Oracle, x: Array, step: Literal["optimal", "simplified", "clipped", "gorbunov"] = "optimal"
) -> Iterator[Step]:
    """Gradient descent with a step that shrinks as the gradient grows.

    Needs: L0, L1.
    Guarantee: F(x_k) ≤ R²/(2Ση).
    Source: Vankov et al., arXiv 2410.10800; for step=gorbunov, Gorbunov et al., arXiv 2409.14989.
    Standing: ran as independent code does, in three rules; the constant of step=gorbunov is from memory.
    """
    L0, L1 = oracle.constants.L0, oracle.constants.L1
    step_sizes: dict[str, Callable[[float], float]] = {
        "optimal": lambda G: optimal_step(L0, L1, G),
        "simplified": lambda G: 1 / (L0 + 1.5 * L1 * G),
        "clipped": lambda G: 1 / max(2 * L0, 3 * L1 * G),
        "gorbunov": lambda G: NU / 2 / (L0 + L1 * G),
    }
    return by_norm(oracle, x, step_sizes[step])


@method("gd-armijo", claims=(*_DESCENT, "armijo-step"))
def gd_armijo(oracle: Oracle, x: Array, first: Positive = 1.0) -> Iterator[Step]:
    """Gradient descent that tries twice its last step, and halves it until f falls by ηG²/2.

    Needs: nothing.
    Guarantee: F(x_k) ≤ R²/(2Ση), with η ≥ min{first trial, 1/(2(H0 + H1·F))}.
    Source: Vaswani and Babanezhad, arXiv 2503.00229.
    Standing: ran as independent code does; the bound is derived here.
    """
    f, eta, trial = oracle.value(x), first / 2, first

    def rule(x: Array) -> tuple[Array, float]:
        nonlocal f, eta, trial
        g = oracle.gradient(x)
        G = norm(g)
        eta = trial = 2 * eta if G else 0
        while eta and not (f_next := oracle.value(x - eta * g)) <= f - eta * G * G / 2:
            eta /= 2
        f = f_next if eta else f
        return g, eta

    for step in descend(x, rule):
        yield Step(**vars(step), first_trial=trial)


@method("gd-polyak", claims="polyak-distance")
def gd_polyak(oracle: Oracle, x: Array) -> Iterator[Step]:
    """Gradient descent with Polyak's step F/G².

    Needs: f_star.
    Guarantee: ‖x⁺ − x*‖² ≤ ‖x − x*‖² − F²/G².
    Source: Polyak.
    Standing: read in another's account.
    """

    def rule(x: Array) -> tuple[Array, float]:
        f, g = oracle.value_and_gradient(x)
        F, G = f - oracle.constants.f_star, norm(g)
        return g, F / G / G if F > 0 and G else 0

    return descend(x, rule)


@method("gd-normalized", claims="normalized-rate")
def gd_normalized(oracle: Oracle, x: Array, horizon: Count = 1000, guess: Positive | None = None) -> Iterator[Step]:
    """Normalised gradient steps of length guess/√(horizon + 1); it stops after `horizon` iterations.

    Needs: distance, unless a guess of it is given.
    Guarantee: the least gap is at most L0·R̄²/(K + 1) once K + 1 ≥ (4/9)(L1·R̄)², with R̄ = (R²/R̂ + R̂)/2.
    Source: Vankov et al., arXiv 2410.10800.
    Standing: read in another's account.
    """
    R_hat = guess or oracle.constants.distance
    steps = by_norm(oracle, x, lambda G: R_hat / (G * math.sqrt(horizon + 1)))
    return (Step(step.x, eta=1 / step.M, length=horizon, guess=R_hat) for step in itertools.islice(steps, horizon))


@method("gd-clipped", claims=lambda options: () if options["step"] or options["clip"] else _DESCENT)
def gd_clipped(oracle: Oracle, x: Array, step: Positive | None = None, clip: Positive | None = None) -> Iterator[Step]:
    """Gradient descent with the step size step·min{1, clip/G}.

    Needs: L0 and L1, unless a step is given.
    Guarantee: with neither option, f falls by ηG²/2, and so F(x_k) ≤ R²/(2Ση).
    Source: Zhang, He, Sra and Jadbabaie, Why gradient clipping accelerates training, Theorem 3.
    Standing: read in its source; the bound is derived here.
    Unset: step is 1/(10·L0); clip is min{10·L0, L0/L1}, or 1 with a given step.
    """
    if step:
        return by_norm(oracle, x, lambda G: step * min(1, (clip or 1.0) / G))
    L0 = oracle.constants.L0
    c = clip or L0 / max(oracle.constants.L1, 1 / 10)
    return by_norm(oracle, x, lambda G: min(1, c / G) / (10 * L0))


@method("gd-silver", claims="rate")
def gd_silver(oracle: Oracle, x: Array) -> Iterator[Step]:
    """Gradient descent with the silver steps (1 + ρ^(v−1))/L, where ρ = 1 + √2 and 2^v divides k.

    Needs: L.
    Guarantee: F(x_k) ≤ L·R²/(1 + √(4ρ^(2j) − 3)), at k = 2^j − 1 only.
    Source: Altschuler and Parrilo, Acceleration by stepsize hedging II.
    Standing: read in its source; the bound is from another's account.
    """
    L, rho = oracle.constants.L, 1 + math.sqrt(2)
    for k in itertools.count(1):
        v, j = (k & -k).bit_length() - 1, k.bit_length()
        eta = (1 + rho ** (v - 1)) / L
        x = x - eta * oracle.gradient(x)
        yield Step(x, eta=eta, A=(1 + math.sqrt(4 * rho ** (2 * j) - 3)) / (2 * L) if k == 2**j - 1 else None)


def tiny_step(x: Array, g: Array) -> float:
    """A first step size that moves x by little, but by far more than its rounding, whatever the scale of f."""
    G = norm(g)
    return math.sqrt(epsilon(x)) * (1 + norm(x)) / G if G else 0.0
