"""One object for each array library, with all that differs between them: devices, writes, waits and sparse matrices."""

import functools
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hsbench.core._errors import InputError, one_line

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
        return np.asarray(x) if is_jax(x) else np.from_dlpack(x, device="cpu")

    def add_at(self, x: Array, i: int, step: float) -> Array:
        """Add to one entry of x, in place if the library allows it, and return the result."""
        x[i] += step
        return x

    def clip(self, x: Array, low: float, high: float) -> Array:
        return self.namespace(x).clip(x, low, high)

    def read(self, scalars: Sequence[Array]) -> list[float]:
        """Return these arrays of one number as floats, waiting for a device only once."""
        return [float(scalar) for scalar in scalars]

    def upload(self, arrays: Sequence[Array], template: Array) -> list[Array]:
        """Move NumPy vectors, either all of integers or all of floats, to the device of `template` in one transfer."""
        dtype = template.dtype if arrays[0].dtype.kind == "f" else None
        whole = self.namespace(template).asarray(np.concatenate(arrays), dtype=dtype, device=template.device)
        ends = np.cumsum([len(array) for array in arrays]).tolist()
        return [whole[end - len(array) : end] for array, end in zip(arrays, ends, strict=True)]

    def product_plus(self, matrix: Any, u: Array, scale: float, x: Array, weight: float) -> Array:
        """Return scale·(matrix @ u) + weight·x."""
        return scale * (matrix @ u) + weight * x

    def synchronizer(self, x: Array) -> Callable[[], None] | None:
        """Return a function that waits for the work queued on x's device, or None if that device queues none."""
        return None

    def sparse(self, matrices: Sequence[Any], template: Array) -> list[Any]:
        """Return scipy's CSR matrices in a form that multiplies arrays like `template`."""
        raise InputError("sparse data needs the back end numpy or torch")


class _Numpy(Backend):
    def empty(self, dtype: Any, device: str) -> Array:
        if device != "cpu":
            raise InputError("NumPy runs on the CPU only; for another device add `backend='torch'`")
        return np.empty(0, dtype)

    def to_numpy(self, x: Array) -> Array:
        return np.asarray(x)

    def sparse(self, matrices: Sequence[Any], template: Array) -> list[Any]:
        return [matrix.astype(template.dtype) for matrix in matrices]


class _Torch(Backend):
    def empty(self, dtype: Any, device: str) -> Array:
        torch = import_torch()
        if device.startswith("cuda") and not torch.cuda.is_available():
            raise InputError(f"CUDA is not available to torch {torch.__version__} here; use `device='cpu'`")
        try:
            # Reading a number back also finds a device that only pretends to compute, as "meta" does.
            probe = torch.asarray(np.zeros(1, dtype), device=device)
            probe.item()
        except Exception as error:
            raise InputError(f"torch cannot use the device {device!r} here: {one_line(error)}") from None
        return probe[:0]

    def to_numpy(self, x: Array) -> Array:
        return x.detach().cpu().numpy()

    def clip(self, x: Array, low: float, high: float) -> Array:
        return x.clamp(low, high)

    def read(self, scalars: Sequence[Array]) -> list[float]:
        return super().read(scalars) if scalars[0].is_cpu else import_torch().stack(list(scalars)).cpu().tolist()

    def product_plus(self, matrix: Any, u: Array, scale: float, x: Array, weight: float) -> Array:
        return x.addmv(matrix, u, beta=weight, alpha=scale)

    def synchronizer(self, x: Array) -> Callable[[], None] | None:
        if x.is_cpu:
            return None
        module = import_torch().get_device_module(x.device)
        if x.device.type == "mps":
            return module.synchronize
        # On a device that has no such function, reading a number waits for all earlier work.
        return functools.partial(module.synchronize, x.device) if hasattr(module, "synchronize") else x[:1].cpu

    def sparse(self, matrices: Sequence[Any], template: Array) -> list[Any]:
        if template.device.type == "mps":
            # torch has no CSR products there.
            return [
                import_torch().asarray(own.toarray().astype(np.float32), device=template.device) for own in matrices
            ]
        indices = self.upload([part for own in matrices for part in (own.indptr, own.indices)], template)
        values = self.upload([own.data for own in matrices], template)
        parts = zip(indices[::2], indices[1::2], values, (own.shape for own in matrices), strict=True)
        # torch warns that its CSR support is in beta.
        with warnings.catch_warnings(action="ignore"):
            return [import_torch().sparse_csr_tensor(*own, device=template.device) for own in parts]


BACKENDS: dict[str, Backend] = {"numpy": _Numpy(), "torch": _Torch()}
_OTHER = Backend()


def backend_of(x: Array) -> Backend:
    """Return the back end of an array. Lists and numbers count as NumPy's."""
    if isinstance(x, np.ndarray) or not hasattr(x, "__dlpack__"):
        return BACKENDS["numpy"]
    return BACKENDS["torch"] if hasattr(x, "detach") else _OTHER


def is_jax(x: object) -> bool:
    """Return whether x is a JAX array, or stands for one while JAX traces a function."""
    return "jax" in sys.modules and isinstance(x, sys.modules["jax"].Array)


def import_jax() -> Any:
    try:
        import jax
    except ImportError:
        raise InputError("JAX is not installed; add it with `pip install jax optax`, or the extra [jax]") from None
    return jax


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
