"""The recorded leaderboards, and their tables in docs/leaderboard.md."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hsbench.api._study import load_study
from hsbench.core._registry import find
from hsbench.core._spec import parse
from hsbench.report.tables._ranking import ranking
from hsbench.report.tables._table import Table
from hsbench.report.tables._tables import told
from hsbench.study._execute import Progress
from hsbench.study._plan import SUITES, Trial, plan
from hsbench.study._recorded import Recorded, read_recorded, write_recorded
from hsbench.study._store import Record
from hsbench.tracking._recording import run_trials
from hsbench.trial._settings import Settings


class Board(NamedTuple):
    file: str
    suite: str
    cost: str

    def trials(self) -> list[Trial]:
        suite = SUITES[self.suite]
        # Checks would take most of the time, and the regression baseline judges them.
        settings = Settings.of({"target": suite.target, "checks": False} | suite.limits(self.cost))
        return plan(suite.problem_specs(), suite.method_specs(), suite.seeds, settings)

    def update(self, folder: Path, progress: Progress | None, only: Sequence[str], jobs: int | None) -> list[Record]:
        """Record it anew, or `only` the methods of these names, unless a trial fails. Returns the failures."""
        names = {find("method", name).name for name in only}
        trials = [trial for trial in self.trials() if not only or trial.method.entry.name in names]
        kept = [e for e in read_recorded(folder / self.file) if parse(e.record.label)[0] not in names] if only else []
        records = run_trials(trials, progress, jobs=jobs)
        failures = [record for record in records if record.result.failed]
        if not failures:
            write_recorded(folder / self.file, kept + list(map(Recorded, records)))
        return failures

    def markdown(self, folder: Path) -> str:
        """Its table, between two marks that name the file."""
        summary, cost, baseline, *_ = load_study(folder / self.file)._report()
        table, constants = ranking(summary, cost, baseline), {row[0]: row[1] for row in told(summary).rows}
        kept = [i for i, name in enumerate(table.columns) if name not in ("p", "checks")]
        rows = [[*(row[i] for i in kept), constants[row[1]]] for row in table.rows]
        text = Table([*(table.columns[i] for i in kept), "constants read"], rows)._markdown()
        return f"<!-- {self.file} -->\n{text}\n<!-- {self.file} -->"


BOARDS = (
    Board("leaderboard.jsonl", "full", "calls"),
    Board("leaderboard-gradients.jsonl", "full", "gradients"),
    Board("leaderboard-real.jsonl", "real", "calls"),
    Board("leaderboard-stochastic.jsonl", "stochastic", "gradients"),
)
