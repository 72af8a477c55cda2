"""A study's report: the sections of its page, and the files beside it."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hsbench.core._writing import replacing
from hsbench.report._labels import Labels
from hsbench.report.page._notes import lead
from hsbench.report.statistics._summary import Summary
from hsbench.report.tables import _tables
from hsbench.report.tables._overview import overview
from hsbench.report.tables._ranking import ranking
from hsbench.report.tables._table import BadText


class Report(NamedTuple):
    summary: Summary
    cost: str
    baseline: str
    cautions: Sequence[str]
    labels: Labels

    def write(self, folder: Path) -> Path:
        from hsbench.report.figures import _figures
        from hsbench.report.figures._sketch import key_as_svg
        from hsbench.report.page._page import Controls, Section, write_page

        summary, labels = self.summary, self.labels
        rankings = {name: ranking(summary, name, self.baseline, labels) for name in summary.costs}
        overviews = {name: overview(summary, name, labels) for name in summary.costs}
        tuning = _tables.tuning(summary, self.cost, labels)
        for name, table in {"ranking": rankings[self.cost], "problems": overviews[self.cost], "tuning": tuning}.items():
            with replacing(folder / f"{name}.tex") as file:
                file.write(table.latex())
        failures, checks = _tables.failures(summary), _tables.checks(summary)
        curves = [picture for name in summary.costs for picture in _figures.convergence_pictures(summary, name, labels)]
        profiles = [
            _figures.picture(f"profiles-{name}", _figures.profiles(summary, name, labels), name)
            for name in summary.costs
            if all(summary.targets)
        ]
        tightness = _figures.tightness(summary, labels)
        tight = [_figures.picture("tightness", tightness)] if tightness.panels else []
        details = [_tables.by_problem(summary, name) for name in summary.costs]
        sections = [
            Section(
                "Ranking", [*map(BadText, self.cautions), *rankings.values(), *([tuning] if summary.tuned else [])]
            ),
            Section("Convergence", curves),
            Section("Profiles", profiles or ["A profile needs a target above 0."]),
            Section("By problem", [*overviews.values(), *details], len(summary.cells) > 40),
            Section("Checks", [*tight, checks if checks.rows else "No check ran."], len(checks.rows) > 80),
            Section("What each method was told", [_tables.told(summary)]),
            Section("Failures", [failures if failures.rows else "No trial fell short."], len(failures.rows) > 40),
            Section("Provenance", [_tables.provenance(summary)]),
        ]
        keys = [(text, key_as_svg(look)) for text, look in _figures.legend_entries(summary, labels)]
        controls = Controls(self.cost, summary.costs, summary.recorded, keys)
        return write_page(folder, "hsbench comparison", lead(summary, self.cost), sections, controls)
