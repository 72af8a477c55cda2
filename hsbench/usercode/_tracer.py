"""Watches what a user's code reads while it runs in a worker, through Python's audit hooks.

The tracer notes the plain files that are read and the packages that are imported. Of anything else, such as the
environment or a database, it notes only that it was touched.
"""

import functools
import importlib.util
import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from pathlib import Path
from types import FrameType
from typing import Any

from hsbench.core._errors import is_installed
from hsbench.core._source import PACKAGE
from hsbench.data._files import cache_folder
from hsbench.usercode._inputs import UNTRACEABLE, Inputs, content_digest, digest_of

_OURS = f"{PACKAGE}{os.sep}"
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/usr/lib/", _OURS)
_IMPORT_MACHINERY = (
    "<frozen importlib",
    "<frozen zipimport",
    str(Path(os.__file__).with_name("importlib") / "metadata"),
)
# These count whether the user's code does them itself or through a library.
_UNTRACEABLE_EVENTS = {
    **dict.fromkeys(["subprocess.Popen", "os.system", "os.posix_spawn", "os.exec", "os.fork"], "another program"),
    "socket.connect": "the network",
    "sqlite3.connect": "a database",
    "os.listdir": "the listing of a folder",
    "os.scandir": "the listing of a folder",
}
_FILE_EVENTS = {"open", "os.rename", "import", "ctypes.dlopen"}
# These functions of the standard library call `os.stat` only to learn whether a path exists, or where it leads.
_ASK_FOR_EXISTENCE = {"exists", "lexists", "isfile", "is_file", "isdir", "is_dir", "realpath", "resolve", "makedirs"}


class _Caller(Enum):
    """Who caused an event."""

    USER = auto()
    # A library that the user's code called.
    LIBRARY = auto()
    HSBENCH = auto()
    # Python, as it looks for a module or loads it.
    IMPORT = auto()
    # A library that is being imported.
    LIBRARY_SETUP = auto()


class Tracer:
    """Audit hooks cannot be removed, so there is at most one tracer in a worker, and none in any other process."""

    def __init__(self, packages: frozenset[str], package_paths: tuple[str, ...]) -> None:
        """`packages` count as the user's even if they are installed, and their files begin with `package_paths`."""
        self._packages = packages
        self._package_paths, self._cache = package_paths, str(cache_folder() / "arrays")
        self._inputs: Inputs | None = None
        self._written: set[str] = set()
        self._busy = threading.local()
        # Libraries and compiled code stay loaded, so what was read while they loaded is an input of every later trial.
        self.lasting: Inputs = {}
        self._has_lasting_inputs = False
        sys.addaudithook(self._hear)
        sys.meta_path.insert(0, self)
        # These raise no audit event. On Windows, the functions of `os.path` do not call `os.stat`.
        for name in ("__getitem__", "__iter__"):
            self._wrap(type(os.environ), name, lambda arguments, frame: self.note_untraceable("the environment"))
        for name in ("stat", "lstat", "access"):
            self._wrap(os, name, self._note_stat)
        self._wrap(os, "readlink", lambda arguments, frame: self._note_input("link", arguments[0]))
        for name in ("exists", "isfile", "isdir"):
            self._wrap(os.path, name, lambda arguments, frame: self._note_input("file", arguments[0]))

    @contextmanager
    def recording(self) -> Iterator[Inputs]:
        """Yield the inputs of what runs inside, which are complete once it has ended."""
        self._inputs = inputs = Inputs()
        self._written, self._has_lasting_inputs = set(), False
        try:
            yield inputs
        finally:
            self._inputs = None
            for key in [key for key in inputs if key.startswith("file:")]:
                if os.path.abspath(key.removeprefix("file:")) in self._written:  # noqa: PTH100
                    del inputs[key]
                    inputs[f"untraced:{Path(key).name.removeprefix('file:')}, a file that it also writes"] = UNTRACEABLE
            if self._has_lasting_inputs:
                self.lasting |= inputs

    def note_source(self, path: str, source: bytes) -> None:
        if self._inputs is not None:
            self._inputs[f"file:{path}"] = content_digest(source)

    def note_untraceable(self, what: str) -> None:
        if self._inputs is not None:
            self._inputs[f"untraced:{what}"] = UNTRACEABLE

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        """As an import hook, see every import, even one that fails. The driver fills in the digest."""
        is_noted = self._inputs is not None and "." not in name and name not in sys.stdlib_module_names
        # The files of the user's own packages are noted as they are read, by their content.
        if is_noted and name not in self._packages and self._caller(sys._getframe(1)) is not _Caller.LIBRARY_SETUP:
            self._inputs[f"module:{name}"] = ""  # type: ignore[index]

    def _wrap(self, owner: Any, name: str, note: Callable[[tuple[Any, ...], FrameType], None]) -> None:
        """Replace a function with one that also tells `note` when the user's own code calls it."""
        function = getattr(owner, name)

        @functools.wraps(function)
        def traced(*arguments: Any, **keywords: Any) -> Any:
            if self._is_listening and self._caller(sys._getframe(1)) is _Caller.USER:
                with self._deaf():
                    note((*arguments, *keywords.values()), sys._getframe(1))
            return function(*arguments, **keywords)

        setattr(owner, name, traced)

    @property
    def _is_listening(self) -> bool:
        return self._inputs is not None and not getattr(self._busy, "now", False)

    @contextmanager
    def _deaf(self) -> Iterator[None]:
        """Keep the tracer from hearing what it does itself."""
        self._busy.now = True
        try:
            yield
        finally:
            self._busy.now = False

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if (event in _FILE_EVENTS or event in _UNTRACEABLE_EVENTS) and self._is_listening:
            with self._deaf():
                self._note_event(event, arguments, self._caller(sys._getframe(1)))

    def _note_event(self, event: str, arguments: tuple[Any, ...], caller: _Caller) -> None:
        path = _as_path(arguments[1] if event in ("import", "os.rename") else next(iter(arguments), None))
        # What the user's code names itself always counts. Libraries also read files of their own and of the system.
        is_relevant = caller is _Caller.USER or not self._is_foreign(path)
        if event in _UNTRACEABLE_EVENTS:
            is_harmless = path == ":memory:" or (event in ("os.listdir", "os.scandir") and not is_relevant)
            if caller in (_Caller.USER, _Caller.LIBRARY) and not is_harmless:
                self.note_untraceable(_UNTRACEABLE_EVENTS[event])
        elif path and is_relevant:
            flags = arguments[2] if event == "open" else os.O_WRONLY if event == "os.rename" else os.O_RDONLY
            if caller is _Caller.LIBRARY_SETUP and flags & (os.O_WRONLY | os.O_RDWR):
                # A library that keeps a cache of its own does not make the user's code depend on it.
                return
            if flags & (os.O_WRONLY | os.O_RDWR):
                self._written.add(os.path.abspath(path))  # noqa: PTH100
            if not flags & os.O_WRONLY:
                self._note_input("file", path)
            self._has_lasting_inputs |= event in ("import", "ctypes.dlopen") or caller is _Caller.LIBRARY_SETUP

    def _note_stat(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        library_frames = itertools.takewhile(lambda outer: not self._is_users(outer), _frames(frame))
        if any(outer.f_code.co_name in _ASK_FOR_EXISTENCE for outer in library_frames):
            self._note_input("file", arguments[0])
        else:
            self.note_untraceable("the time or size of a file")

    def _note_input(self, kind: str, given: Any) -> None:
        key = f"{kind}:{_as_path(given)}"
        if _as_path(given) and self._inputs is not None and key not in self._inputs:
            self._inputs[key] = digest_of(key)

    def _is_foreign(self, path: str) -> bool:
        """Return whether a path belongs to the system, a library or a cache."""
        whole = os.path.abspath(path)  # noqa: PTH100
        is_library = is_installed(whole) and not whole.startswith(self._package_paths)
        return is_library or whole.startswith((*_SYSTEM, self._cache)) or "__pycache__" in whole

    def _is_users(self, frame: FrameType) -> bool:
        file = frame.f_code.co_filename
        return file.startswith(self._package_paths) or not (is_installed(file) or file.startswith((_OURS, "<frozen ")))

    def _caller(self, frame: FrameType) -> _Caller:
        """Return who is at work, from the innermost frame that is not the standard library's."""
        # A worker itself starts at the top of a library's module, which is then called `__main__`. The search is lazy,
        # because importing torch comes here thousands of times, with hundreds of frames.
        tops = (
            f for f in _frames(frame) if f.f_code.co_name == "<module>" and f.f_globals.get("__name__") != "__main__"
        )
        if not all(map(self._is_users, tops)):
            return _Caller.LIBRARY_SETUP
        is_in_library = False
        for outer in _frames(frame):
            file = outer.f_code.co_filename
            if file.startswith(_IMPORT_MACHINERY):
                return _Caller.IMPORT
            if self._is_users(outer):
                return _Caller.LIBRARY if is_in_library else _Caller.USER
            if file.startswith(_OURS) and file != __file__:
                return _Caller.HSBENCH
            is_in_library |= "-packages" in file and file != __file__
        # This is a thread, which some code has handed a library's function.
        return _Caller.LIBRARY


def _as_path(given: Any) -> str:
    """Return a path as text, with the source in place of cached byte code, or "" for a file descriptor."""
    path = os.fsdecode(given) if isinstance(given, str | bytes | os.PathLike) else ""
    with suppress(ValueError):
        return importlib.util.source_from_cache(path) if path.endswith(".pyc") else path
    return path


def _frames(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back
