"""What differs between versions of Python and between operating systems."""

import inspect
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Sequence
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
