from pathlib import Path

import pytest
from conftest import ROOT, cli_json, write

import hsbench
from hsbench.cli._main import main
from hsbench.study._recorded import read_recorded
from hsbench.study._suites import SUITES
from hsbench.tracking._leaderboard import BOARDS


@pytest.mark.parametrize("board", BOARDS, ids=lambda board: board.file)
def test_a_leaderboard_is_whole_and_its_page_shows_it(board):
    path = ROOT / "baselines" / board.file
    held = {(result.problem, result.method, result.seed) for result in hsbench.load_study(path)}
    planned = {
        role: {(t.problem.spec, t.method.spec, t.seed) for t in board.trials() if t.role == role}
        for role in ("ranking", "tuning")
    }
    assert planned["ranking"] <= held <= planned["ranking"] | planned["tuning"]
    assert board.markdown(path.parent) in (ROOT / "docs" / "leaderboard.md").read_text(encoding="utf-8")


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
