"""Caches expensive arrays on disk and memory-maps them, so that processes share one copy."""

import hashlib
import json
import shutil
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError
from hsbench.core._source import source_digest
from hsbench.data._files import cache_folder

FORMAT = 1


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _manifest(arrays: dict[str, Array]) -> dict[str, list[object]]:
    return {name: [a.dtype.str, list(a.shape), zlib.crc32(a.ravel().data)] for name, a in arrays.items()}


def _load(folder: Path) -> dict[str, Array] | None:
    try:
        stored = json.loads((folder / "manifest.json").read_text())
        arrays = {name: np.asarray(np.load(folder / f"{name}.npy", mmap_mode="r")) for name in stored["arrays"]}
    except Exception:
        # Whatever a damaged file makes these readers raise, the answer is to build the entry again.
        return None
    # The compiled kernels trust their indices, so every byte is checked.
    return arrays if stored == {"format": FORMAT, "arrays": _manifest(arrays)} else None


def _save(folder: Path, arrays: dict[str, Array]) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent.parent) as scratch:
        draft = Path(scratch, "entry")
        draft.mkdir()
        for name, array in arrays.items():
            np.save(draft / f"{name}.npy", array)
        (draft / "manifest.json").write_text(json.dumps({"format": FORMAT, "arrays": _manifest(arrays)}))
        for stale in folder.parent.iterdir():
            shutil.rmtree(stale, ignore_errors=True)
        draft.rename(folder)


def cached(key: object, make: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """What `make` returns, from the cache if this same code made it. A cache that cannot be written is bypassed."""
    name = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
    folder = cache_folder() / "arrays" / name / source_digest()[:16]
    if found := _load(folder):
        return found
    made = make()
    with suppress(OSError):
        _save(folder, made)
    return _load(folder) or made
