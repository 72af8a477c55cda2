"""The paper's synthetic problems, built from a cosh that turns quadratic beyond the start's level."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hsbench.core._arrays import Array, dot, like, namespace
from hsbench.core._errors import InputError
from hsbench.core._problem import Problem, Segment
from hsbench.core._registry import problem
from hsbench.core._spec import Dimension, NonNegative, Positive
from hsbench.problems.synthetic._chain import least_chain_eigenvalue, times_chain

_START_SCALE = 0.7
# With this √H1 in place of 0 the formulas below give the limit H0·t²/2 to the last bit.
_LEAST_RATE = 2.0**-100


class CappedCosh:
    """ψ(t) = (H0/H1)(cosh(√H1·t) − 1) up to the height `level`, continued by its Taylor quadratic."""

    def __init__(self, H0: float, H1: float, level: float = math.inf) -> None:
        self.H0, self.level, self.rate = H0, level, max(math.sqrt(H1), _LEAST_RATE)
        self.cutoff = 2 * math.asinh(self.rate * math.sqrt(level / (2 * H0))) / self.rate
        self.most_curvature = H0 + H1 * level if level < math.inf else H0

    def _clip(self, t: float) -> float:
        cutoff = self.cutoff
        return cutoff if t > cutoff else -cutoff if t < -cutoff else t

    _sinh: Any = staticmethod(math.sinh)

    def value(self, t: Array) -> Array:
        inside = self._clip(t)
        beyond = t - inside
        # cosh(t) − 1 cancels near 0; 2·sinh²(t/2) does not.
        half = self._sinh(self.rate * inside / 2) / self.rate
        slope = self.H0 * self._sinh(self.rate * inside) / self.rate
        return 2 * self.H0 * half * half + (slope + self.most_curvature * beyond / 2) * beyond

    def slope(self, t: Array) -> Array:
        inside = self._clip(t)
        return self.H0 * self._sinh(self.rate * inside) / self.rate + self.most_curvature * (t - inside)

    def curvature(self, t: Array) -> Array:
        return self.H0 * (1 + 2 * self._sinh(self.rate * self._clip(t) / 2) ** 2)


class _CappedCoshes(CappedCosh):
    """One ψ for each entry of a vector: `terms[which[i]]` for entry i."""

    def __init__(self, terms: list[CappedCosh], which: Array, x: Array) -> None:
        for name in ("H0", "rate", "cutoff", "most_curvature"):
            setattr(self, name, like(np.array([getattr(term, name) for term in terms])[which], x))
        self._floor, self._half_rate = -self.cutoff, self.rate / 2
        self._root = (2 * self.H0) ** 0.5 / self.rate
        self._level = terms[0].level

    def total(self, x: Array) -> float:
        roots = self._root * self._sinh(self._half_rate * x)
        # If the coshes sum to less than the level, none has passed its cutoff.
        total = dot(roots, roots)
        return total if total <= self._level else float(namespace(x).sum(self.value(x)))

    def _clip(self, t: Array) -> Array:
        xp = namespace(t)
        return xp.minimum(xp.maximum(t, self._floor), self.cutoff)

    @staticmethod
    def _sinh(t: Array) -> Array:
        return namespace(t).sinh(t)


class ChainCosh(Problem):
    _arrays = ("u",)

    def __init__(self, x0: Array, H1: float) -> None:
        d = len(x0)
        self.u = np.full(d, 1 / math.sqrt(d))
        self.psi = CappedCosh(0.5, H1)
        try:
            F0 = self.value(x0)
        except OverflowError:
            F0 = math.inf
        if not F0 * (1 + H1) < 1e150:
            raise InputError(f"chain-cosh overflows at its start with H1={H1:g}; take a smaller H1")
        self.psi = CappedCosh(0.5, H1, F0)
        position = np.arange(1.0, d + 1)
        inverse_u = position * (d + 1 - position)  # Q⁻¹u, up to a factor
        kappa = math.sqrt(dot(inverse_u, inverse_u)) / dot(self.u, inverse_u)
        L_i = 1 / 4 + self.psi.most_curvature / d
        super().__init__(
            x0,
            np.zeros(d),
            f_star=0,
            H0=1,
            H1=H1,
            L=_largest_eigenvalue(d, self.psi.most_curvature),
            L0=1,
            L1=kappa * math.sqrt(H1),
            radius=math.sqrt(2 * F0 / (least_chain_eigenvalue(d) / 8)),
            mu=least_chain_eigenvalue(d) / 8,
            H0_i=1 / 4 + 1 / (2 * d),
            H1_i=H1 / d,
            L_i=L_i,
            L0_i=L_i,
            L1_i=0,
        )

    def value(self, x: Array) -> float:
        return dot(x, times_chain(x)) / 16 + self.psi.value(dot(self.u, x))

    def gradient(self, x: Array) -> Array:
        return times_chain(x) / 8 + self.psi.slope(dot(self.u, x)) * self.u

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        Qx, t = times_chain(x), dot(self.u, x)
        return dot(x, Qx) / 16 + self.psi.value(t), Qx / 8 + self.psi.slope(t) * self.u

    def hessian_vector(self, x: Array, v: Array) -> Array:
        return times_chain(v) / 8 + self.psi.curvature(dot(self.u, x)) * dot(self.u, v) * self.u

    def partial(self, x: Array, i: int) -> float:
        d = x.shape[0]
        i = range(d)[i]
        Qx_i = 2 * x[i] - (x[i - 1] if i else 0) - (x[i + 1] if i + 1 < d else 0)
        return float(Qx_i) / 8 + self.psi.slope(dot(self.u, x)) / math.sqrt(d)

    def segment(self, v: Array, x: Array) -> Segment:
        return _ChainSegment(self, v, x)


class _ChainSegment(Segment):
    """A quadratic plus a scalar function, expanded at x, where it is small; a query touches no vector."""

    def __init__(self, problem: ChainCosh, v: Array, x: Array) -> None:
        super().__init__(problem, v, x)
        d, Qx, u = self.direction, times_chain(x), problem.u
        self._psi, self._t, self._dt = problem.psi, dot(u, x), dot(u, d)
        self._xQx, self._dQx, self._dQd = dot(x, Qx), dot(d, Qx), dot(d, times_chain(d))

    def value(self, beta: float) -> float:
        s = beta - 1
        return (self._xQx + s * (2 * self._dQx + s * self._dQd)) / 16 + self._psi.value(self._t + s * self._dt)

    def slope(self, beta: float) -> float:
        s, dt = beta - 1, self._dt
        return (self._dQx + s * self._dQd) / 8 + self._psi.slope(self._t + s * dt) * dt


def _largest_eigenvalue(d: int, weight: float) -> float:
    """Of Q/8 + weight·uuᵀ, for weight ≥ 1/2, from its secular equation in the sine basis of Q."""
    angles = np.arange(1, d + 1, 2) * (math.pi / (2 * (d + 1)))
    eigenvalues, shares = np.sin(angles) ** 2 / 2, 2 / (d * (d + 1)) / np.tan(angles) ** 2
    low, high = weight, weight + 1 / 2
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if weight * np.sum(shares / (middle - eigenvalues)) > 1 else (low, middle)
    return high


@problem("chain-cosh")
def chain_cosh(rng: np.random.Generator, d: Dimension = 32, H1: NonNegative = 4.0) -> Problem:
    """An ill-conditioned chain quadratic plus a cosh along one direction: xᵀQx/16 + ψ(uᵀx)."""
    return ChainCosh(rng.normal(0, _START_SCALE, d), H1)


@problem("chain-cosh-far")
def chain_cosh_far(rng: np.random.Generator, d: Dimension = 32, H1: Positive = 4.0, ratio: Positive = 1e6) -> Problem:
    """chain-cosh from a start moved along u until H1·F is at least `ratio` times H0."""
    x0 = rng.normal(0, _START_SCALE, d)
    return ChainCosh(x0 - x0.mean() + CappedCosh(0.5, H1, ratio / H1).cutoff / math.sqrt(d), H1)


class SeparableCosh(Problem):
    _KINDS = ((1.0, 2.0), (1e-2, 2e-2))
    _STIFF = 4

    def __init__(self, x0: Array) -> None:
        self._which = (np.arange(len(x0)) >= self._STIFF).astype(int)
        self._cap(math.inf, x0)
        F0 = self.value(x0)
        self._cap(F0, x0)
        H0, H1 = np.array(self._KINDS)[self._which].T
        constants = {"H0": H0, "H1": H1, "L": H0 + H1 * F0, "L0": H0, "L1": np.sqrt(H1)}
        super().__init__(
            x0,
            np.zeros(len(x0)),
            f_star=0,
            radius=math.sqrt(2 * F0 / H0.min()),
            mu=H0.min(),
            **{name: values.max() for name, values in constants.items()},
            **{f"{name}_i": values for name, values in constants.items()},
        )

    def _cap(self, level: float, x: Array) -> None:
        self._terms = [CappedCosh(H0, H1, level) for H0, H1 in self._KINDS]
        self._phi = _CappedCoshes(self._terms, self._which, x)

    def _placed(self, template: Array) -> SeparableCosh:
        placed = super()._placed(template)
        placed._phi = _CappedCoshes(self._terms, self._which, template)
        return placed

    def value(self, x: Array) -> float:
        with np.errstate(over="ignore"):
            return self._phi.total(x)

    def gradient(self, x: Array) -> Array:
        return self._phi.slope(x)

    def hessian_vector(self, x: Array, v: Array) -> Array:
        return self._phi.curvature(x) * v

    def partial(self, x: Array, i: int) -> float:
        return self._terms[self._which[i]].slope(float(x[i]))


@problem("separable-cosh")
def separable_cosh(rng: np.random.Generator, d: Dimension = 24) -> Problem:
    """A sum of capped coshes, one for each coordinate; the first four are 100 times as curved as the rest."""
    return SeparableCosh(rng.normal(0, _START_SCALE, d))
