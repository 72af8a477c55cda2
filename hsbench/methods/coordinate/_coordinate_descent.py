"""Coordinate methods that use fixed smoothness constants."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from hsbench.core._arrays import Array, shifted
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._spec import NonNegative
from hsbench.core._step import Step
from hsbench.methods._sampling import Distribution
from hsbench.methods._weights import next_weight


def _descend(oracle: Oracle, x: Array, law: Distribution, curvature: Callable[[int, float], float]) -> Iterator[Step]:
    while True:
        i = law.draw(oracle)
        g_i = oracle.partial(x, i)
        M = curvature(i, g_i)
        x = shifted(x, i, -g_i / M) if g_i else x
        yield Step(x, M=M or None, i=i)


def _accelerate(
    oracle: Oracle, x: Array, weights: Callable[[int, float, float], tuple[float, float]]
) -> Iterator[Step]:
    """`weights(k, A, S²)` gives the weight a and the next A."""
    L = oracle.constants.L_i
    law, v, A = Distribution(np.sqrt(L)), x, 0.0
    for k in itertools.count():
        a, A = weights(k, A, law.total**2)
        # Taken from a segment, which is free, so that a linear model can update its margins.
        y = oracle.segment(v, x).point(1 - a / A)
        i = law.draw(oracle)
        g_i = oracle.partial(y, i)
        x, v = shifted(y, i, -g_i / L.item(i)), shifted(v, i, -a * g_i / law.p.item(i))
        yield Step(x, y=y, v=v, A=A, M=L, p=law.p, i=i, delta=0.0)


@method("rcdm", claims="descent")
def rcdm(oracle: Oracle, x: Array, alpha: NonNegative = 1.0) -> Iterator[Step]:
    """Coordinate descent that draws i in proportion to L_i^alpha and steps by 1/L_i.

    Needs: L_i.
    Guarantee: each step lowers f by g_i²/(2L_i).
    Source: Nesterov 2012.
    Standing: ran as independent code does.
    """
    L = oracle.constants.L_i
    return _descend(oracle, x, Distribution((L / L.max()) ** alpha), lambda i, g_i: L.item(i))


@method("rcd-l0l1", claims="descent")
def rcd_l0l1(oracle: Oracle, x: Array) -> Iterator[Step]:
    """Coordinate descent with uniform draws and the step 1/(L0_i + L1_i·|g_i|).

    Needs: L0_i, L1_i.
    Guarantee: each step lowers f by g_i²/(2(L0_i + L1_i·|g_i|)).
    Source: Lobanov et al., arXiv 2412.17050.
    Standing: ran as independent code does.
    """
    L0, L1 = oracle.constants.L0_i, oracle.constants.L1_i
    return _descend(oracle, x, Distribution(np.ones(len(L0))), lambda i, g_i: L0.item(i) + L1.item(i) * abs(g_i))


@method("acdm", claims=("descent", "potential", "weight-growth"))
def acdm(oracle: Oracle, x: Array) -> Iterator[Step]:
    """Accelerated coordinate descent that draws i in proportion to √L_i.

    Needs: L_i.
    Guarantee: A·F(x) + ½‖v − x*‖² never grows in expectation.
    Source: Nesterov and Stich 2017.
    Standing: ran as independent code does; the check is from memory.
    """

    def weights(k: int, A: float, S_squared: float) -> tuple[float, float]:
        a = next_weight(S_squared, A)
        return a, A + a

    return _accelerate(oracle, x, weights)


@method("nu-acdm", claims=("descent", "rate"))
def nu_acdm(oracle: Oracle, x: Array) -> Iterator[Step]:
    """acdm with the explicit weights (k + 2)/(2S²), where S = Σ√L_i.

    Needs: L_i.
    Guarantee: E F(x_T) ≤ 2S²R²/(T + 1)².
    Source: Allen-Zhu et al. 2016, with β = 0.
    Standing: read in its source.
    """
    return _accelerate(oracle, x, lambda k, A, S_squared: ((k + 2) / (2 * S_squared), (k + 2) ** 2 / (4 * S_squared)))
