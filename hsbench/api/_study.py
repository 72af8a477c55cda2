"""`Study` and `load_study`: the rankings, tables, figures and reports of stored trials."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from hsbench.api._plotting import Texts, require_recorded, selected_methods, selected_problems
from hsbench.api._study_figures import StudyFigures
from hsbench.core._errors import InputError, counted, remark, unknown
from hsbench.core._queries import LATER_QUERIES, cost_name
from hsbench.core._result import Result, stored_fields, strict
from hsbench.core._spec import checked
from hsbench.report._citations import bibtex
from hsbench.report._labels import refuse_unknown, stored_labels
from hsbench.report.page._notes import cautions
from hsbench.report.page._report import Report
from hsbench.report.statistics._curves import PAGE_BUCKETS
from hsbench.report.statistics._options import options_with_defaults, stated_options
from hsbench.report.statistics._summary import Extractor, Summary
from hsbench.report.tables._overview import Centre, overview
from hsbench.report.tables._ranking import ranking
from hsbench.report.tables._table import Table, import_pandas
from hsbench.report.tables._tables import tuning
from hsbench.study._boards import study_or_board
from hsbench.study._merge import Merged, Source
from hsbench.study._recorded import Recorded, write_recorded
from hsbench.study._store import Record
from hsbench.trial._settings import DEFAULT_COST

PathLike: TypeAlias = str | os.PathLike[str]

# The columns of results.csv keep their places, so new ones go to its end.
_FIRST_COLUMNS = (
    *("problem", "method", "seed", "status", "message", "target", "dimension", "iterations", "restarts", "restart"),
    *("failed_relaxations", "seconds", "relative_gap", "reference"),
)


class Study(StudyFigures):
    """The stored trials that `compare` and `load_study` return. Iterating reads them lazily, and yields each `Result`.

    The methods that rank, tabulate or draw raise `InputError` for an unknown name, or if there is nothing to rank yet.

    Example:
        >>> import hsbench
        >>> study = hsbench.compare("chain-cosh", ["gd", "adgd"], seeds=2)
        >>> study
        <Study of 2 methods on 1 problem, 4 trials in results/compare; see .ranking(), .plot() and .report(out)>
        >>> [result.status for result in study]
        ['reached', 'reached', 'reached', 'reached']
    """

    def __init__(self, sources: Sequence[Source], cost: str | None = None, baseline: str | None = None) -> None:
        self._merged, self._cost, self._baseline = Merged(sources), cost, baseline
        self._labels = stored_labels(source.path for source in sources)

    def __repr__(self) -> str:
        names = [(record.label, record.result.problem) for record in self._records()]
        methods, problems = ({pair[i] for pair in names} for i in (0, 1))
        sizes = f"{counted(len(methods), 'method')} on {counted(len(problems), 'problem')}"
        paths = ", ".join(str(source.path) for source in self._merged.sources)
        trials = counted(len(names), "trial")
        return f"<Study of {sizes}, {trials} in {paths}; see .ranking(), .plot() and .report(out)>"

    def _records(self) -> Iterator[Record]:
        return self._merged.records()

    def __iter__(self) -> Iterator[Result]:
        return (record.result for record in self._records())

    def _rows(self) -> Iterator[dict[str, Any]]:
        measures, options = self._merged.measures, self._varying_options()
        for result, label, role, settings, provenance, *_ in self._records():
            fields, costs, finals = stored_fields(result), strict(result.costs), strict(result.measures)
            later = {"prox": costs.pop("prox")} | {f"calls_{kind}": result.queries[kind] for kind in LATER_QUERIES}
            yield {
                **{name: fields[name] for name in _FIRST_COLUMNS},
                **{f"calls_{kind}": count for kind, count in result.calls._asdict().items()},
                "violations": sum(check.violations for check in result.checks.values()),
                "constants": " ".join(result.constants),
                "label": label,
                "role": role,
                "backend": settings.backend,
                "device": settings.device,
                "dtype": settings.dtype,
                "commit": provenance.get("commit"),
                "measure": result.measure,
                "reference_error": result.reference_error,
                **{name: cost for name, cost in costs.items() if name not in _FIRST_COLUMNS},
                **{f"final_{name}": finals.get(name) for name in measures},
                **later,
                **options["method"][result.method],
                **options["problem"][result.problem],
            }

    def _varying_options(self) -> dict[str, dict[str, dict[str, Any]]]:
        """Return, by kind and spec, the value of each option that differs between the study's specs of that kind."""
        pairs = dict.fromkeys((result.method, result.problem) for result in self)
        found = {}
        for index, kind in enumerate(("method", "problem")):
            by_spec = options_with_defaults(kind, dict.fromkeys(pair[index] for pair in pairs))
            names = dict.fromkeys(name for own in by_spec.values() for name in own)
            varying = [name for name in names if len({own.get(name) for own in by_spec.values()}) > 1]
            found[kind] = {spec: {name: own.get(name) for name in varying} for spec, own in by_spec.items()}
        return found

    def _option_names(self, summary: Summary) -> Iterator[str]:
        """Yield what else can be labelled: the points of grids, and options by their short and their full name."""
        yield from ("target", "result")
        for (problem, _), points in summary.points.items():
            yield from points
            for name in [*stated_options("problem", problem), *stated_options("method", next(iter(points)))]:
                yield from (name, name.partition(".")[2])

    def frame(self) -> Any:
        """Return a pandas frame of results.csv, with one row per trial. Raise `InputError` if pandas is not installed.

        Example:
            >>> import hsbench
            >>> hsbench.compare("chain-cosh", "gd", seeds=2).frame().seed.tolist()
            [0, 1]
        """
        return import_pandas().DataFrame(self._rows())

    def ranking(
        self, cost: str | None = None, baseline: str | None = None, *, labels: Texts = None, math: bool | None = None
    ) -> Table:
        """Return a table of the methods, best first. It prints, shows in a notebook, and has `frame()` and `latex()`.

        Args:
            cost: the unit for ranking and tuning; by default the one that the study was run with.
            baseline: the method that the paired columns compare with.
            labels: display names for methods, keyed by spec or name, as in {"adgd": "AdGD"}.
            math: whether to typeset $…$ in labels as mathematics.

        Example:
            >>> import hsbench
            >>> hsbench.compare("chain-cosh", ["gd", "adgd"], seeds=1).ranking().rows[0][:2]
            ['1', 'adgd']
        """
        report = self._cautioned(cost, baseline, labels, math)
        return ranking(report.summary, report.cost, report.baseline, report.labels)

    def by_problem(
        self,
        cost: str | None = None,
        *,
        labels: Texts = None,
        math: bool | None = None,
        measure: str | None = None,
        summary: Centre = "median",
    ) -> Table:
        """Return a table of each method's cost to the target on each problem, or without one its final measure.

        Args:
            cost: the unit of the table; by default the one that the study was run with.
            labels: display names for methods and problems, keyed by spec or name.
            math: whether to typeset $…$ in labels as mathematics.
            measure: show the final value of this recorded measure instead.
            summary: "median" with the range over the seeds, or "mean" ± the standard deviation.

        Example:
            >>> import hsbench
            >>> hsbench.compare("chain-cosh", ["gd", "adgd"], seeds=1).by_problem().columns
            ['method', 'chain-cosh']
        """
        if cost in self._merged.measures.keys() - {"prox"}:
            raise InputError(f"{cost} is a measure, and not a cost; give it as `measure`")
        report = self._cautioned(cost, None, labels, math)
        if measure is not None:
            require_recorded(measure, report.summary.recorded)
        return overview(report.summary, report.cost, report.labels, measure, checked("summary", summary, Centre))

    def tuning(self, cost: str | None = None, *, labels: Texts = None, math: bool | None = None) -> Table:
        """Return a table of the hyperparameters that were chosen from each grid on each problem.

        Args:
            cost: the unit for tuning; by default the one that the study was run with.
            labels: display names for methods and problems, keyed by spec or name.
            math: whether to typeset $…$ in labels as mathematics.

        Example:
            >>> import hsbench
            >>> hsbench.compare("chain-cosh", "gd-warmup:scale=[0.5,1]", seeds=1).tuning().rows[0][2]
            'scale=1'
        """
        report = self._cautioned(cost, None, labels, math)
        return tuning(report.summary, report.cost, report.labels)

    def report(
        self,
        out: PathLike,
        cost: str | None = None,
        baseline: str | None = None,
        *,
        labels: Texts = None,
        math: bool | None = None,
    ) -> Path:
        """Write index.html, the PDF figures, the LaTeX tables and results.csv into `out`, and return the page's path.

        Args:
            out: the folder, which is created if it does not exist.
            cost: the unit for ranking and tuning; by default the one that the study was run with.
            baseline: the method that the paired columns compare with.
            labels: display names for methods and problems, keyed by spec or name.
            math: whether to typeset $…$ in labels as mathematics.

        Example:
            >>> import hsbench
            >>> hsbench.compare("chain-cosh", "gd", seeds=1).report("results/mine").name
            'index.html'
        """
        return self._write(Path(out), self._report(cost, baseline, labels, math))

    def cite(self) -> str:
        """Return BibTeX for hsbench and for the study's built-in methods, which are recognised by their names.

        Example:
            >>> import hsbench
            >>> "@inproceedings{malitsky2020," in hsbench.compare("chain-cosh", "adgd", seeds=1).cite()
            True
        """
        return bibtex(result.method for result in self)

    def save(self, path: PathLike) -> Path:
        """Write the trials to a leaderboard file for `compare(against=path)`, and return the file's path.

        Args:
            path: the file, such as "board.jsonl". An existing one is replaced.

        Raises:
            InputError: if trials are missing, or did not all run with one measure, target and budget.

        Example:
            >>> import hsbench
            >>> board = hsbench.compare("chain-cosh", "gd", seeds=2, out="results/board").save("board.jsonl")
            >>> list(hsbench.compare(methods="adgd", against=board).ranking().frame()["method"])
            ['adgd', 'gd']
        """
        records, missing = list(self._records()), len(self._merged.missing)
        if missing or not records:
            raise InputError(f"the study lacks {counted(missing, 'trial') if missing else 'trials'}; run it to its end")
        if len({record.settings.limits for record in records}) > 1:
            raise InputError("a leaderboard needs one measure, target and budget, but the trials of this study differ")
        write_recorded(Path(path), map(Recorded, records))
        return Path(path)

    def _report(
        self,
        cost: str | None = None,
        baseline: str | None = None,
        labels: Texts = None,
        math: bool | None = None,
        buckets: int = PAGE_BUCKETS,
        extract: Extractor | None = None,
    ) -> Report:
        cost = cost_name(cost or self._cost or self._merged.budget_unit or DEFAULT_COST)
        summary, missing = Summary(self._records(), cost, buckets, extract), self._merged.missing
        if not summary.cells:
            what = f", and {counted(len(missing), 'trial')} missing" if missing else ""
            raise InputError(f"{self._merged.sources[0].path} has nothing to rank yet{what}; run the study to its end")
        baseline = checked_baseline(baseline or self._baseline, summary.labels)
        texts = self._labels.updated(labels, math)
        known = [*summary.labels, *summary.problems, *summary.recorded, *self._option_names(summary)]
        refuse_unknown(labels, known, (spec for own in summary.points.values() for spec in own))
        return Report(summary, cost, baseline, list(cautions(summary, cost, self._merged)), texts)

    def _cautioned(
        self,
        cost: str | None,
        baseline: str | None,
        labels: Texts,
        math: bool | None,
        buckets: int = 1,
        extract: Extractor | None = None,
        problems: Any = None,
        methods: Any = None,
    ) -> Report:
        """Return the report, and print its cautions about these problems and methods: a figure has no room for them."""
        report = self._report(cost, baseline, labels, math, buckets, extract)
        summary, specs = report.summary, set(selected_methods(report.summary, methods))
        hidden_problems = set(summary.problems) - set(selected_problems(summary, problems, report.labels))
        shown_labels = specs | {label for (_, label), points in summary.points.items() if specs & points.keys()}
        for caution in cautions(
            summary, report.cost, self._merged, hidden_problems, set(summary.labels) - shown_labels
        ):
            remark(caution, id(self))
        return report

    def _write(self, folder: Path, report: Report) -> Path:
        from hsbench.report.page._page import write_csv

        write_csv(folder / "results.csv", self._rows())
        return report.write(folder, self._merged)


def checked_baseline(baseline: str | None, labels: Sequence[str]) -> str:
    # With several back ends, each label ends in its own.
    matches = [label for label in labels if (baseline or "restarted-agd") in (label, label.rpartition(" [")[0])]
    if baseline and not matches:
        raise unknown("baseline", baseline, labels)
    return (matches or labels)[0]


def load_study(*folders: PathLike) -> Study:
    """Return one `Study` of the trials in these folders or files. Raise `InputError` if there is no study to read.

    Args:
        *folders: what `compare` was given as `out`, a file of recorded results, or a leaderboard's name.

    Example:
        >>> import hsbench
        >>> _ = hsbench.compare("chain-cosh", "gd", seeds=2, out="results/first")
        >>> len(list(hsbench.load_study("results/first")))
        2
    """
    if not folders:
        raise InputError("give the folder of at least one study")
    return Study([Source(study_or_board(folder)) for folder in folders])
