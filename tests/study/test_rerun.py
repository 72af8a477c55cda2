"""A study's folder is all that another machine needs to run it again."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from conftest import cli, write

import hsbench

METHOD = """
import hsbench
from steps_of_mine import STEP


@hsbench.method("handed-over")
def handed_over(oracle, x, scale=1.0):
    from parts_of_mine.late import FACTOR

    while True:
        x = x - scale * STEP * FACTOR * oracle.gradient(x)
        yield x
"""


def run_original():
    Path("code/parts_of_mine").mkdir(parents=True)
    write("code/mine.py", METHOD)
    write("code/steps_of_mine.py", "STEP = 0.1")
    write("code/parts_of_mine/__init__.py", "")
    write("code/parts_of_mine/late.py", "FACTOR = 0.5")
    methods, labels = ["handed-over:scale=[1,2]", "adgd"], {"adgd": 'Ad"GD" \\ λ'}
    limits = {"seeds": 2, "jobs": 1, "target": 1e-3, "max_cost": 50, "record": "gradient-norm"}
    hsbench.compare("chain-cosh:d=4", methods, files="code/mine.py", labels=labels, out="original", **limits)


def test_a_copy_of_the_folder_gives_the_same_numbers_without_the_original_code():
    run_original()
    shutil.rmtree("code")
    shutil.move("original", "received")
    copied = {path.as_posix() for path in Path("received/rerun/sources").rglob("*.py")}
    names = "mine.py", "steps_of_mine.py", "parts_of_mine/__init__.py", "parts_of_mine/late.py"
    assert copied == {f"received/rerun/sources/{name}" for name in names}
    assert tomllib.loads(Path("received/rerun/study.toml").read_text("utf-8"))["labels"] == {"adgd": 'Ad"GD" \\ λ'}
    cli("compare", "received/rerun/study.toml", "--out", "again", "--jobs", "1")
    assert cli("diff", "received", "again").stdout == "10 of 10 trials agree.\n"


def test_diff_names_what_differs_and_what_is_absent():
    for out, seeds, most in (("one", 1, 3), ("other", 2, 4)):
        hsbench.compare("chain-cosh:d=4", "gd", seeds=seeds, jobs=1, max_iterations=most, out=out)
    said = cli("diff", "one", "other", code=1).stdout
    assert "seed 0: iterations 3 → 4, queries 3 → 4, gap" in said
    assert "seed 1: only in other" in said


def test_a_function_without_a_file_is_named_and_no_older_study_file_stays(capsys):
    def from_a_notebook(oracle, x):
        yield x

    hsbench.compare("chain-cosh:d=4", "adgd", seeds=1, jobs=1, out="study")
    assert Path("study/rerun/study.toml").is_file()
    assert "cannot be rerun" not in capsys.readouterr().err
    hsbench.compare("chain-cosh:d=4", from_a_notebook, seeds=1, jobs=1, out="study")
    assert "cannot be rerun from its folder" in capsys.readouterr().err
    assert not Path("study/rerun/study.toml").exists()
    assert "registers from_a_notebook" in Path("study/rerun/README.txt").read_text().replace("-", "_")


def follow_the_readme(folder):
    """Run its commands in a new process, and return what the last one prints."""
    commands = [line for line in Path(folder, "rerun/README.txt").read_text().splitlines() if " hsbench " in line]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    options = {"shell": True, "cwd": folder, "env": environment, "check": True, "capture_output": True, "text": True}
    return [subprocess.run(command, **options).stdout for command in commands][-1]


def test_a_helper_from_elsewhere_that_the_caller_has_imported_is_handed_over(monkeypatch):
    for folder in ("code", "my library"):
        Path(folder).mkdir()
    write("my library/far_steps.py", "STEP = 0.1")
    write(
        "code/mine.py",
        METHOD.replace("steps_of_mine", "far_steps").replace("from parts_of_mine.late import FACTOR", "FACTOR = 1"),
    )
    monkeypatch.syspath_prepend("my library")
    monkeypatch.setitem(sys.modules, "far_steps", __import__("far_steps"))
    hsbench.compare("chain-cosh:d=4", "handed-over", files="code/mine.py", seeds=1, jobs=1, max_cost=5, out="study")
    for folder in ("code", "my library"):
        shutil.rmtree(folder)
    assert "already imported far_steps" in Path("study/rerun/README.txt").read_text()
    assert follow_the_readme("study") == "1 of 1 trial agree.\n"


def test_recorded_rivals_and_the_cost_that_ranks_are_handed_over():
    hsbench.compare("chain-cosh:d=4", "gd", seeds=1, jobs=1, max_cost=500, out="board").save("board.jsonl")
    original = cli("compare", "-m", "adgd", "--against", "board.jsonl", "--cost", "iterations", "--out", "study").stdout
    Path("board.jsonl").unlink()
    table = original.split("\n\n")[1]
    assert sorted(line.split()[1] for line in table.splitlines()[-2:]) == ["adgd", "gd"]
    assert sorted(follow_the_readme("study").split("\n\n")[1].split()) == sorted(table.split())


def test_a_study_survives_a_file_in_the_place_of_its_rerun_folder(capsys):
    Path("study").mkdir()
    write("study/rerun", "mine")
    assert len(list(hsbench.compare("chain-cosh:d=4", "adgd", seeds=1, jobs=1, out="study"))) == 1
    assert "could not be written" in capsys.readouterr().err
    assert Path("study/rerun").read_text() == "mine"


def test_diff_notices_other_test_rows_although_the_runs_agree():
    write("train.csv", "a,y\n1,1\n-1,0\n2,1\n-2,0")
    for out, rows in (("one", "a,y\n1,1\n-1,0"), ("other", "a,y\n1,0\n-1,0\n3,1")):
        write("test.csv", rows)
        problem = "classification:data=train.csv,test=test.csv,label=y"
        hsbench.compare(problem, "gd", seeds=1, jobs=1, max_iterations=3, record="test-error", out=out)
    said = cli("diff", "one", "other", code=1).stdout
    assert "seed 0: test-error 0 → 0.3333333333, the problem or its data is not the same" in said
