"""Commands that run or read many trials: compare, report and reproduce. Each imports what it needs when it runs."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import hsbench
from hsbench.cli import _options
from hsbench.cli._output import note, print_json_list, prints_to_stderr
from hsbench.cli._progress import progress
from hsbench.core._errors import paragraph
from hsbench.trial._settings import Settings

if TYPE_CHECKING:
    from hsbench.paper._reproduce import Reproduction
    from hsbench.report.page._report import Report
    from hsbench.report.statistics._summary import Summary
    from hsbench.report.tables._table import Table


def _conclude(summary: "Summary", page: Path) -> int:
    """Print each method's first failure of each kind, the warnings and the report's path. Return the exit code."""
    from hsbench.report.tables._tables import failures

    ours = {(problem, method) for problem, method, cell in summary.everything if cell.is_stored}
    users = ours & {(problem, method) for problem, method, cell in summary.everything if cell.is_users}
    rows = {(row[1], row[2]): row for row in failures(summary).rows[::-1]}
    for problem, method, status, _, reason, seed, replay in reversed(rows.values()):
        # That a leaderboard's method diverged is in the report, but is not news about this command.
        diverged_here = status == "diverged" and (problem, method) in ours
        # A user's method that stopped early may only need its own stopping rule switched off.
        stopped_early = status == "stopped" and (problem, method) in users
        if diverged_here or stopped_early or status in ("violation", "error", "timeout"):
            again = f"\n  to replay it: {replay}" if seed != "–" and status != "diverged" else ""
            note(f"{status}: {method} on {problem}: {reason}{again}")
    stuck = {method: (problem, cell.stuck) for problem, method, cell in summary.everything[::-1] if cell.stuck}
    for method, (problem, reason) in stuck.items():
        note(f"stuck: {method} on {problem}: {reason}")
    for warning, trial in summary.warnings.items():
        note(f"warning: {trial}: {warning}")
    note(f"report: {page}")
    return int(bool(summary.failures))


def _shortened(report: "Report", table: "Table") -> "Table":
    """Return the ranking without most rows of a large leaderboard, which would fill many screens."""
    if not report.is_crowded or all(cell.is_stored for cell in report.summary.cells.values()):
        return table
    featured = report.featured(table)
    rows = [row for row, series in zip(table.rows, table._series, strict=True) if series in featured]
    return dataclasses.replace(table, rows=rows, _note=f"These are {len(rows)} of the report's {len(table.rows)} rows.")


def _ranks_against_a_board(report: "Report", table: "Table") -> Iterator[str]:
    """Yield a line for each method that ran, which a leaderboard's many rows would hide."""
    newcomers = report.newcomers
    for row in (dict(zip(table.columns, row, strict=True)) for row in table.rows):
        if row["method"] in newcomers:
            solved = f", and solved {row['solved']}" if "solved" in row else ""
            rank = f"{row['method']} has rank {row['rank']} of {len(table.rows)}."
            yield paragraph(f"{rank} It could run {row['coverage']} trials{solved}.")


def _present(study: "hsbench.Study", out: str, as_json: bool, **choices: Any) -> int:
    from hsbench.report.page._notes import lead
    from hsbench.report.tables._ranking import ranking
    from hsbench.report.tables._tables import tuning

    summary, cost, baseline, cautions, labels = report = study._report(**choices)
    # The files come first, because printing ends the command if the reader of a pipe has gone.
    page = study._write(Path(out), report)
    if as_json:
        print_json_list(r.result.to_dict() | {"label": r.label, "role": r.role} for r in study._records())
        for caution in cautions:
            note(caution)
    else:
        table = ranking(summary, cost, baseline, labels)
        grids = tuning(summary, cost, labels)
        rows = [row for row, tuned in zip(grids.rows, summary.tuned.values(), strict=True) if tuned.cell.is_stored]
        parts = [paragraph(lead(summary, cost)), _shortened(report, table), paragraph(table.caption)]
        parts += [dataclasses.replace(grids, rows=rows), paragraph(grids.caption)] if rows else []
        parts += [*map(paragraph, cautions), *_ranks_against_a_board(report, table)]
        print(*parts, sep="\n\n", flush=True)
    return _conclude(summary, page)


def _present_claims(reproduction: "Reproduction", as_json: bool) -> int:
    from hsbench.paper import _reproduce

    verdicts, summary, page = reproduction
    if as_json:
        print_json_list(_reproduce.rows(verdicts))
    else:
        for name, listed in verdicts.items():
            reasons = {verdict.note for verdict in listed if verdict.verdict == "not run"}
            print(paragraph(" ".join([f"{name}:", _reproduce.EXPERIMENTS[name].about, *reasons])))
            print(_reproduce.claims_table(listed), end="\n\n")
        print(_reproduce.tally(verdicts))
    return _conclude(summary, page)


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE.py | STUDY.toml]...")
@click.option("--load", multiple=True, metavar="FILE.py", help="The same as giving FILE.py as an argument.")
@click.option("-p", "--problem", "problems", multiple=True, help="A spec; a list as a value makes a grid.")
@click.option("-m", "--method", "methods", multiple=True, help="A spec; a grid is tuned on separate seeds.")
@click.option("--suite", help="A preset study: default, full, real, steep, composite, stochastic or regression.")
@click.option(
    "--against", metavar="BOARD", help="Rank against a leaderboard, such as full, or a file of recorded results."
)
@click.option("--seeds", type=int, metavar="N", help="Number of seeds.")
@click.option("--timeout", type=float, metavar="SECONDS", help="Kill a trial after this long.")
@_options.jobs
@click.option("--scheduler", metavar="ADDRESS", help="Run on a dask.distributed cluster.")
@click.option("--out", default="results/compare", metavar="DIR", show_default=True)
@click.option("--fresh", is_flag=True, help="Run every trial again, even if it is cached.")
@_options.baseline
@_options.labels
@_options.limits
@_options.common
def compare(load: tuple[str, ...], as_json: bool, **flags: Any) -> int:
    """Rank methods on problems, and write the report. The same command resumes an interrupted one."""
    flags["files"] += load
    with progress("trials") as tell, prints_to_stderr():
        study = hsbench.compare(**_options.settings(flags), progress=tell)
    return _present(study, flags["out"], as_json)


@click.command()
@click.argument("folders", nargs=-1, required=True, metavar="DIR...")
@click.option("--out", metavar="DIR", help="[default: the folder itself; results/report for several]")
@_options.flag("cost")
@_options.baseline
@_options.labels
@_options.as_json
def report(folders: tuple[str, ...], out: str | None, as_json: bool, **choices: Any) -> int:
    """Merge stored studies and rewrite their report. After `compare --against FILE`, pass that file too."""
    from hsbench.paper._reproduce import CLAIMS, redraw

    own = len(folders) == 1 and Path(folders[0]).is_dir()
    if own and Path(folders[0], CLAIMS).is_file():
        return _present_claims(redraw(Path(folders[0]), Path(out or folders[0])), as_json)
    return _present(hsbench.load_study(*folders), out or (folders[0] if own else "results/report"), as_json, **choices)


@click.command()
@click.argument("experiments", nargs=-1, metavar="[EXPERIMENT]...")
@click.option("--out", default="results/paper", metavar="DIR", show_default=True)
@_options.jobs
@_options.common
def reproduce(experiments: tuple[str, ...], out: str, jobs: int | None, as_json: bool, **flags: Any) -> int:
    """Rerun the paper: accuracy, curvature, sampling, covtype, relaxation, separation and scaling."""
    from hsbench.paper import _reproduce

    settings = Settings.of(_options.settings(flags))
    with progress("trials") as tell:
        reproduction = _reproduce.reproduce(experiments, Path(out), settings, jobs, tell)
    return _present_claims(reproduction, as_json)


@click.command()
@click.argument("folders", nargs=-1, required=True, metavar="DIR...")
def cite(folders: tuple[str, ...]) -> int:
    """Print BibTeX for hsbench and for the methods of stored studies."""
    print(hsbench.load_study(*folders).cite(), end="")
    return 0
