"""The similar triangles method under (L0,L1)-smoothness."""

import itertools
from collections.abc import Iterator

from hsbench.core._arrays import Array, norm
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._step import Step
from hsbench.methods.gradient._gradient_descent import NU


@method("stm-l0l1", claims=lambda options: ["potential-bound"] if options["running_max"] else [])
def stm_l0l1(oracle: Oracle, x: Array, running_max: bool = True) -> Iterator[Step]:
    """Similar triangles, with a curvature Γ that is the largest L0 + L1·G so far, or else the latest.

    Needs: L0, L1.
    Guarantee: A·F(y)/Γ + ½‖z − x*‖² ≤ ½R², with the running maximum.
    Source: Gorbunov et al., arXiv 2409.14989.
    Standing: from memory; running_max=false is inferred from its authors' poster.
    """
    L0, L1 = oracle.constants.L0, oracle.constants.L1
    y = z = x
    A = Gamma = 0.0
    for k in itertools.count():
        a = NU / 2 * (k + 2) / 2
        g = oracle.gradient((A * y + a * z) / (A + a))
        Gamma = max(Gamma if running_max else 0.0, L0 + L1 * norm(g))
        z = z - a / Gamma * g
        y, A = (A * y + a * z) / (A + a), A + a
        yield Step(y, eta=a / Gamma, v=z, A=A / Gamma)
