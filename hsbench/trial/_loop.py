"""Runs one trial: a method on a problem, with its measures, checks and timing."""

import functools
import importlib
import math
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from types import ModuleType
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array, is_finite, norm, to_numpy
from hsbench.core._backends import backend_of
from hsbench.core._budget import OutOfBudget, Stop
from hsbench.core._errors import InputError, Missing, counted
from hsbench.core._problem import Problem, is_built_in, traits
from hsbench.core._queries import BATCH_QUERIES, FIRST_QUERIES, LATER_QUERIES, QUERIES, spent_from
from hsbench.core._registry import Choice, built_in_entries, choose
from hsbench.core._result import Calls, Result, is_stuck
from hsbench.core._threads import one_blas_thread
from hsbench.trial._curvature import with_fitted_constants
from hsbench.trial._doubts import doubt_about_products
from hsbench.trial._driving import drive, runs_users_code
from hsbench.trial._prepare import PreparedProblem, build, computed_reference, prepare
from hsbench.trial._recorder import BelowReference, NotFinite, Recorder
from hsbench.trial._settings import Settings
from hsbench.trial._timing import copier, difference, timed_pass
from hsbench.usercode._randomness import SeededGlobals, Stream

MOST_CORRECTIONS = 8
_MOST_WARNINGS = 5
_NOT_TIMED = ("error", "skipped", "timeout")
_NO_ITERATE = "before its first iterate; a method must yield each iterate, or pass it to oracle.report"
_warmed_up: set[tuple[object, ...]] = set()


class RecordedTrial(NamedTuple):
    result: Result
    # Whether the method drew from a generator that the seed determines.
    used_seed: bool


def solve(problem: str | Problem, method: Choice, seed: int, settings: Settings) -> Result:
    """One trial in this process. If it gets below a computed reference, that is corrected and it runs again."""
    source = problem if isinstance(problem, Problem) else choose("problem", problem)
    is_ours = method.entry.built_in and (is_built_in(source) if isinstance(source, Problem) else source.entry.built_in)
    # Threads cost a solver's small products time, and change the last bits of its large ones.
    has_own_threads = preload(method) == () and is_ours
    hints: list[Array] = []
    with warnings.catch_warnings(record=True) as warned, nullcontext() if has_own_threads else one_blas_thread():
        for _ in range(MOST_CORRECTIONS):
            built = source if isinstance(source, Problem) else build(source, seed)
            prepared = prepare(built, settings, settings.measures(), functools.partial(computed_reference, hints=hints))
            try:
                result = trial(prepared, method, seed, settings).result
                break
            except BelowReference as below:
                hints.append(below.x)
        else:
            raise unsettled_reference(traits(built).spec)
    result.warnings = describe_warnings(warned)
    for warning in warned[:_MOST_WARNINGS]:
        text = f"{result.method} on {result.problem}, seed {seed}: {warning.message}"
        warnings.warn_explicit(text, warning.category, warning.filename, warning.lineno)
    return result


def unsettled_reference(spec: str) -> InputError:
    return InputError(
        f"methods keep getting below the reference optimum of {spec}, so f is not convex or has no minimum; "
        "declare f_star, or run on the measure value or gradient-norm"
    )


def describe_warnings(caught: list[warnings.WarningMessage]) -> list[str]:
    texts = dict.fromkeys(f"{w.filename}, line {w.lineno}: {w.category.__name__}: {w.message}" for w in caught)
    return list(texts)[:_MOST_WARNINGS]


def preload(method: Choice) -> tuple[ModuleType, ...]:
    return tuple(map(importlib.import_module, getattr(method.entry.function, "preloads", ())))


def trial(prepared: PreparedProblem, method: Choice, seed: int, settings: Settings) -> RecordedTrial:
    """Whatever the method does ends as a status. Only `BelowReference` is raised."""
    preload(method)
    if "constants" in method.variations:
        try:
            with SeededGlobals(seed, Stream.PROBLEM):
                prepared = prepared._replace(problem=with_fitted_constants(prepared))
        except InputError as error:
            method = _skipping(method, f"needs fitted constants, but {error}")
    fresh_problem = copier(prepared.problem) if settings.repeats else None
    recorded, at_iterate = _recorded_pass(prepared, method, seed, settings)
    result = recorded.result
    if not fresh_problem or not (result.iterations or result.calls.total) or result.status in _NOT_TIMED:
        return recorded
    stamps = _time(result, fresh_problem, method, settings.repeats or 1, at_iterate)
    if stamps is not None and settings.cost == "seconds" and stamps[-1] > (limit := settings.max_cost or 0.0):
        # The recorded pass was quicker than the true one, and went further than the budget allows.
        within = int(np.searchsorted(stamps, limit, "right")) - 1
        shorter = settings._replace(max_iterations=within, cost=None, max_cost=None)
        cut = _recorded_pass(prepared._replace(problem=fresh_problem()), method, seed, shorter)[0].result
        cut.status, cut.message = "budget", OutOfBudget(f"{limit:g} seconds", "max_cost").message
        cut.seconds, cut.seconds_quartiles = limit, [limit, limit]
        cut._columns["seconds"] = stamps[cut._columns["iterations"].astype(int)]
        return recorded._replace(result=cut)
    return recorded


def _skipping(method: Choice, why: str) -> Choice:
    def skip(*_: object) -> None:
        raise Missing(why)

    return method._replace(entry=method.entry._replace(function=skip), options={})


def _recorded_pass(
    prepared: PreparedProblem, method: Choice, seed: int, settings: Settings
) -> tuple[RecordedTrial, bool]:
    """Also says whether the trial ended at an iterate, and not somewhere after one."""
    problem = prepared.problem
    # To set themselves up, the checks evaluate the problem.
    has_checks, has_users_code = bool(settings.checks and method.checks), runs_users_code(problem, method)
    with SeededGlobals(seed, Stream.PROBLEM, has_checks and has_users_code), np.errstate(all="ignore"):
        recorder = Recorder(prepared, method, seed, settings)
    oracle, end = recorder.oracle, _skip_for_penalty(problem, method) or recorder.end_at_start()
    if not end and type(problem.x0) is not np.ndarray:
        _warm_up(problem, method, seed)
    with SeededGlobals(seed, Stream.METHOD, has_users_code) as generators, recorder.pauses.while_jax_compiles():
        if not end:
            recorder.start()
            end = drive(method, oracle, problem.x0)
        end, at_iterate = recorder.finish(end)
    if isinstance(end, BelowReference):
        raise end
    columns, spent = recorder.columns(), spent_from(recorder.k, recorder.seconds, oracle._counters(), oracle.n)
    queries = {kind: spent[f"calls_{kind}"] for kind in QUERIES}
    result = Result(
        traits(problem).spec,
        str(method.spec),
        seed,
        end.status,
        end.message,
        settings.target,
        dimension=problem.x0.shape[0],
        iterations=recorder.k,
        restarts=recorder.restarts,
        restart=recorder.restart,
        failed_relaxations=recorder.failed_relaxations,
        calls=Calls(**{k: queries[k] for k in FIRST_QUERIES}, total=sum(queries.values()), segment=oracle._on_segments),
        other_calls={kind: queries[kind] for kind in LATER_QUERIES if queries[kind]},
        seconds=recorder.seconds,
        constants=sorted(oracle.constants._read),
        checks=recorder.judge.results() if recorder.judge and settings.checks else {},
        measure=settings.measure,
        passes=[spent[f"passes_{kind}"] for kind in BATCH_QUERIES] if "passes_value" in columns else None,
        x=np.array(to_numpy(recorder.x)),
        _columns=columns,
    )
    if recorder.step_columns:
        result.iterates, result.step_fields = recorder.step_columns.iterates(), sorted(recorder.step_columns.fields)
    result.message = _explained(end, recorder, result, at_iterate)
    if traits(problem).penalty and result.iterations:
        _warn_about_penalty(result, recorder.infeasible)
    if result.status not in ("skipped", "error", "timeout"):
        _warn_about_doubts(prepared, result)
    if prepared.reference:
        result.reference, result.reference_error = prepared.reference.origin, prepared.resolution
    if "gap" in columns:
        F0, F = columns["gap"][[0, -1]].tolist()
        result.relative_gap = F / F0 if prepared.resolution < F0 else 0.0 if prepared.resolution >= F else math.inf
    return RecordedTrial(result, generators.was_used or oracle._used_seed), at_iterate


def _warm_up(problem: Problem, method: Choice, seed: int) -> None:
    """A device loads each kernel on its first use. On the CPU that is not worth running a user's method twice."""
    x0 = problem.x0
    case = method.canonical, traits(problem).spec, x0.shape, str(x0.dtype), str(x0.device)
    if case not in _warmed_up and (method.entry.built_in or backend_of(x0).synchronizer(x0)):
        _warmed_up.add(case)
        timed_pass(problem, method, seed, 1000, 3, go_on=False)


def _skip_for_penalty(problem: Problem, method: Choice) -> Stop | None:
    if not (traits(problem).penalty and method.entry.needs_smoothness):
        return None
    others = ", ".join(sorted(entry.name for entry in built_in_entries("method") if not entry.needs_smoothness))
    return Stop("skipped", f"needs a smooth objective, but the problem has a penalty; these use its prox: {others}")


def _warn_about_doubts(prepared: PreparedProblem, result: Result) -> None:
    if prepared.doubt:
        warnings.warn(prepared.doubt, stacklevel=1)
    if result.queries["hessian_vector"] or "curvature" in result.measures:
        with SeededGlobals(result.seed, Stream.PROBLEM):
            doubt = doubt_about_products(prepared.watched._with_own_memory())
        if doubt:
            warnings.warn(doubt, stacklevel=1)


def _warn_about_penalty(result: Result, infeasible: int) -> None:
    if not result.queries["prox"]:
        warnings.warn(
            "the method never asked for oracle.prox, but the problem has a penalty h. The oracle's values and "
            "gradients are those of f alone, while the measures are of f + h",
            stacklevel=1,
        )
    if infeasible:
        warnings.warn(
            f"{counted(infeasible, 'iterate')} lay outside the domain of the penalty, where the {result.measure} is "
            "infinite; yield the point that the prox returns",
            stacklevel=1,
        )


def _explained(end: Stop, recorder: Recorder, result: Result, at_iterate: bool) -> str:
    """The message of a trial. It advises a larger budget only where that could help."""
    oracle, at = recorder.oracle, f" at {end.place}" if end.place else ""
    made_nan = f"; NumPy last made a NaN at {end.made_nan}" if end.made_nan else ""
    if end.status == "error" and "device type tensor to numpy" in end.message:
        return f"{end.message}\nOn a device, pass NumPy arrays such as draws from oracle.rng through oracle.asarray."
    if isinstance(end, NotFinite):
        yielded = f"{end.message}, reported{at}" if at else end.message
        if end.is_nan:
            return f"{yielded}{made_nan}. A NaN comes from 0/0, ∞ − ∞, or a step that left the domain of f"
        return f"{yielded}; try a smaller step"
    if end.status == "timeout":
        return f"{end.message}{at}; raise `timeout` to go on" if recorder.k else f"{end.message}{at}, {_NO_ITERATE}"
    if end.status == "stopped" and not recorder.k:
        if not norm(recorder.oracle._problem.gradient(recorder.x)):
            return "the method returned without an iterate, at a start where the gradient is 0"
        return "the method returned without an iterate; yield each one, or pass it to oracle.report"
    if isinstance(end, OutOfBudget):
        if not at_iterate and oracle._last_checked is not None and not is_finite(oracle._last_checked):
            return f"spent the budget of {end.budget} asking{at} about a point that is NaN or infinite{made_nan}"
        if is_stuck(result) and not recorder.k:
            return f"spent the budget of {end.budget}{at}, {_NO_ITERATE}"
        if is_stuck(result):
            return f"spent most of its {end.budget}{at} after iterate {recorder.k}, and never yielded another"
        if not result.target:
            return f"ran to its budget of {end.budget}"
    if end.status == "stopped" and not result.target:
        return "the method returned before its budget was spent"
    return end.message


def _time(
    result: Result, fresh_problem: Callable[[], Problem], method: Choice, repeats: int, at_iterate: bool
) -> Array:
    """Put the times of unrecorded passes into a result, and return the median time of each iterate, from 0."""
    passes = []
    for _ in range(repeats):
        repeat = timed_pass(
            fresh_problem(), method, result.seed, result.calls.total, result.iterations, go_on=not at_iterate
        )
        if repeat.end.status == "timeout":
            result.status, result.message = "timeout", f"{repeat.end.message} in a timed repeat; raise `timeout`"
            return None
        if how := difference(result, repeat):
            result.status = "error"
            result.message = (
                f"a timed repeat {how}, so its time does not apply to this trial; "
                "draw from oracle.rng, and keep no state between runs"
            )
            return None
        passes.append(repeat)
    low, result.seconds, high = np.percentile([repeat.seconds for repeat in passes], [25, 50, 75]).tolist()
    result.seconds_quartiles = [low, high]
    stamps = np.median([repeat.stamps for repeat in passes], axis=0)
    result._columns["seconds"] = stamps[result._columns["iterations"].astype(int)]
    return stamps
