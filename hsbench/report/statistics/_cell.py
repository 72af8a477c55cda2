"""Summarises the trials of one method on one problem (a cell): some numbers per trial, and a few curves."""

import math
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._budget import NOT_MEASURED
from hsbench.core._queries import COSTS
from hsbench.core._result import Result, costs_at, is_stuck, outcome
from hsbench.core._step import is_step_column
from hsbench.report.statistics._curves import PAGE_BUCKETS, Curve, thinned_rows
from hsbench.report.statistics._statistics import Trials
from hsbench.trial._settings import Settings

# Profiles are drawn at these targets and at the study's own.
COARSE_TARGETS = (1e-2, 1e-4)
OWN_TARGET = len(COARSE_TARGETS)
MOST_CURVES = 25
_DRAWS = 200
# Final measures are a tie if they agree to this fraction of their size, or to this many units in their last place.
_TIE, _TIE_ULPS = 1e-12, 4

_ROW = np.dtype(
    [
        *((name, float) for name in ("seed", "outcome", "ran", "capped", "failed", "final", "tolerance")),
        ("hits", float, (OWN_TARGET + 1, len(COSTS))),
        ("spent", float, len(COSTS)),
    ]
)


def first_hit(result: Result, target: float) -> int | None:
    """The row of the trace at which the measure first is at most this share of its start."""
    if not result._columns or not target >= result.target > 0:
        return None
    levels = result._columns[result.measure]
    is_hit = levels <= target * levels[0]
    if target > result.target and is_hit.any():
        return int(is_hit.argmax())
    return len(levels) - 1 if result.status == "reached" else None


@dataclass
class Tally:
    """One check of one method on one problem, over its trials."""

    steps: int = 0
    violations: int = 0
    message: str = ""
    # That of the first violation, unless it shows only over all seeds.
    seed: int | None = None
    # By the bit length of the iteration.
    tightness: dict[int, float] = field(default_factory=dict)
    draws: list[list[float]] = field(default_factory=list)


class Cell:
    def __init__(self, method: str, settings: Settings, buckets: int = PAGE_BUCKETS) -> None:
        """Curves are thinned to the extremes of `buckets` stretches."""
        self.method, self.settings, self._buckets = method, settings, buckets
        # The row that it belongs to, and the problem's own spec.
        self.label, self.problem = method, ""
        # Whether the method is the user's, and the files to load for a replay, or None if no files will do.
        self.is_users = False
        # Whether its trials are from a study's store, and not from recorded results.
        self.is_stored = True
        self.files: Sequence[str] | None = ()
        # The seed of the trial that `reasons` quotes.
        self.first_seeds: dict[str, int] = {}
        # By measure and seed, the last value of each trial that ran.
        self._finals: dict[str, dict[int, float]] = {}
        self._numbers = array("d")
        self.curves: dict[int, Curve] = {}
        self.measures: dict[str, None] = {}
        self.endings: Counter[str] = Counter()
        self.reasons: dict[str, str] = {}
        # Why a trial spent most of its budget without an iterate, if one did.
        self.stuck = ""
        # The trials that were given up to save time.
        self.unmeasured = 0
        self.is_cut_by_max_calls = self.lacks_prox = False
        self.constants: set[str] = set()
        self.checks: dict[str, Tally] = {}
        # By seed, the numbers that a sweep has taken from each trial that ran.
        self.extracted: dict[int, Sequence[float]] = {}

    def add(self, result: Result) -> None:
        self.endings[result.status] += 1
        self.problem = result.problem
        self.first_seeds.setdefault(result.status, result.seed)
        self.reasons.setdefault(result.status, result.message)
        self.unmeasured += result.status == "skipped" and result.message.startswith(NOT_MEASURED)
        if result.status == "budget" and is_stuck(result):
            self.stuck = self.reasons["budget"] = result.message
            self.first_seeds["budget"] = result.seed
        if result.status == "budget" and (limit := self.settings.max_calls):
            # A value and a gradient are asked for together, so the last query may be left over.
            self.is_cut_by_max_calls |= result.costs["calls"] < limit - 1 <= result.calls.total
        self.constants.update(result.constants)
        self.measures |= dict.fromkeys(result.measures)
        trace, ran = result.trace, result.status != "skipped"
        has_cost_left = result.costs.get(str(self.settings.cost), 0) < (self.settings.max_cost or math.inf)
        is_capped = result.status == "budget" and result.iterations == self.settings.max_iterations and has_cost_left
        final, tolerance = _final(result, self.settings)
        is_failure = ran and (result.status == "timeout" or math.isinf(final))
        self._numbers.extend([result.seed, outcome(result) % 2**52, ran, is_capped, is_failure, final, tolerance])
        lacks_prox = result.iterations > 0 and "prox" not in result.other_calls
        self.lacks_prox |= lacks_prox
        for target in (*COARSE_TARGETS, result.target):
            costs = dict(zip(COSTS, costs_at(result, first_hit(result, target)), strict=True))
            # A method with its own prox, or with none, would otherwise win on a cost that it never reports.
            self._numbers.extend((costs | ({"prox": math.inf} if lacks_prox else {})).values())
        self._numbers.extend(_charged(result, self.settings))
        if ran:
            for name, value in result.measures.items():
                has_failed = result.status in ("error", "diverged") and not is_step_column(name)
                self._finals.setdefault(name, {})[result.seed] = math.inf if has_failed else value
            rows = thinned_rows(len(trace["iterations"]), [trace[name] for name in result.measures], self._buckets)
            self.curves[result.seed] = Curve({name: trace[name][rows] for name in trace}, result.status == "reached")
            if len(self.curves) > MOST_CURVES:
                del self.curves[max(self.curves)]
        self._tally(result)

    def _tally(self, result: Result) -> None:
        for name, check in result.checks.items():
            tally = self.checks.setdefault(name, Tally())
            if check.violations and not tally.violations:
                tally.message, tally.seed = f"seed {result.seed}, {check.message}", result.seed
            tally.message = tally.message or check.message
            tally.steps, tally.violations = tally.steps + check.steps, tally.violations + check.violations
            for k, ratio in check.tightness:
                tally.tightness[int(k).bit_length()] = max(ratio, tally.tightness.get(int(k).bit_length(), 0.0))
            if len(tally.draws) < _DRAWS:
                tally.draws.append(check.draws)

    @property
    def rows(self) -> Array:
        return np.frombuffer(self._numbers, _ROW)

    def keep(self, seeds: Array) -> None:
        """Leave every other seed out of the statistics. Its failures and checks stay."""
        self._numbers = array("d", self.rows[np.isin(self.rows["seed"], seeds)].tobytes())
        self.curves = {seed: curve for seed, curve in self.curves.items() if seed in seeds}
        self.extracted = {seed: numbers for seed, numbers in self.extracted.items() if seed in seeds}

    def _rows_that_ran(self) -> Array:
        """Return the rows of the trials that were not skipped, in the order of their seeds."""
        rows = self.rows[self.rows["ran"] > 0]
        return rows[np.argsort(rows["seed"])]

    def trials(self, cost: str, level: int = OWN_TARGET) -> Trials:
        """Those that were not skipped, by seed, with their cost to a coarse target or to their own."""
        rows, column = self._rows_that_ran(), list(COSTS).index(cost)
        spent = rows["spent"][:, column]
        # What a lost trial spent is unknown where no budget bounds it. It is taken to be the most that any did.
        spent = np.where(np.isnan(spent), np.nanmax(spent, initial=0), spent)
        return Trials(
            rows["seed"], rows["hits"][:, level, column], spent, rows["final"], rows["tolerance"], rows["outcome"]
        )

    def failures(self) -> Array:
        """Return, for each row of `trials`, whether it crashed, timed out, diverged or ended at an infinite measure."""
        return self._rows_that_ran()["failed"] > 0

    def final_values(self, measure: str) -> Array:
        """Return a measure's last value in each trial that ran. It is infinite for one that failed or was lost."""
        seeds = self.rows["seed"][self.rows["ran"] > 0]
        values = np.array([self._finals.get(measure, {}).get(int(seed), math.inf) for seed in seeds])
        return values[~np.isnan(values)]

    def merit(self, cost: str) -> tuple[float, float, float]:
        """Lower is better: the most trials solved, then the least expected cost, then the lowest final measure."""
        trials = self.trials(cost)
        if not len(trials.seeds):
            return 1, math.inf, math.inf
        return -trials.solved / len(trials.seeds), trials.expected_cost, float(np.median(trials.finals))


def _epsilon(result: Result, settings: Settings) -> float:
    return float(np.finfo(settings.dtype or (float if result.x is None else result.x.dtype)).eps)


def _final(result: Result, settings: Settings) -> tuple[float, float]:
    """How far a trial got, as a share of its start where there is a target; and what of that is rounding."""
    if not result._columns or result.status in ("error", "diverged"):
        return math.inf, 0.0
    start, end = result._columns[result.measure][[0, -1]].tolist()
    tolerance = max(_TIE, _TIE_ULPS * _epsilon(result, settings)) * abs(end) + (
        result.reference_error or 0.0 if result.measure == "gap" else 0.0
    )
    unit = start if result.target and start > 0 else 1.0
    return (end / unit, tolerance / unit) if math.isfinite(end) else (math.inf, 0.0)


def _charged(result: Result, settings: Settings) -> list[float]:
    """All that a trial spent. One that timed out or died is charged its whole budget, since it held that up."""
    costs = result.costs
    if result.status != "timeout" and result._columns:
        return list(costs.values())
    # In a count that has no budget, that of another count stands in.
    count = settings.max_calls or (settings.max_cost if settings.cost != "seconds" else None)
    budgets: dict[str, float | None] = dict.fromkeys(costs.keys() - {"seconds"}, count)
    budgets["iterations"] = settings.max_iterations or count
    budgets[str(settings.cost)] = settings.max_cost
    return [float(np.fmax(spent, budgets.get(name) or math.nan)) for name, spent in costs.items()]
