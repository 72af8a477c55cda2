"""The program of an exact worst case at N = 10, against PEPit's, which reaches the same solver through CVXPY."""

from collections.abc import Iterator

import numpy as np

from benchmarks.speed.measure import Ratio, least, timed
from hsbench.api._worst_case import question_of
from hsbench.worstcase._bounds import certified
from hsbench.worstcase._program import solve
from hsbench.worstcase._tracing import Steps

_CASES = {"gd": 0.0, "ogm": 0.0, "frozen-fgm": 0.0, "nesterov-strong": 0.1}


def by_pepit(steps: Steps, mu: float, measure: str = "gap") -> float:
    """Return PEPit's worst case of some fixed steps, with a norm squared."""
    from PEPit import PEP
    from PEPit.functions import SmoothStronglyConvexFunction

    program = PEP()
    f = program.declare_function(SmoothStronglyConvexFunction, mu=mu, L=1)
    x_star, x0, gradients, measured = f.stationary_point(), program.set_initial_point(), [], []
    program.set_initial_condition((x0 - x_star) ** 2 <= 1)
    for weights, _ in steps.points:
        x = x0
        for weight, g in zip(weights, gradients, strict=True):
            x = x + weight * g
        g, value = f.oracle(x)
        gradients.append(g)
        measured.append((x, g, value))
    x, g, value = measured[steps.last]
    program.set_performance_metric(
        value - f(x_star) if measure == "gap" else g**2 if measure == "gradient-norm" else (x - x_star) ** 2
    )
    return float(program.solve(verbose=0, solver="CLARABEL"))


def _of(method: str, mu: float) -> Iterator[Ratio]:
    question = question_of(method, 10, mu, "gap")
    steps = question.steps()
    rough = solve(steps, mu, "gap")
    np.testing.assert_allclose(rough.value, by_pepit(steps, mu), rtol=1e-3)
    ours, proof, theirs = least(
        5,
        timed(lambda: solve(steps, mu, "gap")),
        timed(lambda: certified(question, steps, rough)),
        timed(lambda: by_pepit(steps, mu)),
    )
    yield Ratio(f"{method}, solving", ours, "PEPit", theirs, 5)
    yield Ratio(f"{method}, finding and verifying the certificate", proof, "the above", ours, None, at_most=True)


def ratios() -> Iterator[Ratio]:
    for method, mu in _CASES.items():
        yield from _of(method, mu)
