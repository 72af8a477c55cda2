"""What differs between versions of Python and between operating systems."""

import copy
import inspect
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FunctionType
from typing import Any


def signature(function: Callable[..., Any], follow_wrapped: bool = True) -> inspect.Signature:
    """Return a function's signature, even if an annotation names what only a type checker imports."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, follow_wrapped=follow_wrapped, annotation_format=Format.FORWARDREF)
    return inspect.signature(function, follow_wrapped=follow_wrapped)


def command_line(words: Sequence[str]) -> str:
    """Return a command as this system's shell reads it: cmd.exe on Windows, and a POSIX shell elsewhere."""
    if os.name != "nt":
        return shlex.join(words)
    line = subprocess.list2cmdline(words)
    # cmd.exe acts on these characters outside what it takes for quotes, and it knows no escaped quote.
    parts = line.split('"')
    return '"'.join(part if index % 2 else re.sub(r"[&|<>^()]", r"^\g<0>", part) for index, part in enumerate(parts))


def settle_annotations(function: Callable[..., Any]) -> None:
    """Make a function's annotations readable. Since Python 3.14, reading one with an undefined name raises an error."""
    if sys.version_info >= (3, 14):
        import annotationlib

        try:
            annotationlib.get_annotations(function)
        except NameError:
            found = annotationlib.get_annotations(function, format=annotationlib.Format.FORWARDREF)
            function.__annotations__ = {
                name: own.__forward_arg__ if isinstance(own, annotationlib.ForwardRef) else own
                for name, own in found.items()
            }


@contextmanager
def functions_copied_by_memo() -> Iterator[None]:
    """Make `copy.deepcopy` look a function up in its memo, which it stopped doing in Python 3.14."""
    names = vars(copy)
    atomic = names.get("_atomic_types", ())
    if FunctionType not in atomic:
        yield
        return
    # A function that is not in the memo is still its own copy, so other threads see no change.
    names["_deepcopy_dispatch"][FunctionType] = lambda function, memo: function
    names["_atomic_types"] = atomic - {FunctionType}
    try:
        yield
    finally:
        names["_atomic_types"] = atomic
