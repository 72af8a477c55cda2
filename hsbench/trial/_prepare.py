"""Builds a problem, moves it to its device, finds its reference optimum and takes the measures at its start."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array, copy, epsilon, is_finite, like, norm, to_numpy
from hsbench.core._errors import InputError, Missing, MissingOptimum, one_line
from hsbench.core._penalty import within_domain
from hsbench.core._portable import signature
from hsbench.core._problem import (
    Problem,
    as_declared,
    declared,
    is_built_in,
    lazy_optimum,
    objective,
    outside_domain,
    set_traits,
    traits,
)
from hsbench.core._registry import Choice, choose
from hsbench.core._spec import Index, checked
from hsbench.numerics._minimum import minimum
from hsbench.trial._doubts import doubt_about_prox
from hsbench.trial._settings import TUNED_BY, Settings
from hsbench.usercode._randomness import SeededGlobals, Stream


class Reference(NamedTuple):
    """The level that gaps are measured from, where it came from, and how far above the true minimum it may lie."""

    f_star: float
    origin: str
    error: float


class PreparedProblem(NamedTuple):
    """A problem that is ready for trials."""

    # The problem as the method is told it, and as measures and checks see it. The latter also has a computed f*.
    problem: Problem
    watched: Problem
    reference: Reference | None
    measures: dict[str, Choice]
    at_start: dict[str, float]
    f0: float
    g0: Array
    # The names of the measures that use a global random generator.
    random_measures: frozenset[str]
    # Variants of the problem that are made when a trial first needs them.
    derived: dict[str, Problem]
    # A warning for every trial, if the prox seems wrong.
    doubt: str

    @property
    def resolution(self) -> float:
        """Gaps below this cannot be told from 0."""
        if not self.reference:
            return 0.0
        return self.reference.error + 4 * epsilon(self.problem.x0) * abs(self.reference.f_star)


def load_problem(spec: str, /, seed: int = 0, **options: Any) -> Problem:
    """Build a registered problem and return it. It remembers its spec and its seed.

    Args:
        spec: its name, with any options, as in "chain-cosh:H1=64".
        seed: the seed for its random start and data.
        **options: further options; unlike a spec's, they may be arrays.

    Raises:
        InputError: if the name or an option is unknown, or the problem cannot be built.

    Example:
        >>> import hsbench
        >>> hsbench.load_problem("chain-cosh", seed=1, d=5).x0.shape
        (5,)
    """
    return build(choose("problem", spec, options), checked("seed", seed, Index))


def build(choice: Choice, seed: int) -> Problem:
    rng, is_users = np.random.default_rng(seed), not all(entry.built_in for entry in (choice.entry, *choice.parts))
    untouched = rng.bit_generator.state
    try:
        with SeededGlobals(seed, Stream.PROBLEM, is_users) as generators:
            problem = choice.entry.function(rng, **choice.options)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot build {choice.spec}: {one_line(error)}{_advice_on_the_generator(choice)}") from error
    if not isinstance(problem, Problem):
        raise InputError(f"{choice.spec} returned a {type(problem).__name__}; return hsbench.Problem.from_functions(…)")
    used_seed = generators.was_used or rng.bit_generator.state != untouched
    return set_traits(problem, spec=str(choice.spec), seed=seed, used_seed=used_seed)


def _advice_on_the_generator(choice: Choice) -> str:
    """Return advice for a factory that has no argument for the generator, or whose first option has received it."""
    first = next(iter(signature(choice.entry.function).parameters.values()), None)
    if first is not None and (first.default is first.empty or first.default is None):
        return ""
    return "; hsbench passes a random generator as the first argument, so begin the function's arguments with rng"


def evaluate_start(problem: Problem) -> tuple[float, Array]:
    """Return the objective and ∇f at x0. Raise InputError if the problem cannot be evaluated there."""
    h0 = _penalty_at_start(problem)
    try:
        with np.errstate(all="ignore"):
            f0, g0 = problem._with_own_memory().value_and_gradient(copy(problem.x0))
    except Exception as error:
        raise InputError(f"cannot evaluate {traits(problem).spec} at x0: {one_line(error)}") from error
    if not math.isfinite(f0):
        raise InputError(f"{traits(problem).spec} has the value {f0} at x0; start where it is finite")
    if g0.shape != problem.x0.shape:
        raise InputError(
            f"the gradient of {traits(problem).spec} has shape {tuple(g0.shape)}, not {tuple(problem.x0.shape)}"
        )
    if math.isnan(norm(g0)):
        raise InputError(f"the gradient of {traits(problem).spec} is NaN at x0; correct it, or start elsewhere")
    problem._verify_at_start(f0, g0)
    return f0 + h0, g0


def _penalty_at_start(problem: Problem) -> float:
    penalty, name = traits(problem).penalty, traits(problem).spec
    if not penalty:
        return 0.0
    try:
        with np.errstate(all="ignore"):
            value, moved = within_domain(penalty, problem.x0, problem.x0)[1], penalty.prox(problem.x0, 1.0)
    except Exception as error:
        raise InputError(f"cannot evaluate the penalty or the prox of {name} at x0: {one_line(error)}") from error
    if value == math.inf:
        raise outside_domain(problem)
    if not (math.isfinite(value) and is_finite(moved)):
        raise InputError(f"the penalty or the prox of {name} is not finite at x0; correct it, or start elsewhere")
    return value


def declared_reference(problem: Problem) -> Reference | None:
    """Return the reference that follows from a declared f* or x*, if there is one."""
    known = declared(problem)
    if "f_star" in known:
        return Reference(known["f_star"], "declared", 0.0)
    return Reference(objective(problem, known["x_star"]), "declared", 0.0) if "x_star" in known else None


def computed_reference(problem: Problem, hints: Sequence[Array] = ()) -> Reference:
    """Compute f*, or raise InputError. `hints` are points at which methods got below an earlier reference."""
    lazy = lazy_optimum(problem)
    if lazy and not hints:
        optimum = lazy.get()
        if not optimum:
            raise InputError(f"{traits(problem).spec} has no gap: {lazy.failure}")
        return Reference(optimum.constants["f_star"], optimum.origin, optimum.error)
    if not traits(problem).is_convex:
        raise InputError(
            f"{traits(problem).spec} is not known to be convex, so it has no gap; run on the measure value, "
            "gradient-norm or test-error, or declare a lower bound as f_star"
        )
    try:
        found = minimum(problem)
        for hint in hints:
            if np.shape(hint) == found.x.shape and objective(problem, like(hint, problem.x0)) < found.value:
                found = minimum(problem, hint)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{traits(problem).spec} failed during the search for its minimum: {one_line(error)}"
        ) from error
    return Reference(found.value, "computed", found.error)


def prepare(
    problem: Problem,
    settings: Settings,
    measures: Mapping[str, Choice],
    compute: Callable[[Problem], Reference] = computed_reference,
) -> PreparedProblem:
    """Move a problem to its device and measure its start. Raise InputError for a target that cannot be measured."""
    with SeededGlobals(traits(problem).seed, Stream.PROBLEM, not is_built_in(problem)), np.errstate(all="ignore"):
        problem = problem._placed(settings.placement.template(problem.x0))
        if settings.perturbation:
            problem.x0 = _perturbed_start(problem, settings.perturbation)
        f0, g0 = evaluate_start(problem)
        if traits(problem).validation and settings.measure in TUNED_BY:
            # Tuning needs these measures, so they are recorded without being asked for.
            measures = {**measures, **{own: choose("measure", f"hsbench.{own}") for own in TUNED_BY[settings.measure]}}
        reference = declared_reference(problem)
        if not reference:
            watched = as_declared(problem)
        elif "f_star" in declared(problem):
            watched = problem
        else:
            watched = problem.with_constants(f_star=reference.f_star)
            # A minimiser implies f*, unless the user has taken that away from the methods.
            problem = problem if "f_star" in problem.constants._removed else watched
        try:
            at_start, random_measures = _measure_start(watched, measures)
        except MissingOptimum:
            reference = compute(problem)
            watched = problem.with_constants(f_star=reference.f_star)
            # The other constants are computed now, and not when a check reads one, so that no time-out counts that.
            watched.constants._all()
            at_start, random_measures = _measure_start(watched, measures)
        # The search for a reference optimum has tested the prox already.
        doubt = "" if reference and reference.origin != "declared" else doubt_about_prox(watched, g0)
    prepared = PreparedProblem(
        problem, watched, reference, dict(measures), at_start, f0, g0, random_measures, {}, doubt
    )
    _reject_unmeasurable(prepared, settings)
    return prepared


def _perturbed_start(problem: Problem, seed: int) -> Array:
    """Return x0 with other last bits, as another processor's rounding might leave them."""
    x0 = to_numpy(problem.x0)
    sizes = np.abs(x0)
    if not sizes.any():
        # A start at 0 has no last bits, so it moves by the rounding of the optimum that it heads for.
        sizes = sizes + (1.0 if problem.x_star is None else norm(problem.x_star) / math.sqrt(len(x0)))
    moved = like(x0 + sizes * epsilon(x0) * np.random.default_rng(seed).uniform(-4, 4, len(x0)), problem.x0)
    penalty = traits(problem).penalty
    # With a step this small, the prox is the projection onto the penalty's domain.
    return penalty.prox(moved, epsilon(x0) ** 2) if penalty and penalty.value(moved) == math.inf else moved


def bound(measure: Choice, problem: Problem, is_random: bool = False) -> Callable[[Array], Any]:
    """Return the measure as a function of the iterate alone. A random one must not disturb the method's draws."""
    function = functools.partial(measure.entry.function, problem, **measure.options)

    def on_own_stream(x: Array) -> Any:
        with SeededGlobals(traits(problem).seed, Stream.MEASURE):
            return function(copy(x))

    if is_random:
        return on_own_stream
    if measure.entry.built_in and measure.entry.name == "gap" and not traits(problem).penalty:
        # The default measure, without its look-ups at every iterate.
        value, f_star = problem.value, problem.constants.f_star
        return lambda x: value(x) - f_star
    return function if measure.entry.built_in else lambda x: function(copy(x))


def _measure_start(problem: Problem, measures: Mapping[str, Choice]) -> tuple[dict[str, float], frozenset[str]]:
    at_start, random_measures = {}, set()
    for name, measure in measures.items():
        try:
            with SeededGlobals(traits(problem).seed, Stream.MEASURE, not measure.entry.built_in) as generators:
                at_start[name] = float(bound(measure, problem._with_own_memory())(problem.x0))
            if generators.was_used:
                random_measures.add(name)
        except MissingOptimum:
            raise
        except Missing as missing:
            raise InputError(f"the measure {name} cannot be taken on {traits(problem).spec}: it {missing}") from None
        except Exception as error:
            raise InputError(f"the measure {name} must give a number, but at x0: {one_line(error)}") from error
    return at_start, frozenset(random_measures)


def _reject_unmeasurable(prepared: PreparedProblem, settings: Settings) -> None:
    name, target, resolution = traits(prepared.problem).spec, settings.target, prepared.resolution
    start = prepared.at_start[settings.measure]
    if prepared.reference and prepared.f0 - prepared.reference.f_star < -resolution:
        f_star = prepared.reference.f_star
        raise InputError(f"{name} has f(x0) = {prepared.f0!r}, below its f_star = {f_star!r}; correct f_star")
    if not math.isfinite(start):
        raise InputError(f"the measure {settings.measure} is {start} at x0 of {name}; it must be finite there")
    falls_to_0 = prepared.measures[settings.measure].entry.target > 0
    if settings.measure != "gap" and target and (start < 0 or (start == 0 and not falls_to_0)):
        raise InputError(
            f"a relative target needs a positive initial value, but {settings.measure} is {start:.3g} at x0 of {name}; "
            "use the target 0"
        )
    if settings.measure == "gap" and start > resolution > target * start > 0:
        raise InputError(
            f"the target {target:g} is finer than the reference optimum of {name} can resolve: "
            f"f − f* is known to {resolution:.1e}, so use a target of {1.1 * resolution / start:.1e} or more"
        )
