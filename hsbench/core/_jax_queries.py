"""Lets a method ask its oracle about JAX arrays, also from inside jitted code, where each query becomes a callback."""

import sys
import threading
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from hsbench.core._arrays import Array, like, to_numpy
from hsbench.core._backends import is_jax
from hsbench.core._budget import Meter, Stop
from hsbench.core._errors import Missing, user_traceback
from hsbench.core._problem import Problem, traits
from hsbench.core._step import Step

# Which parts of each query's answer are vectors; the others are numbers.
_IS_VECTOR = {
    "value": False,
    "gradient": True,
    "value_and_gradient": (False, True),
    "partial": False,
    "hessian_vector": True,
    "prox": True,
    "penalty": False,
}
# An exception in a callback makes JAX log it at length. So after the trial's end this many callbacks give NaN, which
# ends most loops, and only then does one raise.
_MOST_LATE_CALLBACKS = 10_000
# Independent queries may be called back at once, but neither the oracle nor a problem is safe in threads.
_ONE_AT_A_TIME = threading.RLock()


class _Oracle(Protocol):
    _problem: Problem
    _meter: Meter

    def _charge_only(self, query: str) -> None: ...


def is_traced(value: object) -> bool:
    return isinstance(value, sys.modules["jax"].core.Tracer)


def answer(oracle: _Oracle, query: Callable[..., Any], *arguments: Any) -> Any:
    """Answer a query, which is a bound method of the oracle or of a batch, whose point is a JAX array."""
    jax, x = sys.modules["jax"], arguments[0]
    if not any(map(is_traced, arguments)):
        found = _on_host(oracle, query, arguments)
        return jax.tree.map(lambda part: jax.numpy.asarray(part) if np.ndim(part) else float(part), found)
    if getattr(query, "__self__", None) is not oracle:
        raise TypeError("a batch is drawn in Python, so jitted code would reuse it for ever; query it outside jit")
    if x.shape != oracle._problem.x0.shape:
        raise ValueError(f"the oracle was asked at a point of shape {x.shape}, not {oracle._problem.x0.shape}")
    if query.__name__ != "value":
        return _traced_answer(oracle, query.__name__, *arguments)

    @jax.custom_jvp
    def value(point: Array) -> Array:
        return _traced_answer(oracle, "value", point)

    @value.defjvp
    def value_and_slope(points: Any, tangents: Any) -> tuple[Array, Array]:
        return value(points[0]), _traced_answer(oracle, "gradient", points[0]) @ tangents[0]

    # A checkpoint puts the gradient off until it is used. A search that linearises at each trial point never uses most.
    return jax.checkpoint(value, prevent_cse=False)(x)


def _on_host(oracle: _Oracle, query: Callable[..., Any], arguments: Any) -> Any:
    """Ask in the problem's own arrays, and answer in NumPy's with the precision of the point."""
    dtype, x0 = np.asarray(arguments[0]).dtype, oracle._problem.x0
    found = query(*(like(np.array(own), x0) if np.ndim(own) else np.asarray(own).item() for own in arguments))
    return sys.modules["jax"].tree.map(lambda part: np.asarray(to_numpy(part), dtype), found)


def _traced_answer(oracle: _Oracle, name: str, *arguments: Any) -> Any:
    jax, x = sys.modules["jax"], arguments[0]
    native, kinds = traits(oracle._problem).traceable.get(name), _IS_VECTOR[name]
    if native:
        # JAX may deadlock if a callback calls JAX. So a problem in JAX joins the trace, and the callback only counts.
        def count(*_: Any) -> Any:
            oracle._charge_only(name)
            return np.ones((), x.dtype)

        one = _callback(oracle, count, jax.ShapeDtypeStruct((), x.dtype), arguments)
        return jax.tree.map(lambda part: one * part.astype(x.dtype), native(*arguments))
    shapes = jax.tree.map(lambda is_vector: jax.ShapeDtypeStruct(x.shape if is_vector else (), x.dtype), kinds)
    return _callback(oracle, lambda *given: _on_host(oracle, getattr(oracle, name), given), shapes, arguments)


def _callback(oracle: _Oracle, function: Callable[..., Any], shapes: Any, arguments: Any) -> Any:
    jax = sys.modules["jax"]
    blank = jax.tree.map(lambda shape: np.full(shape.shape, np.nan, shape.dtype), shapes)
    return jax.pure_callback(_guarded(oracle, function, blank), shapes, *arguments, vmap_method="sequential")


def _guarded(oracle: _Oracle, function: Callable[..., Any], blank: Any) -> Callable[..., Any]:
    """No exception can cross compiled code, so the first one becomes the trial's end, which the next report raises."""
    meter, late = oracle._meter, 0

    def guarded(*arguments: Any) -> Any:
        nonlocal late
        try:
            with _ONE_AT_A_TIME:
                if not meter.end:
                    return function(*arguments)
        except Stop as stop:
            meter.end = stop
        except Missing as missing:
            meter.end = Stop("skipped", str(missing), missing)
        except Exception as error:
            meter.end = Stop("error", user_traceback(error), error)
        late += 1
        if late > _MOST_LATE_CALLBACKS:
            raise RuntimeError("the trial has ended, and this error stops the method's compiled loop")
        return blank

    return guarded


def arrived(step: Array | Step, report: Callable[[Array | Step], None], oracle: _Oracle) -> Array | Step | None:
    """Return a step with its JAX arrays computed, as NumPy's. Inside jitted code, have it reported later instead."""
    fields = vars(step) if isinstance(step, Step) else {"x": step}
    arrays = {name: value for name, value in fields.items() if is_jax(value)}
    if not arrays:
        return step

    def rebuilt(computed: dict[str, Array]) -> Array | Step:
        whole = fields | {name: np.asarray(value) for name, value in computed.items()}
        return Step(**whole) if isinstance(step, Step) else whole["x"]

    if not any(map(is_traced, arrays.values())):
        return rebuilt(arrays)
    from jax.experimental import io_callback

    io_callback(_guarded(oracle, lambda computed: report(rebuilt(computed)), None), None, arrays, ordered=True)
    return None


def wait_for_callbacks() -> None:
    """A method may return while its compiled code is still asking and reporting."""
    if "jax" in sys.modules:
        sys.modules["jax"].effects_barrier()
