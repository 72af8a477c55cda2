"""A trial's budget, and the meter that stops the trial when the budget is spent."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from hsbench.core._queries import BATCH_QUERIES, COSTS, PENALTY_QUERIES, QUERIES, Spent, spent_from

# The oracle asks the meter again after at most this many queries.
_MOST_GRANTED = 128
# A budget in a unit that a method never spends would never end it.
_MOST_FREE_WORK = 1_000_000
_CALLS = operator.itemgetter(*(f"calls_{kind}" for kind in QUERIES))


class Stop(BaseException):
    """Ends a trial from inside a method. It is not an Exception, so `except Exception` does not catch it."""

    def __init__(self, status: str, message: str = "", error: BaseException | None = None) -> None:
        super().__init__(status, message)
        self.status, self.message, self.error = status, message, error
        # Lines of the user's code: where the method was, and where NumPy last made a NaN.
        self.place = self.made_nan = ""


class OutOfBudget(Stop):
    def __init__(self, budget: str, keyword: str) -> None:
        super().__init__("budget", f"spent the budget of {budget}; raise `{keyword}` to go on")
        self.budget = budget


# How the message of a trial begins that was given up only to save time. Its status is "skipped", so it is no loss.
NOT_MEASURED = "not measured"


class Budget(NamedTuple):
    max_calls: int | None = None
    cost: str | None = None
    max_cost: float | None = None


class Meter:
    """Tells the oracle how many queries it may answer, and ends the trial when the budget is spent."""

    def __init__(
        self, budget: Budget, d: int, n: int = 1, progress: Callable[[], tuple[int, float]] = lambda: (0, 0.0)
    ) -> None:
        """`progress()` returns the iterations and the seconds so far."""
        self._budget, self._d, self._n, self._progress = budget, d, n, progress
        self._work_at_mark, self._cost_at_mark = 0, 0.0
        # Once this is set, every query raises it, even if the method caught it the first time.
        self.end: Stop | None = None

    def grant(self, counters: Mapping[str, int], wanted: Sequence[str], skipped_rows: int = 0) -> int:
        """Return how many queries may run before the next budget check, or end the trial if the wanted ones do not fit.

        Args:
            counters: the oracle's counters.
            wanted: the kinds of query that the method is asking for.
            skipped_rows: how many rows each query leaves out, if it is on a batch.
        """
        if self.end:
            raise self.end
        max_calls, _, max_cost = self._budget
        granted, needed = _MOST_GRANTED, len(wanted)
        if max_calls is not None:
            granted = min(granted, max_calls - _queries(counters))
            if granted < needed:
                raise OutOfBudget(f"{max_calls} calls", "max_calls")
        if max_cost is not None:
            self.admit(self._after(counters, wanted, 1, skipped_rows))
            # The queries that follow may be of any kind.
            kinds = (*BATCH_QUERIES, *PENALTY_QUERIES) if skipped_rows else QUERIES
            while granted > needed and self._cost(self._after(counters, kinds, granted, skipped_rows)) > max_cost:
                granted //= 2
        return max(granted, needed)

    def _after(self, counters: Mapping[str, int], kinds: Iterable[str], count: int, skipped_rows: int) -> Spent:
        later = dict(counters)
        for kind in kinds:
            later[f"calls_{kind}"] += count
            if skipped_rows and kind in BATCH_QUERIES:
                later[f"skipped_{kind}"] += count * skipped_rows
        return spent_from(*self._progress(), later, self._n)

    def admit(self, spent: Spent) -> bool:
        """Return whether some of `max_cost` is left after this much. End the trial if it is exceeded."""
        _, name, max_cost = self._budget
        assert max_cost is not None
        cost, work = self._cost(spent), spent["iterations"] + _queries(spent)
        if cost > max_cost:
            raise self.out_of_cost()
        if work >= self._work_at_mark + _MOST_FREE_WORK:
            if cost <= self._cost_at_mark:
                raise Stop("budget", f"spent no {name} in {_MOST_FREE_WORK:,} queries and iterations; use another cost")
            self._work_at_mark, self._cost_at_mark = work, cost
        return cost < max_cost

    def out_of_cost(self) -> OutOfBudget:
        return OutOfBudget(f"{self._budget.max_cost:.10g} {self._budget.cost}", "max_cost")

    def _cost(self, spent: Spent) -> float:
        return COSTS[str(self._budget.cost)].of(spent, self._d)


def _queries(spent: Spent) -> int:
    return sum(_CALLS(spent))
