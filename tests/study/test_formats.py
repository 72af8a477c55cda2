"""What any release stored opens whole, and more can be run into it."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from conftest import ROOT, write
from helpers import compare

import hsbench
from hsbench.cli._main import main
from hsbench.study._recorded import read_recorded

SAMPLES = ROOT / "tests" / "formats"


def restore(version, then=""):
    Path("old").mkdir()
    with closing(sqlite3.connect("old/study.sqlite")) as db:
        db.executescript((SAMPLES / f"study-{version}.sql").read_text(encoding="utf-8") + then)
    return Path("old/study.sqlite")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_store_opens_whole_and_unchanged_and_takes_more_trials(version):
    before = restore(version).read_bytes()
    [result] = hsbench.load_study("old")
    assert (result.method, result.iterations, result.checks["potential"].steps) == ("restarted-agd", 3, 3)
    assert list(result.trace["calls"]) == [0, 2, 5, 8]
    assert result.gaps[-1] / result.gaps[0] == result.relative_gap == pytest.approx(0.214598895946)
    assert (result.x is None, Path("old/study.sqlite").read_bytes()) == (version == 1, before)
    assert version < 3 or result.iterates[-1].tolist() == result.x.tolist()
    compare("chain-cosh:d=2", "gd", seeds=1, max_iterations=3, out="old")
    summary = hsbench.load_study("old")._report().summary
    assert (summary.problems, summary.labels) == (["chain-cosh:d=2"], ["restarted-agd", "gd"])
    compare("chain-cosh:d=2", "restarted-agd", seeds=1, max_iterations=3, out="old")
    assert len(list(hsbench.load_study("old"))) == 2


def test_a_newer_store_and_a_file_that_is_none_are_refused():
    restore(2, "PRAGMA user_version = 99;")
    with pytest.raises(hsbench.InputError, match="format 99, not 3; upgrade"):
        compare(out="old")
    write("old/study.sqlite", "not a database " * 20)
    with pytest.raises(hsbench.InputError, match="not a database"):
        hsbench.load_study("old")


@pytest.mark.parametrize("version", [1, 2])
def test_recorded_results_open_whole_and_newer_ones_are_refused(version):
    sample = SAMPLES / f"recorded-{version}.jsonl"
    [(record, band, _)] = read_recorded(sample)
    assert (record.result.status, record.result.calls.gradient, band["status"]) == ("reached", 73, ["reached"])
    assert list(record.result.trace["gradients"]) == [0, 20, 40, 66, 167, 386, 555]
    for old, new, message in [(f'"format":{version}', '"format":99', "format 99"), ('"trace"', "<<<<<<<", "line 2")]:
        write("changed", sample.read_text().replace(old, new))
        with pytest.raises(hsbench.InputError, match=message):
            read_recorded(Path("changed"))


@pytest.mark.parametrize("version", [1, 2])
def test_a_study_file_of_each_version_runs_and_a_newer_one_is_refused(version):
    keys = 'problems = ["spiky"]\nmethods = ["adgd"]\nseeds = 1\nmax_calls = 3\ncost = "iterations"'
    [result] = hsbench.compare(files=write("study.toml", f"format = {version}\n{keys}"), jobs=1)
    assert result.calls.total == 3
    with pytest.raises(hsbench.InputError, match="newer hsbench"):
        hsbench.compare(files=write("study.toml", "format = 99"))


def test_a_suite_keeps_the_budget_of_a_store_of_format_1():
    restore(1, """UPDATE trials SET settings = json_set(settings, '$.max_calls', 20000, '$.max_iterations', NULL);""")
    results, _ = compare(methods="lbfgs", suite="default", problems="chain-cosh:d=2", seeds=1, out="old")
    assert (len(results), hsbench.load_study("old")._report().summary.problems) == (1, ["chain-cosh:d=2"])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_baseline_of_each_version_is_checked_updated_and_reported(version, capsys):
    write("study.jsonl", (SAMPLES / f"recorded-{version}.jsonl").read_text())
    write("study.toml", 'problems = ["chain-cosh"]\nmethods = ["restarted-agd"]\nseeds = 1\nmax_calls = 4000')
    assert [main(["baseline", action, "study.toml"]) for action in ("check", "update", "check")] == [0, 0, 0]
    assert hsbench.load_study("study.jsonl").by_problem("gradients").rows[0] == ["chain-cosh", "555"]
    assert main(["report", "study.jsonl"]) == 0
