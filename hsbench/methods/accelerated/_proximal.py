"""The proximal gradient method with the step 1/L, plain and accelerated."""

import itertools
import math
from collections.abc import Iterator

from hsbench.core._arrays import Array, dot
from hsbench.core._oracle import Oracle
from hsbench.core._registry import composite, method
from hsbench.core._step import Step

_CLAIMS = ("prox-descent", "rate")


@method("ista", claims=_CLAIMS)
@composite
def ista(oracle: Oracle, x: Array) -> Iterator[Step]:
    """The proximal gradient method with the step 1/L. On a set, this is projected gradient descent.

    Needs: L.
    Guarantee: F(x_k) ≤ L·R²/(2k).
    Source: Beck and Teboulle, A fast iterative shrinkage-thresholding algorithm for linear inverse problems.
    Standing: ran as independent code does.
    """
    L = oracle.constants.L
    for k in itertools.count(1):
        x = oracle.prox(x - oracle.gradient(x) / L, 1 / L)
        yield Step(x, M=L, A=k / L)


@method("fista", claims=_CLAIMS)
@composite
def fista(oracle: Oracle, x: Array, restart: bool = False) -> Iterator[Step]:
    """The accelerated proximal gradient method. With `restart`, it drops its momentum whenever that opposes the step.

    Needs: L.
    Guarantee: F(x_k) ≤ L·R²/(2t_k²), with k and R counted from the last restart.
    Source: Beck and Teboulle; the restart is O'Donoghue and Candès's.
    Standing: ran as independent code does.
    """
    L, y, t, phase = oracle.constants.L, x, 1.0, 0
    while True:
        x, previous = oracle.prox(y - oracle.gradient(y) / L, 1 / L), x
        yield Step(x, y=y, M=L, A=t * t / L, phase=phase)
        if restart and dot(y - x, x - previous) > 0:
            y, t, phase = x, 1.0, phase + 1
        else:
            t_next = (1 + math.sqrt(1 + 4 * t * t)) / 2
            y, t = x + (t - 1) / t_next * (x - previous), t_next
