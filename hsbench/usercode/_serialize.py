"""Serializes a user's objects together with the current state of the user's modules, and computes digests of them.

cloudpickle sends a function by value with the globals that it names. This adds what a function reaches in other ways:
the modules that it imports in its own body, and the registered names that it passes to hsbench.
"""

import dis
import functools
import hashlib
import importlib
import io
import marshal
import pickle
import re
import sys
import types
from collections import ChainMap
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

import cloudpickle

from hsbench.core._constants import LazyOptimum
from hsbench.core._errors import InputError
from hsbench.core._portable import settle_annotations, signature
from hsbench.core._registry import KINDS, Entry, entries
from hsbench.usercode._files import loaded_files, module_name
from hsbench.usercode._modules import users_modules

_CACHED_FUNCTION: Any = type(functools.cache(abs))
_FOR_RELATIVE_IMPORTS = ("__name__", "__package__", "__path__", "__file__")
# Code that uses one of these names may pass hsbench the name of another problem or method.
_TAKE_SPECS = {"load_problem", "run", "fit", "audit", "minimize"}
_IMMUTABLE = (type(None), int, float, str, bytes, frozenset)
_CODE_FACTS = (
    *("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_cellvars", "co_exceptiontable"),
    *("co_argcount", "co_posonlyargcount", "co_kwonlyargcount"),
)
# cloudpickle gives each class that it sends by value a random number of this form.
_CLASS_NUMBER = re.compile("[0-9a-f]{32}")


class Loaded(NamedTuple):
    """A deserialized object, and what it needs by name: the user's modules and registered entries."""

    value: Any
    modules: dict[str, types.ModuleType]
    entries: list[Entry]
    # A base class refers to its subclasses only weakly, so they must be kept here.
    classes: list[type]


class Serializer:
    """Serializes objects with the user's modules as they are when it is created."""

    def __init__(
        self, packages: Collection[str] = (), stand_in: Callable[[Entry], Entry] = lambda entry: entry
    ) -> None:
        """`packages` count as the user's although they are installed. `stand_in` returns what is sent for an entry."""
        self.modules, self.stand_in = users_modules(packages), stand_in
        self.entries = [entry for kind in KINDS for entry in entries(kind) if not entry.built_in]

    def dump(self, value: Any, skip: Collection[str] = ()) -> bytes:
        """Return what `load` reads. The modules in `skip` are not sent merely because they are imported."""
        return self._write(_Pickler, io.BytesIO, value, skip).getvalue()

    def digest(self, value: Any) -> str | None:
        """Return a hash of all that would be sent, or None if it cannot be. It is the same in every process."""
        try:
            return self._write(_Digester, _Hash, value, ()).hash.hexdigest()[:32]
        except Exception:
            return None

    def _write(self, kind: type["_Pickler"], new_file: Callable[[], Any], value: Any, skip: Collection[str]) -> Any:
        with _by_value(self.modules):
            try:
                kind(file := new_file(), self, screens_variables=False).dump_with_dependencies(value, skip)
            except Exception:
                # A helper often holds something, such as a log handler, that the trial never touches.
                kind(file := new_file(), self, screens_variables=True).dump_with_dependencies(value, skip)
        return file


def load(data: bytes) -> Loaded:
    unpickler = pickle.Unpickler(io.BytesIO(data))
    loaded = Loaded(unpickler.load(), {}, [], [])
    for modules, more_entries, subclasses in iter(unpickler.load, None):
        loaded.modules.update(modules)
        loaded.entries.extend(more_entries)
        loaded.classes.extend(subclasses)
    return loaded


@contextmanager
def _by_value(modules: dict[str, types.ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    added = {m for m in modules.values() if m.__name__ in sys.modules and m.__name__ not in already}
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    # cloudpickle's own form of a code object drops its file name, which a traceback needs.
    dispatch_table: ClassVar = ChainMap(
        {types.CodeType: lambda code: (marshal.loads, (marshal.dumps(code),))}, cloudpickle.Pickler.dispatch_table
    )

    def __init__(self, file: Any, source: Serializer, screens_variables: bool) -> None:
        super().__init__(file)
        self._source, self._screens_variables = source, screens_variables
        self._names: set[str] = set()
        self._imports: set[str] = set()
        self._classes: list[type] = []
        self._texts: set[str] = set()
        # cloudpickle would give a module and its functions two namespaces, so that neither sees what the other sets.
        self._blanks = {id(vars(module)): _EmptyModule(module) for module in source.modules.values()}
        self.globals_ref.update({key: _Call(vars, blank) for key, blank in self._blanks.items()})

    def dump_with_dependencies(self, value: Any, skip: Collection[str]) -> None:
        """Write the value, then rounds of what the objects so far need by name, and then None."""
        self.dump(value)
        modules = {name: module for name, module in sorted(self._source.modules.items()) if name not in skip}
        unsent = list(self._source.entries)
        while True:
            imported = {name: modules.pop(name) for name in list(modules) if self._is_imported(name)}
            named = [entry for entry in unsent if entry.name in self._texts and self._names & _TAKE_SPECS]
            # A base class finds its subclasses only if they exist in the worker, although nothing refers to them.
            bases, self._classes = (self._classes, []) if "__subclasses__" in self._names else ([], self._classes)
            subclasses: list[type] = []
            for base in bases:
                subclasses += type.__subclasses__(base)
            if not (imported or named or subclasses):
                return self.dump(None)
            unsent = [entry for entry in unsent if entry[:2] not in {sent[:2] for sent in named}]
            self.dump((imported, [self._source.stand_in(entry) for entry in named], subclasses))

    def _is_imported(self, module: str) -> bool:
        """Return whether the code imports this module or one inside it, perhaps relatively or from its package."""
        return any(f".{module}".endswith(f".{name}") or name.startswith(f"{module}.") for name in self._imports)

    def persistent_id(self, item: Any) -> Any:
        """pickle calls this for every object, which is the chance to note the names that code may look up."""
        if type(item) is str:
            self._texts.add(item.partition(":")[0])
        elif isinstance(item, types.CodeType):
            self._note_code(item)
        return None

    def _note_code(self, code: types.CodeType) -> None:
        self._names.update(code.co_names)
        self._imports.update(_imports(code))
        for constant in code.co_consts:
            for item in constant if isinstance(constant, tuple | frozenset) else [constant]:
                _Pickler.persistent_id(self, item)

    def reducer_override(self, item: Any) -> Any:
        if type(item) is types.ModuleType and id(vars(item)) in self._blanks:
            return _itself, (self._blanks[id(vars(item))],), self._variables(item)
        if isinstance(item, types.ModuleType) and type(item) is not types.ModuleType:
            # cloudpickle knows only plain modules, and not one such as torch.backends.cudnn, which has its own class.
            for name in (name for name, module in sys.modules.items() if module is item):
                return importlib.import_module, (name,)
        # A cached function pickles as its name, which cannot be looked up in a module that is sent by value.
        if isinstance(item, _CACHED_FUNCTION) and (
            item.__module__ in {"__main__", *self._source.modules} or "<locals>" in item.__qualname__
        ):
            # A script may have changed what the cache holds, such as a settings object, so that travels too.
            held = item() if item.cache_info().currsize == 1 and not signature(item).parameters else None
            # Results that cannot be changed are computed again, and so do not make the function look edited.
            held = [] if isinstance(held, _IMMUTABLE) else [held]
            return _cached, (item.__wrapped__, item.cache_parameters()), held, None, None, _restore_cached
        if isinstance(item, type) and item.__module__ in {"__main__", *self._source.modules}:
            self._classes.append(item)
        if isinstance(item, types.FunctionType):
            settle_annotations(item)
        return super().reducer_override(item)

    def _variables(self, module: types.ModuleType) -> dict[str, Any]:
        variables = {name: value for name, value in vars(module).items() if not _is_machinery(name)}
        for name, value in variables.items() if self._screens_variables else ():
            try:
                _Probe(_Hash(), self._source, screens_variables=False).dump(value)
            except Exception as error:
                variables[name] = _Unsendable(f"{module.__name__}.{name} cannot be sent to a worker ({error})")
        return variables


class _Probe(_Pickler):
    """Tries one variable of a module. The modules that it refers to are screened by themselves."""

    def _variables(self, module: types.ModuleType) -> dict[str, Any]:
        return {}


class _Digester(_Pickler):
    """Leaves out what differs between processes or folders for the same code: paths, addresses and hash order."""

    def __init__(self, file: Any, source: Serializer, screens_variables: bool) -> None:
        super().__init__(file, source, screens_variables)
        self.globals_ref.clear()
        self._paths = {*map(module_name, loaded_files), *(module.__file__ for module in source.modules.values())}

    def persistent_id(self, item: Any) -> Any:
        super().persistent_id(item)
        if type(item) is str:
            # New bytes are returned, so that it does not matter which equal texts are one object.
            return b"path" if item in self._paths else b":" + item.encode(errors="backslashreplace")
        if isinstance(item, types.CodeType):
            return [getattr(item, fact) for fact in _CODE_FACTS]
        if type(item) in (set, frozenset) and all(isinstance(member, str | int | float | tuple) for member in item):
            return [b"set", *sorted(map(repr, item))]
        if isinstance(item, LazyOptimum):
            # Whether the optimum has been computed yet does not change the problem.
            return [item.compute]
        torch, numba = sys.modules.get("torch"), sys.modules.get("numba")
        if torch and isinstance(item, torch.Tensor) and item.layout == torch.strided:
            return [str(item.dtype), item.requires_grad, item.detach().cpu().numpy().copy()]
        if numba and isinstance(item, numba.core.dispatcher.Dispatcher):
            return [item.py_func, repr(item.targetoptions)]
        return None

    def reducer_override(self, item: Any) -> Any:
        if type(item) is types.ModuleType and id(vars(item)) in self._blanks:
            return dict, (), {name: value for name, value in self._variables(item).items() if name[:2] != "__"}
        reduced = super().reducer_override(item)
        if isinstance(item, type) and isinstance(reduced, tuple) and len(reduced) > 2:
            arguments = [part for part in reduced[1] if not (isinstance(part, str) and _CLASS_NUMBER.fullmatch(part))]
            return tuple, tuple(arguments), reduced[2]
        return reduced


def _imports(code: types.CodeType) -> Iterator[str]:
    """Yield the names of the modules that code may import, by a statement or through a constant text."""
    if {"import_module", "__import__", "modules"} & set(code.co_names):
        yield from (constant.lstrip(".") for constant in code.co_consts if isinstance(constant, str))
    if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
        package = ""
        for instruction in dis.get_instructions(code):
            if instruction.opname == "IMPORT_NAME":
                yield (package := instruction.argval)
            elif instruction.opname == "IMPORT_FROM":
                yield f"{package}.{instruction.argval}".lstrip(".")


def _is_machinery(name: str) -> bool:
    return name in ("__builtins__", "__loader__", "__spec__", "__warningregistry__")


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return vars(call)["held"].pop() if vars(call).get("held") else function(*arguments, **keywords)

    cached = functools.lru_cache(**parameters)(call)
    vars(cached).update(__wrapped__=function, _call=call)
    return cached


def _restore_cached(cached: Any, held: list[Any]) -> None:
    """Make the first call of a cached function without arguments return what it returned in the driver."""
    vars(cached._call)["held"] = held


def _itself(module: types.ModuleType) -> types.ModuleType:
    return module


class _Hash:
    """A file that keeps only the hash of what is written to it."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.write = self.hash.update


class _Call:
    """Unpickles as the result of a call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> Any:
        return self._call


class _EmptyModule:
    """Unpickles as a module that has only what relative imports need."""

    def __init__(self, module: types.ModuleType) -> None:
        self._names = {key: vars(module)[key] for key in _FOR_RELATIVE_IMPORTS if key in vars(module)}

    def __reduce__(self) -> Any:
        return types.ModuleType, (self._names["__name__"],), self._names


class _Unsendable:
    """Stands in for a module's variable that cannot be serialized. Any use of it raises an error that names it."""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def __reduce__(self) -> Any:
        return _Unsendable, (self._reason,)

    def _fail(self, *arguments: Any, **keywords: Any) -> Any:
        raise InputError(f"{self._reason}; create it inside the function, or put the code in a file and give that file")

    def __getattr__(self, name: str) -> Any:
        return object.__getattribute__(self, name) if name.startswith("__") else self._fail()

    __call__ = __enter__ = __exit__ = __iter__ = __next__ = __getitem__ = __bool__ = _fail
