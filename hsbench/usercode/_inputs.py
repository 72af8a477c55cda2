"""The inputs of a trial, and whether they are still what they were.

An input is a key with a digest. The key `file:PATH` stands for a file's content, `link:PATH` for where a link leads,
and `module:NAME` for where an import finds a package and, if it is installed, for its files. `untraced:WHAT` stands for
anything else, and never stays the same.
"""

import functools
import hashlib
import os
import stat
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from hsbench.core._errors import is_installed
from hsbench.core._source import hashed

Inputs: TypeAlias = dict[str, str]
ABSENT, FOLDER, UNTRACEABLE = "absent", "folder", "unsteady"
# A tracer replaces `os.stat`, and must not hear its own calls.
_stat = os.stat


def content_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def file_digest(path: str) -> str:
    """Return the digest of a plain file's content, or else what there is in its place."""
    try:
        found = _stat(path)
    except (OSError, ValueError):
        return ABSENT
    if not stat.S_ISREG(found.st_mode):
        return FOLDER if stat.S_ISDIR(found.st_mode) else UNTRACEABLE
    # A second write within the clock's tick would leave the times as they are.
    is_settled = time.time_ns() - max(found.st_mtime_ns, found.st_ctime_ns) > 2e9
    signature = found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino
    return (_read_digest if is_settled else _read_digest.__wrapped__)(path, signature)


@functools.lru_cache(4096)
def _read_digest(path: str, signature: tuple[int, ...]) -> str:
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except OSError:
        return ABSENT


def _module_digest(name: str) -> str:
    """An installed package is known by the sizes and times of its files, since a rebuild may keep its version."""
    spec = None
    # The finders are asked directly, because what this process has imported must not change the answer.
    for finder in sys.meta_path:
        with suppress(Exception):
            spec = spec or finder.find_spec(name, None)
    if not spec:
        return ABSENT
    places = list(spec.submodule_search_locations or [spec.origin or ""])
    facts: list[Any] = [places]
    for place in filter(is_installed, places):
        files = [place] if Path(place).is_file() else []
        for folder, inner, names in os.walk(place):
            inner[:] = sorted(set(inner) - {"__pycache__"})
            files += [f"{folder}/{name}" for name in sorted(names)]
        facts += [(found.st_mtime_ns, found.st_size) for found in map(os.lstat, files)]
    return hashed(facts)


def digest_of(key: str) -> str:
    """Return the digest that an input has now."""
    kind, _, name = key.partition(":")
    digests = {"file": file_digest, "module": _module_digest, "link": lambda path: hashed(os.path.realpath(path))}
    return digests[kind](name) if kind in digests else UNTRACEABLE


def contents(inputs: Mapping[str, str]) -> Inputs:
    """Return the inputs that are the contents of files. Two trials that differ in one of them are two versions."""
    # Stores of format 2 also have the values of environment variables.
    return {
        key: digest for key, digest in inputs.items() if key.startswith(("file:", "variable:")) and len(digest) == 32
    }


def untraceable(inputs: Mapping[str, str]) -> list[str]:
    """Return what a trial used that hsbench cannot compare, such as "the environment"."""
    return [key.partition(":")[2] for key, digest in inputs.items() if digest == UNTRACEABLE]


class CurrentInputs(dict[str, str]):
    """The digest of each input, as it was when the command first looked at it."""

    def __missing__(self, key: str) -> str:
        return self.setdefault(key, digest_of(key))

    def first_change(self, inputs: Mapping[str, str]) -> str:
        """Return why a trial with these inputs may give another result now, or "" if it cannot."""
        for what in untraceable(inputs):
            return f"your code used {what}, which hsbench cannot compare with what it was"
        for key in (key for key, digest in inputs.items() if digest != self[key]):
            kind, _, name = key.partition(":")
            shown = os.path.relpath(name) if name.startswith(f"{Path.cwd()}{os.sep}") else name
            return f"the module {name} changed" if kind == "module" else f"{shown} changed"
        return ""
