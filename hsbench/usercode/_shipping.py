"""Brings a user's code to a worker, so that a trial there finds what `hsbench.run` would find here.

Files that the user gave are sent as source and run again, so that whatever they set up holds. Functions from a script
or a notebook are serialized, with the current state of their helper modules. The `Shipper` is the sending side, and
the `Receiver` the other.
"""

import functools
import importlib
import importlib.abc
import importlib.machinery
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from hsbench.core import _registry
from hsbench.core._errors import InputError
from hsbench.core._registry import Choice, Entry
from hsbench.core._source import hashed
from hsbench.core._spec import can_spell
from hsbench.usercode._files import FILE_MODULE, LoadedFile, StopLoading, file_helpers, loaded_files, run_file
from hsbench.usercode._inputs import Inputs
from hsbench.usercode._libraries import apply_library_settings, library_settings
from hsbench.usercode._modules import defining_packages, forget_modules, package_paths, users_modules
from hsbench.usercode._randomness import repeatable_loading
from hsbench.usercode._serialize import Serializer, load
from hsbench.usercode._tracer import Tracer


class HelperSource(NamedTuple):
    path: str
    source: bytes
    # The folders of a package's modules, and None for a plain module.
    folders: list[str] | None


class Shipment(NamedTuple):
    """What all trials of one command need."""

    files: tuple[LoadedFile, ...]
    # The modules that those files imported. A node may lack them, and an edit must not reach a running study.
    helpers: dict[str, HelperSource]
    # The installed packages that count as the user's, and the prefixes of their files.
    packages: frozenset[str]
    package_paths: tuple[str, ...]
    # The user's other imported modules, whose state a script may have changed.
    script_modules: frozenset[str]
    libraries: dict[str, Any]
    folder: str
    sys_path: tuple[str, ...]


class Parcel(NamedTuple):
    """The problem, measures and method of one trial, as a worker receives them."""

    # With none of the user's code, these are the choices themselves, and otherwise their serialized form.
    choices: tuple[Choice, ...] | bytes
    # The modules that define serialized functions. They are imported for what they set up in libraries.
    defining_modules: tuple[str, ...] = ()


class Origin(NamedTuple):
    """Which of the user's code a problem, a method or a measure consists of. All is empty for a built-in one."""

    digest: str = ""
    # The given files that registered it.
    files: tuple[str, ...] = ()
    # A digest of its options, which unlike their spelling tells 1 from 1.0.
    options: str = ""


class Shipper:
    """Packs the choices of one command."""

    def __init__(self, choices: Iterable[Choice], files: Sequence[str | os.PathLike[str]]) -> None:
        choices = list({id(choice): choice for choice in choices}.values())
        self._file_of = {id(entry): file.path for file in loaded_files.values() for entry in file.entries}
        used = [entry for choice in choices for entry in _users_entries(choice)]
        packages = defining_packages(entry.module for entry in used)
        self._serializer = Serializer(packages, self._stand_in)
        self._digest = functools.cache(lambda *ids: self._digest_entries([e for e in used if id(e) in ids]))
        self._choices = {id(choice): choice for choice in choices}
        self._origins = {id(choice): self._find_origin(choice) for choice in choices}
        wanted = {*map(os.path.realpath, files), *(self._file_of.get(id(entry)) for entry in used)}
        self._files = tuple(file for file in loaded_files.values() if file.path in wanted)
        self._helpers = _helper_sources(self._serializer.modules) if self._files else {}
        others = (name for name in self._serializer.modules if not name.startswith(FILE_MODULE))
        self.shipment = Shipment(
            files=tuple(file._replace(entries=()) for file in self._files),
            helpers=self._helpers,
            packages=packages,
            package_paths=package_paths(packages),
            script_modules=frozenset(others) - self._helpers.keys(),
            libraries=library_settings(),
            folder=str(Path.cwd()),
            sys_path=tuple(sys.path),
        )
        # Trials come problem by problem, so the latest few parcels are all that is needed again.
        self._parcel = functools.lru_cache(16)(lambda *ids: self._pack([self._choices[key] for key in ids]))

    def origin(self, choice: Choice) -> Origin:
        return self._origins[id(choice)]

    def parcel(self, choices: Sequence[Choice]) -> Parcel:
        """Return these choices in one parcel, so that objects which they share are still shared in the worker."""
        if not any(self.origin(choice).digest for choice in choices):
            return Parcel(tuple(map(self._with_stand_ins, choices)))
        return self._parcel(*map(id, choices))

    def _find_origin(self, choice: Choice) -> Origin:
        entries = _users_entries(choice)
        has_objects = not all(map(can_spell, choice.options.values()))
        options = self._serializer.digest(choice.changed_options) if entries or has_objects else ""
        files = tuple(dict.fromkeys(self._file_of[id(entry)] for entry in entries if id(entry) in self._file_of))
        return Origin(self._digest(*map(id, entries)) if entries or has_objects else "", files, options or "")

    def _digest_entries(self, entries: list[Entry]) -> str:
        functions = list({id(entry): entry.function for entry in entries}.values())
        # A file's functions need not be serializable, since the file is run again. They are then known by its source.
        sources = [loaded_files[self._file_of[id(entry)]].source for entry in entries if id(entry) in self._file_of]
        return self._serializer.digest(functions) or hashed(sources)

    def _stand_in(self, entry: Entry) -> Entry:
        """Return what is sent for an entry. One that the worker registers by itself goes without its function."""
        is_registered_there = entry.built_in or id(entry) in self._file_of
        return entry._replace(claims=(), function=_registered_there if is_registered_there else entry.function)

    def _with_stand_ins(self, choice: Choice) -> Choice:
        checks, parts = (tuple(map(self._stand_in, entries)) for entries in (choice.checks, choice.parts))
        return choice._replace(spec=str(choice.spec), entry=self._stand_in(choice.entry), checks=checks, parts=parts)

    def _pack(self, choices: list[Choice]) -> Parcel:
        entries = [entry for choice in choices for entry in _users_entries(choice) if id(entry) not in self._file_of]
        # The files' code is there only so that the script's modules which they import are sent too.
        code = [compile(file.source, file.path, "exec", dont_inherit=True) for file in self._files]
        try:
            data = self._serializer.dump(
                (list(map(self._with_stand_ins, choices)), code), () if entries else self._helpers
            )
        except Exception as error:
            names = ", ".join(entry.name for entry in entries if self._serializer.digest(entry.function) is None)
            raise InputError(
                f"{names or 'an option'} cannot be sent to a worker ({error}); "
                "create that inside the function, or put the code in a file and give that file"
            ) from None
        modules = [(entry, sys.modules.get(entry.module)) for entry in entries if entry.module != "__main__"]
        defining = {e.module for e, m in modules if getattr(m, getattr(e.function, "__name__", ""), None) is e.function}
        return Parcel(data, tuple(sorted(defining)))


def _users_entries(choice: Choice) -> list[Entry]:
    return [entry for entry in (choice.entry, *choice.checks, *choice.parts) if not entry.built_in]


def _registered_there() -> None:
    """Takes the place of a function that the worker finds in its own registry."""


def _helper_sources(modules: dict[str, ModuleType]) -> dict[str, HelperSource]:
    helpers = {}
    for name in sorted(file_helpers & modules.keys()):
        with suppress(OSError):
            path, folders = str(modules[name].__file__), getattr(modules[name], "__path__", None)
            helpers[name] = HelperSource(path, Path(path).read_bytes(), folders and list(folders))
    for name in list(helpers):
        # A folder without __init__.py has no file, and must be importable all the same.
        while (name := name.rpartition(".")[0]) and name not in (helpers | modules) and name in sys.modules:
            helpers[name] = HelperSource("", b"", list(getattr(sys.modules[name], "__path__", ())))
    return helpers


def resolved(choices: Iterable[Choice]) -> list[Choice]:
    """Return the choices of a parcel with this process's own entries in place of the stand-ins."""

    def find(entry: Entry) -> Entry:
        return _registry.find(entry.kind, entry.name) if entry.function is _registered_there else entry

    return [
        choice._replace(
            entry=find(choice.entry), checks=tuple(map(find, choice.checks)), parts=tuple(map(find, choice.parts))
        )
        for choice in choices
    ]


class Receiver(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Loads the user's code in a worker. It is also the import hook that serves the shipped helpers."""

    def __init__(self, shipment: Shipment) -> None:
        self._shipment, self.tracer = shipment, Tracer(shipment.packages, shipment.package_paths)
        self._modules, self._variables, self._sys_path = set(sys.modules), dict(os.environ), list(sys.path)
        self._is_setting_up = False
        # It comes after the tracer's hook, which must see every import.
        sys.meta_path.insert(1, self)

    def unpack(self, data: bytes, defining_modules: Sequence[str]) -> tuple[list[Choice], dict[str, Inputs]]:
        """Undo what earlier trials left behind, and load a parcel's code.

        Returns:
            Its choices, and what loading read: under each file's path, and under "" for the serialized functions.
        """
        self._reset()
        inputs: dict[str, Inputs] = {}
        with self.tracer.recording() as inputs[""]:
            self._set_up(defining_modules)
            (choices, _), modules, entries, self._classes = load(data)
            sys.modules.update(modules)
        for file in self._shipment.files:
            apply_library_settings(file.libraries)
            with self.tracer.recording() as inputs[file.path]:
                self.tracer.note_source(file.path, file.source)
                run_file(file)
        for entry in [*entries, *(part for choice in choices for part in choice.parts)]:
            if entry.function is not _registered_there:
                _registry.install(entry)
        return resolved(choices), inputs

    def _reset(self) -> None:
        if os.environ != self._variables:
            os.environ.clear()
            os.environ.update(self._variables)
        sys.path[:] = self._sys_path
        self._forget_users_modules()

    def _forget_users_modules(self) -> None:
        forget_modules(users_modules(self._shipment.packages).keys() - self._modules)

    def _set_up(self, modules: Sequence[str]) -> None:
        self._is_setting_up = True
        for name in modules:
            # The functions come serialized, so a module that works only in the driver loses no more than its set-up.
            with suppress(Exception, SystemExit, StopLoading), repeatable_loading():
                importlib.import_module(name)
        self._is_setting_up = False
        if modules:
            self._forget_users_modules()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        if name in self._shipment.script_modules and not self._is_setting_up:
            self.tracer.note_untraceable(f"the module {name} through a computed name")
            warnings.warn(
                f"{name} is imported through a computed name, so it lacks any change that your script made to it; "
                "use an import statement",
                stacklevel=2,
            )
        helper = self._shipment.helpers.get(name)
        if not helper:
            return None
        spec = importlib.machinery.ModuleSpec(name, self, origin=helper.path or None)
        spec.submodule_search_locations, spec.has_location = helper.folders, bool(helper.path)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        path, source, _ = self._shipment.helpers[module.__name__]
        if path:
            self.tracer.note_source(path, source)
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
