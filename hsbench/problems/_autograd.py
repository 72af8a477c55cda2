"""Exact Hessian-vector products from torch's autograd."""

from collections.abc import Callable, Sequence
from typing import Any

from hsbench.core._backends import import_torch
from hsbench.core._errors import Missing, one_line


def times_hessian(function: Callable[[], Any], tensors: Sequence[Any], directions: Sequence[Any]) -> Sequence[Any]:
    """Return the product of the Hessian of `function()`, with respect to `tensors`, and the directions."""
    torch = import_torch()
    with torch.enable_grad():
        value = function()
        try:
            gradients = torch.autograd.grad(value, tensors, create_graph=True, materialize_grads=True)
            slope: Any = sum(
                (gradient * direction).sum() for gradient, direction in zip(gradients, directions, strict=True)
            )
            if _has_opaque_step(value.grad_fn):
                raise NotImplementedError("a custom autograd.Function need not have a differentiable backward")
            if not slope.requires_grad:
                return [torch.zeros_like(tensor) for tensor in tensors]
            return torch.autograd.grad(slope, tensors, materialize_grads=True)
        except RuntimeError as error:
            raise Missing(f"needs second derivatives, which torch cannot give here: {one_line(error)}") from None


def _has_opaque_step(node: Any) -> bool:
    """Return whether a graph has a user's own backward. If that leaves torch, its curvature would silently be 0."""
    custom, seen, waiting = import_torch().autograd.function.BackwardCFunction, set(), [node]
    while waiting:
        node = waiting.pop()
        if node is not None and node not in seen:
            if isinstance(node, custom):
                return True
            seen.add(node)
            waiting += [earlier for earlier, _ in node.next_functions]
    return False
