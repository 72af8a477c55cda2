"""Decides whether a trial has regressed: by itself (its faults), and against its baseline entry (its changes)."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hsbench.checks._judge import judge_over_seeds
from hsbench.core._queries import LATER_QUERIES
from hsbench.core._registry import find
from hsbench.core._result import Result
from hsbench.core._spec import parse
from hsbench.study._recorded import Recorded
from hsbench.study._store import Record
from hsbench.tracking._baseline import platform_of
from hsbench.tracking._counts import final_level, tracked_counts

# The statuses of a trial that ran properly, from best to worst.
_PROPER = ("reached", "budget", "stopped")
# These settings add to what a result holds, but cannot change its counts.
_HARMLESS_SETTINGS = ("record", "repeats")
# A final measure that moves by less than this fraction has not moved. A baseline keeps eight digits of it.
_LEVEL_TOLERANCE = 1e-6
# Nor has one that moves by less than this many units in the last place of its value at the start.
_LEVEL_ULPS = 64

REGRESSION, IMPROVEMENT, TOLERATED = "REGRESSION", "improvement", "tolerated"


class Change(NamedTuple):
    """One difference between a baseline entry and the same trial now."""

    quantity: str
    recorded: Any
    now: Any
    verdict: str = REGRESSION
    # The worst value that would have passed.
    allowed: Any = None


NO_ENTRY = Change("baseline entry", "missing", "new")


def faults(results: Sequence[Result]) -> list[str]:
    """Return what is wrong with the trials of one method, whatever a baseline says. Such trials are never recorded.

    A method may be skipped or diverge on some problems, and a check may apply to only some. But a method that runs
    properly nowhere, or a claim that is judged nowhere, would make a test that cannot fail.
    """
    found = [f"{_name(result)}: {fault}" for result in results for fault in _faults_of_trial(result)]
    if found:
        return found
    if not any(result.status in _PROPER and (result.iterations or result.status == "reached") for result in results):
        elsewhere = " It ran properly on no other problem either." if len(results) > 1 else ""
        return [f"{_name(results[0])}: {results[0].status}: {results[0].message}.{elsewhere}"]
    return [*_violations_in_expectation(results), *_unjudged_claims(results)]


def _name(result: Result) -> str:
    return f"{result.method} on {result.problem}, seed {result.seed}"


def _faults_of_trial(result: Result) -> Iterator[str]:
    if result.status in ("error", "timeout"):
        yield f"{result.status}: {result.message}"
    for name, check in result.checks.items():
        if check.violations:
            yield f"the check {name} is violated on {check.violations:,} of {check.steps:,} steps; {check.message}"


def _violations_in_expectation(results: Sequence[Result]) -> Iterator[str]:
    draws: dict[tuple[str, str], list[list[float]]] = {}
    for result in results:
        for name, check in result.checks.items():
            draws.setdefault((result.problem, name), []).append(check.draws)
    for (problem, name), of_seeds in draws.items():
        if reason := judge_over_seeds(of_seeds):
            yield f"{results[0].method} on {problem}: the check {name} is violated; {reason}"


def _unjudged_claims(results: Sequence[Result]) -> Iterator[str]:
    method = results[0].method
    if find("method", parse(method)[0]).built_in:
        # A user can change neither what a built-in method claims nor which of its theorems apply to a problem.
        return
    checks = [(name, check) for result in results if result.status in _PROPER for name, check in result.checks.items()]
    judged = {name for name, check in checks if check.steps or check.draws}
    for name, check in {name: check for name, check in checks if name not in judged}.items():
        yield (
            f"{method} claims the check {name}, which was never judged: it {check.message}. "
            "Supply what the check needs, track a problem on which it applies, or withdraw the claim"
        )


def is_same_platform(entry: Recorded, now: Record) -> bool:
    """Return whether both ran where the same code gives the same bits, so that any change is the code's."""
    return now.settings.device == "cpu" and platform_of(entry.record.provenance) == platform_of(now.provenance)


def changes(entry: Recorded | None, now: Record, rtol: float = 0.0) -> list[Change]:
    """Compare a trial with its baseline entry: exactly on the platform that recorded it, and elsewhere within its band.

    Args:
        entry: the baseline's entry, or None if it has none.
        now: the trial as it ran just now.
        rtol: the fraction by which a count may exceed its limit.
    """
    if entry is None:
        return [NO_ENTRY]
    then, result = entry.record.result, now.result
    if other_settings := list(_setting_changes(entry.record, now)):
        return other_settings
    exact = is_same_platform(entry, now)
    limits: dict[str, Any] = (
        {"status": [then.status], **tracked_counts(then, now.settings)} if exact else entry.band or {}
    )
    found = [*_status_changes(then, result, limits["status"]), *_count_changes(then, now, limits, rtol)]
    for name in (name for name, check in then.checks.items() if check.steps):
        # On another platform, rounding may end a run before the check's premise is met.
        if name not in result.checks or (not result.checks[name].steps and (exact or result.checks[name].lacks_state)):
            found.append(Change(f"the check {name}", "judged", "not judged"))
    return found


def needs_recording(entry: Recorded | None, now: Record) -> bool:
    """Return whether an update must rewrite the entry. One that still holds is left alone, to keep diffs small."""
    if entry is None or changes(entry, now) or not is_same_platform(entry, now):
        return True
    return any(check.steps and name not in entry.record.result.checks for name, check in now.result.checks.items())


def _setting_changes(then: Record, now: Record) -> Iterator[Change]:
    """Counts under other settings cannot be compared, so the entry must be recorded again."""
    for name, value in now.settings._asdict().items():
        if name not in _HARMLESS_SETTINGS and value != getattr(then.settings, name):
            yield Change(f"the setting {name}", str(getattr(then.settings, name)), str(value))


def _status_changes(then: Result, now: Result, allowed: list[str]) -> Iterator[Change]:
    if now.status != then.status:
        better = _PROPER[: _PROPER.index(then.status)] if then.status in _PROPER else _PROPER
        verdict = IMPROVEMENT if now.status in better else TOLERATED if now.status in allowed else REGRESSION
        yield Change("status", then.status, now.status, verdict, " or ".join(allowed))


def _count_changes(then: Result, now: Record, limits: dict[str, Any], rtol: float) -> Iterator[Change]:
    recorded, level_name = tracked_counts(then, now.settings), final_level(then)[0]
    for name, count in tracked_counts(now.result, now.settings).items():
        # Where rounding has made a trial miss its target, only the band knows how far it must get.
        before = recorded.get(name)
        limit = limits.get(name, 0 if name in LATER_QUERIES and before == 0 else None)
        noise = _level_noise(now) if name == level_name else 0.0
        if limit is None or (now.result.status == "reached" if before is None else abs(count - before) <= noise):
            continue
        allowed = limit + rtol * abs(limit) if rtol else limit
        if count > allowed + noise:
            yield Change(name, before, count, REGRESSION, allowed)
        elif before is not None:
            yield Change(name, before, count, IMPROVEMENT if count < before else TOLERATED, allowed)


def _level_noise(now: Record) -> float:
    result = now.result
    start = 1.0 if result.measure == "gap" else abs(float(result.trace[result.measure][0]))
    precision = np.finfo(float if result.x is None else result.x.dtype).eps
    return _LEVEL_TOLERANCE * abs(final_level(result)[1]) + _LEVEL_ULPS * float(precision) * start
