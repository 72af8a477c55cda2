"""A baseline file: the recorded counts of some trials, sorted, with nothing in it that changes from run to run.

A baseline is a file of recorded results in which every entry has a rounding band; docs/formats.md describes it.
"""

import dataclasses
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hsbench.core._errors import InputError
from hsbench.study._recorded import Recorded, read_recorded, write_recorded

# Whatever can change the last bits of a result.
_PLATFORM = ("system", "processor", "simd", "blas")
_LIBRARIES = ("python", "numpy", "scipy", "numba", "torch")
# The folders of an absolute path that stands as a value in a spec, with or without quotes.
_QUOTED_PATH = re.compile(r"""(["'])(?:/|[A-Za-z]:[\\/])[^"']*?([^"'/\\]*)\1""")
_BARE_FOLDERS = re.compile(r"""(?<=[=\[,])(?:/|[A-Za-z]:[\\/])(?:[^,\]"']*[\\/])?""")


class Key(NamedTuple):
    """What identifies an entry. `test` is empty in the baseline of a study file."""

    test: str
    problem: str
    method: str
    seed: int

    @classmethod
    def of(cls, entry: Recorded) -> "Key":
        result = entry.record.result
        return cls(entry.test, without_folders(result.problem), without_folders(result.method), result.seed)

    def __str__(self) -> str:
        return f"{self.method} on {self.problem}" + (f", seed {self.seed}" if self.seed else "")


def without_folders(spec: str) -> str:
    """Reduce each absolute path in a spec to its file name, so that a baseline holds in every checkout."""
    return _BARE_FOLDERS.sub("", _QUOTED_PATH.sub(r"\2", spec))


def baseline_beside(file: Path) -> Path:
    """Return where the baseline of a study file or a test module is kept."""
    return file.with_suffix(".jsonl")


def platform_of(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """Return the part of a trial's provenance that decides how it rounds."""
    versions = {name: version for name, version in provenance.get("versions", {}).items() if name in _LIBRARIES}
    return {name: provenance.get(name) for name in _PLATFORM} | {"versions": dict(sorted(versions.items()))}


def read_baseline(path: Path) -> dict[Key, Recorded]:
    """Return the entries of a baseline, or none if the file does not exist."""
    entries = read_recorded(path) if path.exists() else []
    if not all(entry.band for entry in entries):
        raise InputError(f"{path} holds recorded results that are not a baseline; move it or give it another name")
    for key, count in Counter(map(Key.of, entries)).items():
        if count > 1:
            raise InputError(f"{path} has {count} entries for {key}, as after a merge; delete all but the right one")
    return {Key.of(entry): entry for entry in entries}


def write_baseline(path: Path, entries: Mapping[Key, Recorded]) -> None:
    """Replace the file with these entries."""
    write_recorded(path, (_portable(key, entries[key]) for key in sorted(entries)))


def _portable(key: Key, entry: Recorded) -> Recorded:
    record = entry.record
    result = dataclasses.replace(record.result, problem=key.problem, method=key.method)
    portable = record._replace(result=result, label=key.method, provenance=platform_of(record.provenance))
    return entry._replace(record=portable)
