"""SVRG: a batch's gradient, corrected by its gradient at an anchor where the full one is known."""

import itertools
import math
from collections.abc import Callable, Iterator

from hsbench.core._arrays import Array
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._spec import Count, Positive
from hsbench.core._step import Step
from hsbench.methods.stochastic._sgd import BATCH, batch_smoothness, share


def _steps(
    oracle: Oracle, x: Array, step: float | None, batch: int, moves_anchor: Callable[[int], bool]
) -> Iterator[Step]:
    eta = step or 1 / (2 * batch_smoothness(oracle, batch))
    for k in itertools.count():
        if k == 0 or moves_anchor(k):
            # As a sample, which a noisy problem answers too.
            anchor, full = x, oracle.sample(max(oracle.n, batch)).gradient(x)
        sample = oracle.sample(batch)
        x = x - eta * (sample.gradient(x) - sample.gradient(anchor) + full)
        yield Step(x, eta=eta)


@method("svrg")
def svrg(oracle: Oracle, x: Array, step: Positive | None = None, batch: Count = BATCH) -> Iterator[Step]:
    """SVRG, whose anchor moves after each n/b steps; `step` is 1/(2L_b) by default.

    Needs: L and L_max, unless a step is given.
    Guarantee: none that one run can judge.
    Source: Johnson and Zhang, Accelerating stochastic gradient descent using predictive variance reduction.
    Standing: second-hand.
    """
    period = math.ceil(oracle.n / batch)
    return _steps(oracle, x, step, batch, lambda k: k % period == 0)


@method("l-svrg")
def l_svrg(oracle: Oracle, x: Array, step: Positive | None = None, batch: Count = BATCH) -> Iterator[Step]:
    """Loopless SVRG, whose anchor moves with probability b/n; `step` is 1/(2L_b) by default.

    Needs: L and L_max, unless a step is given.
    Guarantee: none that one run can judge.
    Source: Kovalev, Horváth and Richtárik, Don't jump through hoops and remove those loops.
    Standing: second-hand.
    """
    return _steps(oracle, x, step, batch, lambda k: oracle.rng.random() < share(oracle, batch))
