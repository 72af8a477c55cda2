"""Locates data files by path or in the data folder."""

import os
from pathlib import Path

import platformdirs

from hsbench.core._errors import InputError, unknown
from hsbench.data._named import NAMED, set_name

_ENDINGS = ("", ".bz2", ".gz", ".xz", ".txt")


def cache_folder() -> Path:
    return Path(os.environ.get("HSBENCH_CACHE") or platformdirs.user_cache_dir("hsbench")).expanduser()


def data_folder() -> Path:
    return Path(os.environ.get("HSBENCH_DATA") or cache_folder()).expanduser()


def _first_file(*paths: Path) -> Path | None:
    # Path.is_file raises on a name that is too long.
    return next(filter(os.path.isfile, paths), None)


def copy_of(name: str, folder: Path) -> Path | None:
    """The file of a named set in a folder, compressed or not."""
    file = NAMED[name].file
    stems = file.removesuffix(".bz2"), name
    return _first_file(folder / file, *(folder / (stem + ending) for stem in stems for ending in _ENDINGS))


def locate(name: str) -> Path:
    """A file by its path, or else by its name in the data folder, or else as a named set there or here."""
    if path := _first_file(Path(name).expanduser(), data_folder() / name):
        return path
    if known := set_name(name):
        if path := copy_of(known, data_folder()) or copy_of(known, Path()):
            return path
        raise InputError(f"{name} is not in {data_folder()}; get it with `hsbench data fetch {known}`")
    hint = (
        f"{unknown('named set', name, NAMED)}"
        if name.replace("_", "").isalnum()
        else "give its path, or set HSBENCH_DATA"
    )
    raise InputError(f"no data file {name} here or in {data_folder()}; {hint}")
