"""A study's report: the sections of its page, and the files beside it."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hsbench.core._portable import command_line
from hsbench.core._writing import replacing
from hsbench.report._labels import Labels, stored_labels
from hsbench.report.page import _notes
from hsbench.report.statistics._summary import Summary
from hsbench.report.tables import _tables
from hsbench.report.tables._overview import overview
from hsbench.report.tables._ranking import ranking
from hsbench.report.tables._table import BadText, Table
from hsbench.study._boards import short_name
from hsbench.study._merge import Merged
from hsbench.trial._settings import DEFAULT_COST

_PAPERS_METHODS = ("restarted-agd", "restarted-acd")
# With more methods than this, as on a leaderboard, a report opens with only a few of them.
_CROWD = 64
_MISSES = ("stopped", "budget", "skipped")


def _failures_and_misses(summary: Summary) -> tuple[Table, Table]:
    """Split the trials that fell short, since the many that only missed the target would bury a crash."""
    table = _tables.failures(summary)
    failed = [row for row in table.rows if row[2] not in _MISSES]
    missed = [row for row in table.rows if row[2] in _MISSES]
    return dataclasses.replace(table, rows=failed), dataclasses.replace(table, rows=missed)


class Report(NamedTuple):
    summary: Summary
    cost: str
    baseline: str
    cautions: Sequence[str]
    labels: Labels

    def write(self, folder: Path, merged: Merged) -> Path:
        from hsbench.report.figures._figures import legend_entries
        from hsbench.report.page import _charts
        from hsbench.report.page._page import Controls, Method, Paragraph, Problem, Section, write_page

        summary, labels, costs = self.summary, self.labels, self.summary.costs
        rankings = {name: ranking(summary, name, self.baseline, labels) for name in costs}
        overviews = {name: overview(summary, name, labels) for name in costs}
        tuning = _tables.tuning(summary, self.cost, labels)
        for name, table in {"ranking": rankings[self.cost], "problems": overviews[self.cost], "tuning": tuning}.items():
            with replacing(folder / f"{name}.tex") as file:
                file.write(table.latex())
        (failures, misses), checks = _failures_and_misses(summary), _tables.checks(summary)
        cautions = [Paragraph(BadText(text), name) for name in costs for text in _notes.cautions(summary, name, merged)]
        profiles = [_charts.profiles(summary, name, labels) for name in costs if all(summary.targets)]
        details = [_tables.by_problem(summary, name) for name in costs]
        notices = _notes.notices(summary)
        # A leaderboard has many trials that diverged, but a crash must not be folded away among them.
        folds_failures = len(failures.rows) > 40 and not summary.failures
        sections = [
            Section("Ranking", [*cautions, *rankings.values()]),
            *([Section("Notices", [*notices], len(notices) > 8)] if notices else []),
            Section("Convergence", [chart for name in costs for chart in _charts.curves(summary, name, labels)]),
            Section("Profiles", [*profiles] or ["A profile needs a target above 0."]),
            Section("By problem", [*overviews.values(), *details], len(summary.cells) > 40),
            *([Section("Tuning", [tuning], len(tuning.rows) > 20)] if summary.tuned else []),
            Section(
                "Checks",
                [*_charts.tightness(summary, labels), checks if checks.rows else "No check ran."],
                len(checks.rows) > 80,
            ),
            Section("What each method was told", [_tables.told(summary)], len(summary.labels) > 40),
            Section("Failures", [failures if failures.rows else "No trial failed."], folds_failures),
            *([Section("Misses and skips", [misses], len(misses.rows) > 8)] if misses.rows else []),
            Section("Provenance", [_tables.provenance(summary)]),
        ]
        titles = self._titles()
        for section in sections:
            section.blocks[:] = [self._for_the_page(b, titles) if isinstance(b, Table) else b for b in section.blocks]
        methods = [
            Method(spec, text, self._kind(spec), look)
            for spec, (text, look) in zip(summary.labels, legend_entries(summary, labels), strict=True)
        ]
        problems = [Problem(*pair) for pair in labels.problems(summary.problems).items()]
        best = {name: self.featured(table) for name, table in rankings.items()}
        command = self._plot_command(merged)
        controls = Controls(self.cost, costs, summary.recorded, methods, problems, best, self.is_crowded, command)
        lead = [Paragraph(_notes.lead(summary, name), name) for name in costs]
        files = ["results.csv", "ranking.tex", "problems.tex", *(["tuning.tex"] if summary.tuned else [])]
        return write_page(folder, "hsbench comparison", lead, sections, files, controls)

    @property
    def is_crowded(self) -> bool:
        return len(self.summary.labels) > _CROWD

    @property
    def newcomers(self) -> set[str]:
        """The methods that were run against recorded results."""
        ran = {label for (_, label), cell in self.summary.cells.items() if cell.is_stored}
        return ran if len(ran) < len(self.summary.labels) else set()

    def featured(self, ranking: Table) -> list[int]:
        """Return the indices of the best eight methods and the user's, and in a crowd of those to compare with."""
        ranked = [self.summary.labels[series] for series in ranking._series]
        kept = {*ranked[:8], *self.newcomers, *(label for label in ranked if self._kind(label) == "yours")}
        if self.is_crowded:
            kept |= {self.baseline, *[label for label in ranked if self._kind(label) == "paper"][:1]}
        return [series for series, label in enumerate(self.summary.labels) if label in kept]

    def _kind(self, label: str) -> str:
        if any(cell.is_users for cell in self.summary.of(label).values()):
            return "yours"
        return "paper" if label.partition(":")[0].partition(" ")[0] in _PAPERS_METHODS else ""

    def _titles(self) -> dict[str, str]:
        """Return the display text of each problem and method, and of each point of a grid."""
        points = {}
        for _, name, cell in self.summary.everything:
            role = " on the tuning seeds" if name.endswith("(tuning)") else ", a point of the grid"
            points[name] = self.labels.method(cell.label, cell.method) + (role if cell.label != name else "")
        return points | _tables.titles(self.summary, self.labels)

    def _for_the_page(self, table: Table, titles: dict[str, str]) -> Table:
        """Give a table the labels, and tie each row about a method to the page's filter."""
        index = {label: i for i, label in enumerate(self.summary.labels)}
        index = {name: index[cell.label] for _, name, cell in self.summary.everything if cell.label in index} | index
        column = table.columns.index("method") if "method" in table.columns[:2] else None
        series = [] if column is None else [index.get(row[column]) for row in table.rows]
        return dataclasses.replace(table, _titles=titles, _series=series)

    def _plot_command(self, merged: Merged) -> str:
        """Return the start of the `hsbench plot` command that draws this study as its page does."""
        paths = [source.path for source in merged.sources]
        words, stored = ["hsbench", "plot", *map(short_name, paths)], stored_labels(paths)
        for spec, text in self.labels.given.items():
            words += [] if stored.given.get(spec) == text else ["--label", f"{spec}={text}"]
        words += ["--math"] if self.labels.math and not stored.math else []
        is_tuned_otherwise = self.summary.tuned and self.cost != (merged.budget_unit or DEFAULT_COST)
        return command_line([*words, *(["--cost", self.cost] if is_tuned_otherwise else [])])
