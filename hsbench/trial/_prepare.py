"""From a problem's spec to the problem on its device, with its reference optimum and its measures at the start."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array, copy, epsilon, like, norm, to_numpy
from hsbench.core._errors import InputError, Missing, MissingOptimum, one_line
from hsbench.core._hessian import sample
from hsbench.core._minimum import minimum
from hsbench.core._problem import Problem
from hsbench.core._registry import Choice, choose
from hsbench.core._spec import Index, checked
from hsbench.trial._randomness import SeededGlobals, Stream
from hsbench.trial._settings import Settings


class Reference(NamedTuple):
    """The level that gaps are measured from, where it came from, and how far above the true minimum it may lie."""

    f_star: float
    origin: str
    error: float


class Prepared(NamedTuple):
    # What the method is told, and what the measures and checks see, which has f* also where that was computed.
    problem: Problem
    watched: Problem
    reference: Reference | None
    measures: dict[str, Choice]
    at_start: dict[str, float]
    f0: float
    # The measures that use a global random generator.
    drawing: frozenset[str]

    @property
    def resolution(self) -> float:
        """Gaps below this cannot be told from 0."""
        if not self.reference:
            return 0.0
        return self.reference.error + 4 * epsilon(self.problem.x0) * abs(self.reference.f_star)


def load_problem(spec: str, /, seed: int = 0, **options: Any) -> Problem:
    """Build a registered problem. It remembers its spec and its seed.

    Args:
        spec: its name, with any options, as in "chain-cosh:H1=64".
        seed: draws its start and its data.
        **options: further options; unlike a spec's, they may be arrays.

    Example:
        >>> import hsbench
        >>> hsbench.load_problem("chain-cosh", seed=1, d=5).x0.shape
        (5,)
    """
    return build(choose("problem", spec, options), checked("seed", seed, Index))


def build(choice: Choice, seed: int) -> Problem:
    rng = np.random.default_rng(seed)
    untouched = rng.bit_generator.state
    try:
        with SeededGlobals(seed, Stream.PROBLEM) as generators:
            problem = choice.entry.function(rng, **choice.options)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot build {choice.spec}: {one_line(error)}") from error
    if not isinstance(problem, Problem):
        raise InputError(f"{choice.spec} returned a {type(problem).__name__}; return hsbench.Problem.from_functions(…)")
    problem._spec, problem._seed = choice.spec, seed
    problem._drew = generators.drew or rng.bit_generator.state != untouched
    return problem


def evaluate_start(problem: Problem) -> float:
    """f(x0), once the problem has shown that it can be evaluated."""
    try:
        with np.errstate(all="ignore"):
            f0, g0 = problem._with_own_memory().value_and_gradient(copy(problem.x0))
    except Exception as error:
        raise InputError(f"cannot evaluate {problem._spec} at x0: {one_line(error)}") from error
    if not math.isfinite(f0):
        raise InputError(f"{problem._spec} has the value {f0} at x0; start where it is finite")
    if g0.shape != problem.x0.shape:
        raise InputError(f"the gradient of {problem._spec} has shape {tuple(g0.shape)}, not {tuple(problem.x0.shape)}")
    if math.isnan(norm(g0)):
        raise InputError(f"the gradient of {problem._spec} is NaN at x0; correct it, or start elsewhere")
    if problem._has_given_batches:
        _refuse_other_sum(problem, f0, g0)
    return f0


def _refuse_other_sum(problem: Problem, f0: float, g0: Array) -> None:
    try:
        f, g = problem._batch(np.arange(problem._rows or 1)).value_and_gradient(problem.x0)
        value_miss, gradient_miss = abs(f - f0), norm(g - g0)
    except Exception as error:
        raise InputError(f"cannot evaluate the batch of all rows of {problem._spec}: {one_line(error)}") from error
    allowed = 1e-3 * (abs(f0) + norm(g0)) + epsilon(problem.x0) ** 0.5
    if not (value_miss <= allowed and gradient_miss <= allowed):
        raise InputError(
            f"the batch of all rows of {problem._spec} is not f: at x0 the values differ by {value_miss:.3g} and the "
            f"gradients by {gradient_miss:.3g}. batch(x, rows) must give the mean over the rows, plus any regulariser"
        )


def computed_reference(problem: Problem, hints: Sequence[Array] = ()) -> Reference:
    """`hints` are points at which methods got below an earlier reference."""
    if problem._awaited and problem._awaits_f_star and not hints:
        try:
            constants, _, origin, error = problem._awaited.optimum.required()
        except InputError as reason:
            raise InputError(f"{problem._spec} has no gap: {reason}") from None
        return Reference(constants["f_star"], origin, error)
    if not problem._is_convex:
        raise InputError(
            f"{problem._spec} is not known to be convex, so it has no gap; run on the measure value, gradient-norm or "
            "test-error, or declare a lower bound as f_star"
        )
    try:
        found = minimum(problem)
        for hint in hints:
            if np.shape(hint) == found.x.shape and sample(problem, np.asarray(hint, float)).f < found.value:
                found = minimum(problem, hint)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{problem._spec} failed while its minimum was sought: {one_line(error)}") from error
    return Reference(found.value, "computed", found.error)


def prepare(
    problem: Problem,
    settings: Settings,
    measures: Mapping[str, Choice],
    compute: Callable[[Problem], Reference] = computed_reference,
) -> Prepared:
    """Move a problem to its device, and refuse a target that cannot be measured there."""
    with SeededGlobals(problem._seed, Stream.PROBLEM), np.errstate(all="ignore"):
        problem = problem._placed(settings.placement.template(problem.x0))
        if settings.perturbation:
            problem.x0 = _perturbed_start(problem, settings.perturbation)
        f0, reference = evaluate_start(problem), None
        if "f_star" not in problem._declared and problem._x_star is not None:
            problem = problem.with_constants(f_star=problem.value(problem.x_star))
        if "f_star" in problem._declared:
            reference = Reference(problem.constants.f_star, "declared", 0.0)
        watched = problem if reference else problem._as_declared()
        try:
            at_start, drawing = _measure_start(watched, measures)
        except MissingOptimum:
            reference = compute(problem)
            watched = problem.with_constants(f_star=reference.f_star)
            # Now, and not when a check first reads one, so that no time-out counts the search.
            watched.constants._all()
            at_start, drawing = _measure_start(watched, measures)
    prepared = Prepared(problem, watched, reference, dict(measures), at_start, f0, drawing)
    _refuse_unmeasurable(prepared, settings)
    return prepared


def _perturbed_start(problem: Problem, seed: int) -> Array:
    """Return x0 with other last bits, as another processor's rounding might leave them."""
    x0 = to_numpy(problem.x0)
    sizes = np.abs(x0)
    if not sizes.any():
        # A start at 0 has no last bits, so it moves by the rounding of the optimum that it heads for.
        sizes = sizes + (1.0 if problem.x_star is None else norm(problem.x_star) / math.sqrt(len(x0)))
    return like(x0 + sizes * epsilon(x0) * np.random.default_rng(seed).uniform(-4, 4, len(x0)), problem.x0)


def bound(measure: Choice, problem: Problem, draws: bool = False) -> Callable[[Array], Any]:
    """The measure as a function of the iterate alone. One that `draws` must leave the method's streams as they are."""
    function = functools.partial(measure.entry.function, problem, **measure.options)

    def on_own_stream(x: Array) -> Any:
        with SeededGlobals(problem._seed, Stream.MEASURE):
            return function(copy(x))

    if draws:
        return on_own_stream
    if measure.entry.built_in and measure.entry.name == "gap":
        # The default measure, without its look-ups at every iterate.
        value, f_star = problem.value, problem.constants.f_star
        return lambda x: value(x) - f_star
    return function if measure.entry.built_in else lambda x: function(copy(x))


def _measure_start(problem: Problem, measures: Mapping[str, Choice]) -> tuple[dict[str, float], frozenset[str]]:
    at_start, drawing = {}, set()
    for name, measure in measures.items():
        try:
            with SeededGlobals(problem._seed, Stream.MEASURE) as generators:
                at_start[name] = float(bound(measure, problem._with_own_memory())(problem.x0))
            if generators.drew and not measure.entry.built_in:
                drawing.add(name)
        except MissingOptimum:
            raise
        except Missing as missing:
            raise InputError(f"the measure {name} cannot be taken on {problem._spec}: it {missing}") from None
        except Exception as error:
            raise InputError(f"the measure {name} must give a number, but at x0: {one_line(error)}") from error
    return at_start, frozenset(drawing)


def _refuse_unmeasurable(prepared: Prepared, settings: Settings) -> None:
    name, target, resolution = prepared.problem._spec, settings.target, prepared.resolution
    start = prepared.at_start[settings.measure]
    if prepared.reference and prepared.f0 - prepared.reference.f_star < -resolution:
        f_star = prepared.reference.f_star
        raise InputError(f"{name} has f(x0) = {prepared.f0!r}, below its f_star = {f_star!r}; correct f_star")
    if not math.isfinite(start):
        raise InputError(f"the measure {settings.measure} is {start} at x0 of {name}; it must be finite there")
    falls_to_0 = prepared.measures[settings.measure].entry.target > 0
    if settings.measure != "gap" and target and (start < 0 or (start == 0 and not falls_to_0)):
        raise InputError(
            f"{settings.measure} is {start:.3g} at x0 of {name}, so no share of it is a goal; use the target 0"
        )
    if settings.measure == "gap" and start > resolution > target * start > 0:
        raise InputError(
            f"the target {target:g} is finer than the reference optimum of {name} can resolve: "
            f"f − f* is known to {resolution:.1e}, so use a target of {1.1 * resolution / start:.1e} or more"
        )
