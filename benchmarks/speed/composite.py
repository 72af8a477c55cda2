"""A whole trial of FISTA on ℓ1-regularised logistic regression, against the same loop in plain scipy."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

import hsbench
from benchmarks.speed.measure import Ratio, least, timed
from hsbench.data._files import locate
from hsbench.data._read import read

_TARGETS = {"a9a": 2.0, "w8a": None, "mushrooms": None}
_L1, _STEPS = 1e-3, 300


def _on(name: str) -> Iterator[Ratio]:
    dataset = read(locate(name))
    A = dataset.features.multiply(dataset.signs(None)[:, None]).tocsr()
    transpose, n = A.T.tocsr(), A.shape[0]
    problem = hsbench.load_problem(
        f"classification:data={name},loss=logistic,lam=0,scale=false,intercept=false", l1=_L1
    )
    L = problem.constants.L

    def plain(is_measured: bool) -> tuple[np.ndarray, list[float]]:
        x = y = np.zeros(A.shape[1])
        t, values = 1.0, []
        for _ in range(_STEPS):
            z = y + transpose @ expit(-(A @ y)) / (n * L)
            x, previous = np.sign(z) * np.maximum(np.abs(z) - _L1 / L, 0), x
            t_next = (1 + (1 + 4 * t * t) ** 0.5) / 2
            y, t = x + (t - 1) / t_next * (x - previous), t_next
            if is_measured:
                values.append(np.logaddexp(0, -(A @ x)).mean() + _L1 * np.abs(x).sum())
        return x, values

    def trial(**settings: object) -> hsbench.Result:
        return hsbench.run(problem, "fista", target=0, max_iterations=_STEPS, **settings)

    np.testing.assert_allclose(trial().x, plain(False)[0], atol=1e-9)
    checked, unmeasured, measuring, bare = (
        seconds / _STEPS
        for seconds in least(
            5,
            timed(trial),
            timed(lambda: trial(checks=False, every=_STEPS)),
            timed(lambda: plain(True)),
            timed(lambda: plain(False)),
        )
    )
    what = f"{name}, a FISTA iteration"
    yield Ratio(f"{what} with its gap and checks", checked, "scipy, with f + h", measuring, _TARGETS[name])
    yield Ratio(f"{what}, measured at the end", unmeasured, "scipy, without f + h", bare, _TARGETS[name])


def ratios() -> Iterator[Ratio]:
    for name in _TARGETS:
        yield from _on(name)
