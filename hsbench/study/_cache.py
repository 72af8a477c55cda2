"""Decides which stored trials a command can reuse, and which no longer belong in the folder's report.

A trial is reused while its code, the plain files that it read and its settings are unchanged. If the user's code
touched anything else, it runs again. An outdated trial is set aside: it leaves the report, but stays in the store.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from hsbench.core._errors import counted, notify, some
from hsbench.study._fingerprint import Fingerprint
from hsbench.study._plan import Trial
from hsbench.study._store import Record, Request, Store
from hsbench.usercode._inputs import CurrentInputs, contents

_OTHER_VERSION = "they ran with another version of hsbench, Python or a library"


class TrialRequest(NamedTuple):
    """A trial that the command asks for, with what is known about it before it runs."""

    trial: Trial
    request: Request
    fingerprint: Fingerprint
    # A digest of the user's code in the method, which is empty for a built-in one.
    method_code: str
    has_users_code: bool


def reusable_key(store: Store, wanted: TrialRequest, current: CurrentInputs) -> str | None:
    """Return the key of the newest stored trial that answers the request, if there is one."""
    for key, stamp in store.candidates(str(wanted.request.plan)):
        if not stamp.identity.difference(wanted.fingerprint) and not current.first_change(stamp.inputs):
            return key
    return None


def announce_reuse(wanted: Sequence[TrialRequest]) -> None:
    """Say which trials of the user's code are reused, since that code may depend on something that is not traced."""
    reused = [item for item in wanted if item.request.key and item.has_users_code]
    if reused:
        names = some(list(dict.fromkeys(f"{item.request.label} on {item.request.problem}" for item in reused)))
        notify(
            f"reused {counted(len(reused), 'stored trial')} of {names}; --fresh (in Python, fresh=True) runs them again"
        )


class OutdatedTrials:
    """Compares the trials in a folder's report with what a new command knows."""

    def __init__(self, wanted: Sequence[TrialRequest], environment: str, current: CurrentInputs, fresh: bool) -> None:
        self._environment, self._current, self._fresh = environment, current, fresh
        self._reused = {(item.request.entrant, item.request.key) for item in wanted}
        self._seeds = {(item.request.entrant, item.request.seed) for item in wanted}
        self._rows = {item.request.entrant: item for item in wanted}
        self._method_codes: dict[str, set[str]] = {}
        self._fingerprints: dict[tuple[str, object, int | None], Fingerprint] = {}
        self._problem_codes: dict[str, Fingerprint] = {}
        for trial, request, fingerprint, method_code, _ in wanted:
            self._method_codes.setdefault(trial.method.entry.name, set()).add(method_code)
            self._fingerprints[request.canonical_problem, trial.settings.placement, trial.seed] = fingerprint
            # An edit to a user's factory changes the problem for all of its options.
            name = request.canonical_problem if trial.problem.entry.built_in else trial.problem.entry.name
            self._problem_codes[name] = fingerprint

    def set_aside(self, store: Store) -> list[int]:
        """Return the numbers of the requests to withdraw from the report, and tell the user why."""
        found: list[tuple[int, Request, str, bool]] = []
        changed_problems: dict[str, str] = {}
        for number, request in store.requests().items():
            record = None if (request.entrant, request.key) in self._reused else store.record(request)
            if record:
                built = self._fingerprints.get((request.canonical_problem, record.settings.placement, request.seed))
                reason = self._problem_change(request, record, built)
                if reason:
                    changed_problems.setdefault(request.canonical_problem, reason)
                reason = reason or self._method_change(record) or self._row_change(request, record)
                found.append((number, request, reason, built is not None))
        reasons: dict[int, str] = {}
        counts: dict[str, Counter[tuple[str, str]]] = {}
        for number, request, reason, is_built in found:
            # If a problem changed on one seed, it cannot be trusted on the seeds that this command did not build.
            reasons[number] = reason or ("" if is_built else changed_problems.get(request.canonical_problem, ""))
            if reasons[number]:
                counts.setdefault(reasons[number], Counter())[request.label, request.problem] += 1
        for reason, cells in counts.items():
            labels, problems = (some(list(dict.fromkeys(names))) for names in zip(*cells, strict=True))
            notify(f"set aside {counted(cells.total(), 'stored trial')} of {labels} on {problems}: {reason}")
        return [number for number, reason in reasons.items() if reason]

    def _problem_change(self, request: Request, record: Record, built: Fingerprint | None) -> str:
        """`built` is the fingerprint of the same problem and seed now, if this command has built it."""
        stamp, problem = record.stamp, request.canonical_problem
        current = self._problem_codes.get(problem) or self._problem_codes.get(problem.partition(":")[0])
        if not current:
            return ""
        reason = stamp.identity.difference(built) if built else stamp.identity.code_difference(current)
        reason = reason or self._current.first_change(contents(stamp.problem_inputs))
        return reason and f"the problem changed ({reason})"

    def _method_change(self, record: Record) -> str:
        stamp = record.stamp
        if not stamp.method_code or stamp.method not in self._method_codes:
            return ""
        is_edited = stamp.method_code not in self._method_codes[stamp.method]
        if is_edited and stamp.environment != self._environment:
            return _OTHER_VERSION
        edited = f"the code of the method {stamp.method}, or data that it holds, changed" if is_edited else ""
        return self._current.first_change(contents(stamp.method_inputs)) or edited

    def _row_change(self, request: Request, record: Record) -> str:
        """All seeds of one method on one problem must have run alike, since the report pools them."""
        wanted, stamp = self._rows.get(request.entrant), record.stamp
        is_run_again = (request.entrant, request.seed) in self._seeds
        if not wanted or (is_run_again and record.result.status in ("error", "timeout")):
            return ""
        names = [
            name for name, value in wanted.trial.settings.to_json().items() if value != getattr(record.settings, name)
        ]
        if names:
            return f"they ran with another {' and '.join(names)}"
        if is_run_again and self._fresh:
            return "`fresh` was given"
        if stamp.environment != self._environment:
            return _OTHER_VERSION
        otherwise = "code that they could reach, or a library's setting, changed" if is_run_again else ""
        return self._current.first_change(stamp.inputs) or otherwise
