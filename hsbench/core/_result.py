"""The `Result` of one trial, and its serialization."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import counted, printable
from hsbench.core._queries import ALIASES, BATCH_QUERIES, COSTS, QUERIES, SPENT_COLUMNS
from hsbench.core._step import FIELD_PREFIX, ITERATES


class Calls(NamedTuple):
    """Oracle queries by kind. `total` includes the further kinds of `Result.queries`, and `segment` is a part of it."""

    value: int = 0
    gradient: int = 0
    slope: int = 0
    partial: int = 0
    total: int = 0
    segment: int = 0


@dataclass
class CheckResult:
    """How one claimed inequality fared. With `steps` at 0 it was not judged, which is not a pass."""

    steps: int = 0
    violations: int = 0
    # The largest excess of the left side over the right, before any allowance for rounding.
    worst: float | None = None
    # The first violation, or why no step was judged.
    message: str = ""
    # [iteration, left/right], the largest ratio in each doubling of the iteration count.
    tightness: list[list[float]] = field(default_factory=list)
    # Ratios of a bound that holds in expectation; a study judges them over its seeds.
    draws: list[float] = field(default_factory=list)
    diagnostics: dict[str, float] = field(default_factory=dict)
    # No step was judged because the method's steps lack a field that the check reads.
    lacks_state: bool = False


class Trace(dict[str, Array]):
    """Columns of equal length, by name."""

    def __missing__(self, name: str) -> Array:
        if name in ALIASES:
            return self[ALIASES[name]]
        if name == ITERATES:
            raise KeyError("the iterates are no column; with record=['x'], they are in the result's attribute iterates")
        if FIELD_PREFIX + name in self:
            raise KeyError(f"the field {name} of the method's steps is in the column {FIELD_PREFIX + name!r}")
        raise KeyError(
            f"the trace has {', '.join(self)}; to keep {name}, run with record=[{name!r}], or if it is a field of the "
            f"method's steps with record=[{FIELD_PREFIX + name.removeprefix(FIELD_PREFIX)!r}]"
        )


@dataclass(repr=False)
class Result:
    """The result of running one method on one problem with one seed.

    Attributes:
        problem: the problem's spec.
        method: the method's spec.
        seed: the seed.
        status: "reached", "budget", "stopped", "diverged", "skipped", "error" or "timeout".
        message: the reason for the status, unless that is "reached".
        target: the relative tolerance: the trial was to stop when measure(x) ≤ target · measure(x0).
        dimension: the length of x.
        iterations: the number of iterations; for "reached", up to the first measured iterate that met the target.
        restarts: the number of restarts of the inner method.
        restart: the restart rule that ran.
        failed_relaxations: how often a segment solver gave up.
        calls: the numbers of queries: value, gradient, slope, partial, the total of all kinds, and those made on a
            segment. `queries` has every kind.
        seconds: the time spent in the method and its queries, excluding recording and checks.
        seconds_quartiles: the lower and upper quartile of the times, if the trial was repeated.
        relative_gap: the final gap divided by the initial gap, or NaN if the gap was not measured.
        reference: where f* came from: "declared", "certified" or "computed".
        reference_error: the uncertainty of f*. A smaller gap cannot be distinguished from 0.
        constants: the names of the constants that the method read.
        checks: for each check's name, its steps, violations, worst excess, message and tightness.
        measure: the measure that the target applied to.
        warnings: the first five warnings that the trial raised.
        passes: the numbers of values and gradients, counting a batch of b rows as b/n; None without batches.
        x: the last iterate, as a NumPy vector.
        iterates: with record="x", the iterate of each row of the trace, up to 5,000,000 numbers; otherwise None.
        step_fields: the scalar fields of the method's steps that could be recorded, if anything about steps was.
        other_calls: the numbers of the queries hessian_vector, prox and penalty, where they are not 0.

    Example:
        >>> import hsbench
        >>> hsbench.run("worst-quadratic", "gd", max_iterations=3)
        <Result of gd on worst-quadratic, seed 0: budget after 3 iterations and 3 calls, gap 0.0...>
    """

    problem: str
    method: str
    seed: int
    status: str
    message: str
    target: float
    dimension: int = 0
    iterations: int = 0
    restarts: int = 0
    restart: str | None = None
    failed_relaxations: int = 0
    calls: Calls = field(default_factory=Calls)
    seconds: float = 0.0
    seconds_quartiles: list[float] | None = None
    relative_gap: float = math.nan
    reference: str | None = None
    constants: list[str] = field(default_factory=list)
    checks: dict[str, CheckResult] = field(default_factory=dict)
    measure: str = "gap"
    reference_error: float | None = None
    warnings: list[str] = field(default_factory=list)
    passes: list[float] | None = None
    x: Array = field(default=None, repr=False, compare=False)
    iterates: Array = field(default=None, repr=False, compare=False, kw_only=True)
    step_fields: list[str] = field(default_factory=list, kw_only=True)
    other_calls: dict[str, int] = field(default_factory=dict, kw_only=True)
    # What was spent, under the names of `SPENT_COLUMNS`, and the measures. A trial whose process was lost has none.
    _columns: dict[str, Array] = field(default_factory=dict, repr=False, compare=False)

    # hsbench/__init__.py supplies these, because drawing belongs to a higher layer.
    plot: ClassVar[Callable[..., Any]]
    paths: ClassVar[Callable[..., Any]]

    @property
    def trace(self) -> Trace:
        """Every cost, each recorded measure and the queries by kind, as NumPy columns by name. Row 0 is the start."""
        kept = self._columns or dict.fromkeys(["iterations", "seconds", self.measure], np.empty(0))
        zeros = np.zeros(len(kept["iterations"]))
        columns = {name: zeros + cost.of(kept, self.dimension or 1) for name, cost in COSTS.items()}
        columns |= dict.fromkeys(_CALL_COLUMNS, zeros) | kept
        return Trace({name: column.astype(int if name in _WHOLE else float) for name, column in columns.items()})

    @property
    def measures(self) -> dict[str, float]:
        """Each recorded measure at the last iterate."""
        return {name: float(column[-1]) for name, column in self._columns.items() if name not in SPENT_COLUMNS}

    @property
    def queries(self) -> dict[str, int]:
        """The number of queries of each kind."""
        return {kind: getattr(self.calls, kind, self.other_calls.get(kind, 0)) for kind in QUERIES}

    @property
    def costs(self) -> dict[str, float]:
        """The total spent in each unit of cost. The counts are NaN if the trial's worker died."""
        if not self._columns:
            return dict.fromkeys(COSTS, math.nan) | {"seconds": self.seconds or math.nan}
        return {name: cost.of(total_spent(self), self.dimension) for name, cost in COSTS.items()}

    @property
    def gaps(self) -> Array:
        return self.trace["gap"]

    @property
    def gap_iterations(self) -> Array:
        return self.trace["iterations"]

    @property
    def failed(self) -> bool:
        """Whether the trial had an error, a time-out or a violated check. A command then exits with 1."""
        return self.status in ("error", "timeout") or any(check.violations for check in self.checks.values())

    def __repr__(self) -> str:
        spent = f"after {counted(self.iterations, 'iteration')} and {counted(self.calls.total, 'call')}"
        facts = [f"{self.status} {spent}", *(f"{name} {level:.3g}" for name, level in self.measures.items())]
        facts += [f"{name} VIOLATED" for name, check in self.checks.items() if check.violations]
        facts += [] if self.status in ("reached", "budget") else [self.message.partition("\n")[0]]
        return printable(f"<Result of {self.method} on {self.problem}, seed {self.seed}: {', '.join(facts)}>")

    def to_dict(self) -> dict[str, Any]:
        """Return a dict of every attribute except the trace and x, for strict JSON: NaN and infinity become None.

        Example:
            >>> import hsbench
            >>> hsbench.run("chain-cosh", "adgd").to_dict()["status"]
            'reached'
        """
        return stored_fields(self) | strict({"measures": self.measures, "costs": self.costs})


_CALL_COLUMNS = [f"calls_{kind}" for kind in QUERIES]
_WHOLE = {"iterations", *_CALL_COLUMNS}
_ARRAYS = ("x", "iterates", "_columns")
_STUCK_CALLS = 1000


def total_spent(result: Result) -> dict[str, float]:
    """Return all that a trial spent, under the names of the columns of its trace."""
    spent = {"iterations": result.iterations, "seconds": result.seconds}
    spent |= {f"calls_{kind}": count for kind, count in result.queries.items()}
    return spent | {f"passes_{kind}": passes for kind, passes in zip(BATCH_QUERIES, result.passes or (), strict=False)}


def costs_at(result: Result, row: int | None) -> list[float]:
    """Return each cost at a row of the trace, or infinity for no row."""
    if row is None:
        return [math.inf] * len(COSTS)
    spent = {name: float(column[row]) for name, column in result._columns.items()}
    return [cost.of(spent, result.dimension or 1) for cost in COSTS.values()]


def stored_fields(result: Result) -> dict[str, Any]:
    """What a result holds besides its arrays."""
    fields = {f.name: getattr(result, f.name) for f in dataclasses.fields(result) if f.name not in _ARRAYS}
    checks = {name: vars(check) for name, check in result.checks.items()}
    return strict(fields | {"calls": result.calls._asdict(), "checks": checks})


def result_from(fields: Mapping[str, Any], columns: Mapping[str, Array], x: Array = None) -> Result:
    """The inverse of `stored_fields`."""
    checks = {name: CheckResult(**check) for name, check in fields["checks"].items()}
    for check in checks.values():
        check.draws = [math.inf if draw is None else draw for draw in check.draws]
    rebuilt = {
        "calls": Calls(**fields["calls"]),
        "checks": checks,
        "relative_gap": math.nan if fields["relative_gap"] is None else fields["relative_gap"],
    }
    arrays = {name: np.array(column, float) for name, column in columns.items() if len(column)}
    return Result(**{**fields, **rebuilt}, x=x, _columns=arrays)


def strict(value: Any) -> Any:
    """Nested lists and dicts with None in place of every float that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def outcome(result: Result) -> int:
    """Return a hash that is equal, within one process, for trials with bit-identical starts and ends."""
    ends = result._columns[result.measure][[0, -1]].tobytes() if result._columns else b""
    return hash((result.status, result.iterations, result.calls, ends))


def is_stuck(result: Result) -> bool:
    """Return whether a trial made queries but no iterate, or made many queries, and most, after its last iterate."""
    if not result._columns:
        return False
    idle = result.calls.total - sum(result._columns[name][-1] for name in _CALL_COLUMNS if name in result._columns)
    return bool(idle > (max(result.calls.total / 2, _STUCK_CALLS) if result.iterations else 0))
