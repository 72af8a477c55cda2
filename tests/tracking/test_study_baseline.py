import json
from pathlib import Path

import pytest
from conftest import write
from helpers import TRACKED_METHOD
from hypothesis import given
from hypothesis import strategies as st

import hsbench
from hsbench.cli._main import main
from hsbench.study._suites import SUITES
from hsbench.tracking._baseline import without_folders
from hsbench.tracking._counts import _band
from hsbench.trial._settings import Settings

FILE = Path("study.jsonl")


@pytest.fixture
def baseline(capsys):
    def run(action, *flags, study="study.toml"):
        capsys.readouterr()
        code = main(["baseline", action, study, "--jobs", "1", *flags])
        printed = capsys.readouterr()
        return code, printed.out + printed.err

    return run


def write_mine(slack=1.0, step="hsbench.Step(x, M=M)", more=""):
    write("mine.py", TRACKED_METHOD.format(slack=slack, step=step))
    write("study.toml", f'load = ["mine.py"]\nproblems = ["chain-cosh:d=4"]\nmethods = ["adgd"]\nseeds = 1\n{more}')


@pytest.fixture
def recorded(baseline):
    """A small baseline, as its header and its entries by method."""
    methods = 'methods = ["restarted-agd", "gd-polyak", "gd-liu"]'
    write("study.toml", f'problems = ["chain-cosh"]\n{methods}\nseeds = 1\nmax_calls = 4000')
    assert baseline("update")[0] == 0
    header, *entries = map(json.loads, FILE.read_text().splitlines())

    def check():
        FILE.write_text("\n".join(map(json.dumps, [header, *entries])))
        return baseline("check")

    return header, {entry["method"]: entry for entry in entries}, check


def test_on_the_recording_platform_any_worse_count_fails(recorded):
    _, entries, check = recorded
    assert "3 entries compared exactly, on the platform that recorded them: 0 changes, 0 regressions." in check()[1]
    entries["gd-polyak"]["iterations"] += 1
    entries["restarted-agd"]["status"] = "budget"
    code, printed = check()
    assert (code, printed.count("improvement: ")) == (0, 2)
    entries["gd-polyak"]["iterations"] -= 2
    entries["gd-liu"]["relative_gap"] *= 0.99
    code, printed = check()
    assert (code, printed.count("REGRESSION")) == (1, 2)
    count = entries["gd-polyak"]["iterations"]
    assert f"gd-polyak on chain-cosh: iterations {count} -> {count + 1}" in printed
    entries["gd-liu"]["status"] = "reached"
    assert "REGRESSION: gd-liu on chain-cosh: status reached -> budget" in check()[1]


def test_elsewhere_only_what_rounding_explains_passes(recorded):
    header, entries, check = recorded
    stable, chaotic = entries["restarted-agd"], entries["gd-polyak"]
    assert stable["band"]["iterations"] <= 1.02 * stable["iterations"]
    assert chaotic["band"]["iterations"] > 1.1 * chaotic["iterations"]
    assert entries["gd-liu"]["band"]["relative_gap"] == pytest.approx(entries["gd-liu"]["relative_gap"], rel=1e-6)
    header["provenance"]["processor"] = "another"
    chaotic["iterations"] -= 5
    assert check()[0] == 0
    stable["iterations"] = stable["band"]["iterations"] = stable["iterations"] - 1
    code, printed = check()
    assert (code, printed.count("REGRESSION"), "within rounding bands" in printed) == (1, 1, True)


def test_a_band_is_the_worst_count_plus_the_spread():
    def result(status, iterations, gap):
        return hsbench.Result("p", "m", 0, status, "", 1e-6, iterations=iterations, relative_gap=gap)

    band = _band(
        [result("reached", 100, 0), result("reached", 104, 0), result("budget", 9, 2), result("budget", 9, 3)],
        Settings(),
    )
    assert (band["status"], band["iterations"], band["relative_gap"]) == (["budget", "reached"], 108, 4.5)


def test_an_entry_that_is_missing_on_either_side_or_a_lost_check_fails(recorded):
    _, entries, check = recorded
    entries["gd-liu"]["method"] = "withdrawn"
    entries["restarted-agd"]["checks"]["armijo-step"] = [5, 0]
    code, printed = check()
    assert (code, printed.count("REGRESSION")) == (1, 3)
    for words in ("entry recorded -> not run", "entry missing -> new", "the check armijo-step judged -> not judged"):
        assert words in printed


def test_a_users_method_is_tracked_and_its_faults_are_never_recorded(baseline):
    write_mine()
    assert "no baseline study.jsonl yet" in baseline("check")[1]
    assert (baseline("update")[0], baseline("check")[0]) == (0, 0)
    text = FILE.read_text()
    assert "seconds" not in text
    for edit, words in [
        ({"slack": 0.1}, "the check descent is violated"),
        ({"step": "x"}, "claims the check descent, which was never judged"),
        ({"step": "x * float('nan')"}, "diverged"),
        ({"step": "1 / 0"}, "ZeroDivisionError"),
    ]:
        write_mine(**edit)
        for action in ("check", "update"):
            code, printed = baseline(action)
            assert (code, words in printed, FILE.read_text()) == (1, True, text), printed


def test_a_choice_of_methods_leaves_the_others_alone_and_the_summaries_have_the_numbers(baseline):
    write_mine()
    baseline("update")
    before = FILE.read_text().splitlines()
    write_mine(slack=1.15)
    assert baseline("check", "-m", "adgd")[0] == 0
    code, printed = baseline("check", "--markdown", "out/summary.md", "--json")
    listed = {entry["name"]: entry for entry in json.loads(printed.splitlines()[0])}
    calls = hsbench.run("chain-cosh:d=4", "mine").calls.total
    assert (code, listed["mine on chain-cosh:d=4: calls"]["value"]) == (1, calls)
    assert f"| {calls} | " in Path("out/summary.md").read_text()
    assert baseline("update", "-m", "mine")[0] == 0
    assert [old == new for old, new in zip(before, FILE.read_text().splitlines(), strict=True)] == [True, True, False]
    assert baseline("check", "-m", "mnie") == (2, "hsbench: unknown method of this study 'mnie'; did you mean mine?\n")


def test_other_settings_are_not_compared_and_another_measure_is_tracked(baseline):
    write_mine(more='measure = "value"\nmax_iterations = 5')
    baseline("update")
    write_mine(slack=1.01, more='measure = "value"\nmax_iterations = 5')
    assert "REGRESSION: mine on chain-cosh:d=4: final value" in baseline("check")[1]
    write_mine(more='measure = "value"\nmax_iterations = 6')
    assert "the setting max_iterations 5 -> 6" in baseline("check")[1]
    write_mine(more='cost = "seconds"\nmax_cost = 1')
    assert "a budget in seconds cannot be tracked" in baseline("update")[1]


def test_a_leaderboard_of_the_same_name_is_not_overwritten(baseline):
    write_mine()
    text = hsbench.compare("chain-cosh:d=4", "gd", seeds=1, jobs=1).save(FILE).read_text()
    assert (baseline("update")[0], FILE.read_text()) == (2, text)


def test_without_a_file_the_commands_track_the_built_in_suite(monkeypatch):
    monkeypatch.setitem(SUITES, "regression", SUITES["regression"]._replace(problems=["spiky"], methods=["adgd"]))
    assert main(["baseline", "update", "--dir", "here"]) == main(["baseline", "check", "--dir", "here"]) == 0
    header, entry = map(json.loads, Path("here/regression.jsonl").read_text().splitlines())
    assert (header["settings"]["max_calls"], header["settings"]["max_cost"], entry["problem"]) == (4000, None, "spiky")


@given(st.lists(st.text("ab c,.é-", min_size=1), max_size=3), st.sampled_from(["/", "C:\\"]))
def test_a_key_does_not_depend_on_the_folder_of_a_data_file(folders, root):
    from hsbench.core._spec import write as spec

    path = root + root[-1].join([*folders, "x.csv"])
    assert without_folders(spec("p-norm", {"data": path, "lam": "1/n"})) == "p-norm:data=x.csv,lam=1/n"


def test_calls_are_tracked_under_a_budget_of_iterations(baseline):
    write_mine(more="target = 0\nmax_iterations = 5")
    baseline("update")
    write_mine(step="(oracle.value(x), hsbench.Step(x, M=M))[1]", more="target = 0\nmax_iterations = 5")
    assert "REGRESSION: mine on chain-cosh:d=4: value 0 -> 5" in baseline("check")[1]


def test_two_entries_for_one_trial_are_rejected_and_no_earlier_summary_survives(baseline):
    write_mine()
    baseline("update", "--markdown", "summary.md")
    FILE.write_text(2 * FILE.read_text())
    code, printed = baseline("check", "--markdown", "summary.md")
    assert (code, "has 2 entries for adgd" in printed, "failed" in Path("summary.md").read_text()) == (2, True, True)
