"""Runs a method until it ends or is stopped, and reports why it ended."""

import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from types import FrameType
from typing import Any

import numpy as np

from hsbench.core._arrays import Array, copy, to_numpy
from hsbench.core._budget import Stop
from hsbench.core._errors import Missing, last_place, user_traceback
from hsbench.core._jax_queries import wait_for_callbacks
from hsbench.core._oracle import Oracle
from hsbench.core._problem import Problem, is_built_in
from hsbench.core._registry import Choice, choose
from hsbench.core._step import Step
from hsbench.trial._variants import report_averages, run_with_restarts

# A plain and an accelerated method that use the prox and read no constant, to explore a problem with a penalty.
COMPOSITE_EXPLORERS = ("hsbench.adapgm", "hsbench.ac-fgm")


def runs_users_code(problem: Problem, method: Choice) -> bool:
    return not (is_built_in(problem) and all(entry.built_in for entry in (method.entry, *method.checks)))


def drive(method: Choice, oracle: Oracle, x0: Array) -> Stop:
    """Run a method, and return how it ended, where it was then, and where NumPy last made a NaN."""
    steps: Any = None
    made_nan = ""

    def note_nan(*_: object) -> None:
        nonlocal made_nan
        made_nan = last_place(reversed(list(traceback.walk_stack(sys._getframe()))))

    def run(x: Array) -> None:
        nonlocal steps
        steps = method.entry.function(oracle, x, **method.own_options)
        if hasattr(steps, "shape"):
            oracle.report(steps)
        elif isinstance(steps, Iterable) and not isinstance(steps, Mapping):
            report = oracle.report
            for step in steps:
                report(step)

    variations = method.variations
    if "average" in variations:
        report_averages(oracle)
    try:
        with np.errstate(all="ignore", invalid="call", call=note_nan):
            if "restart" in variations:
                run_with_restarts(run, oracle, x0)
            else:
                run(copy(x0))
            wait_for_callbacks()
    except Stop as stop:
        stop.place = last_place(traceback.walk_tb(stop.__traceback__)) or last_place(_suspended(steps))
        stop.made_nan = made_nan
        return stop
    except Missing as missing:
        return Stop("skipped", str(missing), missing)
    except (Exception, SystemExit) as error:
        return Stop("error", user_traceback(error), error)
    return Stop("stopped", "the method returned before it reached the target")


def trajectory(problem: Problem, spec: str, max_calls: int, max_steps: int | None = None) -> tuple[list[Array], Stop]:
    """Run a method with nothing measured. Return its iterates, starting with x0, and how it ended."""
    iterates = [problem.x0]

    def report(step: Array | Step) -> None:
        iterates.append(np.array(to_numpy(step.x if isinstance(step, Step) else step)))
        if len(iterates) - 1 == max_steps:
            raise Stop("budget")

    return iterates, drive(choose("method", spec), Oracle(problem, 0, max_calls, report), problem.x0)


def _suspended(generator: Any) -> Iterator[tuple[FrameType, int]]:
    while frame := getattr(generator, "gi_frame", None):
        yield frame, frame.f_lineno
        generator = generator.gi_yieldfrom
