"""What runs inside a worker process: it builds a problem, runs one trial at a time, and reports what the trial read."""

import _thread
import io
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stderr, redirect_stdout, suppress
from typing import Any, NamedTuple

import psutil

from hsbench.core._arrays import Array
from hsbench.core._budget import Stop
from hsbench.core._errors import InputError, one_line, remark
from hsbench.core._problem import Problem, traits
from hsbench.core._registry import Choice
from hsbench.core._result import Result
from hsbench.core._source import hashed, source_digest
from hsbench.core._threads import one_blas_thread
from hsbench.study._fingerprint import Fingerprint, by_file_name, numbers
from hsbench.study._provenance import machine
from hsbench.trial._loop import describe_warnings, preload, trial
from hsbench.trial._prepare import PreparedProblem, Reference, build, computed_reference, prepare
from hsbench.trial._recorder import BelowReference
from hsbench.trial._settings import Settings
from hsbench.usercode._inputs import Inputs
from hsbench.usercode._libraries import apply_library_settings
from hsbench.usercode._modules import users_modules
from hsbench.usercode._shipping import Origin, Parcel, Receiver, Shipment, resolved

# A store keeps a trial's last iterate if it has at most this many entries.
LARGEST_POINT = 10_000


class ProblemInstance(NamedTuple):
    """A problem with all else that decides what is built from it. Its code comes in a parcel."""

    spec: str
    seed: int
    settings: Settings
    # Of the problem and of each measure, by a name for messages.
    origins: Mapping[str, Origin]

    @property
    def has_users_code(self) -> bool:
        return any(origin.digest for origin in self.origins.values())


class BuiltProblem(NamedTuple):
    """What building a problem instance showed."""

    fingerprint: Fingerprint
    reference: Reference | None
    inputs: Inputs
    used_seed: bool
    remarks: tuple[tuple[str, str], ...]


class Task(NamedTuple):
    """One trial. Its parcel holds the problem, the measures and then the method."""

    instance: ProblemInstance
    planned: BuiltProblem
    method: str
    method_origin: Origin
    parcel: Parcel


class FinishedTrial(NamedTuple):
    result: Result
    machine: Mapping[str, Any] = {}
    # What building the problem read, what the method read, and all else that the trial could depend on.
    inputs: tuple[Inputs, Inputs, Inputs] = ({}, {}, {})
    # Whether the seed reached the method. That is assumed if the process was lost.
    used_seed: bool = True


class Correction(NamedTuple):
    """A point below the computed reference, which must therefore be computed again."""

    x: Array


class CannotRun(Exception):
    """The worker cannot run the trial that was planned."""


class NeedsNewProcess(Exception):
    """The user's code cannot be loaded a second time in this process."""


class _Worker:
    def __init__(self, shipment: Shipment) -> None:
        self._shipment, self._first_modules = shipment, set(sys.modules)
        # A worker that runs only built-in code never needs one, and is spared the tracing.
        self._receiver: Receiver | None = None
        self._loaded: dict[str, Inputs] = {}
        # The latest built-in problems, which have no state that one trial could leave to the next.
        self._prepared: dict[str, PreparedProblem] = {}

    def _open(self, parcel: Parcel) -> list[Choice]:
        """Return a parcel's choices. The user's code is loaded anew each time, as `hsbench run` would load it."""
        with suppress(OSError):
            os.chdir(self._shipment.folder)
        self._loaded = {}
        if isinstance(parcel.choices, bytes):
            failure = NeedsNewProcess if self._receiver else CannotRun
            self._receiver = self._receiver or Receiver(self._shipment)
            # The driver has already shown what the files print and warn of.
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings(record=True):
                try:
                    choices, self._loaded = self._receiver.unpack(parcel.choices, parcel.defining_modules)
                except (Exception, SystemExit) as error:
                    raise failure(f"cannot load it there: {one_line(error)}") from None
        else:
            choices = resolved(parcel.choices)
        apply_library_settings(self._shipment.libraries)
        return choices

    @contextmanager
    def _running(self) -> Iterator[Inputs]:
        """Yield the inputs of what runs inside, which is traced if the open parcel has the user's code."""
        if not (self._loaded and self._receiver):
            yield {}
            return
        with one_blas_thread(), self._receiver.tracer.recording() as inputs:
            yield inputs

    def _read_by_loading(self, origins: Sequence[Origin]) -> Inputs:
        paths = [path for origin in origins if origin.digest for path in origin.files or [""]]
        return {key: digest for path in paths for key, digest in self._loaded[path].items()}

    def _build(
        self, instance: ProblemInstance, choices: Sequence[Choice], compute: Callable[[Problem], Reference], probe: bool
    ) -> tuple[PreparedProblem, BuiltProblem]:
        problem, *measures = choices
        # The remarks are stored with this problem's trials, so those about earlier problems must go.
        remark.made.clear()
        with self._running() if instance.has_users_code else nullcontext(Inputs()) as inputs:
            built = build(problem, instance.seed)
            prepared = prepare(built, instance.settings, {measure.spec: measure for measure in measures}, compute)
            found = numbers(prepared, probe)
        origins = list(instance.origins.values())
        loaded = by_file_name(self._read_by_loading(origins)) if origins[0].files else {}
        codes = {name: origin.digest for name, origin in instance.origins.items()}
        files = by_file_name(inputs) | dict(traits(built).data_files)
        fingerprint = Fingerprint(found, codes, files, hashed(loaded) if loaded else "")
        return prepared, BuiltProblem(
            fingerprint, prepared.reference, inputs, traits(built).used_seed, tuple(remark.made)
        )

    def call(self, parcel: Parcel, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function with the parcel's choices as its first arguments."""
        choices = self._open(parcel)
        with one_blas_thread():
            return function(*choices, *arguments)

    def plan(self, instance: ProblemInstance, parcel: Parcel, hints: Sequence[Array]) -> BuiltProblem:
        """Build a problem to find its reference optimum and its fingerprint."""
        choices, is_users = self._open(parcel), bool(next(iter(instance.origins.values())).digest)
        with warnings.catch_warnings(action="ignore"):
            return self._build(instance, choices, lambda problem: computed_reference(problem, hints), is_users)[1]

    def set_up(self, task: Task, source: str) -> None:
        """Do all that a time-out must not count: imports, reading data and compilation."""
        if source != source_digest():
            raise InputError("the worker has another version of hsbench than the driver; install the same one")
        *choices, method = self._open(task.parcel)
        instance, reference, name = task.instance, task.planned.reference, repr((task.instance, task.planned.reference))
        with warnings.catch_warnings(record=True) as warned:
            prepared, inputs = self._prepared.get(name), Inputs()
            if not prepared:
                prepared, built = self._build(
                    instance, choices, lambda _: reference or Reference(0, "computed", 0), False
                )
                _require_as_planned(task.planned, built)
                inputs = built.inputs
                if not instance.has_users_code:
                    self._prepared = dict([*list(self._prepared.items())[-1:], (name, prepared)])
        preload(method)
        self._next = task, prepared, method, inputs, warned

    def run(self, timeout: float | None) -> FinishedTrial | Correction:
        """Run the trial that `set_up` prepared."""
        task, prepared, method, problem_inputs, earlier_warnings = self._next
        settings = task.instance.settings
        with warnings.catch_warnings(record=True) as warned, self._running() as read:
            try:
                with interrupted_after(timeout):
                    result, used_seed = trial(prepared, method, task.instance.seed, settings)
            except BelowReference as below:
                return Correction(below.x)
        result.warnings = describe_warnings(earlier_warnings + warned)
        if result.dimension > LARGEST_POINT:
            result.x = None
        inputs = problem_inputs, *self._attributed(task, {key: read[key] for key in read if key not in problem_inputs})
        return FinishedTrial(result, machine(settings.backend, settings.device), inputs, used_seed)

    def _attributed(self, task: Task, read: Inputs) -> tuple[Inputs, Inputs]:
        """Return the inputs of the method, and all others that are not the problem's."""
        if not (self._loaded and self._receiver):
            return {}, {}
        # The source of a file that registers other names is left out, so that editing one method reruns no other.
        registering = {f"file:{file.path}" for file in self._shipment.files if file.registers_names}
        others = {k: d for inputs in self._loaded.values() for k, d in inputs.items() if k not in registering}
        others |= self._read_by_loading(list(task.instance.origins.values())) | self._receiver.tracer.lasting
        others |= {f"module:{name}": "" for name in self._imported_libraries()}
        if not task.method_origin.digest:
            return {}, others | read
        return self._read_by_loading([task.method_origin]) | read, others

    def _imported_libraries(self) -> set[str]:
        """Return the packages that stay imported, and that later trials therefore use without importing them."""
        names = sys.modules.keys() - self._first_modules - users_modules(self._shipment.packages).keys()
        specs = (getattr(sys.modules.get(name), "__spec__", None) for name in names if "." not in name)
        return {spec.name.partition(".")[0] for spec in specs if spec} - sys.stdlib_module_names


def _require_as_planned(planned: BuiltProblem, built: BuiltProblem) -> None:
    difference = planned.fingerprint.difference(built.fingerprint)
    if difference:
        raise CannotRun(
            f"the problem in this worker is not the one that was planned: {difference}. Its data must stay as it is "
            "and be the same on every node, and its random draws must come from `rng`"
        )


@contextmanager
def interrupted_after(seconds: float | None) -> Iterator[None]:
    """Let a trial that runs out of time still say what it spent. The driver kills one that does not react."""

    def interrupt(*_: object) -> None:
        raise Stop("timeout", f"killed after {seconds:g} s")

    with ExitStack() as cancel:
        if seconds and hasattr(signal, "setitimer"):
            signal.signal(signal.SIGALRM, interrupt)
            signal.setitimer(signal.ITIMER_REAL, seconds)
            cancel.callback(signal.setitimer, signal.ITIMER_REAL, 0)
        elif seconds:
            # Windows has no alarm, so a thread has Python run the handler. Unlike a signal, this wakes no sleeper.
            signal.signal(signal.SIGABRT, interrupt)
            timer = threading.Timer(seconds, _thread.interrupt_main, [signal.SIGABRT])
            timer.start()
            cancel.callback(timer.cancel)
        yield


_worker: _Worker | None = None


def is_worker() -> bool:
    return _worker is not None


def start(shipment: Shipment, start_method: str) -> None:
    """Turn this new process into a worker."""
    global _worker
    # Ctrl-C is the driver's to handle, and a method's prints must not land among the results.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    sys.stdout, sys.dont_write_bytecode, remark.is_quiet = sys.stderr, True, True
    sys.path += [path for path in shipment.sys_path if path not in sys.path]
    # loky makes itself the default, which breaks the child processes of a user's code, such as a DataLoader's.
    multiprocessing.set_start_method(start_method, force=True)
    threading.Thread(target=_end_with, args=(psutil.Process().parent(),), daemon=True).start()
    _worker = _Worker(shipment)


def _end_with(parent: psutil.Process) -> None:
    while os.getppid() == parent.pid and parent.is_running():
        time.sleep(0.5)
    os._exit(1)


def dispatch(action: str, *arguments: Any) -> Any:
    """Call a method of this process's worker."""
    return getattr(_worker, action)(*arguments)
