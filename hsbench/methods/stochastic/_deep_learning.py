"""Optimizers from deep learning that set their own scale, or normalise their momentum."""

import math
from collections.abc import Iterator

from hsbench.core._arrays import Array, dot, namespace, norm
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method
from hsbench.core._spec import BelowOne, Count, Positive
from hsbench.core._step import Step
from hsbench.methods.stochastic._sgd import BATCH

# The odd quintic that Muon applies five times to each singular value.
_QUINTIC = 3.4445, -4.775, 2.0315


@method("momo")
def momo(
    oracle: Oracle, x: Array, step: Positive = 1.0, beta: BelowOne = 0.9, bound: float = 0.0, batch: Count = BATCH
) -> Iterator[Step]:
    """Polyak's step, capped at `step`, on a moving average of the batches' linear models. `bound` is below every loss.

    Needs: nothing.
    Guarantee: none that one run can judge.
    Source: Schaipp, Ohana, Eickenberg, Defazio and Gower, MoMo: momentum models for adaptive learning rates.
    Standing: ran as its authors' code does.
    """
    f, m = oracle.sample(batch).value_and_gradient(x)
    offset = f - dot(m, x)
    while True:
        eta = min(step, max(offset + dot(m, x) - bound, 0.0) / (dot(m, m) or math.inf))
        x = x - eta * m
        yield Step(x, eta=eta)
        f, g = oracle.sample(batch).value_and_gradient(x)
        offset, m = beta * offset + (1 - beta) * (f - dot(g, x)), beta * m + (1 - beta) * g


@method("prodigy")
def prodigy(oracle: Oracle, x: Array, step: Positive = 1.0, batch: Count = BATCH) -> Iterator[Step]:
    """Adam's step, scaled by `step` times a growing lower estimate d of the distance to a minimiser.

    Needs: nothing.
    Guarantee: none that one run can judge.
    Source: Mishchenko and Defazio, Prodigy: an expeditiously adaptive parameter-free learner.
    Standing: ran as its authors' code does.
    """
    xp, x0, d, progress, decay = namespace(x), x, 1e-6, 0.0, math.sqrt(0.999)
    m = v = s = 0 * x
    while True:
        g, eta = oracle.sample(batch).gradient(x), step * d
        # The constant cancels. It keeps these sums from underflowing in float32.
        weight = d / 1e-6 * eta
        m, v = 0.9 * m + 0.1 * d * g, 0.999 * v + 0.001 * d * d * g * g
        progress, s = decay * progress + weight * dot(g, x0 - x), decay * s + weight * g
        d = max(d, progress / (float(xp.sum(xp.abs(s))) or math.inf))
        x = x - eta * m / (v**0.5 + 1e-8 * d)
        yield Step(x, eta=eta)


@method("sign-momentum")
def sign_momentum(
    oracle: Oracle, x: Array, step: Positive = 1e-3, beta: BelowOne = 0.9, batch: Count = BATCH
) -> Iterator[Step]:
    """A step of fixed size along the signs of a moving average of the gradients.

    Needs: nothing.
    Guarantee: none that one run can judge.
    Source: Pethick et al., Training deep learning models with norm-constrained LMOs; Scion with the sign norm.
    Standing: ran as its authors' code does.
    """
    xp, m = namespace(x), 0 * x
    while True:
        m = beta * m + (1 - beta) * oracle.sample(batch).gradient(x)
        x = x - step * xp.sign(m)
        yield Step(x, eta=step)


def _orthogonalised(entries: Array, rows: int) -> Array:
    """Return a flat matrix with its singular values brought near 1 by Newton–Schulz steps, and scaled for its shape."""
    xp, (a, b, c) = namespace(entries), _QUINTIC
    X = xp.reshape(entries / (norm(entries) + 1e-7), (rows, -1))
    is_tall = X.shape[0] > X.shape[1]
    X = X.T if is_tall else X
    for _ in range(5):
        A = X @ X.T
        X = a * X + (b * A + c * A @ A) @ X
    return xp.reshape(X.T * math.sqrt(X.shape[1] / X.shape[0]) if is_tall else X, (-1,))


@method("muon")
def muon(
    oracle: Oracle, x: Array, step: Positive = 0.02, beta: BelowOne = 0.95, batch: Count = BATCH
) -> Iterator[Step]:
    """Nesterov's momentum, orthogonalised for each matrix of `oracle.shapes`. A vector counts as one row.

    Needs: nothing.
    Guarantee: none that one run can judge.
    Source: Jordan et al., Muon: an optimizer for hidden layers in neural networks.
    Standing: ran as its authors' code does, without its rounding to bfloat16.
    """
    m, shapes = 0 * x, [shape for shape in oracle.shapes if math.prod(shape)]
    while True:
        g = oracle.sample(batch).gradient(x)
        m = beta * m + (1 - beta) * g
        ahead, parts, start = (1 - beta) * g + beta * m, [], 0
        for shape in shapes:
            parts.append(
                _orthogonalised(ahead[start : (start := start + math.prod(shape))], shape[0] if shape[1:] else 1)
            )
        x = x - step * namespace(x).concat(parts)
        yield Step(x, eta=step)
