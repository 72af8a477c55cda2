"""Groups trial records into comparable cells, one per method and problem, and tunes each grid."""

import functools
import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hsbench.checks._judge import judge_over_seeds
from hsbench.core._arrays import Array
from hsbench.core._backends import Placement
from hsbench.core._queries import COSTS
from hsbench.core._registry import is_built_in_name
from hsbench.core._result import Result
from hsbench.report.statistics._cell import OWN_TARGET, Cell
from hsbench.report.statistics._curves import PAGE_BUCKETS
from hsbench.report.statistics._tuning import GridPoint, TuningResult, tune
from hsbench.study._store import Record

Extractor: TypeAlias = Callable[[Result], Sequence[float]]


class _Key(NamedTuple):
    problem: str
    limits: tuple[tuple[str, Any], ...]
    label: str
    placement: Placement
    method: str
    role: str


class Summary:
    """`cells[problem, label]` holds the ranked trials; for a grid, those of the point that tuning chose."""

    def __init__(
        self, records: Iterable[Record], cost: str, buckets: int = PAGE_BUCKETS, extract: Extractor | None = None
    ) -> None:
        """Curves are thinned to `buckets` stretches. Each cell keeps what `extract` returns for its trials."""
        self._buckets, self._extract = buckets, extract
        self.references: dict[str, str] = {}
        self.warnings: dict[str, str] = {}
        self.remarks: dict[str, None] = {}
        self.trials = self.failures = 0
        self.has_recorded_seconds = False
        # The costs that a report offers. Only a study with a penalty has any use for prox.
        self.costs = [name for name in COSTS if name != "prox" or cost == "prox"]
        self._found: dict[_Key, Cell] = {}
        self._unfinished: set[_Key] = set()
        self._origins: Counter[str] = Counter()
        for record in records:
            self._add(record)
        self.origins = [(json.loads(origin), count) for origin, count in self._origins.items()]

        # Every cell, for the tables of failures and checks: a grid point that lost may still have failed.
        self.everything: list[tuple[str, str, Cell]] = []
        self.cells: dict[tuple[str, str], Cell] = {}
        self.tuned: dict[tuple[str, str], TuningResult] = {}
        # The cell of each point of a grid, or of the method itself, by its spec.
        self.points: dict[tuple[str, str], dict[str, Cell]] = {}
        self.untuned: list[tuple[str, str]] = []
        self.tuned_by = cost
        self._choose(cost)
        self.problems = list(dict.fromkeys(problem for problem, _ in self.cells))
        self.labels = list(dict.fromkeys(label for _, label in self.cells))
        self.targets = sorted({cell.settings.target for cell in self._found.values()}, reverse=True)
        self.measures = list(dict.fromkeys(cell.settings.measure for cell in self._found.values()))
        # Those that rank, and then those that were only recorded.
        self.recorded = list(
            dict.fromkeys([*self.measures, *(m for cell in self._found.values() for m in cell.measures)])
        )
        # By problem, the trials on seeds that not every method has.
        self.left_out = {problem: count for problem in self.problems if (count := self._keep_shared_seeds(problem))}
        for tally in (tally for cell in self._found.values() for tally in cell.checks.values()):
            if verdict := judge_over_seeds(tally.draws):
                tally.violations, tally.message = tally.violations + 1, verdict
                self.failures += 1

    def _add(self, record: Record) -> None:
        result, settings = record.result, record.settings
        key = _Key(result.problem, settings.limits, record.label, settings.placement, result.method, record.role)
        if key not in self._found:
            self._found[key] = Cell(result.method, settings, self._buckets)
        self._found[key].add(result)
        self._found[key].is_stored = result.x is not None or not result._columns
        self._found[key].files = record.stamp.load
        self._found[key].is_users = bool(record.stamp.method_code) or not is_built_in_name("method", result.method)
        if self._extract and result.status != "skipped":
            self._found[key].extracted[result.seed] = self._extract(result)
        if record.grid_is_unfinished:
            self._unfinished.add(key)
        self.references[result.problem] = result.reference or self.references.get(result.problem, "")
        self.trials, self.failures = self.trials + 1, self.failures + result.failed
        if "prox" in result.other_calls:
            self.costs = list(COSTS)
        self.has_recorded_seconds |= not settings.repeats
        self.remarks |= dict.fromkeys(record.stamp.remarks)
        for warning in result.warnings:
            self.warnings.setdefault(warning, f"{result.method} on {result.problem}, seed {result.seed}")
        if record.provenance.get("system"):
            self._origins[json.dumps({**record.provenance, "settings": settings.to_json()})] += 1

    def _choose(self, cost: str) -> None:
        # Trials under different limits do not compare, so they count as different problems.
        values = Counter(name for name, _ in {limit for key in self._found for limit in key.limits})
        has_several_places = len({key.placement for key in self._found}) > 1
        grids: dict[tuple[str, str], list[GridPoint]] = {}
        for key, cell in self._found.items():
            varying = [f" ({name} {value})" for name, value in key.limits if values[name] > 1 and value is not None]
            problem = key.problem + "".join(varying)
            place = f" [{'/'.join(filter(None, key.placement))}]" if has_several_places else ""
            self.everything.append((problem, key.method + place + (" (tuning)" if key.role == "tuning" else ""), cell))
            cell.label = key.label + place
            row = problem, cell.label
            if key in self._unfinished:
                self.untuned += [] if row in self.untuned else [row]
            elif key.role == "ranking":
                self.points.setdefault(row, {})[key.method + place] = cell
                grids.setdefault(row, []).append(GridPoint(cell, self._found.get(key._replace(role="tuning"))))
        for row, points in grids.items():
            if row in self.untuned:
                continue
            if len(points) > 1 and any(point.ranking.rows["ran"].any() for point in points):
                self.tuned[row] = tune(points, cost)
            self.cells[row] = self.tuned[row].cell if row in self.tuned else points[0].ranking

    def on(self, problem: str) -> dict[str, Cell]:
        return {label: self.cells[problem, label] for label in self.labels if (problem, label) in self.cells}

    def cell(self, problem: str, method: str) -> Cell | None:
        """Return the cell of a label, or else of a grid's point."""
        points = (self.points.get((problem, label), {}).get(method) for label in self.labels)
        return self.cells.get((problem, method)) or next(filter(None, points), None)

    def of(self, label: str) -> dict[str, Cell]:
        return {problem: self.cells[problem, label] for problem in self.problems if (problem, label) in self.cells}

    def axis_of(self, cost: str) -> str:
        """Return the name under which a cost is drawn. Where a method takes batches, gradients are called epochs."""
        columns = (curve.columns for cell in self.cells.values() for curve in cell.curves.values())
        return "epochs" if cost == "gradients" and any("passes_gradient" in own for own in columns) else cost

    def unit_of(self, cost: str) -> str:
        """Return what a table calls a cost, which is what the axes of the figures call it."""
        return "epochs" if self.axis_of(cost) == "epochs" else COSTS[cost].axis

    def _keep_shared_seeds(self, problem: str) -> int:
        cells = self.on(problem).values()
        seeds = functools.reduce(np.intersect1d, (cell.rows["seed"] for cell in cells))
        left_out = sum(len(cell.rows) - len(seeds) for cell in cells)
        for cell in cells if left_out else ():
            cell.keep(seeds)
        return left_out

    def matrix(self, cost: str, level: int = OWN_TARGET) -> Array:
        """Costs by label and by (problem, seed); NaN where a trial was skipped or never run."""
        blocks = []
        for problem in self.problems:
            trials = {label: cell.trials(cost, level) for label, cell in self.on(problem).items()}
            seeds = np.unique(np.concatenate([own.seeds for own in trials.values()]))
            blocks.append(np.full((len(self.labels), len(seeds)), np.nan))
            for label, own in trials.items():
                blocks[-1][self.labels.index(label), np.searchsorted(seeds, own.seeds)] = own.costs
        return np.hstack(blocks)
