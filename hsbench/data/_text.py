"""Reads the lines of a text file, detecting its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hsbench.core._errors import InputError

MAX_LINE = 100_000_000
_BLOCK = 1 << 20
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def at_line(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")


def excerpt(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "…")


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


@contextmanager
def decompressed(path: Path) -> Iterator[Any]:
    """The file's bytes. What goes wrong while they are read is told as the file's fault."""
    try:
        with path.open("rb") as file:
            head = file.read(8)
        opener = next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), open)
        with opener(path, "rb") as raw:
            yield raw
    except (EOFError, zlib.error, lzma.LZMAError, OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or f"it is cut off or damaged ({error}); get it again"
        raise InputError(f"cannot read {path}: {cause}") from None


def contents(path: Path) -> bytes:
    """Return the whole of a binary file, decompressed."""
    with decompressed(path) as raw:
        return raw.read()


def chunks(path: Path) -> Iterator[str]:
    """Whole lines, each ending in a line feed, about a megabyte at a time."""
    with decompressed(path) as raw:
        head = raw.peek(4)[:4]
        if head in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is a zip archive or a spreadsheet other than .xlsx; unpack it, or save it as CSV")
        # Numbers read the same in every code page, and escapes keep different labels different.
        text, count = io.TextIOWrapper(raw, _encoding(head), errors="backslashreplace"), 0
        while block := text.read(_BLOCK):
            rest = text.readline(MAX_LINE + 1)
            if len(rest) + len(block) - block.rfind("\n") - 1 - rest.endswith("\n") > MAX_LINE:
                raise at_line(path, count + block.count("\n") + 1, f"longer than the limit of {MAX_LINE:,} characters")
            if "\0" in block:
                raise InputError(f"{path} is not a text file; give LIBSVM or CSV data")
            chunk = block + rest
            count += chunk.count("\n")
            yield chunk if chunk.endswith("\n") else chunk + "\n"


def lines(path: Path) -> Iterator[str]:
    """Without their endings."""
    for chunk in chunks(path):
        yield from chunk[:-1].split("\n")
