"""Builds and solves the semidefinite program whose value is a method's worst case.

Its unknowns are the values of f at the method's points, and the Gram matrix of x0 − x* and the gradients. They belong
to a function of the class exactly if each ordered pair of points, x* among them, meets one inequality.
"""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from hsbench.core._arrays import Array
from hsbench.worstcase._tracing import Steps

Measure: TypeAlias = Literal["gap", "gradient-norm", "distance"]


class Solution(NamedTuple):
    """A solver's answer, of which nothing is established yet. A norm's value is its square."""

    value: float
    # The value at the solver's worst case, which equals `value` if it has converged and there is no margin.
    attained: float
    # Row i of `points` and of `gradients` are those of point i in the worst case. Row 0 is x*.
    points: Array
    gradients: Array
    values: Array
    start: Array
    # The multiplier of the pair (i, j), and the three of each segment search.
    pairs: Array
    searches: Array
    # The rows that give the unknown vectors in those coordinates.
    vectors: Array


def _combinations(steps: Steps) -> tuple[Array, Array, list[tuple[int, Array, Array]]]:
    """Return each point and gradient as weights of the unknown vectors, and each search's point and two ends."""
    count = 1 + sum(1 if point.start is None else 2 for point in steps.points)
    units, X, G, searches = np.eye(count), [np.zeros(count)], [np.zeros(count)], []

    def padded(weights: tuple[float, ...]) -> Array:
        return np.concatenate([[1], weights, np.zeros(count - 1 - len(weights))])

    for weights, start in steps.points:
        known, x = 1 + len(weights), padded(weights)
        if start is not None:
            searches.append((len(X), padded(start), x))
            x, known = x + units[known], known + 1
        X.append(x)
        G.append(units[known])
    return np.array(X), np.array(G), searches


def solve(steps: Steps, mu: float, measure: Measure, near: Solution | None = None, margin: float = 0.0) -> Solution:
    """Solve the program with Clarabel.

    Args:
        near: an earlier solution, by which the unknowns are scaled.
        margin: the weight of the Gram matrix's trace in the objective, which keeps the multipliers strictly feasible.
    """
    import clarabel
    from scipy import sparse

    X, G, searches = _combinations(steps)
    count, n = X.shape
    scales, unit = np.ones(n), 1.0
    if near:
        lengths = np.linalg.norm(near.vectors, axis=1)
        scales, unit = np.maximum(lengths, 1e-4 * min(lengths.max(), math.sqrt(near.value))), near.value
    row, column = np.tril_indices(n)
    # Clarabel takes a symmetric matrix as its triangle, with the entries off the diagonal times √2.
    packing = np.where(row == column, 1, math.sqrt(2))
    factors = packing * scales[row] * scales[column] / 2

    def inner(a: Array, b: Array) -> Array:
        return (a[..., row] * b[..., column] + a[..., column] * b[..., row]) * factors

    i, j = np.nonzero(~np.eye(count, dtype=bool))
    dx, dg = X[i] - X[j], G[i] - G[j]
    excess, first = dg - mu * dx, np.eye(n)[0]
    quadratic = [inner(G[j] + mu / 2 * dx, dx) + inner(excess, excess) / (2 * (1 - mu))]
    for at, v, x in searches:
        quadratic.append(inner(np.array([G[at], G[at], X[at] - v]), np.array([X[at] - v, X[at] - x, X[at] - x])))
    quadratic.append(inner(first, first)[None])
    rows = np.vstack(quadratic)
    levels = np.maximum(np.abs(near.values[1:]), unit * 1e-2) if near else np.ones(count - 1)
    linear = np.zeros((len(rows), count - 1))
    linear[: len(i)] = (np.eye(count)[j] - np.eye(count)[i])[:, 1:] * levels
    constraints = np.hstack([rows, linear])
    sizes = np.abs(constraints).max(axis=1) if near else np.ones(len(rows))
    sizes[sizes == 0] = 1

    last = steps.last + 1
    reward = np.zeros(len(row) + count - 1)
    if measure == "gap":
        reward[len(row) + last - 1] = levels[last - 1] / unit
    else:
        measured = (X if measure == "distance" else G)[last]
        reward[: len(row)] = inner(measured, measured) / unit
    objective = reward * unit
    reward[: len(row)] += margin * (row == column)

    matrix = sparse.vstack([sparse.csc_array(constraints / sizes[:, None]), -sparse.eye_array(len(row), len(reward))])
    limits = np.zeros(matrix.shape[0])
    limits[len(rows) - 1] = 1 / sizes[-1]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = 1e-14, 1e-9, 1e-10
    # With it, the solver stalls some three digits earlier on these programs.
    settings.dynamic_regularization_enable = False
    cones = [clarabel.NonnegativeConeT(len(rows)), clarabel.PSDTriangleConeT(n)]
    no_square = sparse.csc_matrix((len(reward), len(reward)))
    found = clarabel.DefaultSolver(no_square, -reward, sparse.csc_matrix(matrix), limits, cones, settings).solve()

    unknowns, duals = np.nan_to_num(found.x), np.maximum(np.nan_to_num(found.z[: len(rows)]), 0) * unit / sizes
    gram = np.zeros((n, n))
    gram[row, column] = unknowns[: len(row)] / packing
    spectrum, axes = np.linalg.eigh(gram)
    vectors = (scales[:, None] * axes * np.sqrt(np.maximum(spectrum, 0)))[:, ::-1]
    pairs = np.zeros((count, count))
    pairs[i, j] = duals[: len(i)]
    values = np.append(0, unknowns[len(row) :] * levels)
    return Solution(
        max(float(duals[-1]), 1e-300),
        float(objective @ unknowns),
        X @ vectors,
        G @ vectors,
        values,
        vectors[0],
        pairs,
        duals[len(i) : -1].reshape(-1, 3),
        vectors,
    )
