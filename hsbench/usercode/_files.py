"""Runs the Python files that a user gives, and remembers their source and what they registered."""

import importlib.machinery
import importlib.util
import os
import sys
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from hsbench.core import _registry
from hsbench.core._errors import InputError, notify, one_line
from hsbench.core._registry import Choice, Entry
from hsbench.core._spec import can_spell
from hsbench.usercode._libraries import library_settings
from hsbench.usercode._modules import forget_modules, users_modules
from hsbench.usercode._randomness import repeatable_loading

FILE_MODULE = "hsbench_file_"


class LoadedFile(NamedTuple):
    path: str
    source: bytes
    # What the libraries were set to before it ran.
    libraries: dict[str, Any]
    entries: tuple[Entry, ...] = ()
    # A file that registers nothing can only be there for what it sets up.
    registers_names: bool = False


# By path, in the order in which they were last run.
loaded_files: dict[str, LoadedFile] = {}
# The user's modules that those files were the first to import.
file_helpers: set[str] = set()


def load_files(paths: Sequence[str | os.PathLike[str]], must_register: bool = False) -> list[Entry]:
    """Run Python files, each with its folder importable, and return what they registered."""
    if paths:
        # A helper may have been edited since an earlier command of this process.
        forget_modules(file_helpers)
        file_helpers.clear()
        importlib.invalidate_caches()
    found = {path: load_file(path) for path in dict.fromkeys(os.fspath(path) for path in paths)}
    for path in (path for path, entries in found.items() if not entries):
        text = f'{path} registers nothing; a method needs @hsbench.method("name") above it'
        if must_register and not any(found.values()):
            raise InputError(text)
        notify(text)
    return [entry for entries in found.values() for entry in entries]


def load_file(path: str, source: str | None = None) -> tuple[Entry, ...]:
    """Run one file and return what it registered. With `source`, run that file as if it stood at `path`."""
    real = os.path.realpath(path)
    if not Path(source or real).is_file():
        raise InputError(f"no such file: {path}")
    for entry in loaded_files.pop(real).entries if real in loaded_files else ():
        _registry.withdraw(entry)
    modules = set(sys.modules)
    try:
        file = LoadedFile(real, Path(source or real).read_bytes(), library_settings())
        registered = run_file(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {path}: {one_line(error)}") from error
    finally:
        file_helpers.update(name for name in users_modules().keys() - modules if not name.startswith(FILE_MODULE))
    for (kind, name), count in Counter(entry[:2] for entry in registered).items():
        if count > 1:
            notify(f"{path} registers the {kind} {name!r} {count} times; only the last one counts")
    loaded_files[real] = file._replace(
        entries=tuple({entry[:2]: entry for entry in registered}.values()), registers_names=bool(registered)
    )
    return loaded_files[real].entries


def files_of(entries: Sequence[Entry]) -> list[str]:
    """The loaded files that registered any of these, from the working folder where they lie below it."""
    files = [Path(file.path) for file in loaded_files.values() if any(entry in file.entries for entry in entries)]
    return [str(file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file) for file in files]


def files_to_load(choices: Sequence[Choice]) -> list[str] | None:
    """Return the files that a command needs for these choices, or None if only this process has their code."""
    own = [entry for choice in choices for entry in (choice.entry, *choice.checks, *choice.parts) if not entry.built_in]
    has_objects = not all(can_spell(value) for choice in choices for value in choice.options.values())
    return None if has_objects or not all(files_of([entry]) for entry in own) else files_of(own)


def module_name(path: str) -> str:
    return f"{FILE_MODULE}{zlib.crc32(os.fsencode(path)):08x}"


class StopLoading(BaseException):
    """Ends a file that a worker is loading at the point where the file starts a study of its own."""


def run_file(file: LoadedFile) -> list[Entry]:
    """Run a file's source as a new module. Whatever it draws at its top is the same in every process."""
    name = module_name(file.path)
    loader = importlib.machinery.SourceFileLoader(name, file.path)
    module = sys.modules[name] = importlib.util.module_from_spec(
        importlib.machinery.ModuleSpec(name, loader, origin=file.path)
    )
    module.__file__ = file.path
    if (folder := str(Path(file.path).parent)) not in sys.path:
        sys.path.append(folder)
    # Byte code is matched to its source by size and whole seconds, so after a quick edit the old helper could run.
    wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    _registry.listeners.append(registered := list[Entry]())
    try:
        with repeatable_loading(), suppress(StopLoading):
            exec(loader.source_to_code(file.source, file.path), vars(module))
    finally:
        _registry.listeners.pop()
        sys.dont_write_bytecode = wrote_bytecode
    return registered
