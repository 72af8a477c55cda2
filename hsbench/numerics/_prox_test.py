"""Tests whether a prox belongs to its penalty."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hsbench.core._arrays import Array, dot, epsilon, like, norm, to_numpy
from hsbench.core._errors import InputError
from hsbench.core._penalty import within_domain
from hsbench.core._problem import Problem, traits

_REACHES = (0.03, 1.0, 30.0)
_FRACTIONS, _NUDGES = (1e-3, 0.3), (1e-2, 0.3)


def prox_faults(problem: Problem, centre: Array, step: float) -> Iterator[tuple[Array, str]]:
    """Yield each point near `centre` at which the prox is shown to be wrong, with steps around `step`, and the reason.

    p is the prox of z with the step t exactly if h(u) ≥ h(p) + ⟨z − p, u − p⟩/t for every u.
    """
    penalty, x0 = traits(problem).penalty, problem.x0
    assert penalty
    rng, centre = np.random.default_rng(0), like(centre, x0)
    size, unit = norm(centre) + norm(x0) or 1.0, epsilon(x0) ** 0.5
    moves = (like(rng.normal(size=len(x0)) * reach * size / math.sqrt(len(x0)), x0) for reach in 2 * _REACHES)
    cases = [(centre + move, step * factor) for move in moves for factor in (0.01, 1.0, 100.0)]
    try:
        results = [within_domain(penalty, penalty.prox(z, t), x0) for z, t in cases]
    except InputError as error:
        yield to_numpy(centre), str(error)
        return
    for (z, t), (p, h_p) in zip(cases, results, strict=True):
        if not math.isfinite(h_p):
            cause = "so the prox is wrong, or is less exact than the penalty's test of its set"
            yield to_numpy(z), f"with the step {t:.3g}, the prox returns a point where the penalty is {h_p}, {cause}"
            continue
        # On the edge of a set, the points that expose a wrong projection lie beside p along that edge.
        nudges = [like(rng.normal(size=len(x0)) * reach * norm(z - p) / math.sqrt(len(x0)), x0) for reach in _NUDGES]
        beside = [penalty.prox(start + sign * nudge, t) for nudge in nudges for start in (z, p) for sign in (1, -1)]
        for u in [*beside, *_rivals(p, [z, x0, 0 * p, 2 * p, *(other for other, _ in results[::4])])]:
            if (h_u := penalty.value(u)) < math.inf:
                shortfall = h_p + dot(z - p, u - p) / t - h_u
                # A user's prox may itself be an iterative solver, so it is held to half the digits.
                if shortfall > unit * (abs(h_p) + abs(h_u) + (norm(z) + norm(p)) * (norm(u - p) + norm(z - p)) / t):
                    cause = (
                        "so the prox is wrong or too inexact, the penalty's test of its set has a tolerance above "
                        "1e-9, or the penalty is not convex"
                    )
                    yield to_numpy(z), f"with the step {t:.3g}, (x − prox)/step is no subgradient at the prox, {cause}"
                    break


def _rivals(p: Array, others: Sequence[Array]) -> Iterator[Array]:
    return (p + fraction * (other - p) for other in others for fraction in _FRACTIONS)
