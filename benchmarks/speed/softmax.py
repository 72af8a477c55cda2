"""The softmax oracle on real data, against the same formula in plain scipy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import hsbench
from benchmarks.speed.measure import Ratio, in_a_row, least
from hsbench.data._files import locate
from hsbench.data._read import read

_TARGETS = {"news20": 1.5, "a9a": None, "covtype": None}
_LAM = 1e-4


def _on(name: str) -> Ratio:
    dataset = read(locate(name))
    classes, labels = np.unique(np.array(dataset.labels.keys)[dataset.codes], return_inverse=True)
    A, transpose, rows = dataset.features, dataset.features.T, np.arange(len(labels))
    W = np.random.default_rng(0).normal(0, 0.1, (A.shape[1], len(classes)))
    x = W.ravel()
    problem = hsbench.load_problem("classification", data=name, loss="softmax", lam=_LAM, scale=False, intercept=False)

    def plain() -> tuple[float, Any]:
        # Each exponential is taken once, and in place, which is faster than scipy's logsumexp and softmax.
        logits = A @ W
        logits -= logits.max(axis=1, keepdims=True)
        own = logits[rows, labels]
        slopes = np.exp(logits, out=logits)
        sums = slopes.sum(axis=1)
        slopes /= len(rows) * sums[:, None]
        slopes[rows, labels] -= 1 / len(rows)
        g = transpose @ slopes
        g += _LAM * W
        return np.mean(np.log(sums) - own) + _LAM / 2 * (x @ x), g.ravel()

    for found, expected in zip(problem.value_and_gradient(x), plain(), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)
    ours, theirs = least(10, in_a_row(10, lambda: problem.value_and_gradient(x)), in_a_row(5, plain))
    what = f"{name}, {len(classes)} classes, softmax value and gradient"
    return Ratio(what, ours, "scipy's CSR products", theirs, _TARGETS[name])


def ratios() -> Iterator[Ratio]:
    yield from map(_on, _TARGETS)
