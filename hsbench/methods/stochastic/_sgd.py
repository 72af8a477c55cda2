"""Methods of the form x⁺ = x − η·g on a batch, which differ in their step rule alone."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator

from hsbench.core._arrays import Array, dot, norm
from hsbench.core._oracle import CountedBatch, Oracle
from hsbench.core._registry import method
from hsbench.core._spec import Count, Fraction, Index, NonNegative, Positive
from hsbench.core._step import Step

BATCH = 100


def _steps(
    oracle: Oracle, x: Array, batch: int, rule: Callable[[CountedBatch, Array], tuple[Array, float]]
) -> Iterator[Step]:
    """`rule(sample, x)` gives the gradient and the step size."""
    while True:
        g, eta = rule(oracle.sample(batch), x)
        x = x - eta * g
        yield Step(x, eta=eta)


def _by_gradient(oracle: Oracle, x: Array, batch: int, step_size: Callable[[Array], float]) -> Iterator[Step]:
    def rule(sample: CountedBatch, x: Array) -> tuple[Array, float]:
        g = sample.gradient(x)
        return g, step_size(g)

    return _steps(oracle, x, batch, rule)


def batch_smoothness(oracle: Oracle, b: int) -> float:
    """L_b, the expected smoothness of b distinct rows."""
    n, L = oracle.n, oracle.constants.L
    return L if b >= n else (n * (b - 1) * L + (n - b) * oracle.constants.L_max) / (b * (n - 1))


def share(oracle: Oracle, b: int) -> float:
    return min(b / oracle.n, 1.0)


def clipping(level: float, g: Array) -> float:
    G = norm(g)
    return level / G if level < G else 1.0


@method("sgd")
def sgd(
    oracle: Oracle,
    x: Array,
    step: Positive | None = None,
    batch: Count = BATCH,
    decay: NonNegative = 0.0,
    power: Positive = 0.5,
    delay: Index = 0,
) -> Iterator[Step]:
    """Stochastic gradient descent with the step 1/(1/step + decay·(k − delay)^power); `step` is 1/L_b by default.

    Needs: L and L_max, unless a step is given.
    Guarantee: none that one run can judge.
    Source: Robbins and Monro; the schedule is that of Mishchenko's opt_methods.
    Standing: read in another's account.
    """
    inverse, k = 1 / step if step else batch_smoothness(oracle, batch), itertools.count()
    return _by_gradient(oracle, x, batch, lambda g: 1 / (inverse + decay * max(0, next(k) - delay) ** power))


@method("clipped-sgd")
def clipped_sgd(
    oracle: Oracle, x: Array, step: Positive | None = None, clip: Positive = 0.1, batch: Count = BATCH
) -> Iterator[Step]:
    """SGD with its gradient clipped to the norm `clip`; `step` is 1/L by default.

    Needs: L, unless a step is given.
    Guarantee: none that one run can judge.
    Source: Gorbunov, Danilova and Gasnikov, 2020, on accelerated gradient clipping.
    Standing: ran as its authors' code does.
    """
    eta = step or 1 / oracle.constants.L
    return _by_gradient(oracle, x, batch, lambda g: eta * clipping(clip, g))


@method("normalized-sgd")
def normalized_sgd(
    oracle: Oracle, x: Array, step: Positive = 0.1, beta: NonNegative = 0.1, batch: Count = BATCH
) -> Iterator[Step]:
    """SGD with the step size step/(G + β).

    Needs: nothing.
    Guarantee: none that one run can judge.
    Source: Zhang, He, Sra and Jadbabaie, Why gradient clipping accelerates training.
    Standing: read in another's account.
    """
    return _by_gradient(oracle, x, batch, lambda g: step / (norm(g) + beta or math.inf))


@method("adagrad-norm")
def adagrad_norm(oracle: Oracle, x: Array, step: Positive = 1.0, batch: Count = BATCH) -> Iterator[Step]:
    """SGD with the step size step/√(0.01 + ΣG²).

    Needs: nothing.
    Guarantee: none that one run can judge.
    Source: Ward, Wu and Bottou, AdaGrad stepsizes.
    Standing: read in its source, whose code keeps a sum for each neuron.
    """
    S = 0.01

    def step_size(g: Array) -> float:
        nonlocal S
        S += dot(g, g)
        return step / math.sqrt(S)

    return _by_gradient(oracle, x, batch, step_size)


@method("sps-max")
def sps_max(
    oracle: Oracle, x: Array, cap: Positive | None = None, c: Positive = 0.5, bound: float = 0.0, batch: Count = BATCH
) -> Iterator[Step]:
    """Polyak's step on a batch, (f_B − bound)/(c·G²), with a cap. The default cap is the last step, doubled per epoch.

    Needs: nothing.
    Guarantee: none that one run can judge.
    Source: Loizou, Vaswani, Laradji and Lacoste-Julien, Stochastic Polyak step-size for SGD.
    Standing: ran as its authors' code does.
    """
    eta, growth = 1.0, 2 ** share(oracle, batch)

    def rule(sample: CountedBatch, x: Array) -> tuple[Array, float]:
        nonlocal eta
        f, g = sample.value_and_gradient(x)
        if f < bound:
            warnings.warn(f"sps-max cannot move where f is below {bound:g}; lower its option `bound`", stacklevel=1)
        if f <= bound:
            return g, 0.0
        eta = min(cap or growth * eta, (f - bound) / (c * dot(g, g) + 1e-8))
        return g, eta

    return _steps(oracle, x, batch, rule)


@method("sls")
def sls(oracle: Oracle, x: Array, first: Positive = 1.0, c: Fraction = 0.1, batch: Count = BATCH) -> Iterator[Step]:
    """SGD with an Armijo line search on each batch. It starts from the last step size, grown twofold per epoch.

    Needs: nothing.
    Guarantee: none that one run can judge.
    Source: Vaswani et al., Painless stochastic gradient.
    Standing: ran as its authors' code does.
    """
    eta, growth = first, 2 ** share(oracle, batch)

    def rule(sample: CountedBatch, x: Array) -> tuple[Array, float]:
        nonlocal eta
        f, g = sample.value_and_gradient(x)
        squared = dot(g, g)
        if squared < 1e-16:
            return g, 0.0
        eta *= growth
        for _ in range(100):
            if sample.value(x - eta * g) <= f - c * eta * squared:
                return g, eta
            eta *= 0.9
        return g, 1e-6

    return _steps(oracle, x, batch, rule)
