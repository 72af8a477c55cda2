"""Runs trials without reusing any, as a baseline or a leaderboard needs."""

import tempfile
from pathlib import Path
from typing import Any

from hsbench.study._execute import Progress, execute
from hsbench.study._plan import Trial
from hsbench.study._store import Record, open_store


def run_trials(trials: list[Trial], progress: Progress | None, **options: Any) -> list[Record]:
    """Return the records of the trials in their order. `options` are those of `execute`."""
    if not trials:
        return []
    with tempfile.TemporaryDirectory() as scratch:
        requests = execute(trials, Path(scratch), progress=progress, **options)
        with open_store(Path(scratch)) as store:
            return list(store.records(requests))
