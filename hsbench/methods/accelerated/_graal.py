"""Accelerated GRAAL."""

import math
from collections.abc import Iterator

from hsbench.core._arrays import Array, dot, epsilon
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._step import Step
from hsbench.methods._secants import BREGMAN_NOISE, Evaluation
from hsbench.methods.gradient._gradient_descent import tiny_step

_THETA, _GAMMA, _NU = 3.0, 0.1, 1 / 145.2


@method("graal", claims="potential-bound")
def graal(oracle: Oracle, x: Array) -> Iterator[Step]:
    """Accelerated GRAAL: the step grows geometrically up to a local estimate of the curvature, with no search.

    Needs: nothing.
    Guarantee: ½‖x_K − x*‖² + H_{K−1}·F(x̄_K) ≤ ½R² + ½(1 + γθ)η0²G0².
    Source: Borodich and Kovalev, arXiv 2507.09823.
    Standing: read in another's account; the bound is from memory.
    """
    noise = BREGMAN_NOISE * epsilon(x)

    def inverse_curvature(p: Evaluation, q: Evaluation) -> float:
        divergence, change = p.f - q.f - dot(q.g, p.x - q.x), p.g - q.g
        if not divergence > noise * (abs(p.f) + abs(q.f)):
            # The values are all rounding, but over so short a distance the gradients give the same divergence.
            divergence = dot(change, p.x - q.x) / 2
        squared = dot(change, change)
        return 2 * divergence / squared if divergence > 0 and squared else math.inf

    tilde = bar = Evaluation.at(oracle, x)
    beta = 1.0
    H = H_before = eta = eta_before = tiny_step(x, tilde.g)
    offset = (1 + _GAMMA * _THETA) * eta**2 * dot(tilde.g, tilde.g) / 2
    while eta:
        grown = (1 + _GAMMA) * eta
        alpha = grown / (H + grown)
        x, previous = x - eta * tilde.g, x
        bar = tilde if beta == 1 else Evaluation.at(oracle, beta * tilde.x + (1 - beta) * bar.x)
        yield Step(bar.x, eta=eta, v=x, A=H, offset=offset)
        tilde_next = Evaluation.at(oracle, alpha * (x + _THETA * (x - previous)) + (1 - alpha) * bar.x)
        lam = min(math.inf if bar is tilde else inverse_curvature(bar, tilde), inverse_curvature(bar, tilde_next))
        eta, eta_before = min(grown, _NU * H_before * lam / eta_before), eta
        H, H_before, tilde = H + eta, H, tilde_next
        # In exact arithmetic the formula gives 1 when the step has grown; rounded, it can exceed 1.
        beta = 1.0 if eta == grown else eta / (alpha * H)
