"""Hessian-vector products and the largest curvature: exact where a problem can be, and else by finite differences."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array, dot, epsilon, like, norm, to_numpy
from hsbench.core._errors import Missing
from hsbench.core._problem import Problem

_SHORTER = 16
_MOST_REFINEMENTS, _MOST_RETREATS = 4, 30
# The second difference of the gradient may be this fraction of the first.
_BEND = 1e-3
_MOST_STORED_NUMBERS = 20_000_000


class Sample(NamedTuple):
    x: Array
    f: float
    g: Array


def sample(problem: Problem, x: Array) -> Sample:
    """f and its gradient in NumPy's float64, with f infinite wherever either is not defined."""
    try:
        f, g = problem.value_and_gradient(like(x, problem.x0))
    except (ValueError, ArithmeticError):
        return Sample(x, math.inf, np.zeros_like(x))
    g = to_numpy(g).astype(float)
    return Sample(x, f, g) if f < math.inf and np.isfinite(g).all() else Sample(x, math.inf, np.zeros_like(x))


def hessian_product(problem: Problem, at: Sample, u: Array, size: float) -> Array:
    """∇²f·u by a central difference, over a small fraction of size·u that shrinks until f is nearly quadratic on it."""
    h, refinements = epsilon(problem.x0) ** (1 / 3) * size, 0
    for _ in range(_MOST_RETREATS):
        ahead, behind = sample(problem, at.x + h * u), sample(problem, at.x - h * u)
        if max(ahead.f, behind.f) < math.inf:
            change, bend = ahead.g - behind.g, ahead.g + behind.g - 2 * at.g
            # In float32 a shorter difference would be all rounding.
            is_shortest = refinements == _MOST_REFINEMENTS or h / _SHORTER < 100 * epsilon(problem.x0) * size
            if is_shortest or abs(dot(bend, u)) <= _BEND * abs(dot(change, u)):
                return change / (2 * h)
            refinements += 1
        h /= _SHORTER
    return np.full_like(u, math.nan)


def exact_hessian_product(problem: Problem, x: Array, u: Array) -> Array:
    """∇²f(x)·u in NumPy's float64. This raises `Missing` if the problem cannot give it."""
    return to_numpy(problem.hessian_vector(like(x, problem.x0), like(u, problem.x0))).astype(float)


def product_fault(problem: Problem, at: Sample, u: Array, size: float, short: float, noise: float) -> str:
    """Return how the exact product with a unit vector disagrees with differences of the gradient, or "".

    `short` is a step that is just above rounding, and `noise` bounds the rounding of a gradient.
    """
    given = exact_hessian_product(problem, at.x, u)
    near, far = (hessian_product(problem, at, u, fraction * size) for fraction in (0.3, 1.0))
    # Where the curvature jumps, the differences show a mean of both sides, and their bend gives that away.
    ahead, behind = (sample(problem, at.x + t * short * u).g for t in (1, -1))
    bend = norm(ahead + behind - 2 * at.g) / short
    if (error := norm(given - near)) > 1e-3 * norm(near) + 10 * (norm(near - far) + bend) + noise / size:
        return f"is {error:.3g} away from a difference of gradients, whose norm is {norm(near):.3g}"
    return ""


def best_hessian_product(problem: Problem, at: Sample, u: Array, size: float) -> Array:
    try:
        return exact_hessian_product(problem, at.x, u)
    except Missing:
        return hessian_product(problem, at, u, size)


class Projection(NamedTuple):
    """A symmetric operator on the orthonormal rows of `basis`, as its eigenvalues and eigenvectors there."""

    basis: Array
    values: Array
    vectors: Array
    # The length of the last row's image outside the basis, which is 0 once the basis is complete.
    leak: float


def lanczos(times: Callable[[Array], Array], start: Array, most: int) -> Iterator[Projection]:
    """Projections onto ever larger Krylov spaces, ending early at a product that is not finite."""
    d = len(start)
    most = min(most, d, max(_MOST_STORED_NUMBERS // d, 10))
    basis, matrix = np.empty((most, d)), np.zeros((most, most))
    basis[0], due = start / norm(start), 1
    for k in range(1, most + 1):
        image = times(basis[k - 1])
        if not np.isfinite(image).all():
            return
        length = norm(image)
        # Twice, since once leaves the rounding of what was taken away.
        for _ in range(2):
            parts = basis[:k] @ image
            image = image - parts @ basis[:k]
            matrix[k - 1, :k] += parts
        leak = norm(image) if k < d and norm(image) > 1e-14 * length else 0.0
        if k >= due or k == most or not leak:
            due = k + 1 + k // 5
            yield Projection(basis[:k], *np.linalg.eigh(matrix[:k, :k]), leak)
        if k == most or not leak:
            return
        basis[k] = image / leak


def _top_pair(times: Callable[[Array], Array], d: int) -> tuple[float, Array]:
    start = np.random.default_rng(0).normal(size=d)
    largest, vector = math.nan, start / norm(start)
    for basis, values, vectors, leak in lanczos(times, start, 200):
        top = int(np.abs(values).argmax())
        largest, vector = abs(float(values[top])), vectors[:, top] @ basis
        # A few steps at least, as a random start is close to an eigenvector where nearly all eigenvalues are alike.
        if len(basis) >= 5 and leak * abs(vectors[-1, top]) <= 1e-4 * largest:
            break
    return largest, vector


def largest_curvature(problem: Problem, x: Array) -> tuple[float, bool]:
    """‖∇²f(x)‖ to about four digits, and whether that is sure. Finite differences do not settle at a kink."""
    at, eps = sample(problem, to_numpy(x).astype(float)), epsilon(problem.x0)
    size = norm(at.x) + norm(to_numpy(problem.x0)) or 1.0
    if not math.isfinite(size + at.f):
        return math.nan, False
    with suppress(Missing):
        exact = _top_pair(lambda u: exact_hessian_product(problem, at.x, u), len(at.x))[0]
        # Autograd can give NaN where the limit exists, as for ‖x‖³ at 0.
        if math.isfinite(exact):
            return exact, True
    # The length of x says nothing of how fast f changes, but shorter differences than this are lost in its rounding.
    least, tolerance = 100 * eps ** (2 / 3) * (norm(at.x) or 1e-10), max(2e-4, 15 * eps**0.5)

    def rounding(size: float) -> float:
        return 4 * eps ** (2 / 3) * norm(at.g) / size

    def holds(curvature: float, u: Array, size: float) -> bool:
        shorter = abs(dot(hessian_product(problem, at, u, size / 4), u))
        return abs(shorter - curvature) <= tolerance * curvature + 100 * rounding(size)

    first_size = size
    while True:
        largest, u = _top_pair(functools.partial(hessian_product, problem, at, size=size), len(at.x))
        if (is_settled := holds(largest, u, size)) or size / 4 < least:
            # Differences that were shortened until they are all rounding agree on anything.
            return largest, is_settled and (size == first_size or rounding(size) < tolerance * largest)
        size /= 4
        while size / 4 >= least and not holds(abs(dot(hessian_product(problem, at, u, size), u)), u, size):
            size /= 4
