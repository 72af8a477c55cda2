"""Turns the solver's answer into what is established: a verified upper bound, and a real run that gives a lower one."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array, norm
from hsbench.core._errors import InputError
from hsbench.core._oracle import Oracle
from hsbench.core._problem import Problem
from hsbench.core._registry import Choice, built_in, choose
from hsbench.core._result import Result
from hsbench.core._spec import write
from hsbench.core._step import BOUND
from hsbench.problems.synthetic._interpolant import MOST_SLOPE
from hsbench.trial._loop import solve as run
from hsbench.trial._prepare import load_problem
from hsbench.trial._settings import Settings
from hsbench.worstcase._certificate import Certificate
from hsbench.worstcase._program import Measure, Solution, solve
from hsbench.worstcase._tracing import Steps, replayed, traced

# The fractions of the value that are given up, in turn, until a certificate verifies.
_MARGINS = (3e-7, 5e-6, 5e-5, 1e-3, 1e-1, 10.0)
# A gap or a squared norm below this is not told from the rounding of a run.
_LEAST_RESOLVED = {"gap": 1e-13, "gradient-norm": 1e-11, "distance": 1e-11}
_DIGITS = 10


class Question(NamedTuple):
    method: Choice
    iterations: int
    mu: float
    measure: Measure

    def steps(self, also_large: bool = False) -> Steps:
        # Without strong convexity, a minimiser at which the method stops may be far from x*.
        return traced(self.method, self.iterations, self.mu, self.mu > 0 or self.measure != "distance", also_large)

    def unsquared(self, value: float) -> float:
        return value if self.measure == "gap" else math.sqrt(value)


class Witness(NamedTuple):
    # The measure after a real run, and the bound on the gap that the method's claims give there, or NaN.
    level: float
    claimed: float
    # The claimed checks that the run violates.
    violated: list[str]


def with_exact_searches(method: Choice) -> Choice:
    """Return the method to analyse. A built-in method whose segment solver was not chosen gets the exact one."""
    if method.entry.built_in and "segment" in method.entry.options.defaults.keys() - method.options.keys():
        # A coordinate method has no exact solver, and is rejected later for its true cause.
        with contextlib.suppress(InputError):
            return choose("method", method.entry.options.spec(method.entry.name, method.options | {"segment": "exact"}))
    return method


def certified(question: Question, steps: Steps, rough: Solution) -> tuple[Certificate | None, list[Solution]]:
    """Return the best certificate that verifies, and the solutions that were found on the way."""
    solutions, points = [rough], steps.as_lists()
    asked = str(question.method.spec), question.iterations, question.mu, question.measure
    size, best = max(float((rough.vectors**2).sum()), 1.0), None
    for margin, is_scaled in itertools.product(_MARGINS, (False, True)):
        if best and best.bound <= question.unsquared(rough.value * (1 + margin)) and margin > _MARGINS[0]:
            break
        # Scaling helps where the gradients' lengths differ by many orders, and harms where some are 0.
        weight = margin / len(rough.vectors) if is_scaled else margin * rough.value / size
        found = solve(steps, question.mu, question.measure, rough if is_scaled else None, weight)
        solutions.append(found)
        bound = math.nextafter(question.unsquared(found.value), math.inf)
        proof = Certificate(*asked, bound, points, steps.last, found.pairs.tolist(), found.searches.tolist())
        if (best is None or bound < best.bound) and proof.verify():
            best = proof
            if abs(found.value - found.attained) <= (3 * margin + 1e-6) * found.value:
                break
    return best, solutions


def hardest(question: Question, steps: Steps, solutions: list[Solution]) -> Problem | None:
    """Return the simplest function on which the steps do about as badly as on any that the solutions suggest."""
    problems = [load_problem(spec) for found in solutions for spec in _interpolants(found, question.mu)]
    problems += [load_problem(spec) for spec in _parabolas(question.mu)]
    if any(point.start is not None for point in steps.points):
        # The solver's points need not be those of a real search, so the steps may do well on its functions.
        problems += [_huber(slope, question.mu) for slope in np.geomspace(1e-3, 0.5, 16)]
    ends = [_last_iterate(steps, problem) for problem in problems]
    levels = [_level(problem, x, question.measure) for problem, x in zip(problems, ends, strict=True)]
    good = [i for i, level in enumerate(levels) if level >= (1 - 2e-6) * max(levels)]
    best = min(good, key=lambda i: (len(ends[i]), len(str(problems[i]))))
    return problems[best] if levels[best] > _LEAST_RESOLVED[question.measure] else None


def witness(question: Question, steps: Steps, problem: Problem) -> Witness:
    """Run the method itself on a function, and make sure that it takes the steps that were traced."""
    result = _run(question, problem)
    has_searches = any(point.start is not None for point in steps.points)
    end, tolerance = _last_iterate(steps, problem), 1e-4 if has_searches else 1e-7
    if result.status not in ("budget", "stopped") or norm(result.x - end) > tolerance * (1 + norm(end)):
        cause = result.message if result.status in ("error", "diverged") else "it took other steps than on symbols"
        raise InputError(
            f"{question.method.spec} has no exact worst case that hsbench can vouch for; in a real run {cause}"
        )
    violated = [name for name, check in result.checks.items() if check.violations]
    return Witness(result.measures[question.measure], result.measures.get(BOUND, math.nan), violated)


def claim_varies(question: Question, claimed: float) -> bool:
    """Return whether the claimed bound is another on a second function with the same constants."""
    other = _run(question, _huber(math.pi / 100, question.mu)).measures.get(BOUND, math.nan)
    return not math.isclose(other, claimed, rel_tol=1e-6)


def _run(question: Question, problem: Problem) -> Result:
    asked = {"measure": question.measure, "target": 0, "max_iterations": question.iterations, "record": ["gap", BOUND]}
    with warnings.catch_warnings(action="ignore"):
        return run(problem, question.method, 0, Settings.of(asked | {"checks": "all"}))


def _huber(slope: float, mu: float) -> Problem:
    return load_problem(_spec(mu, np.ones(1), np.array([slope, -slope]), np.zeros(2)))


def _last_iterate(steps: Steps, problem: Problem) -> Array:
    oracle = Oracle(problem, 0, 10**9, lambda step: None)
    with np.errstate(all="ignore"):
        return replayed(steps, problem.x0, problem.gradient, lambda v, x: oracle.segment(v, x).minimiser())


def _level(problem: Problem, x: Array, measure: Measure) -> float:
    if not np.isfinite(x).all():
        return 0.0
    return problem.value(x) if measure == "gap" else norm(x if measure == "distance" else problem.gradient(x))


def _spec(mu: float, start: Array, slopes: Array, offsets: Array) -> str:
    def rounded(numbers: Array) -> list[float]:
        return [float(f"{number:.{_DIGITS}g}") for number in np.ravel(numbers)]

    options = {"start": rounded(start), "slopes": rounded(slopes), "offsets": rounded(offsets)}
    return write(built_in("problem", "interpolant"), options | ({"mu": mu} if mu else {}))


def _interpolants(found: Solution, mu: float) -> Iterator[str]:
    """Yield functions through the solver's points, first with only those directions that stand out from its noise."""
    # Rotated to their principal axes, the points have their noise in the last coordinates.
    whole = np.vstack([found.start, found.points, found.gradients])
    whole = whole / np.maximum(np.linalg.norm(whole, axis=1), 1e-300)[:, None].clip(1e-3)
    _, sizes, axes = np.linalg.svd(whole, full_matrices=False)
    for d in dict.fromkeys(int((sizes > noise * sizes[0]).sum()) for noise in (1e-2, 1e-4, 1e-7)):
        start, x, g = (rows @ axes[:d].T for rows in (found.start, found.points[1:], found.gradients[1:]))
        if not 0 < norm(start) < math.inf:
            return
        slopes = g - mu * x
        offsets = (slopes * x + mu / 2 * x * x - slopes * slopes / (2 * (1 - mu))).sum(axis=1) - found.values[1:]
        # The start lies a little inside the unit ball, so that rounding its digits cannot take it outside.
        shrink = 1 if d == 1 else 1 - 10.0 ** (1 - _DIGITS)
        scale = math.copysign(shrink / norm(start), start[0])
        pieces = np.column_stack([slopes * scale, np.maximum(offsets, 0) * scale**2])
        for kept in (_distinct(pieces), pieces) if np.abs(pieces[:, :-1]).max() < MOST_SLOPE / 2 else ():
            yield _spec(mu, start * scale, kept[:, :-1], kept[:, -1])


def _distinct(pieces: Array) -> Array:
    """Return the rows (slope, offset) without the solver's noise, which makes one piece look like many."""
    size = float(np.abs(pieces[:, :-1]).max())
    kept: list[Array] = []
    for piece in pieces:
        piece = np.append(piece[:-1], piece[-1] if piece[-1] > 1e-6 * size else 0.0)
        if all(np.abs(piece - earlier).max() > 1e-4 * size for earlier in kept):
            kept.append(piece)
    return np.array(kept)


def _parabolas(mu: float) -> Iterator[str]:
    """The flattest and the steepest parabola are often worst, and are found even where the solver lacks the digits."""
    for curvature in (1, mu) if mu else (1,):
        yield write(
            built_in("problem", "interpolant"), {"slopes": [0], "curvature": curvature} | ({"mu": mu} if mu else {})
        )
