"""Copies a torch model and its loss, with every tensor that they hold moved to one device and precision."""

import copy
import gc
import types
from collections.abc import Callable, Iterator
from typing import Any

from hsbench.core._backends import import_torch
from hsbench.core._errors import InputError, one_line
from hsbench.core._portable import functions_copied_by_memo

# What lies behind these belongs to the program, and not to the model.
_SHARED = (type, types.ModuleType, types.FrameType, types.CodeType, types.BuiltinFunctionType)


def moved_copy(model: Any, loss: Any, where: Any) -> tuple[Any, Any]:
    """Return copies whose tensors are on the device of `where`, and whose floats have its precision.

    `copy.deepcopy` alone would leave a lambda working on the original's layers, and fails on a computed tensor, such
    as a pruned weight. So it is told beforehand what each tensor and each such function becomes.
    """
    torch = import_torch()
    held = list(_held((model, loss)))
    tensors = [item for item in held if torch.is_tensor(item)]
    _reject_aliases(model, tensors)
    memo: dict[int, Any] = {id(tensor): _moved(tensor, where) for tensor in tensors}
    closures = [item for item in held if isinstance(item, types.FunctionType) and _holds_tensors(item)]
    memo |= {id(function): _with_empty_cells(function) for function in closures}

    def copied(value: Any) -> Any:
        return copy.deepcopy(value, memo) if _holds_tensors(value) else value

    try:
        with functions_copied_by_memo():
            copies = copy.deepcopy((model, loss), memo)
            for function in closures:
                _fill(memo[id(function)], function, copied)
    except Exception as error:
        raise InputError(f"the model or the loss cannot be copied: {one_line(error)}") from error
    # A scripted module keeps its tensors where Python cannot see them, and copies them as functions of the originals.
    for scripted in (item for item in _held(copies) if isinstance(item, torch.jit.ScriptModule)):
        for parameter in (own for own in scripted.parameters() if not own.is_leaf):
            parameter.detach_().requires_grad_()
        scripted.to(where)
    return copies


def reject_gradient_hooks(name: str, parameter: Any) -> None:
    """A hook that changes a gradient belongs to a method, since a problem's gradient is that of its value."""
    before, after = parameter._backward_hooks or {}, parameter._post_accumulate_grad_hooks or {}
    if not (before or after):
        return
    trial = parameter.detach().clone().requires_grad_()
    for hook in before.values():
        trial.register_hook(hook)
    for hook in after.values():
        trial.register_post_accumulate_grad_hook(hook)
    # So large a gradient is changed by any clipping.
    trial.backward(trial.new_full(trial.shape, 1e15))
    if trial.grad is None or (trial.grad != 1e15).any() or not trial.equal(parameter):
        raise InputError(
            f"a hook changes the gradient of the parameter {name}, which then is not the loss's. Register it in the "
            "function that you give to torch_method, or freeze the parameter with requires_grad_(False)"
        )


def _held(root: Any) -> Iterator[Any]:
    """Yield all objects that `root` holds, as far as tensors, and without the globals of functions."""
    is_tensor, seen, waiting = import_torch().is_tensor, set(), [root]
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, _SHARED):
            seen.add(id(item))
            yield item
            if isinstance(item, types.FunctionType):
                waiting += [item.__closure__, item.__defaults__, item.__kwdefaults__]
            elif not is_tensor(item):
                waiting += gc.get_referents(item)


def _holds_tensors(root: Any) -> bool:
    torch = import_torch()
    return any(isinstance(item, torch.Tensor | torch.nn.Module) for item in _held(root))


def _moved(tensor: Any, where: Any) -> Any:
    torch = import_torch()
    if torch.nn.parameter.is_lazy(tensor):
        raise InputError("the model has a lazy layer without parameters yet; call the model on one row first")
    data = tensor.detach().to(where.device, where.dtype if tensor.is_floating_point() else None, copy=True)
    if not isinstance(tensor, torch.nn.Parameter):
        return data
    parameter = torch.nn.Parameter(data, tensor.requires_grad)
    vars(parameter).update(vars(tensor))
    return parameter


def _reject_aliases(model: Any, tensors: list[Any]) -> None:
    """A stored view follows its parameter through training, which a copy of it would not."""
    torch = import_torch()

    def memory(tensor: Any) -> int:
        is_plain = not torch.nn.parameter.is_lazy(tensor) and tensor.layout == torch.strided and tensor.numel()
        return tensor.data_ptr() if is_plain else 0

    trained = {
        memory(parameter): (name, parameter) for name, parameter in model.named_parameters() if parameter.requires_grad
    }
    for tensor in tensors:
        base = next((own for own in (tensor, tensor._base) if own is not None and memory(own) in trained), None)
        if base is not None and memory(base) and tensor is not trained[memory(base)][1]:
            raise InputError(
                f"the model keeps a view of its parameter {trained[memory(base)][0]}, which a copy cannot follow; "
                "take the view inside forward"
            )


def _with_empty_cells(function: types.FunctionType) -> types.FunctionType:
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    twin = types.FunctionType(function.__code__, function.__globals__, function.__name__, None, cells)
    twin.__qualname__, twin.__module__ = function.__qualname__, function.__module__
    vars(twin).update(vars(function))
    return twin


def _fill(twin: types.FunctionType, function: types.FunctionType, copied: Callable[[Any], Any]) -> None:
    twin.__defaults__, twin.__kwdefaults__ = copied(function.__defaults__), copied(function.__kwdefaults__)
    for new, old in zip(twin.__closure__ or (), function.__closure__ or (), strict=True):
        if old != types.CellType():
            new.cell_contents = copied(old.cell_contents)
