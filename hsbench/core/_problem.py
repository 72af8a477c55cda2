"""The `Problem` base class: an objective with its start point and its known constants."""

import copy as copying
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from hsbench.core._arrays import Array, copy, dot, is_complex, like, norm, to_numpy
from hsbench.core._batches import Noise, Objective
from hsbench.core._constants import Constants, LazyOptimum, validated
from hsbench.core._errors import InputError, Missing, counted
from hsbench.core._penalty import Penalty, within_domain

_Problem = TypeVar("_Problem", bound="Problem")


class Segment:
    """f along v + β(x − v). A problem with structure overrides `value` and `slope` with cheaper ones."""

    def __init__(self, problem: "Problem", v: Array, x: Array) -> None:
        # Copies, because the caller may go on to change its arrays in place.
        self.problem, self.v, self.x, self.direction = problem, copy(v), copy(x), x - v

    def point(self, beta: float) -> Array:
        # v + 1·(x − v) rounds, and could land above f(x).
        return copy(self.x) if beta == 1 else self.v + beta * self.direction

    def value(self, beta: float) -> float:
        return self.problem.value(self.point(beta))

    def slope(self, beta: float) -> float:
        return dot(self.problem.gradient(self.point(beta)), self.direction)

    def value_and_gradient(self, beta: float) -> tuple[float, Array]:
        return self.problem.value_and_gradient(self.point(beta))


class Traits(NamedTuple):
    """What hsbench knows about a problem besides its mathematics. Read it with `traits(problem)`."""

    spec: str = "unnamed"
    seed: int = 0
    # Whether building the problem drew from a generator that the seed determines.
    used_seed: bool = False
    # The digest of each data file that a built-in problem was read from, by its role.
    data_files: Mapping[str, str] = {}
    is_convex: bool = True
    # The shapes of the tensors that x consists of, if it is a matrix or a module's parameters.
    shapes: tuple[tuple[int, ...], ...] = ()
    # Their names, if they are a module's.
    names: tuple[str, ...] = ()
    # The structure of the pytree that they form, if the problem is written in JAX.
    structure: Any = None
    # The number of terms, if f is a finite sum.
    rows: int | None = None
    # On a problem with noise, methods get only samples.
    noise: Noise | None = None
    # The same loss on held-out data, with no regulariser.
    held_out: "Problem | None" = None
    # The same on further rows, which tune a grid so that the held-out ones stay unseen.
    validation: "Problem | None" = None
    # With a penalty h, the objective is f + h. The problem's `value` and `gradient` remain those of f.
    penalty: Penalty | None = None
    # Whether a user wrote the Hessian-vector product, which an audit then tests.
    is_product_given: bool = False
    # By the name of a query, a function of flat vectors that JAX can trace.
    traceable: Mapping[str, Callable[..., Any]] = {}


class Problem:
    """An objective with its start point and its known constants.

    Make one with `from_functions`, `from_torch`, `from_module` or `from_jax`, or load one with `hsbench.load_problem`.
    Its queries take NumPy vectors, and are not counted.

    Args:
        x0: the start point.
        x_star: a minimiser, if one is known.
        **constants: any of f_star; H0 and H1; L; L0 and L1; ell, a function of the gradient's norm; mu; L_max;
            radius (of the level set of x0); distance (from x0 to x*); and H0_i, H1_i, L_i, L0_i and L1_i for
            each coordinate. A method that reads a constant which the problem lacks is skipped.

    Raises:
        InputError: if a point is not a finite real vector, or a constant is unknown or invalid.

    Example:
        >>> import hsbench, numpy as np
        >>> square = hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, [1.0], L=2)
        >>> square.value_and_gradient(np.array([3.0]))
        (9.0, array([6.]))
        >>> square.with_constants(L=None, H0=2).with_start([5.0])
        <Problem unnamed, 1 variable; declares H0>
    """

    # hsbench/__init__.py supplies these, because they build subclasses that are defined in a higher layer.
    from_functions: ClassVar[Callable[..., "Problem"]]
    from_torch: ClassVar[Callable[..., "Problem"]]
    from_module: ClassVar[Callable[..., "Problem"]]
    from_jax: ClassVar[Callable[..., "Problem"]]

    # The attributes, besides x0 and x_star, that move to a back end's device.
    _arrays: ClassVar[tuple[str, ...]] = ()
    _traits = Traits()

    def __init__(self, x0: Array, x_star: Array = None, **constants: Any) -> None:
        self.x0 = as_vector("x0", x0)
        self._x_star = None if x_star is None else as_vector("x_star", x_star).astype(self.x0.dtype)
        if self._x_star is not None:
            if self._x_star.shape != self.x0.shape:
                raise InputError(f"x_star has {len(self._x_star)} entries, but x0 has {len(self.x0)}")
            constants.setdefault("distance", norm(self.x0 - self._x_star))
        self._constants = Constants(validated(constants, len(self.x0)), len(self.x0))

    def __repr__(self) -> str:
        rows = f", {counted(self._traits.rows, 'row')}" if self._traits.rows else ""
        names = ", ".join(sorted({*self._constants._declared, *self._constants._lazy_names})) or "no constant"
        return f"<Problem {self._traits.spec}, {counted(self.x0.shape[0], 'variable')}{rows}; declares {names}>"

    @property
    def x_star(self) -> Array:
        """A minimiser, or None if none is known."""
        optimum = self._constants._lazy.get() if self._constants._lazy and self._x_star is None else None
        return like(optimum.x.copy(), self.x0) if optimum and optimum.is_unique else self._x_star

    @x_star.setter
    def x_star(self, x: Array) -> None:
        self._x_star = x

    @property
    def constants(self) -> Constants:
        """The known constants as attributes, such as `constants.L`. `constants.has("L")` says whether one is known."""
        return self._constants

    def with_constants(self, **constants: Any) -> Self:
        """Return a copy with these constants set, or removed if None. Raise `InputError` for an invalid constant."""
        changed = copying.copy(self)
        changed._constants = self._constants._changed(constants)
        return changed

    def with_start(self, x0: Array) -> Self:
        """Return a copy that starts at x0, or raise `InputError`. Its radius and distance are recomputed or dropped."""
        if len(self._traits.shapes) == 1 and shape_of(x0) == self._traits.shapes[0]:
            x0 = to_numpy(x0).reshape(-1)
        start, x_star, known = as_vector("x0", x0).astype(self.x0.dtype), self.x_star, self.constants
        if start.shape != self.x0.shape:
            raise InputError(f"x0 has {len(start)} entries, but the problem has {len(self.x0)}")
        if self._traits.penalty and within_domain(self._traits.penalty, start, self.x0)[1] == math.inf:
            raise outside_domain(self)
        derived = {"radius": None, "distance": None if x_star is None else norm(start - x_star)}
        if known.has("mu") and known.mu and known.has("f_star"):
            derived["radius"] = math.sqrt(2 * max(objective(self, start) - known.f_star, 0) / known.mu)
        # A constant that the user took away stays away, and one that was never there need not be taken away.
        kept = [
            name for name in derived if name not in known._removed and (derived[name] is not None or known.has(name))
        ]
        moved = self.with_constants(**{name: derived[name] for name in kept})
        moved.x0 = start
        return moved

    def value(self, x: Array) -> float:
        """Return f(x)."""
        raise NotImplementedError

    def gradient(self, x: Array) -> Array:
        """Return ∇f(x)."""
        raise NotImplementedError

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Return f(x) and ∇f(x), which may take less time than asking for each."""
        return self.value(x), self.gradient(x)

    def partial(self, x: Array, i: int) -> float:
        """Return entry i of ∇f(x), counted from 0."""
        return float(self.gradient(x)[i])

    def segment(self, v: Array, x: Array) -> Segment:
        """Return f along v + β(x − v), with `point(β)`, `value(β)`, `slope(β)` and `value_and_gradient(β)`."""
        return Segment(self, v, x)

    def hessian_vector(self, x: Array, v: Array) -> Array:
        """Return the exact product ∇²f(x)·v. A problem that cannot give it skips the method that asks."""
        raise Missing("needs Hessian-vector products, which the problem does not give")

    def penalty(self, x: Array) -> float:
        """Return h(x), where the objective is f + h. It is 0 without a penalty, and infinite outside h's domain."""
        return within_domain(self._traits.penalty, x, self.x0)[1] if self._traits.penalty else 0.0

    def prox(self, x: Array, step: float) -> Array:
        """Return the minimiser of h(u) + ‖u − x‖²/(2·step), which without a penalty is a copy of x."""
        return self._traits.penalty.prox(x, step) if self._traits.penalty else copy(x)

    # Subclasses override the methods below as their structure requires.

    def _batch(self, rows: Array) -> Objective:
        """Return the mean over these rows, plus the regulariser."""
        raise NotImplementedError

    def _batches(self, stream: Iterator[Array]) -> Iterator[Objective]:
        """Return the batch of each set of rows. A problem on a device reads ahead, to upload many at once."""
        return map(self._batch, stream)

    def _error_rate(self, x: Array) -> float:
        raise Missing("needs classes, which the problem does not have")

    def _verify_at_start(self, f0: float, g0: Array) -> None:
        """Raise InputError if the problem's further functions contradict its value and gradient at x0."""

    def _placed(self, template: Array) -> Self:
        """Return a copy whose arrays are in the library, the precision and on the device of `template`."""
        placed = copying.copy(self)
        for name in ("x0", "_x_star", *self._arrays):
            if getattr(self, name) is not None:
                setattr(placed, name, like(to_numpy(getattr(self, name)), template))
        for name in ("held_out", "validation"):
            if getattr(self._traits, name):
                set_traits(placed, **{name: getattr(self._traits, name)._placed(template)})
        return placed

    def _with_own_memory(self) -> "Problem":
        """Return this problem with caches of its own, so that untimed work never saves the method timed work."""
        return self


def traits(problem: Problem) -> Traits:
    return problem._traits


def set_traits(problem: _Problem, **changes: Any) -> _Problem:
    """Change a problem's traits in place, and return it."""
    problem._traits = problem._traits._replace(**changes)
    return problem


def objective(problem: Problem, x: Array) -> float:
    """Return f(x) + h(x). Outside the domain of h, where f may be undefined, f is not evaluated."""
    if not problem._traits.penalty:
        return problem.value(x)
    inside, penalty = within_domain(problem._traits.penalty, x, problem.x0)
    return penalty if penalty == math.inf else problem.value(inside) + penalty


def outside_domain(problem: Problem) -> InputError:
    return InputError(
        f"the start of {problem._traits.spec} lies outside the domain of its penalty, which is infinite there; "
        "start at a feasible point, such as prox(x0, 1)"
    )


def is_built_in(problem: Problem) -> bool:
    """Return whether evaluating the problem runs none of a user's code."""
    return type(problem).__module__.startswith(("hsbench.problems.linear.", "hsbench.problems.synthetic."))


def declared(problem: Problem) -> dict[str, Any]:
    """Return the constants, and x_star, that are known without computing an optimum."""
    return problem._constants._declared | ({} if problem._x_star is None else {"x_star": problem._x_star})


def as_declared(problem: _Problem) -> _Problem:
    """Return a copy without the constants that would need its optimum computed. It still knows its minimiser."""
    return problem.with_constants(**dict.fromkeys(problem._constants._lazy_names))


def lazy_optimum(problem: Problem) -> LazyOptimum | None:
    """Return how the problem computes its own f*, unless it cannot, or f* was declared or taken away."""
    return problem._constants._lazy if "f_star" in problem._constants._lazy_names else None


def shape_of(values: Array) -> tuple[int, ...]:
    """Return the shape of a user's array or nested list, or () if it has none."""
    try:
        return tuple(values.shape if hasattr(values, "shape") else np.shape(values))
    except (TypeError, ValueError, RuntimeError):
        return ()


def as_vector(name: str, values: Array) -> Array:
    """Return a user's point as a new NumPy vector in float64, or in float32 if it was given so."""
    try:
        vector = None if is_complex(values) else to_numpy(values)
        if vector is not None:
            vector = np.array(vector, dtype=np.float32 if vector.dtype == np.float32 else float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a vector of numbers") from None
    if vector is None:
        raise InputError(f"{name} is complex; give its real and imaginary parts as one real vector")
    if vector.ndim != 1 or not vector.size:
        raise InputError(f"{name} must be a vector with at least one entry, but has shape {vector.shape}")
    if not np.isfinite(vector).all():
        raise InputError(f"{name} must be finite")
    return vector
