"""Anderson acceleration of gradient descent."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from hsbench.core._arrays import Array, dot
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._spec import Count
from hsbench.core._step import Step


@method("anderson", claims="descent")
def anderson(oracle: Oracle, x: Array, memory: Count = 5) -> Iterator[Step]:
    """Anderson acceleration: it combines recent gradient steps to minimise the residual, if that lowers f enough.

    Needs: L.
    Guarantee: f falls by G²/(2L).
    Source: Mai and Johansson, Anderson acceleration of proximal gradient methods.
    Standing: ran as its authors' code does.
    """
    L, f, Q = oracle.constants.L, oracle.value(x), np.zeros((0, 0))
    targets, residuals = deque[Array](maxlen=memory + 1), deque[Array](maxlen=memory + 1)
    while True:
        g = oracle.gradient(x)
        t = x - g / L
        targets.append(t)
        residuals.append(t - x)
        Q = np.pad(Q[-memory:, -memory:], (0, 1))
        Q[-1] = Q[:, -1] = [dot(residuals[-1], residual) for residual in residuals]
        if not 0 < Q[-1, -1] < np.inf:
            return
        c = np.linalg.solve(Q / np.linalg.norm(Q, 2) + 1e-10 * np.eye(len(Q)), np.ones(len(Q)))
        u: Array = sum(weight * target for weight, target in zip((c / c.sum()).tolist(), targets, strict=True))
        f_u = oracle.value(u)
        x, f = (u, f_u) if f_u <= f - dot(g, g) / (2 * L) else (t, oracle.value(t))
        yield Step(x, M=L)
