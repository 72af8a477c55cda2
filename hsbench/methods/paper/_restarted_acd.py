"""The paper's coordinate methods."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from hsbench.core._arrays import Array, shifted
from hsbench.core._constants import C_STAR
from hsbench.core._errors import InputError
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._spec import AtLeastOne, Count, Fraction
from hsbench.core._step import Step
from hsbench.methods._sampling import Distribution
from hsbench.methods._segments import SOLVERS
from hsbench.methods._weights import next_weight
from hsbench.methods.paper._restarts import Delta, InnerMethod, Relax, Restarts, RuleName, restarted_claims


def _solver_name(segment: str | None, delta: Delta | None) -> str:
    # Only bisection can honour a δ.
    return segment or ("golden" if delta is None else "bisection")


def _claims(options: dict[str, Any]) -> list[str]:
    if options["delta"] == "phase":
        raise InputError("restarted-acd has no guarantee with delta=phase; use delta=weighted")
    if options["restart"] == "gradient":
        raise InputError("restart=gradient needs a whole gradient, which restarted-acd never asks for")
    return restarted_claims(options, _solver_name(options["segment"], options["delta"]))


@method("restarted-acd", claims=_claims)
def restarted_acd(
    oracle: Oracle,
    x: Array,
    sampling: Literal["uniform", "importance", "phase"] = "uniform",
    restart: RuleName | None = None,
    segment: Literal["golden", "short-golden", "bisection"] | None = None,
    delta: Delta | None = None,
    theta: Fraction = 1.0,
    tau: AtLeastOne = 1.0,
    N0: Count | None = None,
) -> Iterator[Step]:
    """Accelerated steps along one random coordinate, with a segment search and restarts. It asks for no gradient.

    Needs: f_star, H0_i, H1_i; radius for certified restarts.
    Guarantee: expected gap ε in O(R̃·Σ√H0_i/√ε + R̃·Σ√H1_i·log(F0/ε)) iterations.
    Source: Lobanov, Algorithm 3 (uniform), Algorithm 4 (importance) and the remark on phase-wise sampling.
    Standing: read in its source.
    Unset: restart and delta are as in restarted-agd; segment is golden, or bisection with a delta; N0 is 64·d.
    """
    f_star, H0, H1, d = oracle.constants.f_star, oracle.constants.H0_i, oracle.constants.H1_i, x.shape[0]
    if sampling == "uniform":
        # Algorithm 3 is Algorithm 4 with one pair of constants for all coordinates.
        H0, H1 = np.full(d, H0.max()), np.full(d, H1.max())
    solver = SOLVERS[_solver_name(segment, delta)](oracle)

    def curvatures(F: float) -> tuple[Array, Distribution]:
        M = tau * C_STAR * (H0 + H1 * max(F, 0.0))
        return M, Distribution(np.sqrt(M))

    def coordinate_steps(z: Array, relax: Relax) -> Iterator[Step]:
        x = v = z
        A = 0.0
        while True:
            found = relax(v, x, A)
            y = found.y
            if sampling != "phase" or A == 0:
                M, law = curvatures(found.f_y - f_star)
            if law.total == 0:
                yield Step(y, y=y)
                return
            a = next_weight(law.total**2, A, theta)
            i = law.draw(oracle)
            g_i = oracle.partial(y, i)
            x, v, A = shifted(y, i, -g_i / M.item(i)), shifted(v, i, -a * g_i / law.p.item(i)), A + a
            yield Step(x, y=y, v=v, A=A, M=M, p=law.p, i=i, delta=found.delta, failed=found.failed)

    def least_curvature(F: float) -> float:
        return curvatures(F)[1].total ** 2

    S0, S1 = float(np.sqrt(H0).sum()), float(np.sqrt(H1).sum())

    def most_curvature(F: float) -> float:
        F = max(F, 0.0)
        return least_curvature(F) if sampling == "uniform" else tau * C_STAR * (S0 + S1 * math.sqrt(F)) ** 2

    inner = InnerMethod(coordinate_steps, least_curvature, most_curvature, theta, tau, randomized=True)
    return Restarts(solver, inner, delta, N0 or 64 * d).run(restart, x)
