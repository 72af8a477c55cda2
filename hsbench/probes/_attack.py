"""The worker's side of `refute`: runs a method on many random functions, and shrinks a counterexample."""

import bisect
import inspect
import math
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hsbench.checks._judge import inequalities_of
from hsbench.core._arrays import Array
from hsbench.core._budget import Stop
from hsbench.core._errors import InputError
from hsbench.core._problem import traits
from hsbench.core._registry import Choice, Entry, choose
from hsbench.core._result import Result, is_stuck
from hsbench.probes._draws import PARABOLA, Draw, nudged, random_draw, simpler
from hsbench.study._worker import interrupted_after
from hsbench.trial._loop import trial
from hsbench.trial._prepare import build, prepare
from hsbench.trial._settings import Settings

TARGET = 1e-12
HORIZONS = (10, 100, 1500)
# A draw takes under a second, unless the method hangs.
PATIENCE = 10.0
_CALLS_AN_ITERATION = 200
_MOST_SHRINKING_WORK = 1_500_000
_FRACTION_NUDGED = 0.25


class WorstFunction(NamedTuple):
    """A function on which the method attains an exact worst case."""

    spec: str


class TrialInput(NamedTuple):
    draw: Draw | WorstFunction
    max_iterations: int


class Fault(NamedTuple):
    """A violation of `check`; or without one, a trial that crashed, hung or diverged."""

    case: TrialInput
    check: str | None
    status: str
    message: str


@dataclass
class SearchResult:
    draws: int = 0
    # How many of the draws were exact worst cases.
    worst_cases: int = 0
    violation: Fault | None = None
    failure: Fault | None = None
    # By check: the steps that were judged, the largest ratio of its sides, and why a trial did not judge it.
    steps: dict[str, int] = field(default_factory=dict)
    tightness: dict[str, float] = field(default_factory=dict)
    excuses: dict[str, str] = field(default_factory=dict)

    def merge(self, later: "SearchResult") -> None:
        self.draws += later.draws
        self.worst_cases += later.worst_cases
        self.violation, self.failure = self.violation or later.violation, self.failure or later.failure
        for name, steps in later.steps.items():
            self.steps[name] = self.steps.get(name, 0) + steps
        for name, ratio in later.tightness.items():
            self.tightness[name] = max(ratio, self.tightness.get(name, -math.inf))
        self.excuses = later.excuses | self.excuses


def _run(method: Choice, case: TrialInput, record: dict[str, Choice] | None = None) -> Result | None:
    """As `hsbench run --all-checks` would. None for a draw that is no member of the family."""
    calls = _CALLS_AN_ITERATION * (case.max_iterations + 50)
    settings = Settings(target=TARGET, max_iterations=case.max_iterations, max_calls=calls, checks="all")
    try:
        problem = build(choose("problem", case.draw.spec), 0)
        prepared = prepare(problem, settings, settings.measures() | (record or {}))
    except InputError:
        return None
    try:
        with warnings.catch_warnings(action="ignore"), interrupted_after(PATIENCE):
            return trial(prepared, method, 0, settings).result
    except Stop as stop:
        return Result(traits(problem).spec, method.spec, 0, stop.status, stop.message, TARGET)


def _work(result: Result | None) -> int:
    """In units of a few microseconds."""
    return 400 + (result.calls.total + result.iterations * (4 + 6 * len(result.checks)) if result else 0)


def _findings(case: TrialInput, result: Result) -> SearchResult:
    found = SearchResult(draws=1)
    for name, check in result.checks.items():
        found.steps[name] = check.steps
        if check.tightness:
            found.tightness[name] = max(ratio for _, ratio in check.tightness)
        if not check.steps and result.iterations:
            found.excuses[name] = check.message
        if check.violations and not found.violation:
            found.violation = Fault(case, name, "violation", check.message)
    if result.status == "skipped":
        found.excuses = dict.fromkeys(result.checks, f"the method {result.message}")
    elif result.status == "timeout":
        found.failure = Fault(case, None, "timeout", f"it had not ended after {PATIENCE:g} s")
    elif result.status in ("error", "diverged"):
        found.failure = Fault(case, None, result.status, result.message)
    elif result.status == "budget" and is_stuck(result):
        found.failure = Fault(case, None, "stuck", result.message)
    return found


def search(
    method: Choice, seed: int, index: int, work: float, most_draws: float = math.inf
) -> SearchResult | TrialInput:
    """A round: draws until the work is spent or a check is violated. With `most_draws`, the case that follows them."""
    rng, found = np.random.default_rng([seed, index]), SearchResult()
    horizon, spent, tightest = HORIZONS[index % len(HORIZONS)], 0, dict[str, Draw]()
    while spent < work:
        if tightest and rng.random() < _FRACTION_NUDGED:
            draw = nudged(list(tightest.values())[rng.integers(len(tightest))], rng)
        else:
            draw = random_draw(rng, horizon)
        case = TrialInput(draw, horizon)
        if found.draws >= most_draws:
            return case
        result = _run(method, case)
        spent += _work(result)
        if not result:
            continue
        new = _findings(case, result)
        for name, ratio in new.tightness.items():
            if ratio > found.tightness.get(name, -math.inf):
                tightest[name] = draw
        found.merge(new)
        if found.violation or result.status == "timeout":
            break
    return found


def judged(method: Choice, case: TrialInput) -> SearchResult:
    result = _run(method, case)
    return _findings(case, result) if result else SearchResult()


def shrunk(method: Choice, fault: Fault) -> TrialInput:
    """The simplest case found that violates the same check, ending at its first violation."""
    work = 0

    def violates(case: TrialInput) -> bool:
        nonlocal work
        result = _run(method, case)
        work += _work(result)
        return bool(result and fault.check in result.checks and result.checks[str(fault.check)].violations)

    def shortest(case: TrialInput) -> TrialInput:
        lengths = range(1, case.max_iterations)
        return TrialInput(
            case.draw, 1 + bisect.bisect_left(lengths, True, key=lambda n: violates(TrialInput(case.draw, n)))
        )

    draw, length = shortest(fault.case)
    # A simpler function may fail a little later.
    length = min(2 * length + 2, fault.case.max_iterations)
    while True:
        others = simpler(draw) if isinstance(draw, Draw) else [PARABOLA]
        candidates = (other for other in others if work < _MOST_SHRINKING_WORK)
        better = next((other for other in candidates if violates(TrialInput(other, length))), None)
        if not better:
            return shortest(TrialInput(draw, length))
        draw = better


def history(method: Choice, fault: Fault) -> tuple[Array, Array]:
    """Return the iterates on a witness as rows, and the rows (iteration, left, right) of the violated inequality."""
    check, seen = next(own for own in method.checks if own.name == fault.check), {}
    judge: Any = check.function() if inspect.isclass(check.function) else check.function

    def watched(t: Any) -> Any:
        found = inequalities_of(check.name, judge(t))
        seen[t.k] = [(float(own.left), float(own.right), own.cause) for own in found]
        return found

    def entry(i: int) -> Choice:
        return Choice(f"x{i}", Entry("measure", f"x{i}", lambda problem, x: x[i]), {}, ())

    record = {f"x{i}": entry(i) for i in range(len(build(choose("problem", fault.case.draw.spec), 0).x0))}
    checks = tuple(own._replace(function=watched) if own is check else own for own in method.checks)
    result = _run(method._replace(checks=checks), fault.case, record)
    assert result

    def worst(sides: list[tuple[float, float, str]]) -> tuple[float, float, str]:
        return max(sides, key=lambda own: np.nan_to_num((own[0] - own[1]) / (abs(own[0]) + abs(own[1]) or 1), nan=2))

    # A check may state several inequalities, which their causes tell apart.
    cause = worst([sides for sides in seen.values() if sides][-1])[2]
    same = {k: [own for own in sides if own[2] == cause] for k, sides in seen.items()}
    rows = [(k, *worst(sides)[:2]) for k, sides in same.items() if sides]
    return np.column_stack([result.trace[name] for name in record]), np.array(rows)
