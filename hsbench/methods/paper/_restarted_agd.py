"""The paper's full-gradient method."""

from collections.abc import Iterator
from typing import Any, Literal

from hsbench.core._arrays import Array, norm
from hsbench.core._constants import C_STAR, inverse_radius
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._spec import AtLeastOne, Count, Fraction
from hsbench.core._step import Step
from hsbench.methods._segments import SOLVERS, SolverName
from hsbench.methods._weights import next_weight
from hsbench.methods.paper._restarts import Delta, InnerMethod, Relax, Restarts, RuleName, restarted_claims


def _claims(options: dict[str, Any]) -> list[str]:
    claims = restarted_claims(options, options["segment"])
    return [*claims, "restart-free-rate"] if options["restart"] == "none" else claims


@method("restarted-agd", claims=_claims)
def restarted_agd(
    oracle: Oracle,
    x: Array,
    restart: RuleName | None = None,
    segment: SolverName = "bisection",
    delta: Delta | None = None,
    theta: Fraction = 1.0,
    tau: AtLeastOne = 1.0,
    curvature: Literal["lower", "upper"] = "lower",
    N0: Count = 64,
) -> Iterator[Step]:
    """Accelerated gradient steps whose curvature follows the gap, with a segment search and restarts.

    Needs: f_star, H0, H1; radius for certified restarts.
    Guarantee: gap ε in O(R̃·√(H0/ε) + R̃·√H1·log(F0/ε)) iterations.
    Source: Lobanov, Algorithms 1, 2 and 5.
    Standing: read in its source.
    Unset: restart is certified where the problem has a radius, and else doubling; delta is 1e-4 of the last gap.
    """
    f_star, H0, H1 = oracle.constants.f_star, oracle.constants.H0, oracle.constants.H1
    solver, inverse_r1 = SOLVERS[segment](oracle), inverse_radius(H1)
    factor = 2 if curvature == "lower" else tau * C_STAR

    def accelerated_steps(z: Array, relax: Relax) -> Iterator[Step]:
        x = v = z
        A = 0.0
        while True:
            found = relax(v, x, A)
            y, g = found.y, solver.gradient(found)
            G = norm(g)
            M = max(factor * (H0 + H1 * max(found.f_y - f_star, 0.0)), G * inverse_r1)
            if G == 0 or M == 0:
                yield Step(y, y=y)
                return
            a = next_weight(M, A, theta)
            x, v, A = y - g / M, v - a * g, A + a
            yield Step(x, y=y, v=v, A=A, M=M, delta=found.delta, failed=found.failed)

    inner = InnerMethod(
        accelerated_steps, lambda F: factor * (H0 + H1 * F), lambda F: tau * C_STAR * (H0 + H1 * F), theta, tau
    )
    return Restarts(solver, inner, delta, N0).run(restart, x)
