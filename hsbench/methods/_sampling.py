"""Samples a coordinate with given weights."""

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._oracle import Oracle


class Distribution:
    """Probabilities `p` in proportion to some weights, whose sum is `total`."""

    def __init__(self, weights: Array) -> None:
        self._cumulative = weights.cumsum()
        self.total = float(self._cumulative[-1])
        self.p = weights / (self.total or np.inf)

    def draw(self, oracle: Oracle) -> int:
        """One random number whatever the law, so that equal weights give the draws of uniform sampling."""
        return int(self._cumulative.searchsorted(oracle.rng.random() * self.total, "right"))
