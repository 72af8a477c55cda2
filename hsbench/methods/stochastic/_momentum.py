"""Stochastic methods with momentum or averaging."""

import itertools
from collections.abc import Iterator

from hsbench.core._arrays import Array
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._spec import BelowOne, Count, Index, Positive, Share
from hsbench.core._step import Step
from hsbench.methods.stochastic._sgd import BATCH, clipping


@method("clipped-sstm")
def clipped_sstm(
    oracle: Oracle, x: Array, a: Positive = 1.0, B: Positive | None = 0.2, batch: Count = BATCH
) -> Iterator[Step]:
    """Stochastic similar triangles, with the gradient clipped so that z moves by at most B; B=none does not clip.

    Needs: L.
    Guarantee: none that one run can judge.
    Source: Gorbunov, Danilova and Gasnikov, 2020, on accelerated gradient clipping.
    Standing: ran as its authors' code does.
    """
    L, z, A = oracle.constants.L, x, 0.0
    for k in itertools.count():
        alpha = (k + 2) / (2 * a * L)
        g = oracle.sample(batch).gradient((A * x + alpha * z) / (A + alpha))
        z = z - alpha * (clipping(B / alpha, g) if B else 1.0) * g
        x, A = (A * x + alpha * z) / (A + alpha), A + alpha
        yield Step(x, eta=alpha)


@method("adam")
def adam(
    oracle: Oracle,
    x: Array,
    step: Positive = 1e-3,
    beta1: BelowOne = 0.9,
    beta2: BelowOne = 0.999,
    eps: Positive = 1e-8,
    batch: Count = BATCH,
) -> Iterator[Step]:
    """Adam, with torch's defaults.

    Needs: nothing.
    Guarantee: none on this class.
    Source: Kingma and Ba, Adam: a method for stochastic optimization.
    Standing: ran as torch's does.
    """
    m = v = 0 * x
    for k in itertools.count(1):
        g = oracle.sample(batch).gradient(x)
        m, v = beta1 * m + (1 - beta1) * g, beta2 * v + (1 - beta2) * g * g
        x = x - step / (1 - beta1**k) * m / ((v / (1 - beta2**k)) ** 0.5 + eps)
        yield Step(x, eta=step)


@method("schedule-free")
def schedule_free(
    oracle: Oracle, x: Array, step: Positive = 1.0, beta: Share = 0.9, warmup: Index = 0, batch: Count = BATCH
) -> Iterator[Step]:
    """Schedule-free SGD: it reports a running average, and takes gradients between that average and the SGD iterate.

    Needs: nothing.
    Guarantee: none that one run can judge.
    Source: Defazio et al., The road less scheduled.
    Standing: ran as its authors' code does.
    """
    z, total = x, 0.0
    for k in itertools.count(1):
        gamma = step * min(1, k / warmup) if warmup else step
        z = z - gamma * oracle.sample(batch).gradient(beta * x + (1 - beta) * z)
        total += gamma * gamma
        x = x + gamma * gamma / total * (z - x)
        yield Step(x, eta=gamma)
