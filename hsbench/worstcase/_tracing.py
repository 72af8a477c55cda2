"""Runs a method's unchanged code on symbols, to learn its steps as fixed combinations of its gradients."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._budget import Stop
from hsbench.core._constants import Constants
from hsbench.core._errors import InputError, one_line
from hsbench.core._problem import Traits
from hsbench.core._registry import Choice
from hsbench.core._step import Step
from hsbench.trial._driving import drive
from hsbench.usercode._randomness import SeededGlobals, Stream
from hsbench.worstcase._own_generators import watching_own_generators
from hsbench.worstcase._same_path import parting_place
from hsbench.worstcase._symbols import Entry, Rejected, Unknown, Value, Vector, place

MOST_ITERATIONS = 40
# The unknown vectors: x0, and a gradient at each point. An exact segment search adds its direction too.
MOST_VECTORS = MOST_ITERATIONS + 2
_MOST_QUERIES = 10_000
# A method is traced in each of these dimensions, and must take the same steps.
_DIMENSIONS, LARGE_DIMENSION = (2, 5), 1030


class Point(NamedTuple):
    """A point at which f is known, as x0 plus these multiples of the vectors that came before it.

    Each point adds its gradient to those vectors. The result of an exact search between `start` and `weights` first
    adds its offset from the latter.
    """

    weights: tuple[float, ...]
    start: tuple[float, ...] | None = None


class Steps(NamedTuple):
    points: tuple[Point, ...]
    # Which of them is the last iterate.
    last: int

    def as_lists(self) -> list[Any]:
        """Return the points as a certificate holds them."""
        return [[list(weights), None if start is None else list(start)] for weights, start in self.points]


def told(mu: float) -> dict[str, float]:
    """Return the constants that a method is told, besides f*."""
    return {"L": 1.0, "H0": 1.0, "H1": 0.0, "L0": 1.0, "L1": 0.0, "distance": 1.0} | ({"mu": mu} if mu else {})


def traced(method: Choice, iterations: int, mu: float, may_stop: bool, also_large: bool) -> Steps:
    """Return a method's steps, or raise InputError. With `may_stop` it may return once it has found a minimiser."""
    first = _Trace(method, iterations, mu, _DIMENSIONS[0])
    if first.has_drawn:
        # A module that it imports may draw while it loads, which happens only once.
        first = _Trace(method, iterations, mu, _DIMENSIONS[0])
    steps = first.steps()
    for d in (*_DIMENSIONS[1:], *[LARGE_DIMENSION] * also_large):
        if _Trace(method, iterations, mu, d).steps() != steps:
            raise _refusal(
                method, "two runs took different steps, so it is random, keeps state, or reads the dimension"
            )
    for point, where in first.zero_tests.items():
        if not may_stop:
            cause = "it tests for a minimiser, and without `mu` the one at which it stops may be far from x*"
            raise _refusal(method, f"{where}: {cause}; remove the test to bound the distance")
        if not _Trace(method, iterations, mu, _DIMENSIONS[0], point).ends_there():
            raise _refusal(
                method,
                f"{where}: it tests for a minimiser, which is allowed only if it then ends with that very point"
                f" as its last iterate",
            )
    on_symbols = functools.partial(_Trace, method, iterations, mu, d := _DIMENSIONS[1])
    if not method.entry.built_in and (where := parting_place(method, on_symbols, iterations, d, told(mu))):
        raise _refusal(method, f"{where}: it goes another way on floats, as after a test of a type or a caught error")
    return steps


def _refusal(method: Choice, cause: str) -> InputError:
    return InputError(f"{method.spec} has no exact worst case that hsbench can compute: {cause}")


class _Trace:
    """One run of a method on symbols. It also serves as the method's oracle."""

    n, _type, _traits = 1, np.ndarray, Traits()

    def __init__(self, method: Choice, iterations: int, mu: float, d: int, stationary: bytes | None = None) -> None:
        """`stationary` is the one point that is taken to be a minimiser."""
        self._method, self._iterations, self._stationary = method, iterations, stationary
        self.coordinates, self.shapes = frozenset(range(d)), [(d,)]
        self.constants = Constants(told(mu) | {"f_star": Value(self, None)}, d)
        # By the weights of each point, the place of its gradient among the vectors.
        self._gradients: dict[bytes, int] = {}
        self._points: list[Point] = []
        self._vectors, self._queries, self._done, self._cause = 1, 0, 0, ""
        self._iterate = self._unit(0)
        # The line of each test for an exact 0, by the point that it is about.
        self.zero_tests: dict[Any, str] = {}
        with SeededGlobals(0, Stream.METHOD) as generators, watching_own_generators(method) as were_used:
            try:
                self._end = drive(method, self, self._vector(self._iterate))  # type: ignore[arg-type]
            except Rejected:
                self._end = Stop("error")
            self.has_drawn = were_used()
        self.has_drawn |= generators.was_used
        if self.has_drawn:
            self._cause = self._cause or "it draws random numbers"

    def steps(self) -> Steps:
        if self._cause or self._done < self._iterations:
            raise _refusal(self._method, self._cause or self._why_it_ended())
        try:
            gradient = self._gradient_at(self._iterate)
        except Rejected:
            raise _refusal(self._method, self._cause) from None
        return Steps(tuple(self._points), list(self._gradients.values()).index(gradient))

    def _why_it_ended(self) -> str:
        if self._end.status == "skipped":
            advice = "; give `mu`" if " mu," in self._end.message else ""
            return f"it {self._end.message.partition(', which')[0]}, which it is not told here{advice}"
        if self._end.status == "error":
            failure = one_line(self._end.error) if self._end.error else self._end.message
            return f"it fails on symbols, which allow only fixed linear combinations of NumPy vectors: {failure}"
        return f"it returned after {self._done} of {self._iterations} iterations"

    def ends_there(self) -> bool:
        """Return whether the method's last iterate is the point that was taken to be a minimiser."""
        has_ended = not self._cause and (self._end.status == "stopped" or self._done == self._iterations)
        return has_ended and self._iterate.tobytes() == self._stationary

    def reject(self, cause: str) -> NoReturn:
        self._cause = self._cause or f"{place()}: {cause}"
        raise Rejected

    def is_stationary(self, point: Any) -> bool:
        # A norm names its gradient, and a gap its point.
        key = point if isinstance(point, bytes) else next((k for k, g in self._gradients.items() if g == point), None)
        if key is None:
            self.reject("it acts on a norm")
        self.zero_tests.setdefault(key, place())
        return key == self._stationary

    def _unit(self, index: int) -> Array:
        return np.eye(1, MOST_VECTORS, index)[0]

    def _vector(self, weights: Array) -> Array:
        return np.array([Entry(self, i, weights) for i in sorted(self.coordinates)], object).view(Vector)

    def _weights(self, x: Any) -> Array:
        self._queries += 1
        if self._queries > _MOST_QUERIES:
            self.reject(f"it makes more than {_MOST_QUERIES:,} queries")
        entries: list[Any] = list(x) if np.shape(x) == self.shapes[0] else [None]
        for entry in entries:
            if isinstance(entry, Unknown):
                entry.reject()
        if not all(isinstance(entry, Entry) and entry.coordinate == i for i, entry in enumerate(entries)):
            self.reject("this point is no combination of x0 and gradients")
        weights = entries[0].weights + 0.0
        if not np.isfinite(weights).all():
            self.reject("this point is not finite")
        if (np.array([entry.weights for entry in entries]) != weights).any():
            self.reject("it treats the coordinates of this point differently")
        if abs(weights[0] - 1) > 1e-12:
            self.reject(f"this point has x0 with the weight {weights[0]:.15g}, so the method depends on the origin")
        weights[0] = 1
        return weights

    def _known(self, weights: Array) -> tuple[float, ...]:
        return tuple(weights[1 : self._vectors].tolist())

    def _new_vector(self) -> int:
        if self._vectors == MOST_VECTORS:
            self.reject(f"it needs more than the limit of {MOST_ITERATIONS} gradients and segment searches")
        self._vectors += 1
        return self._vectors - 1

    def _gradient_at(self, weights: Array) -> int:
        if weights.tobytes() not in self._gradients:
            self._points.append(Point(self._known(weights)))
            self._gradients[weights.tobytes()] = self._new_vector()
        return self._gradients[weights.tobytes()]

    # The oracle's interface follows.

    def report(self, step: Any) -> None:
        if self._done < self._iterations:
            self._iterate = self._weights(step.x if isinstance(step, Step) else step)
            self._done += 1
        if self._done == self._iterations:
            raise Stop("budget")

    def value(self, x: Array) -> Value:
        return Value(self, self._weights(x).tobytes())

    def gradient(self, x: Array) -> Array:
        if self._done == self._iterations:
            raise Stop("budget")
        return self._vector(self._unit(self._gradient_at(self._weights(x))))

    def value_and_gradient(self, x: Array) -> tuple[Value, Array]:
        return self.value(x), self.gradient(x)

    def prox(self, x: Array, step: float) -> Array:
        return x.copy()

    def penalty(self, x: Array) -> float:
        return 0.0

    def asarray(self, values: Any) -> Array:
        array = np.array(values)
        return array.view(Vector) if array.dtype == object else array.astype(float)

    def segment(self, v: Array, x: Array) -> "_Segment":
        return _Segment(self, self._weights(v), self._weights(x))

    def minimiser(self, v: Array, x: Array) -> Array:
        if np.array_equal(v, x):
            return self._vector(x)
        self._points.append(Point(self._known(x), self._known(v)))
        y = x + self._unit(self._new_vector())
        self._gradients[y.tobytes()] = self._new_vector()
        return self._vector(y)

    def __getattr__(self, name: str) -> NoReturn:
        causes = {
            "rng": "it is random",
            "partial": "it takes coordinate steps",
            "hessian_vector": "it uses the Hessian",
        }
        causes |= dict.fromkeys(["sample", "rows"], "it samples batches")
        self.reject(causes.get(name, "it is not plain Python on NumPy's arrays"))


class _Segment:
    def __init__(self, trace: _Trace, v: Array, x: Array) -> None:
        self._trace, self._v, self._x = trace, v, x

    def point(self, beta: float) -> Array:
        return self._trace._vector(self._x if beta == 1 else self._v + float(beta) * (self._x - self._v))

    def value(self, beta: float) -> Value:
        return self._trace.value(self.point(beta))

    def slope(self, beta: float) -> Unknown:
        return Unknown(self._trace, "a slope along a segment, where only an exact search can be analysed")

    def value_and_gradient(self, beta: float) -> tuple[Value, Array]:
        return self._trace.value_and_gradient(self.point(beta))

    def minimiser(self) -> Array:
        return self._trace.minimiser(self._v, self._x)


def replayed(steps: Steps, x0: Array, gradient: Callable[[Array], Array], search: Callable[..., Array]) -> Array:
    """Return the last iterate of these steps on a real function. `search(v, x)` is its exact segment search."""
    vectors, points = np.zeros((0, len(x0))), []
    for weights, start in steps.points:
        x = x0 + np.array(weights) @ vectors
        if start is not None:
            x, end = search(x0 + np.array(start) @ vectors, x), x
            vectors = np.vstack([vectors, x - end])
        vectors = np.vstack([vectors, gradient(x)])
        points.append(x)
    return points[steps.last] if math.isfinite(vectors.sum()) else np.full_like(x0, np.nan)
