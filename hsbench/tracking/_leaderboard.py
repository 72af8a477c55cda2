"""Records the leaderboards."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from hsbench.core._queries import COSTS
from hsbench.core._registry import find
from hsbench.core._spec import parse
from hsbench.report.statistics._summary import Summary
from hsbench.study._boards import BOARDS, Board
from hsbench.study._execute import Progress, execute
from hsbench.study._plan import Trial, plan
from hsbench.study._recorded import Recorded, from_json, read_recorded, to_json, write_recorded
from hsbench.study._store import Record, open_store
from hsbench.study._suites import SUITES
from hsbench.trial._settings import Settings


def trials_of(board: Board) -> list[Trial]:
    suite = SUITES[board.suite]
    # Checks would take most of the time, and the regression baseline judges them.
    settings = Settings.of({"target": suite.target, "checks": False} | suite.limits(board.cost))
    return plan(suite.problem_specs(), suite.method_specs(), suite.seeds, settings)


def record(
    board: Board, folder: Path, work: Path, progress: Progress | None, only: Sequence[str], jobs: int | None
) -> list[Record]:
    """Record a board anew, or `only` the methods of these names, unless a trial fails. Return the failures.

    Each trial is stored in `work` as it ends, so the same call resumes a recording that was interrupted.
    """
    names = {find("method", name).name for name in only}
    trials = [trial for trial in trials_of(board) if not only or trial.method.entry.name in names]
    if not trials:
        return []
    kept = [e for e in read_recorded(folder / board.file) if parse(e.record.label)[0] not in names] if only else []
    found = {_key(own): own for own in _same_under_this_budget(board, work, trials)}
    missing = [trial for trial in trials if _planned_key(trial) not in found]
    if missing:
        store_folder = work / Path(board.file).stem
        requests = execute(missing, store_folder, progress=progress, jobs=jobs)
        with open_store(store_folder) as store:
            # Whole traces would fill the memory, so each is thinned as it is read.
            found |= {_key(own): from_json(*to_json(Recorded(own))).record for own in store.records(requests)}
    records = [found[key] for key in map(_planned_key, trials) if key in found]
    failures = [own for own in records if own.result.failed]
    if not failures:
        write_recorded(folder / board.file, kept + list(map(Recorded, _without_unused_curves(records))))
    return failures


def _key(own: Record) -> tuple[str, str, int, str]:
    return own.result.problem, own.result.method, own.result.seed, own.label


def _planned_key(trial: Trial) -> tuple[str, str, int, str]:
    return str(trial.problem.spec), str(trial.method.spec), trial.seed, trial.group


def _same_under_this_budget(board: Board, work: Path, trials: list[Trial]) -> Iterator[Record]:
    """Yield the trials of the suite's board in calls that a budget in gradients would not have changed.

    They are taken from its store, if this recording has made one, since only there they are sure to be current.
    """
    first = next(own for own in BOARDS.values() if own.suite == board.suite)
    if first == board or not (work / Path(first.file).stem).is_dir():
        return
    wanted = set(map(_planned_key, trials))
    same = [trial for trial in trials_of(first) if _planned_key(trial) in wanted]
    requests = execute(same, work / Path(first.file).stem)
    with open_store(work / Path(first.file).stem) as store:
        for own in store.records(requests):
            if own.result.status != "budget" or not own.result.calls.value:
                yield from_json(*to_json(Recorded(own._replace(settings=trials[0].settings)))).record


def _without_unused_curves(records: list[Record]) -> Iterable[Record]:
    """Of a grid's points, only one that tuning chooses is ever drawn. The others keep their start and their end."""
    chosen = {
        (problem, label, tuned.cell.method)
        for cost in COSTS
        for (problem, label), tuned in Summary(
            (own for own in records if own.label != own.result.method), cost
        ).tuned.items()
    }
    for own in records:
        is_drawn = own.role == "ranking" and (own.result.problem, own.label, own.result.method) in chosen
        if own.label != own.result.method and not is_drawn:
            result = copy.copy(own.result)
            result._columns = {name: column[[0, -1][: len(column)]] for name, column in own.result._columns.items()}
            own = own._replace(result=result)
        yield own
