"""Packs the leaderboards into the wheel, so that git holds them once, as text. pyproject.toml has everything else."""

import tarfile
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


def _anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo:
    """The same boards should give the same bytes, whoever builds them and when."""
    member.mtime, member.uid, member.gid, member.uname, member.gname, member.mode = 0, 0, 0, "", "", 0o644
    return member


class BuildWithLeaderboards(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            packed = Path(self.build_lib, "hsbench", "study", "leaderboards.tar.xz")
            # The two boards of the full suite share most lines. That costs nothing if they are neighbours and one of
            # them fits the dictionary, which has 32 MiB at this preset.
            with tarfile.open(packed, "w:xz", preset=8) as archive:
                for board in sorted(Path("baselines").glob("leaderboard*.jsonl"), key=lambda own: own.stem):
                    archive.add(board, board.name, filter=_anonymous)


setup(cmdclass={"build_py": BuildWithLeaderboards})
