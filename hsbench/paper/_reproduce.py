"""Runs the paper's experiments and sets each published number beside ours."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hsbench.core._errors import InputError, unknown
from hsbench.core._registry import built_in, choose
from hsbench.core._writing import replacing
from hsbench.data._files import locate
from hsbench.data._text import lines
from hsbench.paper._chain_cosh import ACCURACY, CURVATURE
from hsbench.paper._claims import Experiment, Results, Runs, Verdict, not_run
from hsbench.paper._covtype import COVTYPE
from hsbench.paper._relaxation import RELAXATION
from hsbench.paper._sampling import SAMPLING
from hsbench.paper._scaling import SCALING
from hsbench.paper._separation import SEPARATION
from hsbench.report.figures._chart import Picture
from hsbench.report.page._page import Paragraph, Section, write_csv, write_page
from hsbench.report.statistics._summary import Summary
from hsbench.report.tables import _tables
from hsbench.report.tables._table import Table
from hsbench.study._execute import Progress, execute
from hsbench.study._plan import Trial
from hsbench.study._store import Request, open_store
from hsbench.trial._settings import Settings

EXPERIMENTS = {e.name: e for e in (ACCURACY, CURVATURE, SAMPLING, COVTYPE, RELAXATION, SEPARATION, SCALING)}
CLAIMS = "claims.csv"
_NO_DATA = "The data file is missing; get it with `hsbench data fetch covtype`."
_RULE = (
    "A number is “reproduced” if it lies within our range over the seeds or within 10% of our median, “close” if it "
    "lies within a factor 1.5 of the median, and “differs” otherwise. The paper's seeds are unknown, so except on "
    "covtype agreement is statistical. “Calibrated” means that a setting which the paper leaves open was fitted to "
    "this number, so agreement is no evidence. “Not judged” marks a value that is shown but cannot be compared, such "
    "as a run time on another machine. “Not run” means that its data or its checks were missing."
)


class Reproduction(NamedTuple):
    verdicts: dict[str, list[Verdict]]
    summary: Summary
    page: Path


def claims_table(verdicts: Sequence[Verdict]) -> Table:
    return Table(["claim", "published", "measured", "range", "verdict"], [verdict.cells() for verdict in verdicts])


def _differences(verdicts: dict[str, list[Verdict]]) -> Table | str:
    found = [[name, *own.cells()] for name, listed in verdicts.items() for own in listed if own.verdict == "differs"]
    return Table(["experiment", *claims_table([]).columns], found) if found else "No claim that was judged differs."


def tally(verdicts: dict[str, list[Verdict]]) -> str:
    counts = Counter(verdict.verdict for listed in verdicts.values() for verdict in listed)
    return f"{counts.total()} claims: " + ", ".join(f"{count} {name}" for name, count in counts.most_common()) + "."


def rows(verdicts: dict[str, list[Verdict]]) -> list[dict[str, Any]]:
    return [{"experiment": name, **verdict._asdict()} for name, listed in verdicts.items() for verdict in listed]


def _has_its_data(experiment: Experiment) -> bool:
    try:
        return not experiment.needs or bool(locate(experiment.needs))
    except InputError:
        return False


def _run(
    wanted: Sequence[Runs], folder: Path, settings: Settings, jobs: int | None, progress: Progress | None
) -> list[Request]:
    trials = []
    # The few long trials go first, so that no core waits for them at the end.
    for runs in sorted(wanted, key=lambda runs: runs.seeds):
        repeats = runs.repeats and (settings.repeats or runs.repeats)
        own = settings._replace(target=runs.target, max_iterations=runs.max_iterations, repeats=repeats)
        problem = choose("problem", built_in("problem", runs.problem))
        method = choose("method", built_in("method", runs.method))
        for seed in range(runs.seeds):
            checks = own.checks if seed < runs.checked_seeds or own.checks == "all" else False
            trials.append(Trial(problem, method, seed, own._replace(checks=checks), runs.method))
    return execute(trials, folder, jobs=jobs, progress=progress)


def reproduce(
    names: Sequence[str], folder: Path, settings: Settings, jobs: int | None = None, progress: Progress | None = None
) -> Reproduction:
    for name in set(names) - EXPERIMENTS.keys():
        raise unknown("experiment", name, EXPERIMENTS)
    chosen = [experiment for name, experiment in EXPERIMENTS.items() if name in names or not names]
    wanted = [runs for experiment in chosen if _has_its_data(experiment) for runs in experiment.runs]
    return _present(chosen, _run(wanted, folder, settings, jobs, progress), folder, folder)


def redraw(folder: Path, out: Path) -> Reproduction:
    """The page again, from the folder of an earlier `reproduce`."""
    listed = {line.partition(",")[0] for line in lines(folder / CLAIMS)}
    with open_store(folder) as store:
        requests = list(store.requests().values())
    return _present([experiment for name, experiment in EXPERIMENTS.items() if name in listed], requests, folder, out)


def _present(chosen: Sequence[Experiment], requests: Sequence[Request], source: Path, folder: Path) -> Reproduction:
    with open_store(source) as store:
        records = {request: record for request in requests if (record := store.record(request))}
    found = {(r.problem, r.method, r.target, r.seed): (request, r) for request, (r, *_) in records.items()}
    verdicts, sections = {}, []
    for name, about, wanted, claims, draw, needs in chosen:
        drawn: Sequence[Picture | Table | str]
        try:
            results = Results(source, {runs: [found[*runs[:3], seed] for seed in range(runs.seeds)] for runs in wanted})
        except KeyError:
            why = _NO_DATA if needs else "Its trials are not in the store; run `hsbench reproduce` again."
            verdicts[name], drawn = [not_run(claim, why) for claim in claims], [why]
        else:
            verdicts[name], drawn = [claim.verdict(results) for claim in claims], draw(results)
        for table in (block for block in drawn if isinstance(block, Table)):
            with replacing(folder / f"{name}.tex") as file:
                file.write(table.latex())
        sections.append(Section(name, [about, *drawn, claims_table(verdicts[name])]))
    summary = Summary(records.values(), "calls")
    failures = _tables.failures(summary)
    checked = f"Checks were judged in {sum(bool(r.checks) for _, r in found.values())} of the {len(found)} trials."
    all_well = f"Every trial reached its target, and no check was violated. {checked}"
    sections += [
        Section("checks", [checked, _tables.checks(summary)], folded=True),
        Section("failures", [failures if failures.rows else all_well]),
        Section("provenance", [_tables.provenance(summary)], folded=True),
    ]
    write_csv(folder / CLAIMS, rows(verdicts))
    lead = [Paragraph(tally(verdicts)), Paragraph(_RULE)]
    sections.insert(0, Section("claims that differ", [_differences(verdicts)]))
    page = write_page(folder, "Lobanov's paper, rerun by hsbench", lead, sections, [CLAIMS])
    return Reproduction(verdicts, summary, page)
