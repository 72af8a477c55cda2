"""Runs a study: builds its problems, reuses the trials that the store can answer, and runs and stores the others."""

import collections
import functools
import os
import sys
import uuid
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TypeAlias

import psutil

from hsbench.core._backends import Placement
from hsbench.core._errors import InputError, notify, remark
from hsbench.core._registry import Choice
from hsbench.core._result import outcome
from hsbench.core._source import hashed, source_digest
from hsbench.core._spec import Count, Positive, checked
from hsbench.core._threads import one_blas_thread
from hsbench.study import _sandbox
from hsbench.study._cache import OutdatedTrials, TrialRequest, announce_reuse, reusable_key
from hsbench.study._executors import Pool, dask_pool, local_pool
from hsbench.study._fingerprint import Fingerprint, numbers
from hsbench.study._plan import Trial
from hsbench.study._provenance import checkout, versions
from hsbench.study._store import FILE, Request, Stamp, Store, open_store
from hsbench.study._worker import BuiltProblem, Correction, FinishedTrial, ProblemInstance, Task
from hsbench.trial._loop import MOST_CORRECTIONS, unsettled_reference
from hsbench.trial._prepare import build, prepare
from hsbench.usercode._files import files_to_load
from hsbench.usercode._inputs import CurrentInputs, content_digest
from hsbench.usercode._serialize import load
from hsbench.usercode._shipping import Shipper, resolved

# It is told how many trials have ended, and how many there are to run.
Progress: TypeAlias = Callable[[int, int], None]
# The name of a row in a store is a hash of the repr of this, so its spelling must stay as it is.
_Backend = collections.namedtuple("Backend", ["name", "device", "dtype"])  # type: ignore[name-match]


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, psutil.cpu_count(logical=False) or allowed)


def execute(
    trials: Sequence[Trial],
    folder: Path,
    *,
    files: Sequence[Path] = (),
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: Progress | None = None,
) -> list[Request]:
    """Store each trial as it ends, and return the requests that find them all again, in their order."""
    on_gpu = any(trial.settings.device != "cpu" for trial in trials)
    jobs = checked("jobs", jobs, Count | None) or (1 if on_gpu else cores())
    if on_gpu and jobs > 1 and not scheduler:
        remark(f"{jobs} jobs share one device, so their seconds include waiting for each other")
    command = _Command(trials, files, checked("timeout", timeout, Positive | None), progress)
    with ExitStack() as stack:
        local = pool = stack.enter_context(local_pool(jobs, command.context.command))
        store = stack.enter_context(open_store(folder, create=True)) if (folder / FILE).exists() else None
        if scheduler and on_gpu:
            # Only the cluster need have the device, so it also builds the problems.
            local = pool = stack.enter_context(dask_pool(scheduler, command.context.command))
            command.is_device_remote = True
        # Building every problem first also finds bad files and targets before anything is stored.
        command.build_problems(local, store, trials)
        store = store or stack.enter_context(open_store(folder, create=True))
        if scheduler and not on_gpu:
            pool = stack.enter_context(dask_pool(scheduler, command.context.command))
        for attempt in range(MOST_CORRECTIONS):
            requests, corrected = command.run(pool, store, fresh and not attempt)
            if not corrected:
                return requests
            command.build_problems(local, store, [trial for trial in trials if trial.problem.canonical in corrected])
    raise unsettled_reference(corrected.pop())


class _Command:
    """One call of `execute`."""

    is_device_remote = False

    def __init__(
        self, trials: Sequence[Trial], files: Sequence[Path], timeout: float | None, progress: Progress | None
    ) -> None:
        self._trials, self._progress = trials, progress or (lambda done, total: None)
        self._measures = {settings: list(settings.measures().values()) for settings in {t.settings for t in trials}}
        choices = {id(choice): choice for trial in trials for choice in [*self._problem_parts(trial), trial.method]}
        self._canonical = {key: choice.canonical for key, choice in choices.items()}
        self._shipper = Shipper(choices.values(), files)
        shipment = self._shipper.shipment
        self.context = _sandbox.Context(uuid.uuid4().hex, source_digest(), shipment, timeout)
        self._built: dict[object, BuiltProblem] = {}
        self._checkout, self._environment = checkout(), hashed(versions(), source_digest())
        # The sources that were shipped count as current, even if they are edited while the study runs.
        sources = [*((file.path, file.source) for file in shipment.files), *(h[:2] for h in shipment.helpers.values())]
        self._current = CurrentInputs({f"file:{path}": content_digest(source) for path, source in sources})
        # By its plan, the key of the stored trial that answers a request.
        self._keys: dict[str | None, str | None] = {}
        self._finished: dict[str | None, tuple[str, Fingerprint]] = {}
        self._done = self._total = 0

    def _problem_parts(self, trial: Trial) -> list[Choice]:
        return [trial.problem, *self._measures[trial.settings]]

    def _instance(self, trial: Trial) -> ProblemInstance:
        origins = {f"the {c.entry.kind} {c.entry.name}": self._shipper.origin(c) for c in self._problem_parts(trial)}
        return ProblemInstance(str(trial.problem.spec), trial.seed, trial.settings, origins)

    def build_problems(self, pool: Pool, store: Store | None, trials: Iterable[Trial]) -> None:
        hints = functools.cache(store.hints if store else lambda problem: [])

        def call(trial: Trial) -> Callable[[], BuiltProblem]:
            parcel, points = self._shipper.parcel(self._problem_parts(trial)), hints(self._canonical[id(trial.problem)])
            return functools.partial(_sandbox.plan, self.context, self._instance(trial), parcel, points)

        compared = set()
        one_for_each = {_instance_key(trial): trial for trial in trials}.values()
        for trial, future in pool.finish((trial, call(trial)) for trial in one_for_each):
            self._built[_instance_key(trial)] = built = future.result()
            for text, about in built.remarks:
                remark(text, about)
            origin = self._shipper.origin(trial.problem)
            is_from_script = origin.digest and not origin.files
            if is_from_script and trial.problem.entry.name not in compared and not self.is_device_remote:
                compared.add(trial.problem.entry.name)
                self._require_same_problem_here(trial, built)

    def _require_same_problem_here(self, trial: Trial, built: BuiltProblem) -> None:
        """A script cannot be run again in a worker, so what its set-up does to a problem must at least be noticed."""
        # A copy is built, because the probes could leave their mark on the user's own objects.
        [problem] = resolved(load(self._shipper.parcel([trial.problem]).choices).value[0])  # type: ignore[arg-type]
        plain = trial.settings._replace(measure="value", target=0, record=())
        with warnings.catch_warnings(action="ignore"), one_blas_thread():
            here = Fingerprint(numbers(prepare(build(problem, trial.seed), plain, plain.measures()), with_probes=True))
        difference = here.difference(built.fingerprint)
        if difference:
            raise InputError(
                f"{problem.spec} is a different problem in a worker than here: {difference}. Draw from `rng` alone, "
                "and set up libraries inside the factory, or in a file that you give as `files`"
            )

    def _requests(self) -> list[TrialRequest]:
        grids: dict[str, set[str]] = {}
        for trial in self._trials:
            grids.setdefault(trial.group, set()).add(self._canonical[id(trial.method)])

        @functools.cache
        def entrant(problem: str, group: str, placement: Placement, target: float, measure: str) -> str:
            # For the gap this is what format 1 stored, so that a command finds the rows that it replaces.
            place = (problem, _Backend(*placement), target, *([measure] if measure != "gap" else []))
            return hashed(place, sorted(grids[group]))

        wanted = []
        for trial in self._trials:
            problem, settings = self._canonical[id(trial.problem)], trial.settings
            parts = [
                (self._canonical[id(c)], self._shipper.origin(c)) for c in [*self._problem_parts(trial), trial.method]
            ]
            method_code, has_users_code = parts[-1][1].digest, any(origin.digest for _, origin in parts)
            # The settings of libraries such as torch cannot reach built-in code on NumPy.
            libraries = self._shipper.shipment.libraries if has_users_code or settings.backend != "numpy" else None
            checks = [check.name for check in trial.method.checks]
            request = Request(
                key=None,
                plan=hashed(
                    parts, checks, trial.seed, settings, self._environment, versions(settings.backend), libraries
                ),
                problem=str(trial.problem.spec),
                method=str(trial.method.spec),
                label=trial.group,
                role=trial.role,
                seed=trial.seed,
                canonical_problem=problem,
                entrant=entrant(problem, trial.group, settings.placement, settings.target, settings.measure),
                version=sys.intern(hashed(method_code, self._environment)),
            )
            fingerprint = self._built[_instance_key(trial)].fingerprint
            wanted.append(TrialRequest(trial, request, fingerprint, method_code, has_users_code))
        return wanted

    def run(self, pool: Pool, store: Store, fresh: bool) -> tuple[list[Request], set[str]]:
        """Return the requests, and the problems on which a method got below the reference, which need another round."""
        wanted, is_first_round = self._requests(), not self._keys
        if fresh:
            store.disown(str(item.request.plan) for item in wanted)
        self._keys = {item.request.plan: self._key_for(item, store) for item in wanted}
        wanted = [item._replace(request=self._answered(item.request)) for item in wanted]
        withdrawn = OutdatedTrials(wanted, self._environment, self._current, fresh).set_aside(store)
        store.ask([item.request for item in wanted], withdrawn)
        corrected: set[str] = set()
        wanted = self._without_needless_tuning(wanted, store)
        if is_first_round:
            announce_reuse(wanted)
        self._progress(self._done, self._count(wanted))
        self._run_role("ranking", wanted, pool, store, corrected)
        planned_total, wanted = self._total, self._without_needless_tuning(wanted, store)
        if self._count(wanted) != planned_total:
            self._progress(self._done, self._total)
        self._run_role("tuning", wanted, pool, store, corrected)
        return [self._answered(item.request) for item in wanted], corrected

    def _key_for(self, item: TrialRequest, store: Store) -> str | None:
        """A trial that this very command ran is good for its later rounds, whatever it read."""
        key, fingerprint = self._finished.get(item.request.plan, (None, None))
        return key if fingerprint is item.fingerprint else reusable_key(store, item, self._current)

    def _answered(self, request: Request) -> Request:
        return request._replace(key=self._keys[request.plan])

    def _count(self, wanted: list[TrialRequest]) -> int:
        self._total = self._done + len({item.request.plan for item in wanted if not self._keys[item.request.plan]})
        return self._total

    def _task(self, trial: Trial) -> Task:
        parcel = self._shipper.parcel([*self._problem_parts(trial), trial.method])
        built, origin = self._built[_instance_key(trial)], self._shipper.origin(trial.method)
        return Task(self._instance(trial), built, str(trial.method.spec), origin, parcel)

    def _run_role(self, role: str, wanted: list[TrialRequest], pool: Pool, store: Store, corrected: set[str]) -> None:
        missing = {w.request.plan: w for w in wanted if w.request.role == role and not self._keys[w.request.plan]}
        calls = (
            (item, functools.partial(_sandbox.execute, self.context, self._task(item.trial)))
            for item in missing.values()
            if item.request.canonical_problem not in corrected
        )
        # The command line's progress also shows which trials are running.
        running = getattr(self._progress, "running", lambda names: None)
        for item, future in pool.finish(calls, lambda items: running([_described(own.request) for own in items])):
            request = item.request
            try:
                answer = future.result()
            except Exception as error:
                answer = _sandbox.lost(self._task(item.trial), "error", f"the cluster lost the trial: {error!r}")
            if isinstance(answer, Correction):
                store.add_hint(request.canonical_problem, answer.x)
                if request.canonical_problem not in corrected:
                    notify(f"{request.method} got below the computed optimum of {request.problem}, which is corrected")
                corrected.add(request.canonical_problem)
            else:
                self._keys[request.plan] = key = self._store(store, item, answer)
                self._finished[request.plan] = key, item.fingerprint
                self._done += 1
                self._progress(self._done, self._total)

    def _store(self, store: Store, item: TrialRequest, finished: FinishedTrial) -> str:
        # A module is known by this machine's copy, which is the one that a later command can look at.
        of_problem, of_method, others = (
            {key: self._current[key] if key.startswith("module:") else digest for key, digest in inputs.items()}
            for inputs in finished.inputs
        )
        stamp = Stamp(
            identity=item.fingerprint,
            method=item.trial.method.entry.name,
            method_code=item.method_code,
            environment=self._environment,
            problem_inputs=of_problem,
            method_inputs=of_method,
            other_inputs=others,
            drew=finished.used_seed,
            command=self.context.command,
            load=files_to_load([*self._problem_parts(item.trial), item.trial.method]),
            remarks=[text for text, _ in self._built[_instance_key(item.trial)].remarks],
        )
        provenance = self._checkout | dict(finished.machine)
        return store.put(str(item.request.plan), finished.result, item.trial.settings, provenance, stamp)

    def _without_needless_tuning(self, wanted: list[TrialRequest], store: Store) -> list[TrialRequest]:
        """Where the seed reaches neither the problem nor the method, the tuning seeds would repeat the ranked ones."""
        grids: dict[str, list[TrialRequest]] = {w.request.entrant: [] for w in wanted if w.request.role == "tuning"}
        for item in wanted:
            if item.request.entrant in grids:
                grids[item.request.entrant].append(item)
        needless = {entrant for entrant, items in grids.items() if self._ignores_seeds(items, store)}
        store.cancel_tuning(needless)
        return [item for item in wanted if item.request.role == "ranking" or item.request.entrant not in needless]

    def _ignores_seeds(self, grid: list[TrialRequest], store: Store) -> bool:
        if any(self._built[_instance_key(w.trial)].used_seed or w.fingerprint != grid[0].fingerprint for w in grid):
            return False
        outcomes: dict[str, int] = {}
        for request in (item.request for item in grid if item.request.role == "ranking"):
            record = store.record(self._answered(request))
            if not record or record.stamp.drew:
                return False
            if outcomes.setdefault(request.method, outcome(record.result)) != outcome(record.result):
                return False
        return True


def _described(request: Request) -> str:
    return f"{request.method} on {request.problem}, seed {request.seed},"


def _instance_key(trial: Trial) -> object:
    return id(trial.problem), trial.seed, trial.settings
