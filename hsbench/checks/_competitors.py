"""Checks of the guarantees that are specific to one competing method."""

import math
from collections import deque

from hsbench.checks._potential import rate
from hsbench.checks._rounded import Rounded
from hsbench.checks._terms import Inequalities
from hsbench.checks._transition import Transition
from hsbench.core._registry import check, composite


@check("frozen-rate")
@composite
def frozen_rate(t: Transition) -> Inequalities:
    """A·F(x) ≤ ½‖x0 − x*‖², where the problem is L-smooth with L ≤ M."""
    if t.constants.L <= t.after.M * (1 + 1e-6):
        yield from rate(t)


@check("armijo-step")
def armijo_step(t: Transition) -> Inequalities:
    """min{first trial, 1/(2(H0 + H1·F))} ≤ η, while the decrease that is asked for exceeds the rounding of f."""
    F, eta = t.gap(t.before.x), 1 / t.after.M
    if eta * t.gradient_norm(t.before.x).value ** 2 > 1000 * F.error:
        sure = 1 / (2 * (t.constants.H0 + t.constants.H1 * F))
        cause = "the search halves too often, or H0 or H1 is understated"
        yield min(sure, Rounded(t.after.first_trial, 0.0)), eta, cause


@check("polyak-distance")
def polyak_distance(t: Transition) -> Inequalities:
    """‖x⁺ − x*‖² + F²/‖g‖² ≤ ‖x − x*‖²."""
    x = t.before.x
    left = t.distance(t.after.x, t.x_star) ** 2 + (t.gap(x) / t.gradient_norm(x)) ** 2
    yield left, t.distance(x, t.x_star) ** 2, "the step is not F/‖g‖², f is not convex, or f* is too low"


@check("normalized-rate")
class NormalizedRate:
    """After K steps, min F ≤ L0·R̄²/(K + 1), if K + 1 ≥ (4/9)(L1·R̄)²; R̄ = (R²/R̂ + R̂)/2."""

    _least = Rounded(math.inf, 0.0)

    def __call__(self, t: Transition) -> Inequalities:
        self._least = min(self._least, t.gap(t.before.x), t.gap(t.after.x))
        K, guess, L0, L1 = t.after.length, t.after.guess, t.constants.L0, t.constants.L1
        R_bar = (t.distance(t.x0, t.x_star).value ** 2 / guess + guess) / 2
        if t.k == K and 4 / 9 * (L1 * R_bar) ** 2 <= K + 1:
            yield self._least, L0 * R_bar**2 / (K + 1), "the steps have the wrong length, or L0 or L1 is understated"


class _Energy:
    """An energy of each step, which is held against that of the step before."""

    cause: str
    _before: Rounded | None = None

    def energy(self, t: Transition) -> Rounded | None:
        raise NotImplementedError

    def __call__(self, t: Transition) -> Inequalities:
        before, self._before = self._before if t.j > 1 else None, self.energy(t)
        if before is not None and self._before is not None:
            yield self._before, before, self.cause


@check("adgd-energy")
class AdgdEnergy(_Energy):
    """‖x⁺ − x*‖² + ½‖x⁺ − x‖² + 2λ(1 + θ)F(x) never grows, with λ = 1/M and θ = λ/λ⁻."""

    cause = "the step exceeds half the inverse secant, or grew by more than √(1 + θ), or f is not convex"

    def energy(self, t: Transition) -> Rounded | None:
        if t.j == 1:
            return None
        x, x_next, lam = t.before.x, t.after.x, 1 / t.after.M
        weight = 2 * lam * (1 + lam * t.before.M)
        return t.distance(x_next, t.x_star) ** 2 + t.distance(x_next, x) ** 2 / 2 + weight * t.gap(x)


@check("adgd2-energy")
class Adgd2Energy(_Energy):
    """‖x⁺ − x*‖² + ‖x⁺ − x‖² + α(2 + 3θ)F(x) never grows, with α = 1/M and θ = α/α⁻; at first, 1/3 or `theta`."""

    cause = "the step is too long for the last secant, or grew by more than √(2/3 + θ), or f is not convex"

    def energy(self, t: Transition) -> Rounded:
        x, x_next, alpha = t.before.x, t.after.x, 1 / t.after.M
        theta = alpha * t.before.M if t.j > 1 else vars(t.after).get("theta", 1 / 3)
        return t.distance(x_next, t.x_star) ** 2 + t.distance(x_next, x) ** 2 + alpha * (2 + 3 * theta) * t.gap(x)


@check("adapgm-energy")
@composite
class AdapgmEnergy(_Energy):
    """‖x⁺ − x*‖² + ‖x⁺ − x‖² + 2γ(1 + ρ)F(x) never grows, with γ = 1/M and ρ = γ/γ⁻, or 1 at first."""

    cause = "the step is too long for the local curvature, or grew by more than √(1 + ρ), or f is not convex"

    def energy(self, t: Transition) -> Rounded:
        x, x_next, gamma = t.before.x, t.after.x, 1 / t.after.M
        rho = gamma * t.before.M if t.j > 1 else 1.0
        return t.distance(x_next, t.x_star) ** 2 + t.distance(x_next, x) ** 2 + 2 * gamma * (1 + rho) * t.gap(x)


@check("adanag-energy")
class AdanagEnergy(_Energy):
    """A·F(x) + ½B·‖∇f(x)‖² + ½‖v⁺ − x*‖² never grows, where x is the point before the step."""

    cause = "the step is too long for the local curvature, or grew too fast, or f is not convex"

    def energy(self, t: Transition) -> Rounded:
        x, after = t.before.x, t.after
        return after.A * t.gap(x) + after.B * t.gradient_norm(x) ** 2 / 2 + t.distance(after.v, t.x_star) ** 2 / 2


@check("momentum-energy")
class MomentumEnergy:
    """F(x) + (L − μ)‖x − x⁻‖²/2 falls by the factor 1 − μ/L, for the step 1/L and any momentum from 0 to 1."""

    def __init__(self) -> None:
        self._move: Rounded | float = 0.0

    def __call__(self, t: Transition) -> Inequalities:
        L, mu = t.constants.L, t.constants.mu if t.constants.has("mu") else 0.0
        earlier, self._move = self._move, t.distance(t.after.x, t.before.x) ** 2
        before, after = t.gap(t.before.x) + (L - mu) / 2 * earlier, t.gap(t.after.x) + (L - mu) / 2 * self._move
        yield after, max(1 - mu / L, 0.0) * before, "the momentum exceeds 1, or μ is overstated or L understated"


@check("linear-rate")
@composite
def linear_rate(t: Transition) -> Inequalities:
    """F(x_k) ≤ (1 − √(μ/L))^k·(F0 + μR²/2)."""
    mu, L = t.constants.mu, t.constants.L
    start = t.gap(t.x0) + mu * t.distance(t.x0, t.x_star) ** 2 / 2
    cause = "the run is slower than acceleration allows, or μ is overstated or L understated"
    yield t.gap(t.after.x), max(1 - math.sqrt(mu / L), 0.0) ** t.k * start, cause


@check("nonmonotone-descent")
class NonmonotoneDescent:
    """f(x⁺) + 1e-4·‖g‖²/M ≤ the highest of the last ten values."""

    def __init__(self) -> None:
        self._recent: deque[Rounded] = deque(maxlen=10)

    def __call__(self, t: Transition) -> Inequalities:
        self._recent.append(t.height(t.before.x))
        left = t.height(t.after.x) + 1e-4 * t.gradient_norm(t.before.x) ** 2 / t.after.M
        yield left, max(self._recent), "the search accepted a step that does not descend"
