"""The batches of a seed, which are the same for every method, and the noise that a problem may add to them."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from hsbench.core._arrays import Array

# Drawn ahead, since a call of the generator costs more than a small batch's gradient.
_ROWS_AT_ONCE = 4096
_BATCHES_IN_A_TRANSFER = 32


class Objective(Protocol):
    def value(self, x: Array) -> float: ...
    def gradient(self, x: Array) -> Array: ...
    def value_and_gradient(self, x: Array) -> tuple[float, Array]: ...


def batches(seed: int, n: int, size: int) -> Iterator[Array]:
    """Independent draws of `size` distinct rows. Each size has a stream of its own."""
    rng = np.random.default_rng([seed, 2, size])
    while True:
        if size * size > 2 * n:
            yield rng.choice(n, size, replace=False, shuffle=False)
        else:
            drawn = np.sort(rng.integers(n, size=(_ROWS_AT_ONCE // size + 1, size)))
            yield from drawn[(np.diff(drawn) > 0).all(axis=1)]


def in_blocks(stream: Iterator[Array]) -> Iterator[list[Array]]:
    """Group batches, so that a device gets many in one transfer."""
    for first in stream:
        yield [first, *itertools.islice(stream, _BATCHES_IN_A_TRANSFER - 1)]


class Uploads(dict[Any, Any]):
    """A problem's data on each device. Copies of the problem share it, and pickling leaves it behind."""

    def __reduce__(self) -> Any:
        return Uploads, ()


class Noise(NamedTuple):
    """σ times a standard normal, or a Student variable with `tail` degrees of freedom, in each coordinate."""

    sigma: float
    tail: float | None

    def mean(self, rng: "np.random.Generator", count: int, d: int) -> Array:
        if self.tail is None:
            return rng.normal(0, self.sigma / math.sqrt(count), d)
        step = _ROWS_AT_ONCE // d + 1
        parts = (rng.standard_t(self.tail, (min(step, count - done), d)).sum(axis=0) for done in range(0, count, step))
        return self.sigma / count * sum(parts)


class NoisyObjective(NamedTuple):
    exact: Objective
    noise: Array

    def value(self, x: Array) -> float:
        return self.exact.value(x)

    def gradient(self, x: Array) -> Array:
        return self.exact.gradient(x) + self.noise

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, g = self.exact.value_and_gradient(x)
        return value, g + self.noise
