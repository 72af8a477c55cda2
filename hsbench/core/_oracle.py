"""The oracle, through which a method queries a problem and which counts the queries."""

import operator
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import numpy as np

from hsbench.core._arrays import Array, copy, like, to_numpy
from hsbench.core._backends import is_jax
from hsbench.core._batches import NoisyObjective, Objective, batches
from hsbench.core._budget import Budget, Meter
from hsbench.core._errors import Missing
from hsbench.core._jax_queries import answer as answer_jax
from hsbench.core._penalty import within_domain
from hsbench.core._problem import Problem, Segment, traits
from hsbench.core._queries import COUNTERS, PENALTY_QUERIES
from hsbench.core._step import Step

_VALUE, _GRADIENT, _BOTH = ("value",), ("gradient",), ("value", "gradient")
# Returns an oracle's counters as a tuple, in the order of `COUNTERS`.
read_counters = operator.attrgetter(*(f"_{name}" for name in COUNTERS))


class Oracle:
    """The first argument of every method. It answers queries about the problem, and counts each one.

    hsbench creates the oracle. Every query is charged, even a repeated one. When the budget is spent or the target is
    reached, the oracle ends the method by raising an exception that `except Exception` does not catch. Points are flat
    vectors of the trial's back end; one of another shape raises `ValueError`.

    Attributes:
        constants: the problem's constants, such as `constants.L`. Reading one that the problem lacks skips the trial;
            `constants.has("L")` tests for one.
        rng: a NumPy generator that the trial's seed determines.
        n: the number of rows of a finite sum, and otherwise 1.
        shapes: the shapes of the arrays that a flat point consists of, in order, such as [(784, 10)] for a matrix.
        report: a function that reports an iterate. A solver with its own loop calls it instead of yielding.

    Example:
        >>> import hsbench
        >>> def descent(oracle: hsbench.Oracle, x):
        ...     while True:
        ...         x = x - oracle.gradient(x) / oracle.constants.L
        ...         yield x
        >>> hsbench.run("chain-cosh", descent, max_iterations=5).calls.gradient
        5
    """

    _calls_value: int
    _calls_gradient: int
    _calls_slope: int
    _calls_partial: int
    _calls_hessian_vector: int
    _calls_prox: int
    _calls_penalty: int
    _skipped_value: int
    _skipped_gradient: int

    def __init__(self, problem: Problem, seed: int, limit: Meter | int, report: Callable[[Array | Step], None]) -> None:
        self.constants, self.report = problem.constants._unread(), report
        self._problem, self._traits, self._seed = problem._with_own_memory(), traits(problem), seed
        self._type, self._shape, self.n = type(problem.x0), problem.x0.shape, self._traits.rows or 1
        self._meter = limit if isinstance(limit, Meter) else Meter(Budget(limit), self._shape[0], self.n)
        for name in COUNTERS:
            setattr(self, f"_{name}", 0)
        self._on_segments = 0
        # How many exact queries may be answered before the meter is asked again.
        self._left = 0
        # The same for batches that skip at least `_granted_skip` rows. One of the two allowances is always 0.
        self._batches_left = self._granted_skip = 0
        self._streams: dict[int, Iterator[Objective]] = {}
        self._last_checked: Array = None

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """The shapes of the arrays that a point consists of. Each is flattened row by row."""
        return list(self._traits.shapes or [tuple(self._shape)])

    def asarray(self, values: Any) -> Array:
        """Return numbers, such as a draw from `rng` or `constants.L_i`, as an array like the iterates."""
        return like(np.array(values) if isinstance(values, np.ndarray) else values, self._problem.x0)

    @cached_property
    def rng(self) -> "np.random.Generator":
        return np.random.default_rng([self._seed, 1])

    @cached_property
    def _noise_rng(self) -> "np.random.Generator":
        return np.random.default_rng([self._seed, 3])

    # The budget test is written out in each query, because a helper's call would show in the timings of cheap problems.

    def value(self, x: Array) -> float:
        """Return f(x) as a float."""
        if type(x) is not self._type and is_jax(x):
            return answer_jax(self, self.value, x)
        if self._left < 1 or x.shape != self._shape:
            self._admit(_VALUE, x)
        self._left -= 1
        self._calls_value += 1
        return self._problem.value(x)

    def gradient(self, x: Array) -> Array:
        """Return ∇f(x) as a new vector."""
        if type(x) is not self._type and is_jax(x):
            return answer_jax(self, self.gradient, x)
        if self._left < 1 or x.shape != self._shape:
            self._admit(_GRADIENT, x)
        self._left -= 1
        self._calls_gradient += 1
        return self._problem.gradient(x)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Return f(x) and ∇f(x). This counts as two queries, but may take less time than they would."""
        if type(x) is not self._type and is_jax(x):
            return answer_jax(self, self.value_and_gradient, x)
        if self._left < 2 or x.shape != self._shape:
            self._admit(_BOTH, x)
        self._left -= 2
        self._calls_value += 1
        self._calls_gradient += 1
        return self._problem.value_and_gradient(x)

    def partial(self, x: Array, i: int) -> float:
        """Return entry i of ∇f(x), counted from 0. In d dimensions this costs 1/d of a call."""
        if type(x) is not self._type and is_jax(x):
            return answer_jax(self, self.partial, x, i)
        if self._left < 1 or x.shape != self._shape:
            self._admit(("partial",), x)
        self._left -= 1
        self._calls_partial += 1
        return self._problem.partial(x, i)

    def hessian_vector(self, x: Array, v: Array) -> Array:
        """Return the exact product ∇²f(x)·v, at the cost of a gradient. A problem without it skips the trial."""
        if type(x) is not self._type and is_jax(x):
            return answer_jax(self, self.hessian_vector, x, v)
        if v.shape != self._shape:
            raise ValueError(f"the Hessian was multiplied by shape {tuple(v.shape)}, not {tuple(self._shape)}")
        if self._left < 1 or x.shape != self._shape:
            self._admit(("hessian_vector",), x)
        self._left -= 1
        self._calls_hessian_vector += 1
        return self._problem.hessian_vector(x, v)

    def prox(self, x: Array, step: float) -> Array:
        """Return the minimiser of h(u) + ‖u − x‖²/(2·step), where the objective is f + h.

        Without a penalty this is a copy of x, and is not counted. A bad step raises `ValueError`.
        """
        if type(x) is not self._type and is_jax(x):
            return answer_jax(self, self.prox, x, step)
        if getattr(step, "ndim", 0) or step < 0:
            raise ValueError(f"the step of a prox must be one number of at least 0, not {step}")
        if not self._traits.penalty:
            return copy(x)
        self._admit_beside_any_query("prox", x)
        self._calls_prox += 1
        return self._traits.penalty.prox(x, float(step))

    def penalty(self, x: Array) -> float:
        """Return h(x), which is infinite outside its domain. Without a penalty this is 0, and is not counted."""
        if type(x) is not self._type and is_jax(x):
            return answer_jax(self, self.penalty, x)
        if not self._traits.penalty:
            return 0.0
        self._admit_beside_any_query("penalty", x)
        self._calls_penalty += 1
        return within_domain(self._traits.penalty, x, self._problem.x0)[1]

    def segment(self, v: Array, x: Array) -> "CountedSegment":
        """Return f along the line v + β(x − v), which many problems evaluate faster than f itself.

        The result has `point(β)`, which is free, and the queries `value(β)`, `slope(β)` and `value_and_gradient(β)`.
        Its `minimiser()` is an exact search between v and x, which `worst_case` can analyse.
        """
        if type(x) is not self._type or type(v) is not self._type:
            v, x = self.asarray(v), self.asarray(x)
        return CountedSegment(self, self._problem.segment(v, x))

    def sample(self, size: int) -> "CountedBatch":
        """Return the next random batch of `size` distinct rows. Every method gets the same batches for one seed.

        The result has the queries `value(x)`, `gradient(x)` and `value_and_gradient(x)`, each at the cost size/n. If
        `size` is at least n, or the problem has no rows, the batch is f itself. A size below 1 raises `ValueError`.
        """
        stream = self._streams.get(size)
        if stream is None:
            if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
                raise ValueError(f"the size of a batch must be a whole number of at least 1, not {size!r}")
            if size >= self.n:
                # On a noisy problem without rows, each of the `size` draws of noise is charged.
                is_repeated = self._traits.noise and not self._traits.rows
                return self._counted(self._problem, int(size) if is_repeated else self.n)
            stream = self._streams[size] = self._problem._batches(batches(self._seed, self.n, int(size)))
        return self._counted(next(stream), int(size))

    def rows(self, indices: Array) -> "CountedBatch":
        """Return the batch of the rows with these indices, counted from 0. A row that is named twice counts twice.

        On a problem without rows this skips the trial. An index out of range raises `IndexError`.
        """
        if not self._traits.rows:
            raise Missing("needs the rows of a finite sum, which the problem does not have")
        rows = np.array(to_numpy(indices), ndmin=1)
        if rows.ndim != 1 or not rows.size or rows.dtype.kind not in "iu":
            raise ValueError(f"rows must be one or more whole numbers, not {rows.dtype} of shape {rows.shape}")
        if rows.min() < 0 or rows.max() >= self.n:
            wrong = rows.min() if rows.min() < 0 else rows.max()
            raise IndexError(f"there is no row {wrong}; they run from 0 to {self.n - 1}")
        return self._counted(self._problem._batch(rows.astype(np.int64)), len(rows))

    def _counted(self, batch: Objective, size: int) -> "CountedBatch":
        if self._traits.noise:
            noise = self._traits.noise.mean(self._noise_rng, size, self._shape[0])
            batch = NoisyObjective(batch, like(noise, self._problem.x0))
        return CountedBatch(self, batch, self.n - size)

    @property
    def _used_seed(self) -> bool:
        return bool(self._streams or vars(self).keys() & {"rng", "_noise_rng"})

    def _untimed(self) -> AbstractContextManager[None]:
        return self.constants._untimed()

    def _counters(self) -> dict[str, int]:
        return dict(zip(COUNTERS, read_counters(self), strict=True))

    def _admit(self, wanted: tuple[str, ...], x: Array = None) -> None:
        if self._traits.noise:
            raise Missing("needs exact queries, and a noisy problem answers only samples")
        self._batches_left, self._left = 0, self._grant(wanted, x, 0)

    def _charge_only(self, query: str) -> None:
        """Count a query that jitted code answers by itself."""
        kinds = _BOTH if query == "value_and_gradient" else (query,)
        if query in PENALTY_QUERIES:
            self._admit_beside_any_query(query, self._problem.x0)
        else:
            if self._left < len(kinds):
                self._admit(kinds)
            self._left -= len(kinds)
        for kind in kinds:
            setattr(self, f"_calls_{kind}", getattr(self, f"_calls_{kind}") + 1)

    def _admit_beside_any_query(self, kind: str, x: Array) -> None:
        """Draw on whichever allowance is open, so that a method which alternates need not ask the meter each time."""
        if self._left + self._batches_left < 1 or x.shape != self._shape:
            self._left, self._granted_skip, self._batches_left = 0, 0, self._grant((kind,), x, 0)
        if self._left:
            self._left -= 1
        else:
            self._batches_left -= 1

    def _grant(self, wanted: tuple[str, ...], x: Array, skipped_rows: int) -> int:
        if x is not None and x.shape != self._shape:
            raise ValueError(f"the oracle was asked at a point of shape {tuple(x.shape)}, not {tuple(self._shape)}")
        self._last_checked = x
        return self._meter.grant(self._counters(), wanted, skipped_rows)


class CountedBatch:
    """The mean over some rows, plus the regulariser. A query is charged for the fraction of the rows it reads."""

    def __init__(self, oracle: Oracle, batch: Objective, skipped_rows: int) -> None:
        self._oracle, self._batch, self._skipped_rows = oracle, batch, skipped_rows

    def value(self, x: Array) -> float:
        if type(x) is not self._oracle._type and is_jax(x):
            return answer_jax(self._oracle, self.value, x)
        self._charge(_VALUE, x, 1, 0)
        return self._batch.value(x)

    def gradient(self, x: Array) -> Array:
        if type(x) is not self._oracle._type and is_jax(x):
            return answer_jax(self._oracle, self.gradient, x)
        self._charge(_GRADIENT, x, 0, 1)
        return self._batch.gradient(x)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        if type(x) is not self._oracle._type and is_jax(x):
            return answer_jax(self._oracle, self.value_and_gradient, x)
        self._charge(_BOTH, x, 1, 1)
        return self._batch.value_and_gradient(x)

    def _charge(self, wanted: tuple[str, ...], x: Array, values: int, gradients: int) -> None:
        oracle, skipped = self._oracle, self._skipped_rows
        if oracle._batches_left < values + gradients or skipped < oracle._granted_skip or x.shape != oracle._shape:
            oracle._batches_left = oracle._grant(wanted, x, skipped)
            oracle._left, oracle._granted_skip = 0, skipped
        oracle._batches_left -= values + gradients
        oracle._calls_value += values
        oracle._calls_gradient += gradients
        oracle._skipped_value += values * skipped
        oracle._skipped_gradient += gradients * skipped


class CountedSegment:
    """f along v + β(x − v). Points are free, and everything else is charged."""

    def __init__(self, oracle: Oracle, segment: Segment) -> None:
        self._oracle, self._segment = oracle, segment
        self.point = segment.point

    def value(self, beta: float) -> float:
        self._charge(_VALUE, 1)._calls_value += 1
        return self._segment.value(beta)

    def slope(self, beta: float) -> float:
        self._charge(("slope",), 1)._calls_slope += 1
        return self._segment.slope(beta)

    def value_and_gradient(self, beta: float) -> tuple[float, Array]:
        oracle = self._charge(_BOTH, 2)
        oracle._calls_value += 1
        oracle._calls_gradient += 1
        return self._segment.value_and_gradient(beta)

    def minimiser(self) -> Array:
        """Return the lowest point between v and x, to the limit of rounding. This costs up to 55 slopes."""
        if self.slope(0.0) >= 0:
            return self.point(0.0)
        low, high = (1.0, 1.0) if self.slope(1.0) <= 0 else (0.0, 1.0)
        while high - low > 2**-53:
            middle = (low + high) / 2
            low, high = (low, middle) if self.slope(middle) >= 0 else (middle, high)
        return self.point(high)

    def _charge(self, wanted: tuple[str, ...], count: int) -> Oracle:
        oracle = self._oracle
        if oracle._left < count:
            oracle._admit(wanted)
        oracle._left -= count
        oracle._on_segments += count
        return oracle
