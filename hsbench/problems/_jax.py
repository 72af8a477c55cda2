"""`Problem.from_jax`: a problem whose derivatives come from JAX."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hsbench.core._arrays import Array, to_numpy
from hsbench.core._backends import import_jax
from hsbench.core._errors import InputError, one_line
from hsbench.core._problem import Problem, set_traits
from hsbench.problems._functions import from_functions


def from_jax(
    function: Callable[[Any], Any],
    x0: Any,
    *,
    x_star: Any = None,
    penalty: Callable[[Any], Any] | None = None,
    prox: Callable[[Any, Any], Any] | None = None,
    **constants: Any,
) -> Problem:
    """Return a problem whose gradient and Hessian-vector products come from JAX. Its functions are jitted.

    It computes in the precision of x0, whether or not JAX's 64-bit mode is on. Lists of numbers count as float64.

    Args:
        function: returns f(x), where x has the form of x0.
        x0: the start: an array of any shape, or a pytree of arrays. Methods get a flat vector, and `oracle.shapes`.
        x_star: a minimiser in the same form, if one is known.
        penalty: as for `from_functions`, in code that JAX can trace.
        prox: as for `from_functions`, in code that JAX can trace.
        **constants: as for `Problem`, such as f_star, H0, H1 and L.

    Raises:
        InputError: if JAX is not installed, or a point or a constant is invalid.

    Example:
        >>> import hsbench, jax.numpy as jnp
        >>> hsbench.run(hsbench.Problem.from_jax(lambda x: jnp.cosh(x).sum(), [1, 2], f_star=2), "adgd").status
        'reached'
    """
    leaves, structure = _leaves(x0)
    shapes = tuple(leaf.shape for leaf in leaves)
    flat = _FlatFunctions(function, penalty, prox, structure, shapes)
    on_host: dict[str, Any] = {name: functools.partial(flat.on_host, name) for name in flat.names()}
    if x_star is not None and tuple(leaf.shape for leaf in _leaves(x_star)[0]) != shapes:
        raise InputError(f"x_star must have the form of x0, whose arrays have the shapes {shapes}")
    minimiser = None if x_star is None else _joined(_leaves(x_star)[0])
    problem = from_functions(x0=_joined(leaves), x_star=minimiser, **on_host, **constants)
    traceable = {name: functools.partial(flat.traced, name) for name in (*flat.names(), "partial")}
    is_vector = len(shapes) == 1 and len(shapes[0]) <= 1
    set_traits(problem, shapes=() if is_vector else shapes, structure=structure)
    return set_traits(problem, traceable=traceable, is_product_given=False)


def _leaves(tree: Any) -> tuple[list[Array], Any]:
    def is_numbers(node: Any) -> bool:
        return isinstance(node, list | tuple) and all(isinstance(n, int | float) or is_numbers(n) for n in node)

    leaves, structure = import_jax().tree.flatten(tree, is_leaf=is_numbers)
    try:
        arrays = [to_numpy(leaf) for leaf in leaves]
    except (TypeError, ValueError) as error:
        raise InputError(f"x0 must be an array or a pytree of arrays: {one_line(error)}") from None
    if not arrays or any(array.dtype.kind not in "fiuc" for array in arrays):
        raise InputError("x0 must be an array of numbers, or a pytree of such arrays and nothing else")
    return arrays, structure


def _joined(leaves: list[Array]) -> Array:
    return np.concatenate([leaf.reshape(-1) for leaf in leaves])


class _FlatFunctions:
    """The user's functions and their derivatives, as functions of one vector."""

    def __init__(self, function: Any, penalty: Any, prox: Any, structure: Any, shapes: Any) -> None:
        self._given = function, penalty, prox, structure, shapes
        self._compiled: dict[str, Any] = {}

    def __reduce__(self) -> Any:
        return _FlatFunctions, self._given

    def names(self) -> list[str]:
        optional = [
            name for name, given in zip(("penalty", "prox"), self._given[1:3], strict=True) if given is not None
        ]
        return ["value", "gradient", "value_and_gradient", "hessian_vector", *optional]

    def traced(self, name: str, x: Array, *more: Any) -> Any:
        jax, (function, penalty, prox, structure, shapes) = import_jax(), self._given

        def as_given(vector: Array) -> Any:
            pieces = jax.numpy.split(vector, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
            return structure.unflatten([piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)])

        def f(vector: Array) -> Array:
            return jax.numpy.reshape(function(as_given(vector)), ())

        queries: dict[str, Callable[..., Any]] = {
            "value": f,
            "gradient": jax.grad(f),
            "value_and_gradient": jax.value_and_grad(f),
            "partial": lambda vector, i: jax.grad(f)(vector)[i],
            "hessian_vector": lambda vector, v: jax.grad(lambda point: jax.grad(f)(point) @ v)(vector),
            "penalty": lambda vector: jax.numpy.asarray(penalty(as_given(vector)), vector.dtype),
            "prox": lambda vector, step: jax.numpy.concatenate(
                [leaf.reshape(-1) for leaf in jax.tree.leaves(prox(as_given(vector), step))]
            ),
        }
        return queries[name](x, *more)

    def on_host(self, name: str, x: Array, *more: Any) -> Any:
        jax = import_jax()
        if name not in self._compiled:
            self._compiled[name] = jax.jit(functools.partial(self.traced, name))
        point, others = to_numpy(x), [own if np.ndim(own) == 0 else to_numpy(own) for own in more]
        # Without 64-bit mode, JAX would silently compute a float64 problem in float32.
        with jax.enable_x64(point.dtype == np.float64 or jax.config.jax_enable_x64):
            found = self._compiled[name](point, *others)
        return tuple(map(np.array, found)) if isinstance(found, tuple) else np.array(found)
