"""Accelerated methods that need no constants of the problem."""

import itertools
import math
from collections.abc import Iterator

from hsbench.core._arrays import Array, dot, norm
from hsbench.core._oracle import Oracle
from hsbench.core._registry import composite, method
from hsbench.core._spec import NonNegative, Positive, Share
from hsbench.core._step import Step
from hsbench.methods._secants import Evaluation, cocoercivity, secant, secant_near
from hsbench.methods._weights import next_weight


def _curvature(p: Evaluation, q: Evaluation) -> float:
    """Once rounding hides the divergence, the secant keeps the steps from growing for ever."""
    return cocoercivity(p, q) or secant(p.x - q.x, p.g - q.g)


def _over(numerator: float, M: float) -> float:
    return numerator / M if M else math.inf


@method("ac-fgm", claims=lambda options: ["rate"] if options["search"] else [])
@composite
def ac_fgm(oracle: Oracle, x: Array, alpha: Share = 0.1, search: bool = True) -> Iterator[Step]:
    """The auto-conditioned fast gradient method, which uses a line `search` only for its first step.

    Needs: nothing.
    Guarantee: (1 + τ_k)·η_{k+1}·F(x_k) ≤ R²/(2β).
    Source: Li and Lan, A simple uniformly optimal method without line search for convex optimization.
    Standing: ran as its authors' code does; the bound is from memory.
    """
    beta, y, g = 0.184, x, oracle.gradient(x)
    M = secant_near(oracle, x, g) / (4 if search else 1)
    while True:
        eta = 0.4 / M
        here = Evaluation.at(oracle, oracle.prox(x - eta * g, eta))
        if not search or norm(here.g - g) <= M * norm(here.x - x):
            break
        M *= 1.5
    yield Step(here.x, eta=eta, A=0.0)
    tau_before, tau = 0.0, 1.0
    eta = min((1 - beta) * eta, 1 / (4 * M))
    eta = min(4 * eta / 3, (tau_before + 1) * eta / tau, tau / (4 * M))
    while norm(here.g) or norm(oracle.prox(here.x, eta) - here.x):
        tau_before, tau = tau, tau + alpha / 2 + 2 * (1 - alpha) * eta * M / tau
        z, taken = oracle.prox(y - eta * here.g, eta), eta
        y = (1 - beta) * y + beta * z
        here, before = Evaluation.at(oracle, (z + tau * here.x) / (1 + tau)), here
        M = _curvature(before, here)
        eta = min(4 * eta / 3, (tau_before + 1) * eta / tau, _over(tau / 4, M))
        yield Step(here.x, eta=taken, A=beta * (1 + tau) * eta)


@method("adanag", claims="adanag-energy")
def adanag(oracle: Oracle, x: Array, first: Positive | None = None) -> Iterator[Step]:
    """Adaptive Nesterov acceleration, in its variant G12, with no search. The first step is 21/802 over a secant.

    Needs: nothing.
    Guarantee: s⁺·A·F(x) + ½s²·B·G² + ½‖z⁺ − x*‖² never grows.
    Source: Suh and Ma, An adaptive and parameter-free Nesterov's accelerated gradient method.
    Standing: ran as independent code does, apart from its first step; the check is from memory.
    """

    def tau(k: int) -> float:
        return (k + 14) / 12

    def alpha(k: int) -> float:
        return ((k + 3) / (k + 14)) ** 2 / 2

    def A(k: int) -> float:
        return alpha(k + 1) * tau(k + 1) * (tau(k + 1) - 1) if k >= 0 else 0.0

    def B(k: int) -> float:
        return (alpha(k) * tau(k)) ** 2 * ((tau(k) - 1) ** 2 / (alpha(k - 1) * tau(k - 1) ** 2) - 1)

    def advance(k: int, s: float, here: Evaluation, z: Array) -> tuple[float, Evaluation]:
        there = Evaluation.at(oracle, (1 - 1 / tau(k + 1)) * (here.x - s * here.g) + z / tau(k + 1))
        cap = _over(1 / (A(k) / B(k) + (B(k + 1) + (alpha(k + 1) * tau(k + 1)) ** 2) / A(k)), _curvature(here, there))
        return min(s * (A(k - 1) + alpha(k) * tau(k)) / A(k), cap), there

    here, z = Evaluation.at(oracle, x), x
    s = first or 21 / (802 * secant_near(oracle, x, here.g))
    for k in itertools.count():
        z = z - s * alpha(k) * tau(k) * here.g
        s_next, here = advance(k, s, here, z)
        yield Step(here.x, eta=s, v=z, A=s_next * A(k), B=s * s * B(k))
        s = s_next


@method("universal-fgm", claims="potential-bound")
@composite
def universal_fgm(oracle: Oracle, x: Array, epsilon: NonNegative = 0.0) -> Iterator[Step]:
    """The universal fast gradient method: it halves its curvature, then doubles it until a bound holds to within ε.

    Needs: nothing.
    Guarantee: F(x_k) ≤ R²/(2A) + ε/2.
    Source: Nesterov, Universal gradient methods for convex optimization problems, as Li and Lan's code has it.
    Standing: ran as independent code does, apart from its first step.
    """
    # w is x0 less the weighted sum of the gradients, and v is its prox.
    v, w, A, M = x, x, 0.0, secant_near(oracle, x, oracle.gradient(x)) / 4
    while True:
        while True:
            a = next_weight(M, A)
            t = a / (A + a)
            u, f_u, g = Evaluation.at(oracle, t * v + (1 - t) * x)
            x_next = t * oracle.prox(v - a * g, a) + (1 - t) * x
            move = x_next - u
            if oracle.value(x_next) <= f_u + dot(g, move) + M * dot(move, move) / 2 + epsilon * t / 2:
                break
            M *= 2
        x, w, A, M = x_next, w - a * g, A + a, M / 2
        v = oracle.prox(w, A)
        yield Step(x, eta=a, v=v, A=A, offset=A * epsilon / 2)
        if not norm(move):
            return
