"""`hsbench.run`, which runs one trial in the calling process."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from hsbench.api._names import MethodLike, ProblemLike, measure_specs, method_from, spec_of
from hsbench.core._errors import InputError, unknown
from hsbench.core._problem import Problem, traits
from hsbench.core._registry import Choice, is_registered
from hsbench.core._result import Result
from hsbench.core._spec import Index, checked
from hsbench.core._step import FIELD_PREFIX
from hsbench.trial._loop import solve
from hsbench.trial._settings import SETTINGS, Settings


def run(
    problem: ProblemLike,
    method: MethodLike,
    *,
    options: Mapping[str, Any] | None = None,
    measure: MethodLike = "gap",
    target: float | None = None,
    record: Sequence[MethodLike] | MethodLike = (),
    every: int | None = None,
    cost: str = "calls",
    max_cost: float | None = None,
    max_calls: int | None = None,
    max_iterations: int | None = None,
    seed: int | None = None,
    checks: bool | Literal["all"] = True,
    repeats: int | None = None,
    patience: float | None = None,
    backend: str = "numpy",
    device: str = "cpu",
    dtype: str | None = None,
) -> Result:
    """Run one method on one problem until it reaches the target or spends its budget, and return a `Result`.

    Invalid input raises `InputError`. An exception in the method is not raised: the result's `status` reports it.

    Args:
        problem: a spec such as "chain-cosh:H1=64", a `Problem`, or a function that builds one from a generator.
        method: a spec such as "gd-warmup:scale=1", or the method's function, registered or not.
        options: the method's options as a dict, which override those of its spec.
        measure: what the target applies to: "gap", "value", "gradient-norm", "distance", "curvature", or your own.
        target: relative tolerance: stop when measure(x) ≤ target · measure(x0). With 0, run until the budget is spent.
            The default is 1e-6, or 0 for the measure "value".
        record: further measures to keep in `result.trace`.
        every: measure only every k-th iterate, and the last one.
        cost: the unit of `max_cost`: "calls", "gradients" (or "epochs"), "iterations", "seconds" or "prox".
            With "seconds", the times come from a second pass with nothing recorded.
        max_cost: the budget in that unit.
        max_calls: a budget that counts every query as 1. By default 1,000,000, unless `max_cost` is given.
        max_iterations: a budget of iterations; by default `max_calls`.
        seed: seeds the problem and the method. The default is 0, or the seed of a loaded problem.
        checks: whether to test the inequalities that the method claims; "all" tests the costly ones at every step.
        patience: with `max_cost`, the seconds after which a trial of cheap steps is skipped as not measured.
        repeats: the number of extra runs, with recording off, whose median time is reported.
        backend: "numpy" or "torch".
        device: any device of torch, such as "cpu", "cuda", "cuda:1" or "mps".
        dtype: "float64" or "float32"; by default that of x0.

    Example:
        >>> import hsbench
        >>> result = hsbench.run("chain-cosh:H1=64", "gd-warmup", options={"scale": 1}, target=1e-3)
        >>> result.status, bool(result.trace["gap"][-1] <= 1e-3 * result.trace["gap"][0])
        ('reached', True)
    """
    result = solve(*trial_arguments(**locals()))
    require_recorded_fields([result])
    return result


def require_recorded_fields(results: Iterable[Result]) -> None:
    """Raise InputError if a field was to be recorded that no step had, although the steps had others."""
    wanted, carried = set[str](), set[str]()
    for result in results:
        wanted.update(name for name in result.measures if name.startswith(FIELD_PREFIX) and result.step_fields)
        carried.update(result.step_fields)
    for name in sorted(wanted - carried):
        if not is_registered("measure", name):
            raise InputError(f"no step has the scalar field {name}; choose from {', '.join(sorted(carried))}")


def trial_arguments(
    problem: ProblemLike,
    method: MethodLike,
    *,
    options: Mapping[str, Any] | None = None,
    seed: int | None = None,
    measure: MethodLike | None = None,
    record: Sequence[MethodLike] | MethodLike = (),
    **settings: Any,
) -> tuple[str | Problem, Choice, int, Settings]:
    """Check the arguments of `run`, and return them in the form that `solve` takes."""
    for name in settings.keys() - SETTINGS:
        raise unknown("argument", name, [*SETTINGS, "options", "seed"])
    ranked, *others = measure_specs(measure or "gap", record)
    checked_settings = Settings.of(settings | {"measure": ranked, "record": others or None})
    if seed is None:
        seed = traits(problem).seed if isinstance(problem, Problem) else 0
    source = problem if isinstance(problem, Problem) else spec_of("problem", problem)
    return source, method_from(method, options), checked("seed", seed, Index), checked_settings
