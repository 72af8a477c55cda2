"""The line that runs one trial of a study again."""

from collections.abc import Iterator

from hsbench.core._portable import command_line
from hsbench.report.statistics._cell import Cell
from hsbench.trial._settings import SETTINGS, Settings


def _changed(settings: Settings) -> dict[str, object]:
    """Return the settings that `run` would not choose by itself."""
    given: dict[str, object] = {}
    # The defaults of the others depend on these.
    for name in dict.fromkeys(["measure", "max_cost", "cost", *SETTINGS]):
        if getattr(settings, name) != getattr(Settings.of(given), name) and name not in ("patience", "repeats"):
            given[name] = getattr(settings, name)
    return given


def _flags(settings: dict[str, object]) -> Iterator[str]:
    for name, value in settings.items():
        if name == "checks":
            yield "--all-checks" if value else "--no-checks"
            continue
        for own in value if isinstance(value, tuple) else [value]:
            yield from (f"--{name.replace('_', '-')}", str(own).removesuffix(".0"))


def replay(cell: Cell, seed: int) -> str:
    """Return a shell command; or a Python call, if the trial's code is in no file that a command could load."""
    settings = _changed(cell.settings)
    if cell.files is None:
        keywords = "".join(f", {name}={value!r}" for name, value in settings.items())
        return f"hsbench.run({cell.problem!r}, {cell.method!r}, seed={seed}{keywords})"
    loads = [word for file in cell.files for word in ("--load", file)]
    return command_line(["hsbench", "run", cell.problem, cell.method, "--seed", str(seed), *loads, *_flags(settings)])
