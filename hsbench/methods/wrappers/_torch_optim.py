"""Wraps a torch optimizer as a method."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from inspect import Parameter
from typing import Any, NamedTuple

from hsbench.core._arrays import Array, like
from hsbench.core._backends import import_torch
from hsbench.core._errors import InputError
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method, preloads
from hsbench.core._spec import Count
from hsbench.core._step import Step


class _StepConvention(NamedTuple):
    """How an optimizer's `step` expects to get its gradient. Its signature does not reveal this."""

    takes_closure: bool
    needs_value: bool
    needs_gradient_first: bool


_CONVENTIONS = [
    _StepConvention(True, False, False),
    _StepConvention(True, True, False),
    _StepConvention(False, False, True),
    _StepConvention(True, True, True),
]


class _Driver:
    """An optimizer on tensors of these shapes, which together are one vector."""

    def __init__(self, make: Callable[[list[Any]], Any], x: Array, shapes: list[tuple[int, ...]]) -> None:
        self._torch, self._x, self._sizes = import_torch(), x, [math.prod(shape) for shape in shapes]
        pieces = zip(self._torch.as_tensor(x).split(self._sizes), shapes, strict=True)
        self._tensors = [piece.reshape(shape).clone().requires_grad_() for piece, shape in pieces]
        self.optimizer, self.loss = make(self._tensors), None

    def _point(self) -> Array:
        return like(self._torch.cat([tensor.detach().reshape(-1) for tensor in self._tensors]), self._x)

    def step(self, objective: Any, convention: _StepConvention) -> Array:
        """The next iterate."""

        def closure() -> Any:
            x = self._point()
            value, g = objective.value_and_gradient(x) if convention.needs_value else (None, objective.gradient(x))
            g = self._torch.as_tensor(g)
            for tensor, piece in zip(self._tensors, g.split(self._sizes), strict=True):
                tensor.grad = piece.reshape(tensor.shape)
            self.loss = None if value is None else g.new_tensor(value)
            return self.loss

        # A schedule-free optimizer holds one point while it trains, and another as its answer.
        has_modes = hasattr(self.optimizer, "train") and hasattr(self.optimizer, "eval")
        if has_modes:
            self.optimizer.train()
        if convention.needs_gradient_first:
            closure()
        self.optimizer.step(*([closure] if convention.takes_closure else []))
        if has_modes:
            self.optimizer.eval()
        return self._point()


class _TestQuadratic:
    """A function to try an optimizer on."""

    was_asked = False

    def gradient(self, x: Array) -> Array:
        self.was_asked = True
        return x - 1

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        return float((x - 1) @ (x - 1)) / 2, self.gradient(x)


def _detect_convention(make: Callable[[list[Any]], Any], x: Array, shapes: list[tuple[int, ...]]) -> _StepConvention:
    """Return the cheapest calling convention that works on a test function."""
    for convention in _CONVENTIONS:
        driver, quadratic = _Driver(make, x, shapes), _TestQuadratic()
        closure = inspect.signature(driver.optimizer.step).parameters.get("closure")
        if closure and closure.default is closure.empty and not convention.needs_value:
            continue
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            for _ in range(2):
                driver.step(quadratic, convention)
            if quadratic.was_asked:
                return convention
    # None works, so let the optimizer raise its own error in the trial.
    return _CONVENTIONS[1]


def _options(optimizer: Any, defaults: dict[str, Any]) -> list[Parameter]:
    """Return the optimizer's options. If a default is a tuple, as for `betas`, a list is one value and not a grid."""
    _, *own = inspect.signature(optimizer).parameters.values()
    named = {p.name: p.default for p in own if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)} | defaults
    options = [
        Parameter(
            name, Parameter.KEYWORD_ONLY, default=value, annotation=list if isinstance(value, tuple | list) else Any
        )
        for name, value in named.items()
    ]
    return options + [parameter for parameter in own if parameter.kind is parameter.VAR_KEYWORD]


def _like_default(value: Any, default: Any) -> Any:
    if not isinstance(value, list):
        return value
    takes_floats = isinstance(default, tuple | list) and all(isinstance(item, float) for item in default)
    return tuple(float(item) if takes_floats and isinstance(item, int) else item for item in value)


def torch_method(name: str, optimizer: Any, **defaults: Any) -> None:
    """Register a torch optimizer as a method. Nothing is returned; refer to the method by `name`.

    Each call of `optimizer.step` is one iteration. Function values are charged only if the optimizer uses them.

    Args:
        name: the method's name.
        optimizer: a class, a `functools.partial` of one, or any function from a list of tensors to an optimizer.
        **defaults: the optimizer's hyperparameters, which options in a spec override. hsbench handles two itself:
            `batch` is the mini-batch size (by default, steps use the full gradient), and `scheduler` is a function
            that takes the optimizer and returns a learning-rate scheduler, which steps after each iteration.

    Raises:
        InputError: if torch is not installed, or `optimizer` is not a callable that takes the parameters.

    Example:
        >>> import hsbench, torch
        >>> hsbench.torch_method("rmsprop", torch.optim.RMSprop, lr=0.01, batch=20)
        >>> hsbench.run("classification", "rmsprop:lr=0.1", target=0, cost="epochs", max_cost=2).iterations
        20
    """
    import_torch()
    if not callable(optimizer) or not inspect.signature(optimizer).parameters:
        raise InputError("optimizer must be a class such as torch.optim.Adam, or a function of the parameters")
    accepted = inspect.signature(optimizer).parameters
    schedule = None if "scheduler" in accepted else defaults.pop("scheduler", None)
    size = None if "batch" in accepted else defaults.pop("batch", None)

    own = {option.name: option.default for option in _options(optimizer, defaults)}

    @preloads("torch._dynamo")  # which an optimizer imports on its first step
    def steps(oracle: Oracle, x: Array, **options: Any) -> Iterator[Step]:
        batch = None if "batch" in accepted else options.pop("batch", size)
        keywords = defaults | {key: _like_default(value, own.get(key)) for key, value in options.items()}
        shapes = oracle.shapes

        def make(tensors: list[Any]) -> Any:
            return optimizer(tensors, **keywords)

        with oracle._untimed():
            convention = _detect_convention(make, x, shapes)
        driver = _Driver(make, x, shapes)
        scheduler = schedule and schedule(driver.optimizer)
        watches_loss = isinstance(scheduler, import_torch().optim.lr_scheduler.ReduceLROnPlateau)
        convention = convention._replace(needs_value=convention.needs_value or watches_loss)
        while True:
            # An optimizer that finds its own steps may have no learning rate.
            groups = getattr(driver.optimizer, "param_groups", None)
            rate = groups[0].get("lr") if groups else None
            eta = None if rate is None else float(rate)
            x = driver.step(oracle.sample(batch) if batch else oracle, convention)
            if scheduler:
                scheduler.step(*([driver.loss] if watches_loss else []))
            yield Step(x, eta=eta)

    given = [Parameter(key, Parameter.POSITIONAL_ONLY) for key in ("_oracle", "_x")]
    if "batch" not in accepted:
        given.append(Parameter("batch", Parameter.KEYWORD_ONLY, default=size, annotation=Count | None))
    vars(steps)["__signature__"] = inspect.Signature(given + _options(optimizer, defaults))
    origin = getattr(optimizer, "func", optimizer)
    steps.__module__, steps.__doc__ = origin.__module__, f"The torch optimizer {getattr(origin, '__name__', name)}."
    method(name)(steps)
