"""Progress bars and log lines for long commands."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from hsbench.cli._output import note

_SECONDS_BETWEEN_LINES = 5


@contextmanager
def _every(seconds: float, act: Callable[[], None]) -> Iterator[None]:
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(seconds):
            act()

    threading.Thread(target=repeat, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@contextmanager
def heartbeat() -> Iterator[None]:
    """Print the elapsed time every few seconds, for work of unknown length."""
    began = time.monotonic()

    def tick() -> None:
        seconds = time.monotonic() - began
        is_first = seconds < 2 * _SECONDS_BETWEEN_LINES
        hint = " (if a data file is used for the first time, it is being parsed)" if is_first else ""
        note(f"working: {_duration(seconds)}{hint}")

    with _every(_SECONDS_BETWEEN_LINES, tick):
        yield


class ProgressState:
    """The progress of a command. Call it with (done, total), and pass the names of the active tasks to `running`."""

    def __init__(self, what: str, on_change: Callable[["ProgressState"], None]) -> None:
        self._what, self._on_change = what, on_change
        self.done, self.total = 0, -1
        # Pairs of (number done, time).
        self._marks: list[tuple[int, float]] = []
        self._since: dict[str, float] = {}

    def __call__(self, done: int, total: int) -> None:
        self._marks.append((done, time.monotonic()))
        self.done, self.total = done, total
        self._on_change(self)

    def running(self, names: Sequence[str]) -> None:
        self._since = {name: self._since.get(name, time.monotonic()) for name in names}

    def _seconds_left(self, now: float) -> float | None:
        """At the pace of the later half of what is done, since the first trials may be unlike the rest."""
        if self.total < 0 or self.done < self.total / 100:
            return None
        earlier, then = self._marks[(len(self._marks) - 1) // 2]
        return (now - then) * (self.total - self.done) / (self.done - earlier) if self.done > earlier else None

    def __str__(self) -> str:
        now = time.monotonic()
        parts = [f"{self._what}: {self.done:,} of {self.total:,}" if self.total >= 0 else f"{self._what}: setting up"]
        if left := self._seconds_left(now):
            parts.append(f"about {_duration(left)} left")
        if self.done != self.total:
            parts += [f"running {name} for {_duration(now - since)}" for name, since in list(self._since.items())[:1]]
        return "; ".join(parts)


@contextmanager
def progress(what: str) -> Iterator[ProgressState]:
    """A bar on a terminal; in a log, a line every few seconds."""
    if not sys.stderr.isatty():
        state = ProgressState(what, lambda own: note(str(own)) if own.done in (0, own.total) else None)
        with _every(_SECONDS_BETWEEN_LINES, lambda: note(str(state))):
            yield state
        return
    from rich import progress as bars
    from rich.console import Console

    columns = bars.BarColumn(16), bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(what, total=None)

        def show(own: ProgressState) -> None:
            bar.update(task, description=str(own), completed=own.done, total=own.total if own.total > 0 else None)

        state = ProgressState(what, show)
        with _every(0.5, lambda: show(state)):
            yield state
