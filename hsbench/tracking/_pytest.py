"""What the pytest plug-in does: the fixture `convergence`, and the files that are written when the session ends."""

import functools
import json
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pytest

from hsbench.api._names import MethodLike, ProblemLike
from hsbench.api._run import trial_arguments
from hsbench.core._errors import InputError, counted
from hsbench.core._result import Result
from hsbench.core._spec import NonNegative, checked
from hsbench.core._writing import replacing
from hsbench.study._provenance import machine
from hsbench.study._recorded import Recorded, from_json, to_json
from hsbench.study._store import Record
from hsbench.tracking._baseline import Key, baseline_beside, read_baseline, without_folders, write_baseline
from hsbench.tracking._comparison import REGRESSION, Change, changes, faults, is_same_platform, needs_recording
from hsbench.tracking._counts import require_repeatable_budget, rounding_bands
from hsbench.tracking._summary import ComparedTrial, Summary, metrics
from hsbench.trial._loop import solve

# Each baseline is read once for a session. No test changes it, since updates are written at the end.
_BASELINES = pytest.StashKey[Any]()
# Marks the second and later times that one test runs the same problem, method and seed.
_REPEAT = " call "


class Convergence:
    """The fixture `convergence` of one test."""

    def __init__(self, request: pytest.FixtureRequest) -> None:
        self._node_id = without_folders(request.node.nodeid)
        self._test = self._node_id.partition("::")[2]
        self._path = baseline_beside(request.node.path)
        self._is_updating = request.config.option.hsbench_update
        self._read = request.config.stash.setdefault(_BASELINES, functools.cache(read_baseline))
        self._calls: Counter[Key] = Counter()
        self._trials: list[ComparedTrial] = []
        self._faults: list[str] = []
        self._entries: list[Recorded] = []

    def __call__(self, problem: ProblemLike, method: MethodLike, *, rtol: float = 0.0, **arguments: Any) -> Result:
        """Run a trial, and compare it with the baseline or record it there.

        Args:
            problem: as for `hsbench.run`.
            method: as for `hsbench.run`.
            rtol: the fraction by which a count may rise.
            **arguments: the keyword arguments of `hsbench.run`.

        Returns:
            The trial's result. The test fails instead if the trial has a fault or a regression, or the input is wrong.
        """
        __tracebackhide__ = True
        try:
            result, failure = self._run(problem, method, checked("rtol", rtol, NonNegative), arguments)
        except InputError as error:
            self._faults.append(f"{self._node_id}: {error}")
            failure = str(error)
        if failure:
            pytest.fail(failure, pytrace=False)
        return result

    def _run(
        self, problem: ProblemLike, method: MethodLike, rtol: float, arguments: dict[str, Any]
    ) -> tuple[Result, str]:
        """Return the result, and the message with which the test must fail, if any."""
        source, choice, seed, settings = trial_arguments(problem, method, **arguments)
        require_repeatable_budget(settings)
        result = solve(source, choice, seed, settings)
        record = Record(result, result.method, "ranking", settings, machine(settings.backend, settings.device))
        key = self._next_key(record)
        entry = self._read(self._path).get(key)
        name = f"{self._node_id}{key.test.removeprefix(self._test)} ({key})"
        exact = entry is None or is_same_platform(entry, record)
        summary = Summary(
            [ComparedTrial(name, metrics(result, settings), changes(entry, record, rtol), exact)], faults([result])
        )
        self._trials += summary.trials
        self._faults += [f"{self._node_id}: {fault}" for fault in summary.faults]
        if summary.faults:
            return result, "\n".join(summary.lines() if entry else summary.faults)
        if self._is_updating:
            if needs_recording(entry, record):
                bands = rounding_bands(
                    {key: (result, settings)}, lambda requests: [solve(source, choice, seed, s) for _, s in requests]
                )
                entry = Recorded(record, bands[key], key.test)
            self._entries.append(entry)
        elif entry is None:
            return result, f"{key} has no baseline in {self._path.name}. Record it with `pytest --hsbench-update`."
        elif summary.count(REGRESSION):
            advice = "If the change is intended, record it with `pytest --hsbench-update`."
            return result, "\n".join([*summary.lines(), advice])
        return result, ""

    def _next_key(self, record: Record) -> Key:
        key = Key.of(Recorded(record, test=self._test))
        self._calls[key] += 1
        return key if self._calls[key] == 1 else key._replace(test=f"{self._test}{_REPEAT}{self._calls[key]}")

    def findings(self, passed: bool) -> str:
        """Return what the test found as JSON. Only a test that passed replaces its entries in the baseline."""
        entries = [to_json(entry) for entry in self._entries] if passed and self._is_updating else None
        found = {"path": str(self._path), "test": self._test, "trials": self._trials, "faults": self._faults}
        return json.dumps(found | {"entries": entries})


def finish_session(session: pytest.Session, findings: Sequence[str]) -> list[str]:
    """Write the baselines and the summaries, and return the lines of the terminal's summary."""
    tests, options = [json.loads(text) for text in findings], session.config.option
    trials = [
        ComparedTrial(name, numbers, [Change(*change) for change in listed], exact)
        for test in tests
        for name, numbers, listed, exact in test["trials"]
    ]
    summary = Summary(trials, [fault for test in tests for fault in test["faults"]], options.hsbench_update)
    lines = [*summary.lines(), summary.headline()]
    if not summary.failed and (session.exitstatus != pytest.ExitCode.OK or not trials):
        # A test that never reached the fixture must not leave a summary that says all is well.
        cause = "pytest did not pass; see its output" if session.exitstatus else "no test used the fixture convergence"
        summary = Summary(trials, [cause], options.hsbench_update)
    outputs = {options.hsbench_markdown: summary.markdown(), options.hsbench_json: json.dumps(summary.benchmarks())}
    try:
        for path in sorted({test["path"] for test in tests if test["entries"]}):
            lines.append(_update(Path(path), [test for test in tests if test["path"] == path and test["entries"]]))
        for name in filter(None, outputs):
            with replacing(session.config.invocation_params.dir / name) as file:
                file.write(outputs[name])
    except InputError as error:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
        lines.append(f"ERROR: {error}")
    return lines


def _update(path: Path, tests: Sequence[dict[str, Any]]) -> str:
    """Replace the entries of these tests, and keep those of all others."""
    ran = {test["test"] for test in tests}
    entries = {key: entry for key, entry in read_baseline(path).items() if not _belongs_to(key, ran)}
    new = [from_json(*lines) for test in tests for lines in test["entries"]]
    write_baseline(path, entries | {Key.of(entry): entry for entry in new})
    return f"Recorded {counted(len(new), 'trial')} in {os.path.relpath(path)}; commit that file."


def _belongs_to(key: Key, tests: set[str]) -> bool:
    test, _, number = key.test.rpartition(_REPEAT)
    return key.test in tests or (number.isdigit() and test in tests)
