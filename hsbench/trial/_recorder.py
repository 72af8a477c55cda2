"""Watches a trial: keeps the clock and the trace, and says when to stop."""

import math
from sys import modules
from time import perf_counter, process_time

import numpy as np

from hsbench.checks._judge import Judge
from hsbench.checks._transition import ULPS, Transition
from hsbench.core._arrays import Array, copy, epsilon, is_complex, is_finite, like, norm, to_numpy
from hsbench.core._backends import backend_of
from hsbench.core._budget import NOT_MEASURED, Meter, OutOfBudget, Stop
from hsbench.core._errors import user_traceback
from hsbench.core._jax_queries import arrived
from hsbench.core._oracle import Oracle, read_counters
from hsbench.core._penalty import within_domain
from hsbench.core._problem import traits
from hsbench.core._queries import BATCH_QUERIES, COSTS, COUNTERS, LATER_QUERIES, Spent, spent_from
from hsbench.core._registry import Choice
from hsbench.core._step import BOUND, Step
from hsbench.trial._pauses import Pauses
from hsbench.trial._prepare import PreparedProblem, bound
from hsbench.trial._settings import Settings
from hsbench.trial._step_columns import StepColumns

# This many rows are all kept; after them, one for each 1% of growth, and each first hit of a power of ten.
FULL_TRACE = 10_000
_THINNING = 1.01
_DIVERGED = 1e30
_STEPS_BETWEEN_CLOCKS = 256
# The part of a row's counters that changes whenever a batch is used.
_SKIPPED_ROWS = slice(-len(BATCH_QUERIES), None)


class NotFinite(Stop):
    def __init__(self, what: str, is_nan: bool) -> None:
        super().__init__("diverged", what)
        self.is_nan = is_nan


class BelowReference(Stop):
    """The iterate is lower than a computed reference, which is therefore wrong."""

    def __init__(self, x: Array) -> None:
        super().__init__("error")
        self.x = to_numpy(x).astype(float)


class Recorder:
    def __init__(self, prepared: PreparedProblem, method: Choice, seed: int, settings: Settings) -> None:
        problem, start = prepared.problem, prepared.at_start[settings.measure]
        self._watched = watched = prepared.watched._with_own_memory()
        self._prepared, self._name, self._start = prepared, settings.measure, start
        self._measure, *self._others = (
            bound(measure, watched, name in prepared.random_measures) for name, measure in prepared.measures.items()
        )
        self.judge = None
        about_steps = [name for name in settings.record if name not in prepared.measures]
        self.step_columns = StepColumns(about_steps, problem.x0) if about_steps else None
        if method.checks and (settings.checks or BOUND in about_steps):
            self.judge = Judge(method.checks, Transition(watched, settings.checks == "all", BOUND in about_steps))

        self._meter = Meter(
            settings.budget,
            problem.x0.shape[0],
            traits(problem).rows or 1,
            lambda: (self.k, self.seconds + self._running()),
        )
        self.oracle = Oracle(problem, seed, self._meter, self.report)
        self.pauses = Pauses(self._refund)
        self.oracle.constants._untimed = self.pauses.paused
        self._has_max_cost, self._every = settings.max_cost is not None, settings.every
        # For a method that samples: its tenths of a pass and its calls when it was last measured.
        self._tenths_measured, self._calls_measured = 0, 0.0
        self._max_iterations: float = math.inf
        self._iterations_keyword = "max_calls" if settings.max_iterations is None else "max_iterations"
        if settings.max_iterations is not None:
            self._max_iterations = settings.max_iterations
        elif settings.max_calls is not None:
            # A method that yields without asking anything spends no calls, and must end too.
            self._max_iterations = max(settings.max_calls, 1)
        self._budgets_queries = settings.cost in ("calls", "gradients")
        self._settings, self._began = settings, process_time()
        self._goal = settings.target * start if settings.target else -math.inf
        self._too_high = _DIVERGED * (abs(start) or 1.0)
        self._least_gap = self._lowest_possible_gap(settings)

        self.k = self._offered = self.restarts = self.failed_relaxations = self.infeasible = 0
        self.restart: str | None = None
        self.x, self.seconds = problem.x0, 0.0
        # The iteration, the seconds and the oracle's counters at the latest iterate. Each row begins with these.
        self._spent: tuple[float, ...] = (0, 0.0, *read_counters(self.oracle))
        self._level, self._measured = start, 0
        self._rows = [(*self._spent, *prepared.at_start.values())]
        self._next_kept, self._decades, self._next_decade = 0.0, 1, 1e-1 * start if start > 0 else -math.inf
        self._phase: object = None
        self._type, self._dtype, self._shape = type(problem.x0), problem.x0.dtype, problem.x0.shape
        self._synchronize = backend_of(problem.x0).synchronizer(problem.x0)
        # When the method last got control; infinite while it has none.
        self._resumed = math.inf
        # Until this iteration, an ordinary iterate takes the short way in `report`.
        is_plain = self._type is np.ndarray and not (
            self.judge or settings.record or self._others or self._every or self._has_max_cost
        )
        self._plain_until = min(FULL_TRACE, self._max_iterations) if is_plain else 0
        self._floor = max(self._goal, self._least_gap if self._name == "gap" else -math.inf)

    def _lowest_possible_gap(self, settings: Settings) -> float:
        prepared = self._prepared
        if not prepared.reference or "gap" not in prepared.at_start:
            return -math.inf
        F0 = prepared.at_start["gap"]
        slack = prepared.resolution + ULPS * epsilon(prepared.problem.x0) * F0
        if prepared.reference.origin == "computed":
            return -slack
        # A constant that was typed in has fewer digits than a float, which matters only beyond the target.
        return -slack - (settings.target if settings.measure == "gap" and settings.target else 1e-9) * F0

    def end_at_start(self) -> Stop | None:
        is_optimal = self._name == "gap" and self._start <= self._prepared.resolution
        if self._goal > -math.inf and (self._start <= self._goal or is_optimal):
            return Stop("reached")
        return Stop("budget", "the budget is 0 iterations") if self._max_iterations == 0 else None

    def start(self) -> None:
        if self._synchronize:
            self._synchronize()
        self._resumed = perf_counter()

    def _refund(self, seconds: float) -> None:
        self._resumed += seconds

    def _running(self) -> float:
        return max(perf_counter() - self._resumed, 0.0)

    def report(self, step: Array | Step) -> None:
        if "jax" in modules and step is not None and (step := arrived(step, self.report, self.oracle)) is None:
            return
        elapsed, self._resumed = perf_counter() - self._resumed, math.inf
        if self._meter.end:
            raise self._meter.end
        self.seconds += elapsed
        self._offered += 1
        try:
            x, k, o = step, self.k + 1, self.oracle
            # The common case is written out, since on a small problem the calls of `_record` cost more than f does.
            if (
                k < self._plain_until
                and type(x) is np.ndarray
                and x.dtype is self._dtype
                and x.shape == self._shape
                and not (o._skipped_value or o._skipped_gradient)
                and math.isfinite(x.dot(x))
            ):
                self._spent = spent = (k, self.seconds, *read_counters(o))
                self.k = self._measured = k
                self.x, self._level = x.copy(), math.nan
                self._level = level = float(self._measure(self.x))
                if self._floor < level < self._too_high and level > self._next_decade:
                    self._rows.append((*spent, level))
                else:
                    self._settle(level)
                    if level <= self._goal:
                        raise self._arrival()
            else:
                self._record(step)
        except Stop as stop:
            self._meter.end, self.oracle._left, self.oracle._batches_left = stop, 0, 0
            raise
        self._resumed = perf_counter()

    def _record(self, step: Array | Step) -> None:
        k, o = self.k + 1, self.oracle
        counters, has_sampled = read_counters(o), o._skipped_value or o._skipped_gradient
        # While the oracle may answer another query, a budget of queries is not spent, and need not be added up.
        is_due = self._has_max_cost and (o._left < 1 or not self._budgets_queries or not k % _STEPS_BETWEEN_CLOCKS)
        if is_due or has_sampled:
            spent = spent_from(k, self.seconds, dict(zip(COUNTERS, counters, strict=True)), o.n)
        has_cost_left = not is_due or self._meter.admit(spent)
        if self._every:
            is_measured = k % self._every == 0
        else:
            used_batch = has_sampled and self._spent[_SKIPPED_ROWS] != counters[_SKIPPED_ROWS]
            is_measured = not used_batch or self._is_due(spent)
        # An iterate that nobody looks at is left in a device's queue, and its time is counted at the next wait.
        is_looked_at = not self._synchronize or is_measured or self.judge or self.step_columns
        if is_looked_at:
            self._wait_on_the_clock()
        x = self._note(step) if isinstance(step, Step) else step
        if type(x) is not self._type or x.dtype is not self._dtype or x.shape != self._shape or self._is_foreign(x):
            x = self._as_vector(x)
        # A copy, because the method may go on to change its array in place.
        self.k, self._spent, self.x = k, (k, self.seconds, *counters), copy(x)
        if self.step_columns:
            self.step_columns.catch_up(len(self._rows))
            self.step_columns.see(step, self.x)
        if is_looked_at and not is_finite(x):
            raise self._not_finite()
        if is_measured:
            self._take_measure()
        if self.judge:
            gap = self._level if is_measured and self._name == "gap" else None
            self.judge.see(Step(**vars(step) | {"x": x}) if isinstance(step, Step) else Step(x), gap)
            if self.step_columns:
                self.step_columns.see_bound(self.judge.bound)
        if self._level <= self._goal:
            raise self._arrival()
        if k >= self._max_iterations:
            raise OutOfBudget(f"{k} iterations", self._iterations_keyword)
        if not has_cost_left:
            raise self._meter.out_of_cost()
        if self._settings.patience and not k % _STEPS_BETWEEN_CLOCKS:
            self._require_patience(spent)

    def _require_patience(self, spent: Spent) -> None:
        """A budget allows d coordinate steps for each call, which may take days. Whole steps always run to its end."""
        own = self._settings
        cost = COSTS[str(own.cost)].of(spent, self._shape[0])
        # Processor time depends less on what else the machine is doing.
        if self.k > 2 * cost and own.cost != "seconds" and process_time() - self._began > (own.patience or math.inf):
            raise Stop(
                "skipped",
                f"{NOT_MEASURED}: after {own.patience:g} s it had spent {cost:,.1f} of its {own.max_cost:,g} "
                f"{own.cost}; raise `patience` to go on",
            )

    def _wait_on_the_clock(self) -> None:
        if self._synchronize:
            began = perf_counter()
            self._synchronize()
            self.seconds += perf_counter() - began

    def _is_foreign(self, x: Array) -> bool:
        return self._type is not np.ndarray and (x.device != self.x.device or getattr(x, "requires_grad", False))

    def _is_due(self, spent: Spent) -> bool:
        """Return whether to measure an iterate that came from a batch.

        A measure reads all rows, so taking one after each small batch would take far longer than the run. It is due
        after each tenth of a pass of gradients, and after a whole call's worth of any other work.
        """
        calls = COSTS["calls"].of(spent, self._shape[0])
        tenths = int(10 * (spent["passes_gradient"] or spent["passes_value"]) + 1e-9)
        is_due = tenths > self._tenths_measured or calls >= self._calls_measured + 1
        self._tenths_measured, self._calls_measured = tenths, calls if is_due else self._calls_measured
        return is_due

    def _take_measure(self) -> None:
        self._measured, self._level = self.k, math.nan
        self._level = float(self._measure(self.x))
        self._settle(self._level)

    def _settle(self, level: float) -> None:
        if self.k >= self._next_kept or level <= self._next_decade:
            self._keep()
        if level == math.inf and self._is_only_infeasible():
            # Splitting methods reach the domain only in the limit, so this is no divergence.
            self.infeasible += 1
        elif not -math.inf < level < self._too_high:
            raise NotFinite(f"the {self._name} is {level:.3g} at iteration {self.k}", math.isnan(level))
        if level < self._least_gap and self._name == "gap":
            raise self._below(level)

    def _is_only_infeasible(self) -> bool:
        penalty, x0 = traits(self._watched).penalty, self._watched.x0
        is_near = norm(self.x) < _DIVERGED**0.5 * (1 + norm(x0))
        return penalty is not None and is_near and within_domain(penalty, self.x, x0)[1] == math.inf

    def _keep(self) -> None:
        """Put the latest iterate into the trace."""
        self._rows.append((*self._spent, self._level, *[float(measure(self.x)) for measure in self._others]))
        if len(self._rows) > FULL_TRACE:
            self._next_kept = self.k * _THINNING
        while 0 < self._level <= self._next_decade:
            self._decades += 1
            self._next_decade = float(f"1e-{self._decades}") * self._start
        if self._others and (gap := self._latest().get("gap", math.inf)) < self._least_gap:
            raise self._below(gap)

    def _latest(self) -> dict[str, float]:
        return dict(zip(self._prepared.measures, self._rows[-1][len(self._spent) :], strict=True))

    def _not_finite(self) -> Stop:
        entries = to_numpy(self.x)
        i = int(np.isfinite(entries).argmin())
        self._measured, self._level = self.k, math.nan
        self._rows.append((*self._spent, *[math.nan] * len(self._prepared.measures)))
        return NotFinite(f"entry {i} of iterate {self.k} is {entries[i]}", bool(np.isnan(entries).any()))

    def _below(self, gap: float) -> Stop:
        reference = self._prepared.reference
        assert reference
        if reference.origin == "computed":
            return BelowReference(self.x)
        return Stop("error", f"f fell {-gap:.3g} below f_star = {reference.f_star!r}, so that is not the minimum")

    def _arrival(self) -> Stop:
        if self._name == "gap" and self._level <= 0 and (jump := self._jump_at_goal()):
            return Stop(
                "error",
                f"f cannot resolve the target: its rounding makes the gap jump from {jump:.1e} to 0. "
                f"Use a target of {2 * jump / self._start:.0e} or more, float64, or a formula that does not cancel",
            )
        return Stop("reached")

    def _jump_at_goal(self) -> float:
        """A gap of 0 may be the optimum, or all that is left of terms that cancel. Then f skips the goal on its way."""
        below, above, gap = self.x, self._watched.x0, self._start
        coarse = max(4 * self._goal, 1e3 * epsilon(below) ** 2 * self._start)
        for _ in range(100):
            if gap <= coarse:
                return 0.0
            middle = (below + above) / 2
            if (level := float(self._measure(middle))) <= 0:
                below = middle
            else:
                above, gap = middle, level
        return gap

    def finish(self, end: Stop) -> tuple[Stop, bool]:
        """Stop the clock and complete the trace. Returns how the trial ended, and whether that was at an iterate."""
        # An iterate that came too late for the budget was not taken, so the trial ended on the way to it.
        at_iterate = self._resumed == math.inf and self._offered == self.k
        self.seconds += self._running()
        self._wait_on_the_clock()
        if self._synchronize and at_iterate and self._measured < self.k:
            self._spent = (self.k, self.seconds, *self._spent[2:])
        end = self._meter.end or end
        try:
            with np.errstate(all="ignore"):
                if self._measured < self.k:
                    if not is_finite(self.x):
                        raise self._not_finite()
                    self._take_measure()
                    if self._level <= self._goal and end.status in ("budget", "stopped"):
                        end = self._arrival()
                if self._rows[-1][0] < self.k:
                    self._keep()
        except Stop as stop:
            end = stop
        except Exception as error:
            end = end if end.status == "error" else Stop("error", user_traceback(error), error)
        return end, at_iterate

    def columns(self) -> dict[str, Array]:
        """Return the trace: what was spent, and the measures."""
        iterations, seconds, *rest = np.array(self._rows, float).T
        columns = spent_from(iterations, seconds, dict(zip(COUNTERS, rest, strict=False)), self.oracle.n)
        if not (self.oracle._skipped_value or self.oracle._skipped_gradient):
            # Without batches, the passes only repeat the calls.
            columns = {name: column for name, column in columns.items() if not name.startswith("passes_")}
        for name in (f"calls_{kind}" for kind in LATER_QUERIES):
            if not columns[name][-1]:
                del columns[name]
        columns |= zip(self._prepared.measures, rest[len(COUNTERS) :], strict=True)
        if self.step_columns:
            self.step_columns.catch_up(len(self._rows))
            columns |= self.step_columns.columns()
        return columns

    def _note(self, step: Step) -> Array:
        state = step.__dict__
        if state.get("phase") != self._phase:
            self.restarts += self.k > 0
            self._phase, self.restart = state.get("phase"), state.get("restart")
        if state.get("failed"):
            self.failed_relaxations += 1
        return step.x

    def _as_vector(self, x: Array) -> Array:
        """In the problem's own library and precision, so that how a method stores x does not change f(x)."""
        try:
            if x is None or is_complex(x):
                vector, found = None, "None" if x is None else "complex numbers"
            else:
                vector = like(x.detach() if hasattr(x, "detach") else x, self._watched.x0)
                found = f"shape {tuple(vector.shape)}"
        except (TypeError, ValueError, RuntimeError):
            vector, found = None, f"a {type(x).__name__}"
        if vector is None or vector.shape != self._shape:
            raise Stop("error", f"the method gave {found} for an iterate of shape {tuple(self._shape)}")
        return vector
