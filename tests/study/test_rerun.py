"""A study's folder is all that another machine needs to run it again."""

import shutil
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


def test_a_function_without_a_file_is_named_and_no_older_study_file_stays():
    def from_a_notebook(oracle, x):
        yield x

    hsbench.compare("chain-cosh:d=4", "adgd", seeds=1, jobs=1, out="study")
    assert Path("study/rerun/study.toml").is_file()
    hsbench.compare("chain-cosh:d=4", from_a_notebook, seeds=1, jobs=1, out="study")
    assert not Path("study/rerun/study.toml").exists()
    assert "registers from_a_notebook" in Path("study/rerun/README.txt").read_text().replace("-", "_")
