"""Tells a user's modules from installed libraries.

A module is the user's if it lies outside Python's own folders and site-packages. So is the whole package that defines
a method, a problem, a check or a measure, wherever it is installed.
"""

import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from hsbench.core._errors import is_installed

# An optimizer of these can be registered as a method, but that does not make them the user's code.
_FRAMEWORKS = {"hsbench", "builtins", "functools", "jax", "numba", "numpy", "optax", "scipy", "torch"}


def defining_packages(module_names: Iterable[str]) -> frozenset[str]:
    """Return the top-level packages of the modules that define registered functions."""
    return frozenset({name.partition(".")[0] for name in module_names} - _FRAMEWORKS - sys.stdlib_module_names)


def package_paths(packages: Collection[str]) -> tuple[str, ...]:
    """Return the prefixes of the files of these imported packages."""
    modules = [sys.modules[name] for name in packages if name in sys.modules]
    folders = [str(Path(folder, "_"))[:-1] for module in modules for folder in getattr(module, "__path__", ())]
    return (*folders, *filter(None, map(_file_of, modules)))


def users_modules(packages: Collection[str] = ()) -> dict[str, ModuleType]:
    """Return the user's imported modules that can be copied or imported again, given the defining packages."""
    files = {name: _file_of(module) for name, module in list(sys.modules.items())}
    files = {
        n: file for n, file in files.items() if file and (n.partition(".")[0] in packages or not is_installed(file))
    }
    # A package with compiled parts does not survive a second import.
    fixed = {name.partition(".")[0] for name, file in files.items() if not file.endswith(".py")}
    fixed |= {"hsbench", "pytest_hsbench", "__main__", "__mp_main__"}
    return {name: sys.modules[name] for name in files if name.partition(".")[0] not in fixed}


def _file_of(module: Any) -> str:
    # A lazy module loads itself when it is asked for an attribute, so its dictionary is read directly.
    attributes = object.__getattribute__(module, "__dict__") if isinstance(module, ModuleType) else {}
    return str(attributes.get("__file__") or "")


def forget_modules(names: Iterable[str]) -> None:
    """Make the next import of these modules run them again."""
    for name in names:
        package, _, child = name.rpartition(".")
        # A package keeps its submodules as attributes, where `from package import child` would find the old one.
        if sys.modules.pop(name, None) and package in sys.modules:
            vars(sys.modules[package]).pop(child, None)
