import re
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, cli_json, write

import hsbench
from hsbench.cli._main import main
from hsbench.study._boards import BOARDS, located, short_name
from hsbench.study._recorded import read_recorded
from hsbench.study._suites import SUITES
from hsbench.tracking import _leaderboard
from hsbench.tracking._board_tables import markdown


@pytest.mark.parametrize("name", BOARDS)
def test_a_leaderboard_is_whole_and_fair_and_its_page_shows_it(name):
    board, folder = BOARDS[name], ROOT / "baselines"
    records = [entry.record for entry in read_recorded(folder / board.file)]
    held = {(own.result.problem, own.result.method, own.result.seed) for own in records}
    trials = _leaderboard.trials_of(board)
    planned = {
        role: {(t.problem.spec, t.method.spec, t.seed) for t in trials if t.role == role}
        for role in ("ranking", "tuning")
    }
    assert planned["ranking"] <= held <= planned["ranking"] | planned["tuning"]
    assert markdown(board, folder) in (ROOT / "docs" / "leaderboard.md").read_text(encoding="utf-8")
    # A trial that lost has spent its whole budget, but for its last query, or was ended by the method itself.
    for result, limits in ((own.result, own.settings) for own in records):
        assert (limits.max_iterations, limits.max_calls, result.failed) == (None, None, False)
        if result.status == "budget" and not result.message.startswith("spent no "):
            assert result.costs[limits.cost] >= limits.max_cost - 2, result
    assert sum(len(own.result.gaps) > 20 for own in records) > 0
    assert [own.result.message for own in records if "/hsbench/" in own.result.message] == []


def test_a_recorded_message_does_not_say_where_hsbench_is():
    assert "reported at hsbench/methods/" in hsbench.run("chain-cosh", "gd:step=100").message


def test_a_trial_of_cheap_steps_that_takes_too_long_is_not_measured_and_no_loss():
    limits = {"target": 1e-12, "max_cost": 3000, "patience": 1e-4, "seeds": 1, "jobs": 1}
    study = hsbench.compare("worst-quadratic", ["rcdm", "gd", "adgd"], **limits)
    assert {r.method: r.status for r in study} == {"rcdm": "skipped", "gd": "budget", "adgd": "budget"}
    rows = study.ranking().frame().set_index("method")
    assert (rows["not measured"]["rcdm"], rows["duels"]["rcdm"]) == (1, "0/0")
    assert hsbench.run("worst-quadratic", "rcdm", max_cost=20).iterations == 20 * 64


@pytest.mark.parametrize("method", ["gd", "restarted-agd", "nesterov-strong", "dog"])
def test_a_recorded_curve_is_close_to_the_whole_one(method):
    study = hsbench.compare("worst-quadratic:d=16", method, seeds=1, target=1e-9, max_cost=5000, jobs=1)
    [whole], [kept] = study, hsbench.load_study(study.save("board.jsonl"))
    drawn = np.interp(whole.trace["calls"], kept.trace["calls"], np.log(kept.gaps))
    assert np.abs(drawn - np.log(whole.gaps)).max() < np.log(1.16)
    assert len(kept.gaps) <= 80 < len(whole.gaps)
    for share in (1e-2, 1e-4):
        hits = [own.trace["calls"][np.argmax(own.gaps <= share * own.gaps[0])] for own in (whole, kept)]
        assert hits[0] == hits[1]


def test_a_recording_resumes_and_takes_from_the_board_in_calls_only_what_would_be_the_same(monkeypatch):
    small = {
        "problems": ["chain-cosh:d=4"],
        "methods": ["adgd", "gd-alimisis", "gd:step=[0.01,0.1]"],
        "seeds": 1,
        "budget": 300,
    }
    monkeypatch.setitem(SUITES, "full", SUITES["full"]._replace(**small))
    totals = []

    def record(name, work, stop_at=None):
        def progress(done, total):
            if done == stop_at:
                raise KeyboardInterrupt
            totals.append(total)

        _leaderboard.record(BOARDS[name], Path("boards"), Path(work), progress, [], 1)
        found = hsbench.load_study(Path("boards", BOARDS[name].file))
        return totals.pop(), [(r.method, r.seed, r.status, r.calls) for r in found]

    with pytest.raises(KeyboardInterrupt):
        record("full", "work", stop_at=2)
    assert record("full", "work")[0] == 6 - 2
    (few, reused), (every, fresh) = record("full-gradients", "work"), record("full-gradients", "other")
    assert (few, every, reused) == (1, 6, fresh)


def test_a_board_is_found_by_its_name_unless_a_file_has_it(data):
    assert len(list(hsbench.load_study("composite"))) == len(_leaderboard.trials_of(BOARDS["composite"]))
    hsbench.compare("chain-cosh", "adgd", seeds=1, jobs=1).save("composite")
    assert len(list(hsbench.load_study("composite"))) == 1


def test_a_study_is_not_hidden_by_a_board_of_its_name():
    board = located("composite")
    assert short_name(board) == "composite"
    hsbench.compare("chain-cosh", "adgd", seeds=1, jobs=1, out="composite")
    assert [result.problem for result in hsbench.load_study("composite")] == ["chain-cosh"]
    # `against` takes no folder, so there the name still means the board. A command that draws both needs its path.
    assert (located("composite"), short_name(board)) == (board, str(board))


def test_every_problem_of_steep_starts_where_h1_dominates(data):
    data("a1a")
    for spec in SUITES["steep"].problems:
        problems = [hsbench.load_problem(spec, seed) for seed in range(3)]
        ratios = [p.constants.H1 * (p.value(p.x0) - p.constants.f_star) / p.constants.H0 for p in problems]
        assert np.median(ratios) > 0.999e6, spec


def test_one_method_of_a_leaderboard_is_recorded_anew_under_its_own_provenance(monkeypatch):
    monkeypatch.setitem(SUITES, "real", SUITES["real"]._replace(problems=["chain-cosh"], methods=["gd", "adgd"]))
    path = Path("baselines/leaderboard-real.jsonl")
    assert main(["baseline", "update", "--suite", "real"]) == 0
    path.write_text(path.read_text().replace('"processor":"', '"processor":"older '))
    before = path.read_text().splitlines()
    assert main(["baseline", "update", "--suite", "real", "-m", "adgd"]) == 0
    assert path.read_text().splitlines()[:2] == before[:2]
    origins = {e.record.label: e.record.provenance["processor"].startswith("older") for e in read_recorded(path)}
    assert origins == {"gd": True, "adgd": False}


def test_a_new_method_is_ranked_against_recorded_results_without_running_them():
    old = ROOT / "tests" / "formats" / "recorded-1.jsonl"
    rows = cli_json("compare", ROOT / "examples" / "heavy_ball.py", "--against", old)
    assert [(row["problem"], row["method"]) for row in rows] == [
        ("chain-cosh", "heavy-ball"),
        ("chain-cosh", "restarted-agd"),
    ]
    assert len(list(hsbench.load_study("results/compare"))) == 1
    with pytest.raises(hsbench.InputError, match="leave out target"):
        hsbench.compare(methods="gd", against=old, target=1e-2)


def test_a_saved_study_is_a_leaderboard_that_ranks_as_the_study_did():
    def crashes(oracle, x):
        import os

        os._exit(3)

    study = hsbench.compare("chain-cosh:d=4", ["gd", "gd-warmup:scale=[0.5,1]", crashes], seeds=2, max_cost=900, jobs=1)
    board = study.save("boards/mine.jsonl")
    assert str(hsbench.load_study(board).ranking()) == str(study.ranking())
    with_new = hsbench.compare(methods="adgd", against=board, out="new", jobs=1)
    assert {result.method for result in with_new} == {"adgd", *(result.method for result in study)}
    assert [result.seed for result in with_new if result.method == "adgd"] == [0, 1]


def test_a_study_with_two_targets_is_no_leaderboard():
    for problem, target in [("chain-cosh:d=4", 1e-2), ("spiky", 1e-3)]:
        hsbench.compare(problem, "adgd", seeds=1, target=target, jobs=1)
    kept = write("board.jsonl", "earlier")
    with pytest.raises(hsbench.InputError, match="one measure, target and budget"):
        hsbench.load_study("results/compare").save(kept)
    assert kept.read_text() == "earlier"


def test_the_readmes_ranking_is_that_of_the_board_of_far_starts():
    readme, page = ((ROOT / file).read_text(encoding="utf-8") for file in ("README.md", "docs/leaderboard.md"))
    rows = re.findall(r"^\| (\d+) \| `(\S+)` \| (\S+) \| (\S+) \|", readme, re.MULTILINE)
    steep = page.split("<!-- leaderboard-steep.jsonl -->")[1]
    listed = re.findall(r"^\| (\d+) \| (\S+) \|[^|]*\| \S+ \| (\S+) \| (\S+) \|", steep, re.MULTILINE)
    assert (len(rows), set(rows) - set(listed), f"Rank of {len(listed)} " in readme) == (5, set(), True)


def test_the_page_lists_the_data_sets_of_each_board():
    page = (ROOT / "docs" / "leaderboard.md").read_text(encoding="utf-8")
    for name, board in BOARDS.items():
        sets = sorted(set(re.findall(r"data=(\w+)", " ".join(SUITES[board.suite].problems))))
        assert (f"| `{name}` | {', '.join(sets)} |" in page) == bool(sets)
