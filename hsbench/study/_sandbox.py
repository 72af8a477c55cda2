"""Isolates trials: each calling thread gets a worker process, which is replaced when it hangs or dies."""

import multiprocessing
import os
import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor
from loky.backend.context import LokyContext

from hsbench.core._arrays import Array
from hsbench.core._budget import Stop
from hsbench.core._errors import InputError
from hsbench.core._result import Result
from hsbench.study import _worker
from hsbench.study._worker import (
    BuiltProblem,
    CannotRun,
    Correction,
    FinishedTrial,
    NeedsNewProcess,
    ProblemInstance,
    Task,
)
from hsbench.usercode._shipping import Parcel, Shipment

# Building a problem, which may parse data and compile, gets this many seconds on top of the time-out.
SETUP_SECONDS = 120
# A trial that is interrupted at its time-out has this long to report its costs.
_GRACE_SECONDS = 1
_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)
# loky mistakes a large data set for a memory leak, and would replace the process between its set-up and its trial.
_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
# A fixed hash seed makes the iteration order of sets of strings reproducible.
_ENVIRONMENT["PYTHONHASHSEED"] = os.environ.get("PYTHONHASHSEED", "0")


class Context(NamedTuple):
    """What all trials of one command share. A new command gets new processes, with no stale modules."""

    command: str
    source: str
    shipment: Shipment
    timeout: float | None


class WorkerDied(Exception):
    """The process ended without an answer."""


class _Sandbox:
    def __init__(self, context: Context) -> None:
        # A dask worker is a daemon, and daemons may not have children. This child ends with its parent by itself.
        multiprocessing.current_process().daemon = False
        start_method = multiprocessing.get_start_method(allow_none=True)
        usual = multiprocessing.get_all_start_methods()
        arguments = context.shipment, start_method if start_method in usual else usual[0]
        # joblib has a copy of loky, which takes over the default context once scikit-learn is imported.
        self._pool = ProcessPoolExecutor(
            1, context=LokyContext(), initializer=_worker.start, initargs=arguments, env=_ENVIRONMENT
        )

    def call(self, seconds: float | None, action: str, *arguments: Any) -> Any:
        return self._pool.submit(_worker.dispatch, action, *arguments).result(seconds)

    def kill(self) -> None:
        # loky's own kill goes through its manager thread. This one is immediate, and also kills child processes.
        for pid in list(self._pool._processes or ()):
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                for victim in [*process.children(recursive=True), process]:
                    victim.kill()
        self._pool.shutdown(wait=False)


_sandboxes: dict[tuple[str, int], _Sandbox] = {}
_closed: set[str] = set()
_lock = threading.Lock()


def _call(context: Context, seconds: float | None, action: str, *arguments: Any) -> Any:
    """Call a method of this thread's worker. Raise TimeoutError or WorkerDied if it gives no answer."""
    key = context.command, threading.get_ident()
    with _lock:
        if context.command in _closed:
            raise WorkerDied("the command has ended")
        sandbox = _sandboxes[key] = _sandboxes.get(key) or _Sandbox(context)
    try:
        return sandbox.call(seconds, action, *arguments)
    except NeedsNewProcess:
        _replace(context)
        return _call(context, seconds, action, *arguments)
    except (TimeoutError, BrokenProcessPool) as error:
        _replace(context)
        if isinstance(error, TimeoutError):
            raise
        code = re.search(r"exit codes of the workers are \{(.+?)}", str(error))
        raise WorkerDied(f"its process died ({code[1] if code else error})") from None


def _replace(context: Context) -> None:
    """End this thread's process; its next call starts another."""
    with _lock:
        sandbox = _sandboxes.pop((context.command, threading.get_ident()), None)
    if sandbox:
        sandbox.kill()


def close(command: str) -> None:
    with _lock:
        _closed.add(command)
        ended = [_sandboxes.pop(key) for key in list(_sandboxes) if key[0] == command]
    for sandbox in ended:
        sandbox.kill()


def call(context: Context, seconds: float, parcel: Parcel, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in this thread's worker, passing the choices serialized in `parcel` as its first arguments."""
    return _call(context, seconds, "call", parcel, function, *arguments)


def _setup_limit(context: Context) -> float | None:
    return context.timeout and context.timeout + SETUP_SECONDS


def plan(context: Context, instance: ProblemInstance, parcel: Parcel, hints: Sequence[Array]) -> BuiltProblem:
    try:
        return _call(context, _setup_limit(context), "plan", instance, parcel, hints)
    except InputError as error:
        raise InputError(str(error)) from None
    except Exception as error:
        raise InputError(f"cannot build {instance.spec}: {str(error) or 'it ran past the time-out'}") from None


def execute(context: Context, task: Task) -> FinishedTrial | Correction:
    """Run a trial. A crash or a time-out is returned as a failed trial, not raised."""
    answer = _attempt(context, task)
    # A time-out may leave threads or child processes behind, and after a GPU assertion every later call fails.
    fatal = ("timeout", "error") if task.instance.settings.device != "cpu" else ("timeout",)
    if isinstance(answer, FinishedTrial) and answer.result.status in fatal:
        _replace(context)
    return answer


def _attempt(context: Context, task: Task) -> FinishedTrial | Correction:
    timeout, started = context.timeout, None
    try:
        _call(context, _setup_limit(context), "set_up", task, context.source)
        started = time.monotonic()
        return _call(context, timeout and timeout + _GRACE_SECONDS, "run", timeout)
    except (TimeoutError, Stop):
        return lost(task, "timeout", f"killed after {timeout:g} s; raise `timeout` to allow longer", timeout or 0.0)
    except (WorkerDied, CannotRun, InputError) as error:
        return lost(task, "error", str(error), time.monotonic() - started if started else 0.0)
    except BaseException as error:
        _replace(context)
        return lost(task, "error", f"{type(error).__name__}: {error}")


def lost(task: Task, status: str, message: str, seconds: float = 0.0) -> FinishedTrial:
    """Return the result of a trial whose counts are unknown."""
    problem, seed, settings, _ = task.instance
    names = problem, task.method, seed
    return FinishedTrial(Result(*names, status, message, settings.target, seconds=seconds, measure=settings.measure))
