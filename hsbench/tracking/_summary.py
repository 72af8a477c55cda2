"""Presents compared trials: as text for a terminal, as Markdown for a pull request, and as JSON for a dashboard."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from hsbench.core._errors import counted
from hsbench.core._result import Result
from hsbench.report.tables._table import Table
from hsbench.tracking._comparison import IMPROVEMENT, NO_ENTRY, REGRESSION, TOLERATED, Change
from hsbench.tracking._counts import final_level, is_free_to_spend
from hsbench.trial._settings import Settings

_VERDICTS = (REGRESSION, IMPROVEMENT, TOLERATED)


class ComparedTrial(NamedTuple):
    """What a summary needs to know of one trial. It is plain data, so that pytest-xdist can send it."""

    name: str
    # By name: a unit and a value, which is lower for a better trial.
    metrics: dict[str, tuple[str, float]]
    changes: Sequence[Change]
    # Whether it was compared exactly, and not within a rounding band.
    exact: bool


def metrics(result: Result, settings: Settings) -> dict[str, tuple[str, float]]:
    """Return what a dashboard should chart. A trial that missed its target has no cost to the target."""
    found: dict[str, tuple[str, float]] = {}
    if result.status == "reached":
        found = {"iterations": ("iterations", result.iterations), "calls": ("calls", result.calls.total)}
    elif result.status != "skipped" and math.isfinite(final_level(result)[1]):
        name, level = final_level(result)
        found = {name.replace("_", " "): (result.measure, level)}
        if is_free_to_spend(result, settings):
            found["calls spent"] = "calls", result.calls.total
    if result.checks:
        found["violations"] = "violations", sum(check.violations for check in result.checks.values())
    return found


@dataclass(frozen=True)
class Summary:
    """The trials of one pytest run or one `hsbench baseline` command, and their faults."""

    trials: Sequence[ComparedTrial]
    faults: Sequence[str]
    # An update accepts every change, so only a fault fails it.
    is_update: bool = False

    def count(self, verdict: str) -> int:
        return sum(change.verdict == verdict for trial in self.trials for change in trial.changes)

    @property
    def failed(self) -> bool:
        return bool(self.faults) or (self.count(REGRESSION) > 0 and not self.is_update)

    def headline(self) -> str:
        if not self.trials:
            return "No trial was compared."
        if self.is_update:
            changed = sum(bool(trial.changes) for trial in self.trials)
            faults = f", with {counted(len(self.faults), 'fault')}" if self.faults else ""
            return f"{counted(len(self.trials), 'trial')} ran for an update, and {changed:,} changed{faults}."
        exact = sum(trial.exact for trial in self.trials)
        if exact == len(self.trials):
            rule = "exactly, on the platform that recorded them"
        elif exact:
            rule = f"({exact} exactly, and the others within rounding bands)"
        else:
            rule = "within rounding bands, on another platform"
        entries = "1 entry" if len(self.trials) == 1 else f"{len(self.trials):,} entries"
        totals = [counted(sum(map(self.count, _VERDICTS)), "change"), counted(self.count(REGRESSION), "regression")]
        totals += [counted(len(self.faults), "fault")] if self.faults else []
        return f"{entries} compared {rule}: {', '.join(totals)}."

    def table(self) -> Table:
        """Return every change, the regressions first."""
        listed = [(trial.name, change) for trial in self.trials for change in trial.changes]
        if self.is_update:
            # A first update would otherwise report every entry as a regression.
            listed = [(name, change) for name, change in listed if change != NO_ENTRY]
        rows = [
            [name, change.quantity, *map(_shown, (change.recorded, change.now, change.allowed)), self._word(change)]
            for name, change in sorted(listed, key=lambda pair: _VERDICTS.index(pair[1].verdict))
        ]
        return Table(["trial", "what", "recorded", "now", "allowed", "verdict"], rows)

    def _word(self, change: Change) -> str:
        return "changed" if self.is_update and change.verdict != IMPROVEMENT else change.verdict

    def lines(self) -> list[str]:
        """Return the faults and the changes, one on each line, so that they can be searched and copied."""
        return [*self.faults, *(_sentence(*row) for row in self.table().rows)]

    def markdown(self) -> str:
        parts = [f"### Convergence: {'failed' if self.failed else 'passed'}", self.headline()]
        if self.faults:
            parts.append(Table(["fault"], [[fault] for fault in self.faults])._markdown())
        if self.table().rows:
            parts.append(self.table()._markdown())
        return "\n\n".join(parts) + "\n"

    def benchmarks(self) -> list[dict[str, Any]]:
        """Return the list that github-action-benchmark reads as `customSmallerIsBetter`."""
        return [
            {"name": f"{trial.name}: {name}", "unit": unit, "value": value}
            for trial in self.trials
            for name, (unit, value) in trial.metrics.items()
        ]


def _shown(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else "" if value is None else str(value)


def _sentence(name: str, quantity: str, recorded: str, now: str, allowed: str, verdict: str) -> str:
    limit = f" (allowed: {allowed})" if allowed and allowed != recorded and verdict in (REGRESSION, TOLERATED) else ""
    return f"{verdict}: {name}: {quantity} {recorded or 'unknown'} -> {now}{limit}"
