"""The tests behind `audit`, which try to refute what a problem declares."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hsbench.checks._noise import value_noise
from hsbench.core._arrays import Array, dot, norm
from hsbench.core._errors import InputError, one_line
from hsbench.core._problem import Problem, lazy_optimum, objective, traits
from hsbench.numerics._hessian import Sample, hessian_product, lanczos, product_fault
from hsbench.numerics._minimum import minimum
from hsbench.numerics._prox_test import prox_faults
from hsbench.probes._survey import Probe, Survey
from hsbench.trial._prepare import evaluate_start

_MARGIN = 1 + 1e-6
_MOST_POINTS = 12


class Finding(NamedTuple):
    """`status` is "refuted", "not refuted" or "not declared". `ratio` is the most seen over what is allowed."""

    name: str
    status: str
    message: str
    ratio: float | None = None
    witness: list[float] | None = None


class _Bound(NamedTuple):
    """A bound on the curvature: `allowed(constants, F, G)`, with G the size of the gradient or of the partial."""

    names: tuple[str, ...]
    allowed: Callable[[list[Any], float, float], float]


_WHOLE = [
    _Bound(("H0", "H1"), lambda c, F, G: c[0] + c[1] * F),
    _Bound(("L",), lambda c, F, G: c[0]),
    _Bound(("L0", "L1"), lambda c, F, G: c[0] + c[1] * G),
]
_BOUNDS = [
    *_WHOLE,
    _Bound(("ell",), lambda c, F, G: c[0](G)),
    *(bound._replace(names=tuple(f"{name}_i" for name in bound.names)) for bound in _WHOLE),
]


def findings(subject: Problem) -> list[Finding]:
    evaluate_start(subject)
    try:
        with np.errstate(all="ignore"):
            return list(_Audit(subject).findings())
    except Exception as error:
        raise InputError(f"{traits(subject).spec} failed during its audit: {one_line(error)}") from error


class _Audit:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.constants = problem, problem.constants
        self.solved: Array = None
        lazy = lazy_optimum(problem)
        optimum = lazy and lazy.get()
        self.reference_error = optimum.error if optimum else 0.0
        if not lazy:
            with suppress(InputError):
                self.solved = minimum(problem).x.astype(problem.x0.dtype)
        centre = next(x for x in (problem.x_star, self.solved, problem.x0) if x is not None)
        self.survey = survey = Survey(problem, centre)
        survey.explore()
        self.points = [survey.at(x) for x in survey.path[:: max(1, len(survey.path) // 4)]]
        self.points += [line[len(line) // 4] for line in survey.lines[::7] if line][: _MOST_POINTS - 4]
        self.best = survey.at(centre)
        self.noise = 4 * value_noise(problem, survey.start.g, survey.start.f - self.best.f)
        self.f_star = self.constants.f_star if self.constants.has("f_star") else self._objective(self.best)

    def findings(self) -> Iterator[Finding]:
        yield self._first("gradient", self._wrong_gradients(), "agrees with finite differences")
        yield self._first("partial", self._wrong_partials(), "agrees with the gradient")
        yield self._first("segment", self._wrong_segments(), "agrees with values and gradients")
        yield self._first("convexity", self._concavities(), f"holds along {len(self.survey.lines)} lines")
        declared = self.constants.has("f_star") or self.problem.x_star is not None
        yield self._first("f_star", self._wrong_optima(), "no lower value was found") if declared else _absent("f_star")
        yield self._radius() if self.constants.has("radius") else _absent("radius")
        yield self._distance() if self.constants.has("distance") else _absent("distance")
        for bound in _BOUNDS:
            yield self._curvature(bound)
        yield self._strong_convexity() if self.constants.has("mu") else _absent("mu")
        if traits(self.problem).is_product_given:
            yield self._first("hessian_vector", self._wrong_products(), "agrees with differences of the gradient")
        if traits(self.problem).penalty:
            step = self.survey.scale / (norm(self.survey.start.g) or 1.0)
            faults = (fault for at in (self.best, self.survey.start) for fault in prox_faults(self.problem, at.x, step))
            yield self._first("prox", faults, "agrees with the penalty")

    def _first(self, name: str, faults: Iterable[tuple[Array, str]], otherwise: str) -> Finding:
        for x, message in faults:
            return Finding(name, "refuted", message, witness=x.tolist())
        return Finding(name, "not refuted", otherwise)

    def _value_noise(self, *samples: Sample) -> float:
        start = self.survey.start
        return self.noise + self.survey.unit * sum(abs(s.f) + norm(s.g) * norm(s.x) for s in (start, *samples))

    def _gradient_noise(self, sample: Sample) -> float:
        return self.survey.unit**0.5 * (norm(sample.g) + norm(self.survey.start.g))

    def _wrong_gradients(self) -> Iterator[tuple[Array, str]]:
        h, value = self.survey.short, self.problem.value
        for point in self.points:
            for u in (point.g, *self.survey.rng.normal(size=(2, len(point.x)))):
                u = u / (norm(u) or 1)
                # The slope of a convex function lies between its two quotients, even inside a spike.
                low, high = sorted([(point.f - value(point.x - h * u)) / h, (value(point.x + h * u) - point.f) / h])
                slope, noise = dot(point.g, u), self._value_noise(point) / h + self._gradient_noise(point)
                if not low - noise <= slope <= high + noise:
                    yield point.x, f"gives the slope {slope:.8g} where finite differences give {(low + high) / 2:.8g}"

    def _wrong_partials(self) -> Iterator[tuple[Array, str]]:
        for point in self.points[:3]:
            for i in self.survey.axes:
                partial = self.problem.partial(point.x, i)
                if not abs(partial - point.g[i]) <= self._gradient_noise(point):
                    yield point.x, f"partial(x, {i}) is {partial:.8g}, but the gradient has {point.g[i]:.8g}"

    def _wrong_segments(self) -> Iterator[tuple[Array, str]]:
        for v, x in zip(self.points, self.points[1:], strict=False):
            segment = self.problem.segment(v.x, x.x)
            for beta in (0.0, 0.3, 1.0):
                y = self.survey.at(v.x + beta * (x.x - v.x))
                noise = self._value_noise(v, x) + self._gradient_noise(y) * norm(x.x - v.x)
                for name, found, true in [
                    ("value", segment.value(beta), y.f),
                    ("slope", segment.slope(beta), dot(y.g, x.x - v.x)),
                ]:
                    if not abs(found - true) <= noise:
                        yield y.x, f"{name}({beta:g}) is {found:.8g}, but f gives {true:.8g}"

    def _wrong_products(self) -> Iterator[tuple[Array, str]]:
        for point in self.points:
            at = point._replace(x=point.x.astype(float), g=point.g.astype(float))
            u, size = self.survey.rng.normal(size=len(at.x)), max(self.survey.scale, norm(at.x))
            if fault := product_fault(self.problem, at, u / norm(u), size, self.survey.short, self._gradient_noise(at)):
                yield point.x, fault

    def _objective(self, at: Sample) -> float:
        return self._objective_at(at.x) if traits(self.problem).penalty else at.f

    def _objective_at(self, x: Array) -> float:
        try:
            return objective(self.problem, x.astype(self.problem.x0.dtype))
        except InputError:
            # The prox contradicts the penalty here, which its own finding reports.
            return math.inf

    def _concavities(self) -> Iterator[tuple[Array, str]]:
        for line in self.survey.lines:
            for a, middle, b in zip(line, line[1:], line[2:], strict=False):
                if (excess := middle.f - (a.f + b.f) / 2) > self._value_noise(a, b):
                    yield middle.x, f"f lies {excess:.3g} above a chord"

    def _wrong_optima(self) -> Iterator[tuple[Array, str]]:
        survey, f_star = self.survey, self.f_star
        found = [*map(survey.at, survey.path[-1:] if self.solved is None else [self.solved])]
        found += [sample for line in survey.lines for sample in line]
        start, best, *found = (at._replace(f=self._objective(at)) for at in (survey.start, self.best, *found))
        lowest = min(found, key=lambda sample: sample.f)
        # A constant that was typed in has fewer digits than a float.
        noise = self._value_noise(lowest) + self.reference_error + 1e-9 * abs(start.f - f_star)
        if lowest.f < f_star - noise:
            yield lowest.x, f"f reaches {lowest.f:.12g}, below the declared minimum {f_star:.12g}"
        is_stationary = (
            self.solved is not None if traits(self.problem).penalty else norm(best.g) <= 1e-9 * norm(start.g)
        )
        if (self.problem.x_star is not None or is_stationary) and best.f > f_star + noise:
            yield best.x, f"f is {best.f:.12g} at its minimiser, above f_star = {f_star:.12g}"

    def _distance(self) -> Finding:
        declared, found = self.constants.distance, norm(self.problem.x0 - self.survey.centre)
        # A computed minimiser is good to a few digits only.
        ratio = found / (declared * (1 if self.problem.x_star is not None else 1.001) or 1e-300)
        return _judged("distance", ratio, f"x* is {found:.6g} from x0; declared {declared:.6g}", self.survey.centre)

    def _radius(self) -> Finding:
        survey, radius = self.survey, self.constants.radius
        farthest, distance = self.problem.x0, norm(self.problem.x0 - survey.centre)
        level = self._objective(survey.start)
        for u in (sign * u for u in survey.directions for sign in (1, -1)):
            inside, outside = 0.0, 4 * max(radius, distance)
            for _ in range(16):
                middle = (inside + outside) / 2
                below = self._objective_at(survey.centre + middle * u) <= level
                inside, outside = (middle, outside) if below else (inside, middle)
            if inside > distance:
                farthest, distance = survey.centre + inside * u, inside
        message = f"the start's level set reaches {distance:.6g} from x*; the radius is {radius:.6g}"
        return _judged("radius", distance / radius if radius else math.inf if distance else 0.0, message, farthest)

    def _strong_convexity(self) -> Finding:
        """By long secants, which rounding does not blur: along the lines, and along the flattest direction at x*."""
        survey, best, mu = self.survey, self.best, self.constants.mu
        at = best._replace(x=best.x.astype(float), g=best.g.astype(float))
        start = survey.rng.normal(size=len(at.x))
        pairs = [pair for line in survey.lines for pair in itertools.pairwise(line)]
        found = list(lanczos(lambda u: hessian_product(self.problem, at, u, survey.scale), start, 100))
        for basis, _, vectors, _ in found[-1:]:
            pairs += [
                (best, survey.at(at.x + fraction * survey.scale * vectors[:, 0] @ basis)) for fraction in (1e-2, 1)
            ]

        def secant(a: Sample, b: Sample) -> float:
            length, noise = norm(b.x - a.x), survey.unit * (norm(a.g) + norm(b.g) + norm(survey.start.g))
            slope = (dot(b.g - a.g, b.x - a.x) / length + noise) / length if length else math.inf
            return slope if math.isfinite(slope) else math.inf

        a, b = min(pairs, key=lambda pair: secant(*pair))
        ratio = mu / secant(a, b) if secant(a, b) > 0 else math.inf if mu else 0.0
        return _judged("mu", ratio, f"curvature {secant(a, b):.6g} where at least {mu:.6g} is declared", a.x)

    def _curvature(self, bound: _Bound) -> Finding:
        name, by_axis = ",".join(bound.names), bound.names[0].endswith("_i")
        if not all(map(self.constants.has, bound.names)):
            lacking = [part for part in bound.names if not self.constants.has(part)]
            return _absent(name, f"{lacking[0]} is missing from the pair" if len(lacking) < len(bound.names) else "")

        def declared(probe: Probe) -> list[Any]:
            values = [getattr(self.constants, name) for name in bound.names]
            return [value[probe.axis] for value in values] if by_axis else values

        def sides(probe: Probe) -> tuple[float, float]:
            a, b, size = probe.a, probe.b, (lambda g: abs(g[probe.axis])) if by_axis else norm
            change = size(b.g - a.g)
            noise = self.survey.unit * (norm(a.g) + norm(self.survey.start.g) + probe.secant * norm(a.x))
            # By convexity F is largest at an end; the gradient can exceed its ends by about its change.
            F = min(max(self._objective(a), self._objective(b), self.f_star) - self.f_star, 1e300)
            G = max(size(a.g), size(b.g)) + change
            return max(change - noise, 0.0) / probe.length, bound.allowed(declared(probe), F, G)

        def ratio(probe: Probe) -> float:
            seen, allowed = sides(probe)
            return seen / allowed if allowed else math.inf if seen else 0.0

        def ranked() -> list[Probe]:
            usable = (probe for probe in self.survey.probes if probe.axis is not None or not by_axis)
            return sorted(usable, key=ratio, reverse=True)

        for probe in ranked()[:2]:
            self.survey.ascend(probe if by_axis else probe._replace(axis=None), ratio)
        worst = ranked()[0]
        seen, allowed = sides(worst)
        message = f"curvature {seen:.6g} where {allowed:.6g} is allowed"
        if by_axis:
            message += f", along coordinate {worst.axis}"
        if name != "ell" and ratio(worst) < math.inf:
            needed = (f"{n} = {ratio(worst) * c:.4g}" for n, c in zip(bound.names, declared(worst), strict=True))
            message += f"; scaled to fit: {', '.join(needed)}"
        return _judged(name, ratio(worst), message, worst.a.x)


def _absent(name: str, message: str = "") -> Finding:
    return Finding(name, "not declared", message)


def _judged(name: str, ratio: float, message: str, x: Array) -> Finding:
    if ratio > _MARGIN:
        return Finding(name, "refuted", message, float(ratio), x.tolist())
    return Finding(name, "not refuted", message, float(ratio))
