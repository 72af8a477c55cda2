"""Settings of libraries that hold for a whole process, and that can change what a trial computes."""

import functools
import importlib
import sys
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple


class _Setting(NamedTuple):
    module: str
    default: Any
    read: Callable[[Any], Any]
    write: Callable[[Any, Any], Any]


_SETTINGS = {
    "torch's default dtype": _Setting(
        "torch",
        "float32",
        lambda torch: str(torch.get_default_dtype()).removeprefix("torch."),
        lambda torch, name: torch.set_default_dtype(getattr(torch, name)),
    ),
    "torch's default device": _Setting(
        "torch",
        "cpu",
        lambda torch: str(torch.get_default_device()),
        lambda torch, name: torch.set_default_device(None if name == "cpu" else name),
    ),
    "torch's deterministic algorithms": _Setting(
        "torch",
        False,
        lambda torch: torch.are_deterministic_algorithms_enabled(),
        lambda torch, on: torch.use_deterministic_algorithms(on),
    ),
    "torch's precision of products": _Setting(
        "torch",
        "highest",
        lambda torch: torch.get_float32_matmul_precision(),
        lambda torch, name: torch.set_float32_matmul_precision(name),
    ),
    "torch's gradient mode": _Setting(
        "torch", True, lambda torch: torch.is_grad_enabled(), lambda torch, on: torch.set_grad_enabled(on)
    ),
    "JAX's 64-bit mode": _Setting(
        "jax", False, lambda jax: jax.config.jax_enable_x64, lambda jax, on: jax.config.update("jax_enable_x64", on)
    ),
    "mpmath's precision": _Setting(
        "mpmath", 53, lambda mpmath: mpmath.mp.prec, lambda mpmath, bits: setattr(mpmath.mp, "prec", bits)
    ),
    "decimal's precision": _Setting(
        "decimal",
        28,
        lambda decimal: decimal.getcontext().prec,
        lambda decimal, digits: setattr(decimal.getcontext(), "prec", digits),
    ),
}


def library_settings() -> dict[str, Any]:
    """Those that are not at their default."""
    found = {name: s.read(sys.modules[s.module]) for name, s in _SETTINGS.items() if sys.modules.get(s.module)}
    return {name: value for name, value in found.items() if value != _SETTINGS[name].default}


def apply_library_settings(wanted: Mapping[str, Any]) -> None:
    """Set these, and put every other back to its default."""
    present = library_settings()
    for name, setting in _SETTINGS.items():
        if present.get(name) != wanted.get(name):
            setting.write(importlib.import_module(setting.module), wanted.get(name, setting.default))


def one_blas_thread() -> AbstractContextManager[Any]:
    """BLAS splits a long sum between its threads, so their number would show in the rounding of a user's products."""
    return _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas")


@functools.lru_cache(1)
def _thread_pools(modules: int) -> Any:
    """Finding them takes milliseconds, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
