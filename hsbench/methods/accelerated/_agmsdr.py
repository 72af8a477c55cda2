"""Accelerated gradient with small-dimensional relaxation."""

from collections.abc import Callable, Iterator

from hsbench.core._arrays import Array, epsilon, norm
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._spec import Positive
from hsbench.core._step import Step
from hsbench.methods._segments import RELATIVE_DELTA, SOLVERS, SolverName, fixed, segment_claims
from hsbench.methods._weights import next_weight
from hsbench.methods.gradient._gradient_descent import optimal_step


def _steps(
    oracle: Oracle, x: Array, step_size: Callable[[float], float], segment: SolverName, delta: float | None
) -> Iterator[Step]:
    solver, rounding = SOLVERS[segment](oracle), 8 * epsilon(x)
    v, A, decrease = x, 0.0, 0.0
    while True:
        # The last decrease stands in for the gap, which this method is not told.
        found = solver.relax(v, x, fixed(delta or RELATIVE_DELTA * decrease))
        y, g = found.y, solver.gradient(found)
        G = norm(g)
        if G == 0:
            yield Step(y, y=y)
            return
        eta = step_size(G)
        x = y - eta * g
        decrease = found.f_y - solver.value(x)
        if not decrease > rounding * abs(found.f_y):
            # Lost in rounding: take what the step size guarantees.
            decrease = eta * G * G / 2
        M = G * G / (2 * decrease)
        a = next_weight(M, A)
        v, A = v - a * g, A + a
        yield Step(x, y=y, v=v, A=A, M=M, delta=found.delta, failed=found.failed)


@method("agmsdr", claims=lambda options: segment_claims(options["segment"]))
def agmsdr(
    oracle: Oracle, x: Array, segment: SolverName = "bisection", delta: Positive | None = None
) -> Iterator[Step]:
    """AGMsDR as the paper runs it: a segment search, the step 1/L, and a curvature estimated from the decrease.

    Needs: L.
    Guarantee: F(x_k) ≤ 2·L·R²/k².
    Source: Nesterov et al. 2021; Vankov et al., arXiv 2410.10800, with (L0,L1) = (L,0).
    Standing: read in another's account.
    Unset: delta is 1e-4 of the last decrease.
    """
    return _steps(oracle, x, lambda G: 1 / oracle.constants.L, segment, delta)


@method("agmsdr-l0l1", claims=lambda options: segment_claims(options["segment"]))
def agmsdr_l0l1(
    oracle: Oracle, x: Array, segment: SolverName = "bisection", delta: Positive | None = None
) -> Iterator[Step]:
    """AGMsDR with the optimal (L0,L1) step.

    Needs: L0, L1.
    Guarantee: A·F(x) + ½‖v − x*‖² never grows.
    Source: Vankov et al., arXiv 2410.10800.
    Standing: read in another's account.
    Unset: delta is 1e-4 of the last decrease.
    """
    return _steps(oracle, x, lambda G: optimal_step(oracle.constants.L0, oracle.constants.L1, G), segment, delta)
