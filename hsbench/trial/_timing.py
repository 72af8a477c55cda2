"""Times repeats of a trial with recording turned off."""

import math
from collections.abc import Callable
from contextlib import suppress
from sys import modules
from time import perf_counter
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array, epsilon, to_numpy
from hsbench.core._backends import backend_of
from hsbench.core._budget import Stop
from hsbench.core._errors import counted
from hsbench.core._jax_queries import arrived
from hsbench.core._oracle import Oracle
from hsbench.core._problem import Problem, is_built_in
from hsbench.core._queries import QUERIES
from hsbench.core._registry import Choice
from hsbench.core._result import Result
from hsbench.core._step import Step
from hsbench.trial._driving import drive, runs_users_code
from hsbench.trial._pauses import Pauses
from hsbench.usercode._randomness import SeededGlobals, Stream

# Waiting for a device at every iterate would slow it down, so the times of those in between are interpolated.
_ITERATIONS_PER_WAIT = 16


class TimedPass(NamedTuple):
    end: Stop
    queries: dict[str, int]
    x: Array
    # The seconds at the start and at each iterate, and in all.
    stamps: Array
    seconds: float


def timed_pass(problem: Problem, method: Choice, seed: int, max_calls: int, iterations: int, go_on: bool) -> TimedPass:
    """Up to the last of `iterations`; with `go_on`, beyond it until the method returns, yields or runs out of calls."""
    synchronize = backend_of(problem.x0).synchronizer(problem.x0)
    stamps, left, last, refunded = list[float](), iterations, problem.x0, 0.0

    def count(step: Array | Step) -> None:
        nonlocal left, last
        if "jax" in modules and step is not None and (step := arrived(step, count, oracle)) is None:
            return
        if not left or oracle._meter.end:
            raise Stop("budget")
        left -= 1
        if synchronize and left and len(stamps) % _ITERATIONS_PER_WAIT:
            stamps.append(math.nan)
            return
        stamps.append(now())
        if not left:
            last = np.array(to_numpy(step.x if isinstance(step, Step) else step))
            if not go_on:
                raise Stop("budget")

    def now() -> float:
        if synchronize:
            synchronize()
        return perf_counter() - refunded

    def refund(seconds: float) -> None:
        nonlocal refunded
        refunded += seconds

    oracle, pauses = Oracle(problem, seed, max_calls, count), Pauses(refund)
    oracle.constants._untimed = pauses.paused
    with SeededGlobals(seed, Stream.METHOD, runs_users_code(problem, method)), pauses.while_jax_compiles():
        stamps.append(now())
        end = drive(method, oracle, problem.x0)
        finish = now() if go_on else stamps[-1]
    queries = {kind: oracle._counters()[f"calls_{kind}"] for kind in QUERIES}
    # Its traceback would keep all the method's arrays, for each repeat.
    end = end.with_traceback(None)
    # `count` is in a reference cycle with the oracle, so the oracle's cached margins would wait for the collector.
    oracle._problem = problem
    known = np.flatnonzero(np.isfinite(stamps))
    times = np.interp(np.arange(len(stamps)), known, np.array(stamps)[known])
    return TimedPass(end, queries, last, times - stamps[0], finish - stamps[0])


def copier(problem: Problem) -> Callable[[], Problem]:
    """Return a function that copies a user's problem in its present state, so that repeats do not share caches."""
    from hsbench.usercode._serialize import Serializer, load

    def warmed(copy: Problem) -> Problem:
        # It may compile on first use. The point is not the start, which the method should pay for.
        with suppress(Exception), np.errstate(all="ignore"):
            copy.value_and_gradient(copy.x0 + epsilon(copy.x0) ** 0.5 * (1 + abs(copy.x0)))
        return copy

    if is_built_in(problem):
        return lambda: problem
    try:
        saved = Serializer().dump(problem)
        load(saved)
    except Exception:
        # What cannot be copied is at least made to forget its last point.
        return lambda: warmed(problem)
    return lambda: warmed(load(saved).value)


def difference(result: Result, repeat: TimedPass) -> str:
    """Return how a repeat differed from its trial, or "" if it did not."""
    done = len(repeat.stamps) - 1
    if repeat.end.status == "error":
        return f"ended in {repeat.end.message}"
    if done != result.iterations:
        return f"made {counted(done, 'iteration')}, not {result.iterations:,}"
    if repeat.queries != result.queries:
        return f"made {counted(sum(repeat.queries.values()), 'call')}, not the trial's {result.calls.total:,}"
    x, finite = result.x, np.isfinite(result.x)
    # A GPU may sum in another order each time.
    tolerance = math.sqrt(epsilon(x)) * np.abs(x[finite]).max(initial=0)
    if done and (repeat.x.shape != x.shape or not np.abs(repeat.x[finite] - x[finite]).max(initial=0) <= tolerance):
        return "ended at another point"
    return ""
