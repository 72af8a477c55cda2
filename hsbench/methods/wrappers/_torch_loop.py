"""torch's standard training loop, with the oracle in place of the model. Importing this module imports torch."""

import copy
import functools
import itertools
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


class _Lazy(torch.Tensor):  # type: ignore[misc]
    """A loss or a gradient that is computed, and so charged, only when something is done with it."""

    compute: Callable[[], Any]

    def backward(self, *arguments: Any, **keywords: Any) -> None:
        """The closure has already set the gradients."""

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        given, named = tree_map_only(_Lazy, lambda lazy: lazy.compute(), (arguments, keywords or {}))
        return function(*given, **named)


class _ComputedLoss(_Lazy):
    __torch_function__ = torch._C._disabled_torch_function_impl


def _lazy(blank: Any, compute: Callable[[], Any]) -> _Lazy:
    lazy = blank.as_subclass(_Lazy)
    lazy.compute = compute
    return lazy


class _Evaluation:
    """The gradient and the value at a point. `turn` counts the evaluations of one step, from 0."""

    def __init__(self, loop: "TrainingLoop", objective: Objective, point: Any, turn: int) -> None:
        self._loop, self._objective, self.point, self._turn = loop, objective, point, turn
        self._value: float | None = None
        self._loss: Any = None
        self._gradient: Any = None

    def gradient(self) -> Any:
        if self._gradient is None:
            x = like(self.point, self._loop.template)
            if self._value is None and self._turn in self._loop.turns_with_values:
                self._value, g = self._objective.value_and_gradient(x)
            else:
                g = self._objective.gradient(x)
            self._gradient = torch.as_tensor(g, device=self.point.device)
        return self._gradient

    def loss(self) -> Any:
        if self._value is None:
            return _lazy(torch.full((), math.nan, device="cpu"), self._computed_loss)
        return self._computed_loss()

    def _computed_loss(self) -> Any:
        if self._value is None:
            # From now on the value comes with the gradient, which takes less time.
            self._loop.turns_with_values.add(self._turn)
            self._value = self._objective.value(like(self.point, self._loop.template))
        if self._loss is None:
            self._loss = self.point.new_full((), self._value).as_subclass(_ComputedLoss)
        return self._loss


class TrainingLoop:
    """Parameters with the problem's shapes, and the optimizers and schedulers that move them."""

    def __init__(self, oracle: Oracle, x: Array) -> None:
        self.template, self._names, self._shapes = x, oracle._traits.names, oracle.shapes
        self._sizes = [math.prod(shape) for shape in self._shapes]
        flat = x if torch.is_tensor(x) else torch.from_numpy(x)
        self.parameters = [torch.nn.Parameter(piece.clone()) for piece in self._pieces(flat)]
        self.turns_with_values: set[int] = set()
        # Until this is seen, the optimizer may be one that moves first, and takes all gradients from its closure.
        self._uses_first_gradient = False
        self._iteration = 0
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
        self._with_modes = [inner for optimizer in self._optimizers for inner in _with_modes(optimizer)]
        self._requires_closure = [_requires_closure(optimizer) for optimizer in self._optimizers]
        self._takes_closure = [_takes_closure(optimizer) for optimizer in self._optimizers]
        self._uses_first_gradient = not all(self._takes_closure) or any(map(_has_hooks, self.parameters))

    def _pieces(self, flat: Any) -> list[Any]:
        return [piece.reshape(shape) for piece, shape in zip(flat.split(self._sizes), self._shapes, strict=True)]

    def _point(self) -> Any:
        return torch.cat([parameter.detach().reshape(-1) for parameter in self.parameters])

    def _set_gradients(self, gradient: Any) -> None:
        for parameter, piece in zip(self.parameters, self._pieces(gradient), strict=True):
            if not parameter.requires_grad:
                parameter.grad = None
            elif _has_hooks(parameter):
                parameter.grad = None
                parameter.backward(piece)
            else:
                parameter.grad = piece

    def _offer_gradients(self, first: _Evaluation) -> Callable[[], Any]:
        """Set the gradients before `step`, or stand-ins that do so when used. Return a function that does so now."""

        @functools.cache
        def delivered() -> list[Any]:
            self._set_gradients(first.gradient().clone() if any(self._takes_closure) else first.gradient())
            return [parameter.grad for parameter in self.parameters]

        def used(index: int) -> Any:
            self._uses_first_gradient = True
            return delivered()[index]

        if self._uses_first_gradient:
            delivered()
        else:
            for index, p in enumerate(self.parameters):
                stand_in = _lazy(torch.empty_like(p), functools.partial(used, index))
                p.grad = stand_in if p.requires_grad else None
        return delivered

    def _set_mode(self, mode: str) -> None:
        """A schedule-free optimizer holds one point while it trains, and another as its answer."""
        for optimizer in self._with_modes:
            getattr(optimizer, mode)()

    def step(self, objective: Objective) -> Step:
        # An optimizer that finds its own steps may have no learning rate.
        rate = next(iter(getattr(self._optimizers[0], "param_groups", None) or [{}])).get("lr")
        eta = rate.clone() if torch.is_tensor(rate) else rate
        self._set_mode("train")
        first = _Evaluation(self, objective, self._point(), 0)
        deliver = self._offer_gradients(first)
        for optimizer, takes, needs in zip(self._optimizers, self._takes_closure, self._requires_closure, strict=True):
            optimizer.step(*([self._closure(objective, first, deliver, needs)] if takes else []))
        self._iteration += 1
        for advance in self._schedulers:
            advance(self._iteration, first)
        self._set_mode("eval")
        return Step(like(self._point(), self.template), eta=eta)

    def _closure(
        self, objective: Objective, first: _Evaluation, deliver: Callable[[], Any], is_required: bool
    ) -> Callable[[], Any]:
        """Return a closure whose first call, at the point of the loop's own gradient, asks the oracle nothing.

        torch's loop passes no optional closure, so that call leaves the gradients as a hook may have clipped them,
        unless they were zeroed. A required closure sets them anew, as it does in that loop.
        """
        turns = itertools.count(1)

        def closure() -> Any:
            point, turn = self._point(), next(turns)
            if turn > 1 or not (len(self._optimizers) > 1 or torch.equal(point, first.point)):
                later = _Evaluation(self, objective, point, turn)
                self._set_gradients(later.gradient())
                return later.loss()
            deliver()
            gradients = [p.grad for p in self.parameters if p.requires_grad]
            if is_required or any(g is None for g in gradients) or not any(g.any() for g in gradients):
                self._set_gradients(first.gradient().clone())
            return first.loss()

        return closure


def _has_hooks(parameter: Any) -> bool:
    return bool(parameter._backward_hooks or parameter._post_accumulate_grad_hooks)


def _with_modes(optimizer: Any) -> list[Any]:
    """Return the optimizer if it has the modes train and eval, or else those that it wraps and that have them."""
    waiting, seen, found = [optimizer], set(), []
    while waiting:
        if id(own := waiting.pop()) in seen:
            continue
        seen.add(id(own))
        if hasattr(own, "train") and hasattr(own, "eval"):
            found.append(own)
        else:
            waiting += [
                held for held in getattr(own, "__dict__", {}).values() if isinstance(held, torch.optim.Optimizer)
            ]
    return found


def _requires_closure(optimizer: Any) -> bool:
    closure = signature(optimizer.step).parameters.get("closure")
    return closure is not None and closure.default is closure.empty


def _takes_closure(optimizer: Any) -> bool:
    """torch's own optimizers only call an optional closure, which would cost a wait for the device."""
    is_torchs = (
        type(optimizer).step.__module__.startswith("torch.optim.") if hasattr(type(optimizer), "step") else False
    )
    return _requires_closure(optimizer) or ("closure" in signature(optimizer.step).parameters and not is_torchs)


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
