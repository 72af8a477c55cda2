"""Runs a method until something ends it, and says what did."""

import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from types import FrameType
from typing import Any

import numpy as np

from hsbench.core._arrays import Array, copy
from hsbench.core._budget import Stop
from hsbench.core._errors import Missing, last_place, user_traceback
from hsbench.core._oracle import Oracle
from hsbench.core._problem import Problem, is_built_in
from hsbench.core._registry import Choice


def runs_users_code(problem: Problem, method: Choice) -> bool:
    return not (is_built_in(problem) and all(entry.built_in for entry in (method.entry, *method.checks)))


def drive(method: Choice, oracle: Oracle, x0: Array) -> Stop:
    """Run a method, and return how it ended, where it was then, and where NumPy last made a NaN."""
    steps, made_nan = None, ""

    def note_nan(*_: object) -> None:
        nonlocal made_nan
        made_nan = last_place(reversed(list(traceback.walk_stack(sys._getframe()))))

    try:
        with np.errstate(all="ignore", invalid="call", call=note_nan):
            steps = method.entry.function(oracle, copy(x0), **method.options)
            if hasattr(steps, "shape"):
                oracle.report(steps)
            elif isinstance(steps, Iterable) and not isinstance(steps, Mapping):
                report = oracle.report
                for step in steps:
                    report(step)
    except Stop as stop:
        stop.place = last_place(traceback.walk_tb(stop.__traceback__)) or last_place(_suspended(steps))
        stop.made_nan = made_nan
        return stop
    except Missing as missing:
        return Stop("skipped", str(missing), missing)
    except (Exception, SystemExit) as error:
        return Stop("error", user_traceback(error), error)
    return Stop("stopped", "the method returned before it reached the target")


def _suspended(generator: Any) -> Iterator[tuple[FrameType, int]]:
    while frame := getattr(generator, "gi_frame", None):
        yield frame, frame.f_lineno
        generator = generator.gi_yieldfrom
