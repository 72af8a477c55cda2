"""Settings of libraries that hold for a whole process, and that can change what a trial computes."""

import importlib
import operator
import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class _Setting(NamedTuple):
    module: str
    default: Any
    read: Callable[[Any], Any]
    write: Callable[[Any, Any], Any]


def _torch_switch(path: str, default: Any) -> _Setting:
    owner, _, name = f"backends.{path}".rpartition(".")
    return _Setting(
        "torch",
        default,
        operator.attrgetter(f"backends.{path}"),
        lambda torch, value: setattr(operator.attrgetter(owner)(torch), name, value),
    )


# Within each family the older and the more general switches come first, since writing one also changes those after it.
_TORCH_SWITCHES = {
    "cudnn.enabled": True,
    "cudnn.benchmark": False,
    "cudnn.deterministic": False,
    "cudnn.allow_tf32": True,
    "mkldnn.enabled": True,
    "mkldnn.deterministic": False,
    "cuda.matmul.allow_fp16_reduced_precision_reduction": True,
    "cuda.matmul.allow_bf16_reduced_precision_reduction": True,
    "fp32_precision": "none",
    "cudnn.fp32_precision": "none",
    "cuda.matmul.fp32_precision": "none",
    "cudnn.conv.fp32_precision": "tf32",
    "cudnn.rnn.fp32_precision": "tf32",
    **{f"mkldnn.{part}.fp32_precision": "none" for part in ("matmul", "conv", "rnn")},
}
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
        lambda torch: (
            "warn"
            if torch.is_deterministic_algorithms_warn_only_enabled()
            else torch.are_deterministic_algorithms_enabled()
        ),
        lambda torch, mode: torch.use_deterministic_algorithms(bool(mode), warn_only=mode == "warn"),
    ),
    "torch's precision of products": _Setting(
        "torch",
        "highest",
        lambda torch: torch.get_float32_matmul_precision(),
        lambda torch, name: torch.set_float32_matmul_precision(name),
    ),
    **{f"torch.backends.{path}": _torch_switch(path, default) for path, default in _TORCH_SWITCHES.items()},
    "torch's gradient mode": _Setting(
        "torch", True, lambda torch: torch.is_grad_enabled(), lambda torch, on: torch.set_grad_enabled(on)
    ),
    "JAX's 64-bit mode": _Setting(
        "jax", False, lambda jax: jax.config.jax_enable_x64, lambda jax, on: jax.config.update("jax_enable_x64", on)
    ),
    "JAX's precision of products": _Setting(
        "jax",
        None,
        lambda jax: jax.config.jax_default_matmul_precision,
        lambda jax, name: jax.config.update("jax_default_matmul_precision", name),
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


def _read(setting: _Setting) -> Any:
    try:
        return setting.read(sys.modules[setting.module]) if sys.modules.get(setting.module) else setting.default
    except (AttributeError, RuntimeError):
        # This release lacks the switch, or refuses to read an older one once its successor was used.
        return setting.default


def library_settings() -> dict[str, Any]:
    """Those that are not at their default."""
    return {name: value for name, setting in _SETTINGS.items() if (value := _read(setting)) != setting.default}


def apply_library_settings(wanted: Mapping[str, Any]) -> None:
    """Set these, and put every other back to its default."""
    for name, setting in _SETTINGS.items():
        if _read(setting) != (value := wanted.get(name, setting.default)):
            setting.write(importlib.import_module(setting.module), value)
