"""SVRG: a batch's gradient, corrected by its gradient at an anchor where the full one is known."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._spec import Count, Positive
from hsbench.core._step import Step
from hsbench.methods.stochastic._sgd import BATCH, batch_smoothness, share

_Estimate: TypeAlias = Callable[[Array], Array]


def _recomputing(oracle: Oracle, anchor: Array, batch: int) -> _Estimate:
    # As a sample, which a noisy problem answers too.
    full = oracle.sample(max(oracle.n, batch)).gradient(anchor)

    def estimate(x: Array) -> Array:
        sample = oracle.sample(batch)
        return sample.gradient(x) - sample.gradient(anchor) + full

    return estimate


def _storing(oracle: Oracle, anchor: Array, batch: int) -> _Estimate:
    """The rows are dealt into batches, whose gradients at the anchor add up to the full one and are kept."""
    parts = np.array_split(oracle.rng.permutation(oracle.n), math.ceil(oracle.n / batch))
    samples = [oracle.rows(rows) for rows in parts] if len(parts) > 1 else [oracle.sample(batch)]
    stored = [sample.gradient(anchor) for sample in samples]
    full = sum(len(rows) / oracle.n * g for rows, g in zip(parts, stored, strict=True))

    def estimate(x: Array) -> Array:
        i = oracle.rng.integers(len(parts))
        # The batches may differ by a row, and this weight keeps the estimate unbiased.
        return len(parts[i]) * len(parts) / oracle.n * (samples[i].gradient(x) - stored[i]) + full

    return estimate


def _steps(
    oracle: Oracle, x: Array, step: float | None, batch: int, store: bool, moves_anchor: Callable[[int], bool]
) -> Iterator[Step]:
    eta = step or 1 / (2 * batch_smoothness(oracle, batch))
    for k in itertools.count():
        if k == 0 or moves_anchor(k):
            estimate = (_storing if store else _recomputing)(oracle, x, batch)
        x = x - eta * estimate(x)
        yield Step(x, eta=eta)


@method("svrg")
def svrg(
    oracle: Oracle, x: Array, step: Positive | None = None, batch: Count = BATCH, store: bool = False
) -> Iterator[Step]:
    """SVRG, whose anchor moves after each n/b steps; `step` is 1/(2L_b) by default.

    With `store` it keeps n/b gradients at the anchor, so that a step costs one batch and not two.

    Needs: L and L_max, unless a step is given.
    Guarantee: none that one run can judge.
    Source: Johnson and Zhang, Accelerating stochastic gradient descent using predictive variance reduction.
    Standing: ran as independent code does.
    """
    period = math.ceil(oracle.n / batch)
    return _steps(oracle, x, step, batch, store, lambda k: k % period == 0)


@method("l-svrg")
def l_svrg(
    oracle: Oracle, x: Array, step: Positive | None = None, batch: Count = BATCH, store: bool = False
) -> Iterator[Step]:
    """Loopless SVRG, whose anchor moves with probability b/n; `step` is 1/(2L_b) by default.

    With `store` it keeps n/b gradients at the anchor, so that a step costs one batch and not two.

    Needs: L and L_max, unless a step is given.
    Guarantee: none that one run can judge.
    Source: Kovalev, Horváth and Richtárik, Don't jump through hoops and remove those loops.
    Standing: ran as independent code does.
    """
    return _steps(oracle, x, step, batch, store, lambda k: oracle.rng.random() < share(oracle, batch))
