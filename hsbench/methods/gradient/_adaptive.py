"""Gradient descent with a step size that adapts to the past iterates and gradients."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Literal

from hsbench.core._arrays import Array, dot, norm
from hsbench.core._oracle import Oracle
from hsbench.core._registry import composite, method
from hsbench.core._spec import Count, Positive
from hsbench.core._step import Step
from hsbench.methods._secants import secant, secant_near
from hsbench.methods.gradient._gradient_descent import descend, tiny_step


@method("adgd", claims="adgd-energy")
def adgd(oracle: Oracle, x: Array) -> Iterator[Step]:
    """Adaptive gradient descent: the step comes from the last secant, and its growth rate is limited.

    Needs: nothing.
    Guarantee: an energy made of ‖x − x*‖², the last move and the gap never grows.
    Source: Malitsky and Mishchenko, Adaptive Gradient Descent without Descent.
    Standing: read in its source; the check is from another's account.
    """
    previous: tuple[Array, Array] | None = None
    lam, theta = 0.0, math.inf

    def rule(x: Array) -> tuple[Array, float]:
        nonlocal previous, lam, theta
        g = oracle.gradient(x)
        if previous is None:
            lam = tiny_step(x, g)
        else:
            change = norm(g - previous[1])
            bound = min(math.sqrt(1 + theta) * lam, norm(x - previous[0]) / (2 * change) if change else math.inf)
            # Where f is linear the second step has no bound at all.
            theta = bound / lam if bound < math.inf else 2.0
            lam *= theta
        previous = x, g
        return g, lam

    return descend(x, rule)


@method("adgd2", claims="adgd2-energy")
@composite
def adgd2(oracle: Oracle, x: Array, first: Positive = 0.01, search: bool = True) -> Iterator[Step]:
    """Adaptive gradient descent with the longer steps of its authors' second paper.

    Needs: nothing.
    Guarantee: ‖x⁺ − x*‖² + ‖x⁺ − x‖² + α(2 + 3θ)F(x) never grows.
    Source: Malitsky and Mishchenko, Adaptive proximal gradient method for convex optimization.
    Standing: ran as its authors' code does, and its first search was read there; the check is from memory.
    """
    g = oracle.gradient(x)
    step, alpha = _first_step(oracle, x, g, first) if search else (first, first)
    # The guarantee allows any first θ, and needs a larger one if the second step may be far longer than the first.
    theta, state = 1 / 3, {} if step == alpha else {"theta": (alpha / step) ** 2}
    while True:
        x, x_before, g_before = oracle.prox(x - step * g, step), x, g
        if _is_fixed_point(x_before, x, step * norm(g)):
            return
        yield Step(x, M=1 / step, **state)
        g = oracle.gradient(x)
        excess = 2 * (alpha * secant(x - x_before, g - g_before)) ** 2 - 1
        theta = min(math.sqrt(2 / 3 + theta), 1 / math.sqrt(excess) if excess > 0 else math.inf)
        step = alpha = alpha * theta
        state = {}


def _is_fixed_point(x: Array, x_next: Array, pull: float) -> bool:
    """Return whether a step stayed at x for another reason than that its length `pull` was rounded away."""
    return (pull == 0 or pull >= norm(x)) and not norm(x_next - x)


def _is_short(oracle: Oracle, x: Array, g: Array, step: float) -> bool:
    x_next = oracle.prox(x - step * g, step)
    return step * secant(x_next - x, oracle.gradient(x_next) - g) <= 2


def _first_step(oracle: Oracle, x: Array, g: Array, alpha: float) -> tuple[float, float]:
    """Return the first step, and the one from which the rule goes on. They differ if the search ends at its cap."""
    while _is_short(oracle, x, g, alpha):
        if 10 * alpha > 10:
            return alpha, 10 * alpha
        alpha *= 10
    while not _is_short(oracle, x, g, alpha := alpha / 2):
        pass
    return alpha, alpha


@method("adapgm", claims="adapgm-energy")
@composite
def adapgm(oracle: Oracle, x: Array, first: Positive | None = None) -> Iterator[Step]:
    """The adaptive proximal gradient method, whose step follows two local estimates of the curvature.

    Needs: nothing.
    Guarantee: ‖x⁺ − x*‖² + ‖x⁺ − x‖² + 2γ(1 + ρ)F(x) never grows.
    Source: Latafat, Themelis, Stella and Patrinos, Adaptive proximal algorithms for convex optimization.
    Standing: ran as its authors' code does; the check is from memory, and the default first step is ours.
    """
    g = oracle.gradient(x)
    gamma, rho = first or 1 / secant_near(oracle, x, g), 1.0
    while not (first or _is_short(oracle, x, g, gamma)):
        gamma /= 2
    while True:
        x, x_before, g_before = oracle.prox(x - gamma * g, gamma), x, g
        if _is_fixed_point(x_before, x, gamma * norm(g)):
            return
        yield Step(x, M=1 / gamma)
        g = oracle.gradient(x)
        s, y = x - x_before, g - g_before
        excess = gamma * (gamma * dot(y, y) - dot(s, y)) / (dot(s, s) or math.inf)
        rho = min(math.sqrt(1 + rho), 1 / (2 * math.sqrt(excess)) if excess > 0 else math.inf)
        gamma *= rho


@method("barzilai-borwein", claims=lambda options: ["nonmonotone-descent"] if options["guard"] else [])
def barzilai_borwein(oracle: Oracle, x: Array, rule: Literal[1, 2] = 1, guard: bool = True) -> Iterator[Step]:
    """The step ‖Δx‖²/⟨Δx,Δg⟩, or with rule=2 ⟨Δx,Δg⟩/‖Δg‖², halved until f is below the highest of its last ten values.

    Needs: nothing.
    Guarantee: f(x⁺) ≤ max of the last ten values − 1e-4·ηG².
    Source: Barzilai and Borwein; the guard is after Raydan's.
    Standing: ran as independent code does, without the guard, whose constants are from memory.
    """
    recent = deque([oracle.value(x)] if guard else [], maxlen=10)
    g = oracle.gradient(x)
    eta = 1 / (norm(g) or 1.0)
    while G := norm(g):
        if guard:
            eta = min(max(eta, 1e-10), 1e10)
            while not (f := oracle.value(x - eta * g)) <= max(recent) - 1e-4 * eta * G * G:
                eta /= 2
            recent.append(f)
        s = -eta * g
        if not norm(s):
            return
        x, g_before = x + s, g
        yield Step(x, M=1 / eta)
        g = oracle.gradient(x)
        y = g - g_before
        if (sy := dot(s, y)) > 0:
            eta = dot(s, s) / sy if rule == 1 else sy / dot(y, y)
        else:
            # No curvature was seen, so the formula has no value.
            eta *= 2


def _gradient(oracle: Oracle, x: Array, batch: int | None) -> Array:
    return oracle.sample(batch).gradient(x) if batch else oracle.gradient(x)


@method("dog")
def dog(
    oracle: Oracle, x: Array, first: Positive = 1e-6, average: bool = False, batch: Count | None = None
) -> Iterator[Step]:
    """Distance over gradients: the step is the farthest distance so far, over √ΣG². Its authors advise `average`.

    Needs: nothing.
    Guarantee: none that one run can judge.
    Source: Ivgi, Hinder and Carmon, DoG is SGD's best friend.
    Standing: ran as its authors' code does.
    """
    x0 = mean = x
    r, S, k = first * (1 + norm(x)), 1e-8, 0
    while True:
        g = _gradient(oracle, x, batch)
        r, S, k = max(r, norm(x - x0)), S + dot(g, g), k + 1
        eta = r / math.sqrt(S)
        x = x - eta * g
        mean = mean + 9 / (k + 8) * (x - mean) if average else x
        yield Step(mean, eta=eta)


@method("dowg")
def dowg(oracle: Oracle, x: Array, first: Positive = 1e-4, batch: Count | None = None) -> Iterator[Step]:
    """Distance over weighted gradients: the step is q/√Σq·G², with q the farthest squared distance so far.

    Needs: nothing.
    Guarantee: none that one run can judge.
    Source: Khaled, Mishchenko and Jin, DoWG unleashed.
    Standing: ran as its authors' code does.
    """
    x0, q, S = x, first, 0.0
    while True:
        g = _gradient(oracle, x, batch)
        q = max(q, dot(x - x0, x - x0))
        S += q * dot(g, g)
        eta = q / (math.sqrt(S) + first)
        x = x - eta * g
        yield Step(x, eta=eta)
