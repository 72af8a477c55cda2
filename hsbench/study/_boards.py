"""Finds the leaderboards that come with hsbench, by their names."""

import hashlib
import os
import tarfile
from pathlib import Path
from typing import NamedTuple

from hsbench.core._errors import InputError
from hsbench.core._writing import replacing
from hsbench.data._files import cache_folder
from hsbench.study._store import FILE


class Board(NamedTuple):
    file: str
    suite: str
    cost: str


BOARDS = {
    "full": Board("leaderboard.jsonl", "full", "calls"),
    "full-gradients": Board("leaderboard-gradients.jsonl", "full", "gradients"),
    "real": Board("leaderboard-real.jsonl", "real", "calls"),
    "steep": Board("leaderboard-steep.jsonl", "steep", "calls"),
    "composite": Board("leaderboard-composite.jsonl", "composite", "calls"),
    "stochastic": Board("leaderboard-stochastic.jsonl", "stochastic", "gradients"),
}
# setup.py packs the files of baselines/ into this when a wheel is built. A clone has no such file.
_ARCHIVE = Path(__file__).with_name("leaderboards.tar.xz")


def located(given: str | os.PathLike[str]) -> Path:
    """Return the file of a leaderboard, if this is a leaderboard's name and no file's. Other paths stay as they are."""
    if os.fspath(given) not in BOARDS or Path(given).is_file():
        return Path(given)
    file = BOARDS[os.fspath(given)].file
    if not _ARCHIVE.is_file():
        return Path(__file__).parents[2] / "baselines" / file
    digest = hashlib.sha256(_ARCHIVE.read_bytes()).hexdigest()[:16]
    path = cache_folder() / "leaderboards" / digest / file
    if not path.is_file():
        with tarfile.open(_ARCHIVE) as archive, replacing(path, binary=True) as unpacked:
            member = archive.extractfile(file)
            if member is None:
                raise InputError(f"this installation lacks the leaderboard {given}; install hsbench again")
            unpacked.write(member.read())
    return path


def study_or_board(given: str | os.PathLike[str]) -> Path:
    """Return what to load for a name. The folder of a study comes before a leaderboard of the same name."""
    return Path(given) if Path(given, FILE).is_file() else located(given)


def short_name(path: Path) -> str:
    """Return the name of a leaderboard that comes with hsbench, or else the path itself."""
    names = (name for name, own in BOARDS.items() if own.file == path.name and study_or_board(name) == path)
    return next(names, str(path))
