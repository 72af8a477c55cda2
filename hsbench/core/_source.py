"""Hashes hsbench's source code, so that a change to it invalidates cached trials."""

import functools
import hashlib
from pathlib import Path

PACKAGE = Path(__file__).parent.parent
# Named by what is left out, so that a new folder counts until someone decides otherwise.
_ONLY_PRESENTING = {"api", "cli", "minimize", "paper", "probes", "report", "tracking"}


def hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:32]


@functools.cache
def source_digest() -> str:
    """A hash of every file of hsbench that can change what a trial does."""
    digest = hashlib.sha256()
    for file in sorted(PACKAGE.rglob("*.py")):
        if file.relative_to(PACKAGE).parts[0] not in _ONLY_PRESENTING:
            digest.update(file.read_bytes())
    return digest.hexdigest()
