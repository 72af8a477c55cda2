"""`hsbench init`, `asv_benchmarks`, the asv plug-in and the gate, in a repository of a user's."""

import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import cli, commit_all, git, needs, write

import hsbench
from hsbench.tracking import _asv_gate
from hsbench.tracking._asv_benchmarks import MISS

CASE = _asv_gate.Case("machine", "env", "counts.Paper.track_iterations", ("'p'", "'m'"))
ADAPTER = """
import hsbench

@hsbench.method("mine", claims="descent")
def mine(oracle, x):
    import library
    M = oracle.constants.L * library.SLACK
    while True:
        x = x - oracle.gradient(x) / M
        yield hsbench.Step(x, M=M * library.CLAIM)
"""


@pytest.mark.parametrize(("after", "fails"), [(100, False), (99, False), (101, True), (math.nan, True)])
def test_the_gate_passes_no_rise_and_no_skip(after, fails):
    assert bool(_asv_gate.regressions({CASE: 100}, {CASE: after})) == fails


def test_the_gate_fails_when_nothing_was_measured_and_names_what_it_could_not_compare():
    for before, after in [({}, {CASE: 1}), ({CASE: 1}, {})]:
        assert "nothing was measured" in _asv_gate.regressions(before, after)[0]
    other = CASE._replace(parameters=("'renamed'",))
    assert _asv_gate.coverage({CASE: 1, other: math.nan}, {CASE: 1, other: 5}) == [
        "NOT COMPARED, as the base has no value: counts.Paper.track_iterations('renamed')",
        "1 of 2 counts were measured at both commits.",
    ]


def measured(study, problem, method, **overrides):
    benchmarks = hsbench.asv_benchmarks(Path(study).resolve(), **overrides)()
    benchmarks.setup(".", problem, method)
    return benchmarks


def test_the_counts_are_those_of_a_run_and_a_miss_is_worse_than_any():
    write("my suite.toml", 'problems = ["chain-cosh"]\nmethods = ["gd-armijo"]\ntarget = 1e-3')
    case, result = (
        measured("my suite.toml", "chain-cosh", "gd-armijo"),
        hsbench.run("chain-cosh", "gd-armijo", target=1e-3),
    )
    assert type(case).__name__ == "MySuite"
    found = case.track_iterations(), case.track_calls(), case.track_values(), case.track_violations()
    assert found == (result.iterations, result.calls.total, result.calls.value, 0)
    missed = measured("my suite.toml", "chain-cosh", "gd-armijo", max_calls=9)
    assert (missed.track_calls(), missed.version != case.version) == (MISS, True)


def test_seeds_and_grids_are_averaged_and_a_run_without_a_target_tracks_its_measure():
    write("suite.toml", 'problems = "chain-cosh:H1=[4,16]"\nmethods = "gd"\nseeds = 2\ntarget = 0\nmax-iterations = 5')
    case = measured("suite.toml", "chain-cosh:H1=[4,16]", "gd")
    runs = [hsbench.run(f"chain-cosh:H1={H1}", "gd", seed=s, max_iterations=5) for H1 in (4, 16) for s in (0, 1)]
    assert case.track_measure() == pytest.approx(sum(run.relative_gap for run in runs) / 4, rel=1e-3)
    assert case.track_iterations() == 5


def test_nothing_looks_tracked_that_is_not():
    write("suite.toml", 'problems = ["chain-cosh", "exp-square"]\nmethods = ["restarted-agd", "adgd"]')
    with pytest.raises(NotImplementedError, match="needs the constant"):
        measured("suite.toml", "exp-square", "restarted-agd")
    for overrides, name in [({"methods": "ogm"}, "exp-square"), ({"problems": "exp-square"}, "ogm")]:
        with pytest.raises(hsbench.InputError, match=f"every case of {name}"):
            measured("suite.toml", "exp-square", "ogm", max_calls=len(name), **overrides)
    with pytest.raises(hsbench.InputError, match="cannot run: unknown method 'adgdd'"):
        measured("suite.toml", "chain-cosh", "adgdd")
    with pytest.raises(hsbench.InputError, match="must list its problems and methods"):
        measured("suite.toml", "chain-cosh", "gd", methods=[])


def test_init_gives_a_working_test_and_workflow_and_overwrites_nothing():
    needs("actionlint")
    write("pyproject.toml", '[project]\nname = "lab"')
    cli("init")
    assert json.loads(Path("asv.conf.json").read_text())["project"] == "lab"
    subprocess.run(["actionlint", ".github/workflows/convergence.yml"], check=True)
    for flags, code in [([], 1), (["--hsbench-update"], 0), ([], 0)]:
        assert subprocess.run([sys.executable, "-m", "pytest", *flags]).returncode == code
    cli("baseline", "update", "benchmarks/tracked/suite.toml")
    write("tests/tracked_methods.py", "# mine")
    assert "wrote" not in cli("init").stdout
    assert Path("tests/tracked_methods.py").read_text() == "# mine"


def test_init_steps_around_a_test_of_the_same_name_and_stays_at_the_root():
    write("tests/test_convergence.py", "# mine")
    commit_all()
    assert "wrote tests/test_convergence_hsbench.py" in cli("init").stdout
    assert "test_convergence_hsbench.py" in Path(".github/workflows/convergence.yml").read_text()
    assert "run this at its root" in cli("init", "tests", code=2).stderr


def test_a_claim_that_is_not_judged_is_counted():
    hsbench.method("bare", claims="descent")(lambda oracle, x: iter([0 * x]))
    write("suite.toml", 'problems = ["spiky"]\nmethods = ["bare"]')
    assert measured("suite.toml", "spiky", "bare").track_unjudged() == 1
    assert "missed at both commits" in _asv_gate.coverage({CASE: MISS}, {CASE: MISS})[0]


def test_init_joins_an_asv_suite_that_exists():
    config = write("asv.conf.json", '{\n// "benchmark_dir": "no",\n"benchmark_dir": "perf"}')
    assert 'Add ".hsbench.asv_plugin"' in cli("init").stdout
    assert (Path("perf/suite.toml").is_file(), "perf" in config.read_text()) == (True, True)


def test_asv_follows_a_history_in_which_a_method_appears_slows_down_and_breaks_its_theorem(tmp_path):
    def commit(slack, claim):
        write("library.py", f"SLACK, CLAIM = {slack}, {claim}")
        return commit_all()

    def asv(*arguments, code=0):
        done = subprocess.run([sys.executable, "-m", "asv", *arguments], env=env, capture_output=True, text=True)
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout

    os.chdir(write("repository/README", "").parent)
    commits = [commit_all(), commit(1.0, 1)]
    cli("init")
    write("tests/tracked_methods.py", ADAPTER)
    study = 'load = ["../../tests/tracked_methods.py"]\nproblems = ["chain-cosh:d=4"]\nmethods = ["%s", "gd"]'
    write("benchmarks/tracked/suite.toml", study % "mine")
    # asv's environment borrows the packages of this one, since installing them would take the network.
    borrow = write("../borrow.py", f"import site\nopen(site.getsitepackages()[0] + '/a.pth', 'w').write({_PATHS!r})")
    config = json.loads(Path("asv.conf.json").read_text()) | {"install_command": [f"python {borrow.resolve()}"]}
    write("asv.conf.json", json.dumps(config))
    commits += [commit(1.0, 1), commit(1.02, 1), commit(1.02, 0.01)]
    fake_pip = write(
        "../site/sitecustomize.py",
        "import os, sys\nif 'pip' in sys.orig_argv[1].removeprefix('-m') + sys.orig_argv[2]:\n    os._exit(0)",
    )
    env = os.environ | {"HOME": str(tmp_path), "ASV_PYTHONPATH": str(fake_pip.parent.resolve())}
    env |= {"VIRTUALENV_NO_PERIODIC_UPDATE": "1"}

    asv("run", "ALL", "--bench", "track_(calls|violations)")
    asv("publish")
    regressions = json.loads(Path(".asv/html/regressions.json").read_text())["regressions"]
    hashes = json.loads(Path(".asv/html/index.json").read_text())["revision_to_hash"]
    assert {entry[0]: [hashes[str(jump[1])] for jump in entry[6]] for entry in regressions} == {
        "convergence.Suite.track_calls('chain-cosh:d=4', 'mine')": [commits[3]],
        "convergence.Suite.track_violations('chain-cosh:d=4', 'mine')": [commits[4]],
    }
    assert "NOT COMPARED" in cli("gate", commits[0], commits[1]).stdout
    assert "4 of 4 counts" in cli("gate", commits[1], commits[2]).stdout
    assert "track_calls('chain-cosh:d=4', 'mine'): " in cli("gate", commits[2], commits[3], code=1).stdout
    assert "knows no commit 'nowhere'" in cli("gate", "nowhere", code=2).stderr
    found = asv("find", "--skip-save", f"{commits[1]}..{commits[4]}", r"track_calls\('chain-cosh:d=4', 'mine'\)")
    assert f"Greatest regression found: {commits[3][:8]}" in found

    git("rm", "-q", "library.py")
    commit_all()
    assert "failed" in asv("continuous", "HEAD~1", "HEAD", "--bench", "track_calls", code=2)


def test_todays_method_is_not_shown_at_a_commit_that_has_none_of_it(monkeypatch):
    write("mine.py", ADAPTER.replace("import library", "class library: SLACK = CLAIM = 1"))
    write("suite.toml", 'load = ["mine.py"]\nproblems = ["chain-cosh:d=4"]\nmethods = ["mine"]')
    commit_all()
    monkeypatch.setenv("ASV_ENV_DIR", str(write("env/project/README", "").parents[1].resolve()))
    monkeypatch.setenv("ASV_COMMIT", "0" * 40)
    with pytest.raises(NotImplementedError, match=r"it has no mine\.py"):
        measured("suite.toml", "chain-cosh:d=4", "mine")
    shutil.copy("mine.py", "env/project")
    assert measured("suite.toml", "chain-cosh:d=4", "mine", target=0.1).track_calls() > 0


_PATHS = "\n".join([*(path for path in sys.path if "site-packages" in path), str(Path(hsbench.__file__).parents[1])])
