"""A minimum computed to the limit of rounding, with an estimate of its error."""

import math
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array, dot, epsilon, norm, to_numpy
from hsbench.core._errors import InputError
from hsbench.core._problem import Problem, traits
from hsbench.core._threads import one_thread
from hsbench.numerics._composite import CompositeSearch
from hsbench.numerics._hessian import Sample, hessian_product, lanczos, sample

_SHORT_DESCENT, _LONG_DESCENT = 500, 20_000
_NEWTON_STEPS, _STEPS_BELOW_ROUNDING = 150, 3
_KRYLOV_STEPS = 1000
_SCALING_ROUNDS, _SCALING_PROBES = 12, 3
# Eigenvalues below this fraction of the largest are lost in the differences that measure them.
_FLATTEST = 1e-10


class Minimum(NamedTuple):
    x: Array
    value: float
    gradient_norm: float
    # How far `value` may lie above the true minimum.
    error: float


def minimum(problem: Problem, start: Array = None) -> Minimum:
    """Return the minimum, with the penalty if there is one. Raise InputError if it cannot be verified."""
    # scipy brings a BLAS library of its own, whose threads can be limited only once it is loaded.
    import scipy.linalg  # noqa: F401

    with one_thread(), np.errstate(all="ignore"):
        if not traits(problem).penalty:
            return _Search(problem).run(start)
        found, error, _ = CompositeSearch(problem).run(start)
        return Minimum(found.at.x, found.value, norm(found.subgradient), error)


class _Search:
    """L-BFGS, and then scaled Newton steps."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.eps, self.rng = problem, epsilon(problem.x0), np.random.default_rng(0)
        self.first = sample(problem, to_numpy(problem.x0).astype(float))
        self.scale = np.ones(len(self.first.x))
        self.evaluations = self.steps_below_rounding = 0

    def run(self, start: Array) -> Minimum:
        here = self.descend(self.first if start is None else sample(self.problem, np.asarray(start, float)))
        if self.evaluations >= _SHORT_DESCENT and math.isfinite(here.f):
            self.rescale(here)
            here = self.descend(here, min(_SHORT_DESCENT + 10 * len(here.x), _LONG_DESCENT))
        decrement = math.inf
        for _ in range(_NEWTON_STEPS):
            if not (math.isfinite(here.f) and norm(here.x) < 1e100):
                break
            step, decrement = self.newton(here)
            if decrement <= self.eps**3 * (self.first.f - here.f) or not (there := self.advance(here, step, decrement)):
                break
            here, decrement = there, math.inf
        return self.verified(here, decrement)

    def verified(self, here: Sample, decrement: float) -> Minimum:
        """The decrement is twice the gap of a quadratic, and no less than that of x⁴ or exp(−x)."""
        G, noise = norm(here.g), self.noise(here)
        is_level = math.isfinite(here.f) and decrement <= max(self.eps**0.6 * (self.first.f - here.f), 100 * noise)
        # At a kink, or at the edge of a domain, the curvature seems endless and only the gradient tells.
        is_stationary = 1e-4 * norm(self.first.g) + 1e-14 >= G or (
            norm(self.scale * here.g) <= 100 * self.eps * self.size(here)
        )
        error = 2 * decrement + noise + self.eps**3 * (self.first.f - here.f)
        if not (is_level and is_stationary and self.is_lowest_around(here, error)):
            if not is_stationary:
                cause = f"the gradient's norm stays at {G:.3g}, so the gradient is wrong, or f has a kink or no minimum"
            elif not is_level:
                cause = "f does not level off, so it has no minimum or is too ill-conditioned"
            else:
                cause = "f is lower beside the point where the gradient vanishes, so the gradient is wrong"
            raise InputError(
                f"no reference optimum was found for {traits(self.problem).spec}: {cause}. "
                "Fix that, declare f_star, or run on the measure value or gradient-norm"
            )
        return Minimum(here.x, here.f, G, error)

    def is_lowest_around(self, here: Sample, error: float) -> bool:
        """By values alone, since a wrong gradient vanishes in the wrong place."""
        slack = 100 * error + self.eps**0.8 * (self.first.f - here.f)
        across = self.scale * self.rng.normal(size=len(here.x)) * self.size(here) / math.sqrt(len(here.x))
        moves = (t * u for u in (self.first.x - here.x, across) for t in (1e-2, -1e-2, 1e-4, -1e-4))
        return all(sample(self.problem, here.x + move).f >= here.f - slack for move in moves)

    def size(self, here: Sample) -> float:
        return norm(here.x / self.scale) + norm((here.x - self.first.x) / self.scale) or 1.0

    def noise(self, here: Sample) -> float:
        """How much f varies between points that differ in their last bits."""
        nudges = 1 + 8 * self.eps * self.rng.uniform(-1, 1, (4, len(here.x)))
        values = [here.f, *(sample(self.problem, here.x * nudge).f for nudge in nudges)]
        return float(np.ptp([f for f in values if math.isfinite(f)] or [0])) + self.eps * abs(here.f)

    def descend(self, here: Sample, left: int = _SHORT_DESCENT) -> Sample:
        """L-BFGS-B, which also gives up at an overflow, and so starts again until that gains nothing."""
        from scipy.optimize import minimize

        def scaled(y: Array) -> tuple[float, Array]:
            _, f, g = sample(self.problem, y * self.scale)
            return f, g * self.scale

        while left > 0:
            options = {"ftol": 0, "gtol": 0, "maxcor": 30, "maxfun": left, "maxiter": left}
            found = minimize(scaled, here.x / self.scale, jac=True, method="L-BFGS-B", options=options)
            there, left = sample(self.problem, found.x * self.scale), left - found.nfev
            self.evaluations += found.nfev
            gained = here.f - there.f
            if gained >= 0:
                here = there
            if not gained > 1e-14 * abs(here.f) + 1e-30 * (self.first.f - here.f):
                break
        return here

    def times_hessian(self, here: Sample, u: Array) -> Array:
        return self.scale * hessian_product(self.problem, here, self.scale * u, self.size(here))

    def rescale(self, here: Sample) -> None:
        """Bring the rows of the Hessian to about unit length, as seen by random vectors."""
        d = len(here.x)
        for _ in range(_SCALING_ROUNDS):
            images = [self.times_hessian(here, z / math.sqrt(d)) for z in self.rng.normal(size=(_SCALING_PROBES, d))]
            lengths = np.sqrt(d * np.mean(np.square(images), axis=0))
            # A slope with no curvature to be seen may be a variable in units so small that rounding hides it.
            lengths[(lengths == 0) & (here.g != 0)] = 1e-8
            # So few probes cannot tell lengths near 1 apart, and scaling by their noise would only do harm.
            is_off = (lengths > 0) & (lengths < 0.02) | (lengths > 20) & (lengths < math.inf)
            if not is_off.any():
                break
            self.scale = self.scale / np.sqrt(np.where(is_off, lengths, 1.0))

    def newton(self, here: Sample) -> tuple[Array, float]:
        """The Newton step, and an estimate from above of gᵀH⁻¹g."""
        self.rescale(here)
        g = self.scale * here.g
        step, decrement, G = -g, math.inf, norm(g)
        if not G:
            return here.g, 0.0
        for basis, values, vectors, leak in lanczos(lambda u: self.times_hessian(here, u), g, _KRYLOV_STEPS):
            curvatures = np.maximum(np.abs(values), _FLATTEST * (np.abs(values).max() or 1.0))
            along = vectors @ (G * vectors[0] / curvatures)
            step, residual = -along @ basis, leak * abs(along[-1])
            decrement = G * along[0] + residual**2 / curvatures.min()
            if residual <= 1e-4 * G:
                break
        return self.scale * step, decrement

    def advance(self, here: Sample, step: Array, decrement: float) -> Sample | None:
        """A better point, if there is one to be found."""
        noise = self.noise(here)
        if decrement <= 10 * noise:
            # f can no longer tell, but the gradient can, and checks need x* to more digits than f gives.
            self.steps_below_rounding += 1
            if self.steps_below_rounding > _STEPS_BELOW_ROUNDING:
                return None
            there = sample(self.problem, here.x + step)
            is_better = norm(self.scale * there.g) < norm(self.scale * here.g) / 2
            return there if is_better and there.f <= here.f + 100 * noise else None
        t, there = 1.0, sample(self.problem, here.x + step)
        while not there.f < here.f + 1e-4 * t * dot(here.g, step) and -t * dot(here.g, step) > noise and t > 1e-60:
            t /= 2
            there = sample(self.problem, here.x + t * step)
        while 1 <= t < 1e6 and (further := sample(self.problem, here.x + 2 * t * step)).f < there.f - noise:
            t, there = 2 * t, further
        if t < 1:
            # The quadratic model is poor here, as where f is nearly linear.
            there = self.descend(there if there.f < here.f else here)
        return there if there.f < here.f else None
