"""The commands that track regressions: baseline, gate and init."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hsbench.cli import _options
from hsbench.cli._output import describe, note, print_json, prints_to_stderr
from hsbench.cli._progress import progress
from hsbench.core._errors import unknown
from hsbench.core._writing import replacing

if TYPE_CHECKING:
    from hsbench.tracking._summary import Summary

_OWN_FOLDER, _OWN_STUDY = Path("baselines"), Path("regression.toml")
_RECORDING = Path("results", "leaderboards")

_baseline_options = _options.together(
    click.argument("study", required=False, type=Path, metavar="[STUDY.toml]"),
    click.option(
        "--dir", "folder", type=Path, metavar="DIR", help="The baseline's folder.  [default: beside the study file]"
    ),
    click.option("-m", "--method", "methods", multiple=True, metavar="NAME", help="Only this method; may be repeated."),
    _options.jobs,
    click.option("--markdown", type=Path, metavar="FILE", help="Write a summary for a pull request."),
    click.option("--json", "as_json", is_flag=True, help="Print the counts as github-action-benchmark reads them."),
)


@click.group()
def baseline() -> None:
    """Compare the trials of a study file with a recorded baseline, or record it.

    The baseline of STUDY.toml is STUDY.jsonl. Without a study file, the commands track hsbench's own methods in
    baselines/regression.jsonl.
    """


@baseline.command()
@_baseline_options
def check(markdown: Path | None, as_json: bool, **arguments: Any) -> int:
    """Fail on a higher count, a worse status, a violated or unjudged check, or a missing entry."""
    summary, _ = _run_study("check", markdown, **arguments)
    _present(summary, markdown, as_json)
    if summary.failed and not summary.faults:
        study = f" {arguments['study']}" if arguments["study"] else ""
        (note if as_json else print)(f"If the change is intended, record it with `hsbench baseline update{study}`.")
    return int(summary.failed)


@baseline.command()
@_baseline_options
@click.option("--leaderboard", is_flag=True, help="Record hsbench's leaderboards instead, and print their tables.")
@click.option("--suite", "suites", multiple=True, metavar="NAME", help="Only the leaderboards of this suite.")
def update(leaderboard: bool, suites: tuple[str, ...], markdown: Path | None, as_json: bool, **arguments: Any) -> int:
    """Record the baseline. With -m, the entries of other methods are kept.

    Without a study file, -m records the rows of hsbench's leaderboards instead.
    """
    if not arguments["study"] and (leaderboard or suites or arguments["methods"]):
        return _record_leaderboards(arguments["folder"] or _OWN_FOLDER, suites, arguments["methods"], arguments["jobs"])
    if leaderboard or suites:
        raise click.UsageError("--leaderboard and --suite take no study file; for a board of your own use study.save.")
    summary, path = _run_study("update", markdown, **arguments)
    _present(summary, markdown, as_json)
    note(f"{path} was left as it was" if summary.failed else f"recorded {path}")
    return int(summary.failed)


def _run_study(
    action: str,
    markdown: Path | None,
    study: Path | None,
    folder: Path | None,
    methods: tuple[str, ...],
    jobs: int | None,
) -> tuple["Summary", Path]:
    from hsbench.tracking._baseline import baseline_beside
    from hsbench.tracking._study_baseline import StudyBaseline
    from hsbench.tracking._summary import Summary

    path = baseline_beside(study or _OWN_FOLDER / _OWN_STUDY)
    path = folder / path.name if folder else path
    # If this command ends early, the summary of an earlier one must not stand for it.
    _write_markdown(Summary([], ["the command did not finish; see its output"]), markdown)
    with progress("trials") as tell, prints_to_stderr():
        tracked = StudyBaseline(study, path, methods, jobs, tell)
        return (tracked.update() if action == "update" else tracked.check()), path


def _write_markdown(summary: "Summary", path: Path | None) -> None:
    if path:
        with replacing(path) as file:
            file.write(summary.markdown())


def _present(summary: "Summary", markdown: Path | None, as_json: bool) -> None:
    _write_markdown(summary, markdown)
    (note if as_json else print)("\n".join([*summary.lines(), summary.headline()]))
    if as_json:
        print_json(summary.benchmarks())


def _record_leaderboards(folder: Path, suites: tuple[str, ...], methods: tuple[str, ...], jobs: int | None) -> int:
    from hsbench.study._boards import BOARDS
    from hsbench.tracking._board_tables import markdown
    from hsbench.tracking._leaderboard import record

    known = {board.suite for board in BOARDS.values()}
    for name in set(suites) - known:
        raise unknown("suite with a leaderboard", name, known)
    chosen = [board for board in BOARDS.values() if board.suite in (suites or known)]
    note(f"trials are kept in {_RECORDING} until all have ended, so the same command resumes")
    for board in chosen:
        with progress("trials") as tell:
            failures = record(board, folder, _RECORDING, tell, methods, jobs)
        for failure in failures:
            note(describe(failure.result))
        if failures:
            note(f"{len(failures)} trials failed, so {folder / board.file} was left as it was")
            return 1
        note(f"recorded {folder / board.file}")
        if (folder / board.file).is_file():
            print(markdown(board, folder))
    for board in chosen:
        shutil.rmtree(_RECORDING / Path(board.file).stem, ignore_errors=True)
    return 0


@click.command()
@click.argument("base")
@click.argument("head", default="HEAD")
@click.option("--config", default="asv.conf.json", type=Path, metavar="FILE", show_default=True)
def gate(base: str, head: str, config: Path) -> int:
    """Fail if a count that asv stored for the commit BASE is higher or missing at HEAD."""
    from hsbench.tracking import _asv_gate

    compared, regressions = _asv_gate.gate(config, base, head)
    print("\n".join([*compared, *(regressions or ["No count got worse."])]))
    return int(bool(regressions))


@click.command()
@click.argument("folder", default=".", type=Path)
def init(folder: Path) -> int:
    """Set a repository up to track its methods with pytest, asv and GitHub Actions. No file is overwritten."""
    from hsbench.tracking import _init

    print("\n".join(_init.init(folder)))
    return 0
