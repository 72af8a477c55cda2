"""torch's standard training loop, with the oracle in place of the model. Importing this module imports torch."""

import copy
import math
from collections.abc import Callable
from typing import Any

import torch
from torch.utils._pytree import tree_map_only

from hsbench.core._arrays import Array, like
from hsbench.core._batches import Objective
from hsbench.core._oracle import Oracle
from hsbench.core._portable import signature
from hsbench.core._step import Step

_NAMES_OF_A_METRIC = {"metric", "metrics", "loss", "val_loss"}
_NAMES_OF_A_COUNT = {"epoch", "step", "num_updates", "iteration"}


class _Loss(torch.Tensor):  # type: ignore[misc]
    """A loss that is computed, and so charged, only when something is done with it."""

    compute: Callable[[], Any]

    def backward(self, *arguments: Any, **keywords: Any) -> None:
        """The closure has already set the gradients."""

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        given, named = tree_map_only(_Loss, lambda loss: loss.compute(), (arguments, keywords or {}))
        return function(*given, **named)


class _Evaluation:
    """The gradient at a point, and the value there if it was or will be asked for."""

    def __init__(self, loop: "TrainingLoop", objective: Objective, point: Any) -> None:
        self._loop, self._objective, self.point = loop, objective, point
        x = like(point, loop.template)
        self._value: float | None
        self._value, g = objective.value_and_gradient(x) if loop.uses_values else (None, objective.gradient(x))
        self.gradient = torch.as_tensor(g, device=point.device)
        self._loss: Any = None

    def loss(self) -> Any:
        if self._value is None:
            lazy = torch.full((), math.nan, device="cpu").as_subclass(_Loss)
            lazy.compute = self._computed_loss
            return lazy
        return self._computed_loss()

    def _computed_loss(self) -> Any:
        if self._value is None:
            # From now on the value comes with the gradient, which takes less time.
            self._loop.uses_values = True
            self._value = self._objective.value(like(self.point, self._loop.template))
        if self._loss is None:
            self._loss = self.point.new_full((), self._value).as_subclass(_ComputedLoss)
        return self._loss


class _ComputedLoss(_Loss):
    __torch_function__ = torch._C._disabled_torch_function_impl


class TrainingLoop:
    """Parameters with the problem's shapes, and the optimizers and schedulers that move them."""

    def __init__(self, oracle: Oracle, x: Array) -> None:
        self.template, self._names, self._shapes = x, oracle._traits.names, oracle.shapes
        self._sizes = [math.prod(shape) for shape in self._shapes]
        flat = x if torch.is_tensor(x) else torch.from_numpy(x)
        self.parameters = [torch.nn.Parameter(piece.clone()) for piece in self._pieces(flat)]
        self.uses_values, self._iteration = False, 0
        self._optimizers: list[Any] = []
        self._schedulers: list[Any] = []

    def named_parameters(self) -> list[tuple[str, Any]]:
        return list(zip(self._names or map(str, range(len(self.parameters))), self.parameters, strict=True))

    def use(self, made: Any, schedule: Callable[[Any], Any] | None) -> None:
        self._optimizers = list(made) if isinstance(made, list | tuple) else [made]
        if not self._optimizers or not all(hasattr(optimizer, "step") for optimizer in self._optimizers):
            raise TypeError(f"the function must return an optimizer or a list of optimizers, not {made!r}")
        for group in (group for optimizer in self._optimizers for group in getattr(optimizer, "param_groups", ())):
            # A scheduler changes a rate that is a tensor in place, which the next trial would inherit.
            group.update({k: copy.deepcopy(v) for k, v in group.items() if k != "params" and torch.is_tensor(v)})
        self._schedulers = [_stepper(schedule(optimizer)) for optimizer in self._optimizers] if schedule else []
        self._takes_closure = [_needs_closure(optimizer) for optimizer in self._optimizers]

    def _pieces(self, flat: Any) -> list[Any]:
        return [piece.reshape(shape) for piece, shape in zip(flat.split(self._sizes), self._shapes, strict=True)]

    def _point(self) -> Any:
        return torch.cat([parameter.detach().reshape(-1) for parameter in self.parameters])

    def _set_gradients(self, gradient: Any) -> None:
        for parameter, piece in zip(self.parameters, self._pieces(gradient), strict=True):
            parameter.grad = piece

    def _set_mode(self, mode: str) -> None:
        """A schedule-free optimizer holds one point while it trains, and another as its answer."""
        for optimizer in self._optimizers:
            if hasattr(optimizer, "train") and hasattr(optimizer, "eval"):
                getattr(optimizer, mode)()

    def step(self, objective: Objective) -> Step:
        # An optimizer that finds its own steps may have no learning rate.
        rate = next(iter(getattr(self._optimizers[0], "param_groups", None) or [{}])).get("lr")
        eta = rate.clone() if torch.is_tensor(rate) else rate
        self._set_mode("train")
        first = _Evaluation(self, objective, self._point())
        self._set_gradients(first.gradient.clone() if any(self._takes_closure) else first.gradient)
        for optimizer, takes_closure in zip(self._optimizers, self._takes_closure, strict=True):
            optimizer.step(*([self._closure(objective, first)] if takes_closure else []))
        self._iteration += 1
        for advance in self._schedulers:
            advance(self._iteration, first)
        self._set_mode("eval")
        return Step(like(self._point(), self.template), eta=eta)

    def _closure(self, objective: Objective, first: _Evaluation) -> Callable[[], Any]:
        """Return a closure whose first call, at the point of the loop's own gradient, asks the oracle nothing.

        That call also leaves the gradients as they are, since a hook may have clipped them, unless they were zeroed.
        """
        is_first_call = True

        def closure() -> Any:
            nonlocal is_first_call
            point, was_first_call, is_first_call = self._point(), is_first_call, False
            is_shared = was_first_call and (len(self._optimizers) > 1 or torch.equal(point, first.point))
            if not is_shared:
                later = _Evaluation(self, objective, point)
                self._set_gradients(later.gradient)
                return later.loss()
            if any(p.grad is None for p in self.parameters) or not any(p.grad.any() for p in self.parameters):
                self._set_gradients(first.gradient.clone())
            return first.loss()

        return closure


def _needs_closure(optimizer: Any) -> bool:
    """torch's own optimizers only call an optional closure, which would cost a wait for the device."""
    closure = signature(optimizer.step).parameters.get("closure")
    is_torchs = (
        type(optimizer).step.__module__.startswith("torch.optim.") if hasattr(type(optimizer), "step") else False
    )
    return closure is not None and (closure.default is closure.empty or not is_torchs)


def _stepper(scheduler: Any) -> Callable[[int, _Evaluation], None]:
    """Return a function that steps a scheduler, with the loss if it takes a metric, and a count if it needs one."""
    parameters = [p for p in signature(scheduler.step).parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    required = [p.name for p in parameters if p.default is p.empty]
    counts = [name for name in required if name in _NAMES_OF_A_COUNT]
    metrics = [
        p.name for p in parameters if p.name not in counts and (p.name in required or p.name in _NAMES_OF_A_METRIC)
    ]
    return lambda iteration, at: scheduler.step(
        **dict.fromkeys(counts, iteration), **{name: at.loss() for name in metrics}
    )
