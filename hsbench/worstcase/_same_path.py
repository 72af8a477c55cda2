"""Confirms that a method's code takes the same path on symbols as on floats.

A test of a type, or an error that the method catches, can tell the two apart without touching a symbol. The steps that
were traced would then not be those of a real run.
"""

import gc
import linecache
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._budget import Stop
from hsbench.core._errors import is_users
from hsbench.core._oracle import Oracle
from hsbench.core._problem import Problem
from hsbench.core._registry import Choice
from hsbench.trial._driving import drive


class Instruction(NamedTuple):
    file: str
    line: int
    offset: int


def parting_place(
    method: Choice, on_symbols: Callable[[], object], iterations: int, d: int, constants: dict[str, float]
) -> str:
    """Return the line at which a run on floats first goes another way than `on_symbols()` does, or ""."""
    traced = _executed(method, on_symbols)
    real = _executed(method, lambda: _run_on_floats(method, iterations, d, constants))
    for (file, line, _), one, other in zip(traced, traced[1:], real[1:], strict=False):
        if one != other:
            return f"{file}, line {line} ({linecache.getline(file, line).strip()})"
    return ""


def _run_on_floats(method: Choice, iterations: int, d: int, constants: dict[str, float]) -> None:
    """The function is a quadratic whose curvatures are so irregular that no step lands on its minimiser."""
    low = constants.get("mu", 0.0)
    curvatures = low + (1 - low) * np.random.default_rng(0).uniform(0.05, 0.95, d)
    problem = Problem.from_functions(
        lambda x: x @ (curvatures * x) / 2, lambda x: curvatures * x, np.full(d, d**-0.5), f_star=0.0, **constants
    )
    remaining = iterations

    def report(step: Any) -> None:
        nonlocal remaining
        remaining -= 1
        if remaining <= 0:
            raise Stop("budget")

    drive(method, Oracle(problem, 0, 10**6, report), problem.x0)


def _executed(method: Choice, run: Callable[[], object]) -> list[Instruction]:
    """Return the instructions of the user's code that a run executes. A branch may lie within a single line."""
    own_globals = getattr(method.entry.function, "__globals__", None)
    found: list[Instruction] = []

    def follow(frame: FrameType, event: str, _: object) -> Any:
        file = frame.f_code.co_filename
        # "<string>" is code that Python has generated, as for a named tuple, but also what `python -c` or `exec` runs.
        # So the method's own module is known by its globals.
        if event == "call" and frame.f_globals is not own_globals and (file == "<string>" or not is_users(file)):
            return None
        frame.f_trace_opcodes = True
        if event == "opcode":
            # An instruction that the compiler has added has no line.
            found.append(Instruction(file, frame.f_lineno or frame.f_code.co_firstlineno, frame.f_lasti))
        return follow

    # Python 3.12 reports instructions only if some frame asked for them before the tracing began.
    earlier, sys._getframe().f_trace_opcodes = sys.gettrace(), True
    # The collector could close the generator of an earlier run, whose last instructions would be taken for this one's.
    was_collecting = gc.isenabled()
    gc.disable()
    sys.settrace(follow)
    try:
        run()
    finally:
        sys.settrace(earlier)
        if was_collecting:
            gc.enable()
    return found
