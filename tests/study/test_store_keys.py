"""A stored trial is reused only while hsbench's computing code, the settings, the options and the seed are the same."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from conftest import write

import hsbench
from hsbench.core import _source
from hsbench.core._registry import KINDS, entries
from hsbench.study._executors import local_pool
from hsbench.usercode._files import load_files
from hsbench.usercode._shipping import Shipper

PACKAGE = Path(hsbench.__file__).parent
PRESENTING = {"api", "cli", "minimize", "paper", "probes", "report", "tracking"}
STUDY = {
    "problems": "chain-cosh:d=4",
    "methods": "gd-warmup",
    "seeds": 1,
    "max_iterations": 3,
    "max_calls": 99,
    "jobs": 1,
}
# Without its cache, which other tests share.
digest = _source.source_digest.__wrapped__


@pytest.fixture
def package(tmp_path):
    """A copy of hsbench that a test may edit."""
    return shutil.copytree(PACKAGE, tmp_path / "copy" / "hsbench", ignore=shutil.ignore_patterns("__pycache__"))


def edit(file):
    with file.open("a", encoding="utf-8") as source:
        source.write("EDITED = True\n")


def ran(**changes):
    """How many trials a study had to run."""
    told = []
    hsbench.compare(**STUDY | changes, progress=lambda done, total: told.append((done, total)))
    total = told[0][1]
    assert told == [(done, total) for done in range(total + 1)]
    return total


def test_the_digest_follows_every_folder_but_those_that_only_present(package, monkeypatch):
    monkeypatch.setattr(_source, "PACKAGE", package)
    # One file of each folder, at every depth. methods/paper shares its name with a presenting folder, and counts.
    files = {file.parent.relative_to(package): file for file in sorted(package.rglob("*.py"))}
    before, ignored = digest(), set()
    for folder, file in files.items():
        edit(file)
        if before == (before := digest()):
            ignored.add(folder)
    assert Path("methods/paper") in files
    assert ignored == {folder for folder in files if PRESENTING & set(folder.parts[:1])}


def test_a_new_folder_counts_and_neither_bytecode_nor_the_place_does(package, monkeypatch):
    original = digest()
    monkeypatch.setattr(_source, "PACKAGE", package)
    write(package / "core/__pycache__/_step.pyc", "bytes")
    assert digest() == original
    write(package / "new/deep/down/_rule.py", "RULE = 1")
    assert digest() != original


def test_nothing_is_registered_from_a_folder_that_the_digest_leaves_out():
    homes = {entry.module.split(".")[1] for kind in KINDS for entry in entries(kind) if entry.built_in}
    assert "methods" in homes
    assert not homes & PRESENTING


def test_a_study_runs_again_after_an_edit_of_a_method_but_not_of_the_report(package):
    script = f"import hsbench; hsbench.compare(**{STUDY}, progress=lambda done, total: print(total))"
    script += "; print(hsbench.__file__)"
    # With bytecode, only the first process has to compile the copy.
    environment = os.environ | {"PYTHONPATH": str(package.parent), "PYTHONDONTWRITEBYTECODE": ""}

    def trials():
        printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True, timeout=120)
        *_, total, imported = printed.splitlines()
        assert Path(imported).parent == package
        return int(total)

    assert trials() == 1
    edit(package / "report/tables/_tables.py")
    assert trials() == 0
    edit(package / "methods/gradient/__init__.py")
    assert trials() == 1


# max_calls is in test_study.py. Another back end or device needs torch, and is one field of the same tuple.
SETTINGS = [
    {"target": 0.5},
    {"max_iterations": 4},
    {"checks": False},
    {"repeats": 1},
    {"dtype": "float32"},
    {"measure": "distance"},
    {"record": "distance"},
    {"every": 2},
    {"max_cost": 50},
]


def test_each_setting_gives_another_trial_and_the_ranking_alone_does_not():
    assert ran() == 1
    assert [change for change in SETTINGS if ran(**change) != 1] == []
    assert ran(cost="gradients", baseline="gd-warmup", timeout=99) == 0


def test_another_option_or_seed_gives_another_trial():
    # gd-warmup draws nothing, but the seed draws the start of chain-cosh.
    assert ran() == 1
    assert ran(methods="gd-warmup:scale=0.25") == 1
    assert ran(problems="chain-cosh:d=4,H1=3") == 1
    assert ran(seeds=2) == 1
    assert len({result.gaps[-1] for result in hsbench.load_study("results/compare")}) == 4


def test_a_helper_travels_with_its_folder_even_if_that_has_no_init_file():
    write("loose_rules/step.py", "SCALE = 2\n")
    load_files([write("mine.py", "import loose_rules.step")])
    try:
        sources = {name: helper.source for name, helper in Shipper([], ["mine.py"]).shipment.helpers.items()}
    finally:
        del sys.modules["loose_rules.step"], sys.modules["loose_rules"]
    assert sources == {"loose_rules.step": b"SCALE = 2\n", "loose_rules": b""}


def test_the_trials_that_must_run_do_so_as_many_at_once_as_there_are_jobs():
    # No call returns unless three are waiting together.
    together = threading.Barrier(3, timeout=10)
    with local_pool(3, "three jobs") as pool:
        places = [future.result() for _, future in pool.finish((k, together.wait) for k in range(6))]
    assert sorted(places) == [0, 0, 1, 1, 2, 2]
