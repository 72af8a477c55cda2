"""One object for each array library, with all that differs between them: devices, writes, waits and sparse matrices."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hsbench.core._errors import InputError, unknown

Array: TypeAlias = Any


class Backend:
    """Any library that follows the array API standard."""

    def namespace(self, x: Array) -> Any:
        import array_api_compat

        return array_api_compat.array_namespace(x)

    def empty(self, dtype: Any, device: str) -> Array:
        """Return an empty array with this NumPy dtype on the device. Raise InputError if there is no such device."""
        raise NotImplementedError

    def to_numpy(self, x: Array) -> Array:
        return np.from_dlpack(x, device="cpu")

    def add_at(self, x: Array, i: int, step: float) -> Array:
        """Add to one entry of x, in place if the library allows it, and return the result."""
        x[i] += step
        return x

    def clip(self, x: Array, low: float, high: float) -> Array:
        return self.namespace(x).clip(x, low, high)

    def synchronizer(self, x: Array) -> Callable[[], None] | None:
        """Return a function that waits for the work queued on x's device, or None if that device queues none."""
        return None

    def sparse(self, matrix: Any, template: Array) -> Any:
        """Return a scipy CSR matrix in a form that multiplies arrays like `template`."""
        raise InputError("sparse data needs the back end numpy or torch")


class _Numpy(Backend):
    def empty(self, dtype: Any, device: str) -> Array:
        if device != "cpu":
            raise InputError("NumPy runs on the CPU only; for another device add `backend='torch'`")
        return np.empty(0, dtype)

    def to_numpy(self, x: Array) -> Array:
        return np.asarray(x)

    def sparse(self, matrix: Any, template: Array) -> Any:
        return matrix.astype(template.dtype)


class _Torch(Backend):
    def empty(self, dtype: Any, device: str) -> Array:
        torch = import_torch()
        if device not in ("cpu", "cuda"):
            raise unknown("device", device, ["cpu", "cuda"])
        if device == "cuda" and not torch.cuda.is_available():
            raise InputError(f"CUDA is not available to torch {torch.__version__} here; use `device='cpu'`")
        return torch.asarray(np.empty(0, dtype), device=device)

    def to_numpy(self, x: Array) -> Array:
        return x.detach().cpu().numpy()

    def clip(self, x: Array, low: float, high: float) -> Array:
        return x.clamp(low, high)

    def synchronizer(self, x: Array) -> Callable[[], None] | None:
        return import_torch().cuda.synchronize if x.is_cuda else None

    def sparse(self, matrix: Any, template: Array) -> Any:
        parts = matrix.indptr, matrix.indices, matrix.data
        # torch warns that its CSR support is in beta.
        with warnings.catch_warnings(action="ignore"):
            return import_torch().sparse_csr_tensor(*parts, matrix.shape, dtype=template.dtype, device=template.device)


BACKENDS: dict[str, Backend] = {"numpy": _Numpy(), "torch": _Torch()}
_OTHER = Backend()


def backend_of(x: Array) -> Backend:
    """Return the back end of an array. Lists and numbers count as NumPy's."""
    if isinstance(x, np.ndarray) or not hasattr(x, "__dlpack__"):
        return BACKENDS["numpy"]
    return BACKENDS["torch"] if hasattr(x, "detach") else _OTHER


def import_torch() -> Any:
    try:
        import torch
    except ImportError:
        raise InputError("torch is not installed; add it with `pip install torch`, or the extra [torch]") from None
    return torch


class Placement(NamedTuple):
    """Where a trial's arrays live. A `dtype` of None keeps that of the problem, which is float64 for built-in ones."""

    backend: str = "numpy"
    device: str = "cpu"
    dtype: str | None = None

    def template(self, x0: Array) -> Array:
        """Return an empty array with this placement, for use with `like`."""
        return BACKENDS[self.backend].empty(self.dtype or backend_of(x0).to_numpy(x0).dtype, self.device)
