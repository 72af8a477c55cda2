"""Problems from a user's functions: `Problem.from_functions` and `Problem.from_torch`."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array, copy, epsilon, is_complex, like, namespace, norm, to_numpy
from hsbench.core._backends import import_torch
from hsbench.core._batches import Objective
from hsbench.core._constants import Constants, validated_own
from hsbench.core._errors import InputError, one_line
from hsbench.core._problem import Problem, Segment, set_traits, shape_of, traits
from hsbench.core._spec import Count, checked
from hsbench.problems._autograd import times_hessian


def from_functions(
    value: Callable[[Array], Any],
    gradient: Callable[[Array], Array],
    x0: Array,
    *,
    x_star: Array = None,
    partial: Callable[[Array, int], Any] | None = None,
    segment: Callable[[Array, Array], Any] | None = None,
    n: int | None = None,
    batch: Callable[[Array, Array], tuple[Any, Array]] | None = None,
    value_and_gradient: Callable[[Array], tuple[Any, Array]] | None = None,
    extra: Mapping[str, Any] | None = None,
    hessian_vector: Callable[[Array, Array], Array] | None = None,
    penalty: Callable[[Array], Any] | None = None,
    prox: Callable[[Array, float], Array] | None = None,
    **constants: Any,
) -> Problem:
    """Return a problem made of plain functions and any constants that are known.

    A function that raises `OverflowError`, as `math.exp` does, is taken to be infinite at that point.

    Args:
        value: returns f(x).
        gradient: returns ∇f(x).
        x0: the start point. If it is a matrix, the functions get matrices, while methods get a flat vector.
        x_star: a minimiser, if one is known.
        partial: `partial(x, i)` returns entry i of the flat gradient. It only saves time.
        segment: `segment(v, x)` returns an object with `value(β)` and `slope(β)` at v + β(x − v). It only saves time.
        n: the number of terms, if f is a finite sum.
        batch: `batch(x, rows)` returns the mean value and the mean gradient of those terms.
        value_and_gradient: returns both, for a method that asks for both. It only saves time.
        extra: constants of your own, as in {"L_inf": 3}, which a method reads as `oracle.constants.L_inf`.
        hessian_vector: `hessian_vector(x, v)` returns ∇²f(x)·v. Without it, methods that ask for one are skipped.
        penalty: returns h(x), for a convex h that may be infinite outside a set. The objective is then f + h, and
            f_star and x_star are about that sum.
        prox: `prox(x, step)` returns the minimiser of h(u) + ‖u − x‖²/(2·step). For a set, that is the projection.
        **constants: as for `Problem`, such as f_star, H0, H1 and L.

    Raises:
        InputError: if a point or a constant is invalid, or `n` lacks `batch`, or `penalty` lacks `prox`.

    Example:
        >>> import hsbench
        >>> bowl = hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, [1, 2], f_star=0, L=2)
        >>> hsbench.run(bowl, "gd").status
        'reached'
    """
    if (n is None) != (batch is None):
        raise InputError("a finite sum needs both n and batch(x, rows), which returns a value and a gradient")
    given = _Functions(value, gradient, value_and_gradient, partial, segment, batch, hessian_vector, penalty, prox)
    problem = _FunctionProblem(given, x0, x_star, **constants)
    problem._is_pair_given = value_and_gradient is not None
    if extra is not None:
        problem._constants = Constants(problem._constants._declared | validated_own(extra), len(problem.x0))
    return set_traits(problem, rows=checked("n", n, Count | None), is_product_given=hessian_vector is not None)


def from_torch(
    function: Callable[[Any], Any],
    x0: Array,
    *,
    x_star: Array = None,
    penalty: Callable[[Any], Any] | None = None,
    prox: Callable[[Any, float], Any] | None = None,
    **constants: Any,
) -> Problem:
    """Return a problem whose derivatives come from torch's autograd. It runs on either back end.

    Args:
        function: returns f(x) for a tensor x.
        x0: the start point. If it is a matrix, the function gets matrices, while methods get a flat vector.
        x_star: a minimiser, if one is known.
        penalty: as for `from_functions`, but of a tensor.
        prox: as for `from_functions`, but of a tensor.
        **constants: as for `Problem`, such as f_star, H0, H1 and L.

    Raises:
        InputError: if torch is not installed, or a point or a constant is invalid.

    Example:
        >>> import hsbench
        >>> hsbench.run(hsbench.Problem.from_torch(lambda x: x.cosh().sum(), [1, 2], f_star=2), "adgd").status
        'reached'
    """
    f = _Autograd(function, str(x0.device) if hasattr(x0, "detach") else "cpu")
    given = _Functions(f.value, f.gradient, f.value_and_gradient, hessian_vector=f.hessian_vector)
    given = given._replace(penalty=f.on_tensors(penalty), prox=f.on_tensors(prox))
    return _FunctionProblem(given, x0, x_star, **constants)


class _Autograd:
    """Differentiates a function of one tensor. It takes arrays of either back end, and returns tensors."""

    def __init__(self, function: Callable[[Any], Any], device: str) -> None:
        """NumPy's arrays go to `device`, where the function's own data is taken to be."""
        self._differentiate, self._function, self._device = import_torch().func.grad_and_value, function, device

    def _tensor(self, x: Array) -> Any:
        return import_torch().as_tensor(x, device=self._device) if isinstance(x, np.ndarray) else x

    def on_tensors(self, function: Any) -> Any:
        return functools.partial(self._call_with_tensor, function) if callable(function) else function

    def _call_with_tensor(self, function: Callable[..., Any], x: Array, *arguments: Any) -> Any:
        return function(self._tensor(x), *arguments)

    def value(self, x: Array) -> Array:
        return self._function(self._tensor(x))

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[Array, Array]:
        gradient, value = self._differentiate(self._function)(self._tensor(x))
        return value, gradient.detach()

    def hessian_vector(self, x: Array, v: Array) -> Array:
        point = self._tensor(x).detach().requires_grad_()
        return times_hessian(lambda: self._function(point), [point], [self._tensor(v)])[0]


class _Functions(NamedTuple):
    value: Callable[[Array], Any]
    gradient: Callable[[Array], Array]
    value_and_gradient: Callable[[Array], tuple[Any, Array]] | None = None
    partial: Callable[[Array, int], Any] | None = None
    segment: Callable[[Array, Array], Any] | None = None
    batch: Callable[[Array, Array], tuple[Any, Array]] | None = None
    hessian_vector: Callable[[Array, Array], Array] | None = None
    penalty: Callable[[Array], Any] | None = None
    prox: Callable[[Array, float], Array] | None = None


class _OnMatrices(NamedTuple):
    """Makes functions of a matrix, or of an array with more axes, into functions of a flat vector."""

    given: Any
    shape: tuple[int, ...]

    def functions(self) -> _Functions:
        return _Functions(*(own and getattr(self, name) for name, own in self.given._asdict().items()))

    def value(self, x: Array) -> Any:
        return self.given.value(x.reshape(self.shape))

    def gradient(self, x: Array) -> Array:
        return self._flat(self.given.gradient(x.reshape(self.shape)))

    def value_and_gradient(self, x: Array) -> Any:
        return self._flat_pair(self.given.value_and_gradient(x.reshape(self.shape)))

    def partial(self, x: Array, i: int) -> Any:
        return self.given.partial(x.reshape(self.shape), i)

    def segment(self, v: Array, x: Array) -> Any:
        return self.given.segment(v.reshape(self.shape), x.reshape(self.shape))

    def batch(self, x: Array, rows: Array) -> Any:
        return self._flat_pair(self.given.batch(x.reshape(self.shape), rows))

    def hessian_vector(self, x: Array, v: Array) -> Array:
        return self._flat(self.given.hessian_vector(x.reshape(self.shape), v.reshape(self.shape)), "the product")

    def penalty(self, x: Array) -> Any:
        return self.given.penalty(x.reshape(self.shape))

    def prox(self, x: Array, step: float) -> Array:
        found = self.given.prox(x.reshape(self.shape), step)
        # Libraries of proxes often flatten their results, row by row.
        return found if shape_of(found) == tuple(x.shape) else self._flat(found, "the prox")

    def _flat_pair(self, found: Any) -> Any:
        return (found[0], self._flat(found[1])) if isinstance(found, tuple | list) and len(found) == 2 else found

    def _flat(self, gradient: Array, name: str = "the gradient") -> Array:
        # A transposed gradient has the right number of entries, and would be flattened in the wrong order.
        if shape_of(gradient) != self.shape:
            raise ValueError(f"{name} has shape {shape_of(gradient)}, but x0 has {self.shape}")
        return (gradient if hasattr(gradient, "detach") else np.asarray(gradient)).reshape(-1)


class _FunctionProblem(Problem):
    """Copies every array that passes, since a function may change its argument or return a buffer that it reuses."""

    # Whether the user wrote `value_and_gradient`, which can then disagree with the other two functions.
    _is_pair_given = False

    def __init__(self, given: _Functions, x0: Array, x_star: Array, **constants: Any) -> None:
        if not ((given.penalty, given.prox) == (None, None) or (callable(given.penalty) and callable(given.prox))):
            raise InputError(
                "a composite objective needs two functions, penalty(x) and prox(x, step); for a constraint, the "
                "penalty is 0 inside the set and math.inf outside, and the prox is the projection"
            )
        if len(shape := shape_of(x0)) > 1:
            if x_star is not None and shape_of(x_star) != shape:
                raise InputError(f"x_star has shape {shape_of(x_star)}, but x0 has {shape}")
            x0, x_star = (None if point is None else np.asarray(to_numpy(point)).reshape(-1) for point in (x0, x_star))
            given = _OnMatrices(given, shape).functions()
            set_traits(self, shapes=(shape,))
        super().__init__(x0, x_star, **constants)
        self._given = given
        set_traits(self, penalty=given.penalty and _GivenPenalty(given.penalty, given.prox))

    def value(self, x: Array) -> float:
        try:
            return _number(self._given.value(copy(x)))
        except OverflowError:
            return math.inf

    def gradient(self, x: Array) -> Array:
        try:
            return _as_gradient(self._given.gradient(copy(x)), x)
        except OverflowError:
            return _overflowed_gradient(x)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        if not self._given.value_and_gradient:
            return super().value_and_gradient(x)
        return _pair("value_and_gradient(x)", self._given.value_and_gradient, x)

    def partial(self, x: Array, i: int) -> float:
        try:
            return _number(self._given.partial(copy(x), i)) if self._given.partial else super().partial(x, i)
        except OverflowError:
            return float(_overflowed_gradient(x)[i])

    def segment(self, v: Array, x: Array) -> Segment:
        return _GivenSegment(self, v, x, self._given.segment) if self._given.segment else super().segment(v, x)

    def hessian_vector(self, x: Array, v: Array) -> Array:
        if not self._given.hessian_vector:
            return super().hessian_vector(x, v)
        return _as_vector("hessian_vector(x, v)", self._given.hessian_vector(copy(x), copy(v)), x)

    def _batch(self, rows: Array) -> Objective:
        return _GivenBatch(self._given.batch, rows)

    def _verify_at_start(self, f0: float, g0: Array) -> None:
        name, rows = traits(self).spec, traits(self).rows
        if not (rows or self._is_pair_given):
            return
        allowed = 1e-3 * (abs(f0) + norm(g0)) + epsilon(self.x0) ** 0.5
        if self._is_pair_given and not max(abs(self.value(self.x0) - f0), norm(self.gradient(self.x0) - g0)) <= allowed:
            raise InputError(f"value_and_gradient of {name} disagrees with its value or its gradient at x0")
        if not rows:
            return
        try:
            f, g = self._batch(np.arange(rows)).value_and_gradient(self.x0)
            value_error, gradient_error = abs(f - f0), norm(g - g0)
        except Exception as error:
            raise InputError(f"cannot evaluate the batch of all rows of {name}: {one_line(error)}") from error
        if not (value_error <= allowed and gradient_error <= allowed):
            raise InputError(
                f"the batch of all rows of {name} is not f: at x0 the values differ by {value_error:.3g} and the "
                f"gradients by {gradient_error:.3g}. batch(x, rows) must give the mean over the rows, "
                "plus any regulariser"
            )


class _GivenPenalty(NamedTuple):
    function: Any
    prox_function: Any

    def value(self, x: Array) -> float:
        value = self.function(copy(x))
        if isinstance(value, bool) or str(getattr(value, "dtype", "")).endswith("bool"):
            raise TypeError("the penalty returned true or false; return 0 inside its set, and math.inf outside")
        return _number(value)

    def prox(self, x: Array, step: float) -> Array:
        return _as_vector("prox(x, step)", self.prox_function(copy(x), step), x)


class _GivenBatch(NamedTuple):
    function: Any
    rows: Array

    def value(self, x: Array) -> float:
        return self.value_and_gradient(x)[0]

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        return _pair("batch(x, rows)", self.function, x, self.rows.copy())


class _GivenSegment(Segment):
    def __init__(self, problem: Problem, v: Array, x: Array, make: Callable[[Array, Array], Any]) -> None:
        super().__init__(problem, v, x)
        self._given = make(self.v, self.x)

    def value(self, beta: float) -> float:
        try:
            return _number(self._given.value(beta))
        except OverflowError:
            return math.inf

    def slope(self, beta: float) -> float:
        try:
            return _number(self._given.slope(beta))
        except OverflowError:
            return super().slope(beta)


def _pair(name: str, function: Callable[..., Any], x: Array, *arguments: Any) -> tuple[float, Array]:
    """Call a user's function that returns a value and a gradient."""
    try:
        found = function(copy(x), *arguments)
    except OverflowError:
        return math.inf, _overflowed_gradient(x)
    if not (isinstance(found, tuple | list) and len(found) == 2):
        raise TypeError(f"{name} must return a pair (value, gradient)")
    return _number(found[0]), _as_gradient(found[1], x)


def _overflowed_gradient(x: Array) -> Array:
    """Return an infinite gradient that points away from the origin, so that a line search backs off."""
    xp = namespace(x)
    return xp.copysign(xp.full_like(x, math.inf), x)


def _number(value: Any) -> float:
    # `.item()` also takes the one-element array that a formula in one variable gives.
    return float(value.item() if hasattr(value, "item") else value)


def _as_vector(name: str, values: Array, x: Array) -> Array:
    vector = None if values is None else _as_gradient(values, x)
    if vector is None or vector.shape != x.shape:
        found = "None" if vector is None else f"shape {tuple(vector.shape)}"
        raise ValueError(f"{name} returned {found} for a point of shape {tuple(x.shape)}")
    return vector


def _as_gradient(values: Array, x: Array) -> Array:
    if getattr(values, "dtype", None) is not x.dtype and is_complex(values):
        raise TypeError("the gradient is complex")
    g = copy(like(values, x))
    return g if g.ndim else g[None]
