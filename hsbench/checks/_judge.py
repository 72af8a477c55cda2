"""Evaluates the checks that a method claims on each step of a trial."""

import inspect
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from hsbench.checks._rounded import GapTerm, Number, Rounded
from hsbench.checks._transition import Transition
from hsbench.core._errors import Missing, MissingState
from hsbench.core._problem import traits
from hsbench.core._registry import Entry
from hsbench.core._result import CheckResult
from hsbench.core._step import Step

_MOST_DRAWS = 64
# A ratio is kept only where rounding is below this fraction of its denominator.
_RESOLVED = 1e-2
# A true bound is called violated over seeds with at most this probability.
_FALSE_ALARM = 1e-6


class Inequality(NamedTuple):
    left: Number
    right: Number
    cause: str = ""
    in_expectation: bool = False


def inequalities_of(check: str, found: Any) -> list[Inequality]:
    """Return what a check returned or yielded, as a list."""
    pairs = [] if found is None else list(found) if isinstance(found, Iterator | list) else [found]
    if not all(isinstance(pair, tuple) and 2 <= len(pair) <= 4 for pair in pairs):
        raise TypeError(f"the check {check} must return or yield tuples (left, right), not {found!r}")
    return [Inequality(*pair) for pair in pairs]


class Judge:
    def __init__(self, checks: Sequence[Entry], transition: Transition) -> None:
        self._t = transition
        # The least gap that a claimed rate allows at the latest iterate, if the transition traces gaps.
        self.bound = math.nan
        self._checks: dict[str, Any] = {
            c.name: c.function() if inspect.isclass(c.function) else c.function for c in checks
        }
        self._results = {name: CheckResult() for name in self._checks}
        # Our inequalities are theorems about convex functions.
        self._lacking: dict[str, Missing] = {}
        for check in checks:
            if check.built_in and not traits(transition.problem).is_convex:
                self._lacking[check.name] = Missing("the problem is not known to be convex")
            elif check.needs_smoothness and traits(transition.problem).penalty:
                self._lacking[check.name] = Missing("it assumes a smooth objective, and the problem has a penalty")
        self._void = set(self._lacking)

    def see(self, step: Step, gap: float | None = None) -> None:
        """`gap` is that of the step's iterate, if it has been measured anyway."""
        self._t._advance(step, gap)
        self.bound = math.nan
        for name, check in self._checks.items():
            if name in self._void:
                continue
            try:
                inequalities = inequalities_of(name, check(self._t))
            except Missing as missing:
                self._lacking.setdefault(name, missing)
            else:
                if inequalities:
                    self._record(self._results[name], inequalities)

    def _record(self, result: CheckResult, inequalities: list[Inequality]) -> None:
        judged = violated = False
        for left, right, cause, in_expectation in inequalities:
            if type(left) is GapTerm and left.point is self._t.after.x and not isinstance(right, GapTerm):
                self.bound = min(float(right) / left.factor, self.bound)
            rounding = sum(side.error for side in (left, right) if isinstance(side, Rounded))
            left, right = float(left), float(right)
            rounding += self._t._unit * (abs(left) + abs(right))
            ratio = left / right if rounding < _RESOLVED * right else None
            # One infinite outcome makes the expectation infinite, so that draw is judged on the spot.
            if in_expectation and left < math.inf and right > -math.inf:
                if len(result.draws) < _MOST_DRAWS:
                    result.draws.append(_draw(left, right, rounding) if ratio is None else max(ratio, 0.0))
                continue
            judged = True
            result.worst = max(result.worst or 0.0, left - right)
            if ratio is not None:
                self._keep_tightest(result.tightness, ratio)
            # Written so that an infinite or undefined left side is a violation too.
            if not (left < math.inf and right > -math.inf and (left <= right or left - right <= rounding)):
                violated = True
                sides = f"iteration {self._t.k}: {left:.12g} > {right:.12g}"
                result.message = result.message or (f"{sides}; {cause}" if cause else sides)
        result.steps += judged
        result.violations += violated

    def _keep_tightest(self, tightness: list[list[float]], ratio: float) -> None:
        k = self._t.k
        if not tightness or int(tightness[-1][0]).bit_length() < k.bit_length():
            tightness.append([k, ratio])
        elif ratio > tightness[-1][1]:
            tightness[-1] = [k, ratio]

    def results(self) -> dict[str, CheckResult]:
        for name, result in self._results.items():
            result.diagnostics = {key: float(x) for key, x in getattr(self._checks[name], "diagnostics", {}).items()}
            if result.draws and not result.steps:
                result.message = "holds in expectation, so `hsbench compare` judges it over seeds"
            elif not result.steps:
                result.message = f"did not apply: {self._lacking.get(name, 'no step met its premise')}"
                result.lacks_state = isinstance(self._lacking.get(name), MissingState)
        return self._results


def _draw(left: float, right: float, rounding: float) -> float:
    """The least ratio that the two sides allow, where rounding blurs the right one."""
    if not left > rounding:
        return 0.0
    return (left - rounding) / (right + rounding) if right + rounding > 0 else math.inf


def judge_over_seeds(draws: Sequence[list[float]]) -> str:
    """Why a bound in expectation is refuted by independent trials, or "" if it is not.

    Each n-th draw r has E r ≤ 1, and so has the product over seeds of (1 + r)/2. By Markov's inequality that product
    rarely grows large, whatever the distribution. A trial that ended before its n-th draw counts as r = 0.
    """
    for n in range(max(map(len, draws), default=0) if len(draws) > 1 else 0):
        ratios = [trial[n] if n < len(trial) else 0.0 for trial in draws]
        if sum(math.log((1 + ratio) / 2) for ratio in ratios) > math.log(_MOST_DRAWS / _FALSE_ALARM):
            return f"over {len(draws)} seeds the left side averages {sum(ratios) / len(ratios):.3g} times its bound"
    return ""
