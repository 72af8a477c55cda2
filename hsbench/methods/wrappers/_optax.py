"""`optax_method`, which registers an optax optimizer as a method."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hsbench.core._arrays import Array, like, to_numpy
from hsbench.core._backends import import_jax
from hsbench.core._batches import Objective
from hsbench.core._errors import InputError
from hsbench.core._oracle import Oracle
from hsbench.core._portable import signature
from hsbench.core._registry import preloads
from hsbench.core._step import Step
from hsbench.methods.wrappers._registering import keywords_for, register

# What `update` may need besides the gradient, from the least to the most.
_EXTRA_ARGUMENTS = ((), ("value",), ("value", "grad", "value_fn"))


def optax_method(name: str, optimizer: Any, **defaults: Any) -> None:
    """Register an optax optimizer as a method. Nothing is returned; refer to the method by `name`.

    An iteration is one jitted `update`, in the problem's precision. The queries of a line search are counted, and
    compilation is not timed. Function values are charged only if the optimizer uses them.

    Args:
        name: the method's name.
        optimizer: a function that returns a gradient transformation, such as `optax.adam`, or a transformation itself.
            It works on the pytree of `from_jax`, on a dict of a module's named parameters, or else on one array.
        **defaults: the function's arguments, which options in a spec override. hsbench handles `batch` itself: it is
            the mini-batch size, and by default steps use the full gradient.

    Raises:
        InputError: if JAX is not installed, or `optimizer` is neither a function nor a transformation.

    Example:
        >>> import hsbench, optax
        >>> hsbench.optax_method("optax-lbfgs", optax.lbfgs, memory_size=20)
        >>> hsbench.run("chain-cosh", "optax-lbfgs").status
        'reached'
    """
    import_jax()
    is_built = hasattr(optimizer, "init") and hasattr(optimizer, "update")
    if not (is_built or callable(optimizer)):
        raise InputError("optimizer must be a function such as optax.adam, or a gradient transformation")
    parameters = [] if is_built else list(signature(optimizer).parameters.values())
    if is_built and defaults.keys() - {"batch"}:
        raise InputError("a transformation has its hyperparameters built in; give the function that makes it instead")

    @preloads("jax", "optax")
    def steps(oracle: Oracle, x: Array, **options: Any) -> Iterator[Step]:
        keywords = keywords_for(options, parameters, defaults)
        batch = None if any(p.name == "batch" for p in parameters) else keywords.pop("batch", None)
        rate = keywords.get("learning_rate")
        with oracle._untimed():
            loop = _Loop(oracle, x, lambda: optimizer if is_built else optimizer(**keywords), bool(batch))
        while True:
            x = loop.step(oracle.sample(batch) if batch else oracle)
            yield Step(x, eta=rate if isinstance(rate, int | float) else None)

    register(name, steps, type(optimizer) if is_built else optimizer, parameters, defaults)


@contextmanager
def _precision(dtype: Any) -> Iterator[None]:
    """Switch 64-bit mode on for all threads. Callbacks run in others, which `jax.enable_x64` does not reach."""
    config = import_jax().config
    before = config.jax_enable_x64
    config.update("jax_enable_x64", before or dtype == np.float64)
    try:
        yield
    finally:
        config.update("jax_enable_x64", before)


def _evaluation_point(optax: Any, state: Any, parameters: Any) -> Any:
    """Return the parameters, or the answer of any schedule-free optimizer within the state, however it is wrapped."""
    tree = import_jax().tree

    def is_schedule_free(node: Any) -> bool:
        return isinstance(node, optax.contrib.ScheduleFreeState)

    def is_masked(node: Any) -> bool:
        return isinstance(node, optax.MaskedNode)

    def evaluated(inner: Any, z: Any, y: Any) -> Any:
        return y if is_masked(z) else optax.contrib.schedule_free_eval_params(inner._replace(z=z), y)

    for inner in filter(is_schedule_free, tree.leaves(state, is_leaf=is_schedule_free)):
        parameters = tree.map(functools.partial(evaluated, inner), inner.z, parameters, is_leaf=is_masked)
    return parameters


class _Loop:
    """The state of an optimizer, with its update compiled."""

    def __init__(self, oracle: Oracle, x: Array, make: Callable[[], Any], has_batches: bool) -> None:
        import optax

        jax = import_jax()
        self._oracle, self._template, self._x, self._has_batches = oracle, x, to_numpy(x), has_batches
        # The value and the gradient at x, if a line search has left them behind.
        self._known: tuple[Any, Any] | None = None
        with _precision(self._x.dtype):
            self._transformation = make()
            self._state = self._transformation.init(self._as_parameters(jax.numpy.asarray(self._x)))
            example = self._x, self._state, self._x[0], self._x
            for self._extra in _EXTRA_ARGUMENTS:
                try:
                    # The state's types may settle only in the first update, which would compile it a second time.
                    self._compiled = jax.jit(lambda *given: self._update(optax, *given))
                    self._compiled.lower(*example).compile()
                    break
                except TypeError as error:
                    if "missing" not in str(error) or self._extra is _EXTRA_ARGUMENTS[-1]:
                        raise
        if has_batches and "value_fn" in self._extra:
            raise ValueError("a line search runs inside jitted code, where batches cannot be queried; leave out batch")

    def _as_parameters(self, vector: Array) -> Any:
        shapes, known = self._oracle.shapes, self._oracle._traits
        pieces = import_jax().numpy.split(vector, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        arrays = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
        if known.structure is not None:
            return known.structure.unflatten(arrays)
        return dict(zip(known.names, arrays, strict=True)) if known.names else arrays[0]

    def _as_vector(self, parameters: Any) -> Array:
        jax = import_jax()
        # JAX would sort the names.
        leaves = [parameters[name] for name in self._oracle._traits.names] or jax.tree.leaves(parameters)
        return jax.numpy.concatenate([leaf.reshape(-1) for leaf in leaves]).astype(self._x.dtype)

    def _update(self, optax: Any, x: Array, state: Any, value: Array, g: Array) -> tuple[Array, Any, Array, Any]:
        """Return the next point and state, the point to report, and what a line search knows at the next point."""
        parameters, gradient = self._as_parameters(x), self._as_parameters(g)
        offered = {"value": value, "grad": gradient, "value_fn": lambda at: self._oracle.value(self._as_vector(at))}
        updates, state = self._transformation.update(
            gradient, state, parameters, **{k: offered[k] for k in self._extra}
        )
        parameters = optax.apply_updates(parameters, updates)
        answer = _evaluation_point(optax, state, parameters)
        kept = [optax.tree_utils.tree_get(state, key) for key in ("value", "grad") if "value_fn" in self._extra]
        known = (kept[0], self._as_vector(kept[1])) if kept and all(own is not None for own in kept) else None
        return self._as_vector(parameters), state, self._as_vector(answer), known

    def step(self, objective: Objective) -> Array:
        x = like(self._x.copy(), self._template)
        if self._known and math.isfinite(self._known[0]):
            value, g = self._known
        else:
            value, g = objective.value_and_gradient(x) if self._extra else (math.nan, objective.gradient(x))
        with _precision(self._x.dtype):
            x, self._state, answer, self._known = self._compiled(
                self._x, self._state, self._x.dtype.type(value), to_numpy(g)
            )
            # This waits for the update, whose callbacks need the precision too.
            self._x = np.asarray(x)
            return like(np.array(answer), self._template)
