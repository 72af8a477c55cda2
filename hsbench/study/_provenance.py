"""Collects a trial's provenance: the git commit, the package versions and the hardware."""

import functools
import platform
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from hsbench.core._source import source_digest


def checkout() -> dict[str, Any]:
    """Return the working directory's git commit, and whether tracked files have uncommitted changes."""

    def git(*arguments: str) -> str:
        return subprocess.run(["git", *arguments], capture_output=True, text=True, check=True).stdout.strip()

    try:
        return {"commit": git("rev-parse", "HEAD"), "dirty": bool(git("status", "--porcelain", "--untracked-files=no"))}
    except (OSError, subprocess.CalledProcessError):
        return {"commit": None, "dirty": None}


@functools.cache
def versions(backend: str = "numpy") -> dict[str, str]:
    found = {"python": platform.python_version(), "source": source_digest()[:12]}
    for package in ("hsbench", "numpy", "scipy", "numba", backend):
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def _processor() -> str:
    with suppress(OSError, KeyError):
        pairs = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
        facts = {key.strip(): value.strip() for key, _, value in pairs}
        # A virtual machine may give one name to several generations.
        return f"{facts['model name']} (family {facts['cpu family']}, model {facts['model']})"
    return platform.processor() or platform.machine()


@functools.cache
def machine(backend: str, device: str) -> dict[str, Any]:
    """Return the hardware and library details of this process that affect rounding and speed."""
    import numpy as np
    import psutil
    from threadpoolctl import threadpool_info

    pools = threadpool_info()
    blas: dict[str, Any] = next(
        (pool for pool in pools if pool["user_api"] == "blas" and "numpy" in pool["filepath"]), {}
    )
    found = {
        "system": " ".join(filter(None, [platform.system(), platform.machine(), *platform.libc_ver()])),
        "processor": _processor(),
        "simd": " ".join(np.show_config("dicts").get("SIMD Extensions", {}).get("found", [])),
        "blas": " ".join(str(blas.get(key, "")) for key in ("internal_api", "version", "architecture")).strip(),
        "cores": psutil.cpu_count(),
        "threads": max((pool["num_threads"] for pool in pools), default=1),
        "versions": versions(backend),
    }
    if device != "cpu":
        import torch

        module = torch.get_device_module(torch.device(device))
        found["gpu"] = module.get_device_name(device) if hasattr(module, "get_device_name") else device
    return found
