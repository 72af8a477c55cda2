"""A stored trial is never served after anything that it used has changed, and no report mixes versions."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from conftest import lacking, write
from helpers import both_ways, compare

import hsbench

QUADRATIC = "worst-quadratic:d=4"
ITERATIONS = {"0.25": 270, "0.75": 88}
METHOD = """
import functools, importlib, os, hsbench, numpy as np
{top}

@hsbench.method("mine")
def mine(oracle, x):
    step = {step}
    while True:
        x = x - step * oracle.gradient(x)
        yield x
"""
PARTIAL = """
import functools, hsbench

def descend(oracle, x, step=1.0):
    while True:
        x = x - step * oracle.gradient(x)
        yield x

hsbench.method("mine")(functools.update_wrapper(functools.partial(descend, step=STEP), descend))
"""
BOWL = """
import os, hsbench, numpy as np

@hsbench.problem("bowl")
def bowl(rng):
    c = {curvature}
    return hsbench.Problem.from_functions(lambda x: c * x @ x / 2, lambda x: c * x, {start}, f_star=0, L=1)
"""


def method(step, top=""):
    return write("mine.py", METHOD.format(step=step, top=top))


def bowl(curvature, start="[1.0]"):
    return write("mine.py", BOWL.format(curvature=curvature, start=start))


def build_library(step):
    write("step.c", f"double step(void) {{ return {step}; }}")
    subprocess.run([shutil.which("cc") or lacking("no C compiler"), "-shared", "-o", "step.so", "step.c"], check=True)


def point_link(step):
    Path("link").unlink(missing_ok=True)
    Path("link").symlink_to(write(f"{step}.txt", step))


def link_folder(step):
    Path("cur").unlink(missing_ok=True)
    Path("cur").symlink_to(write(f"{step}/s", step).parent)


def for_library(step):
    if not Path("site-packages").exists():
        write("site-packages/lib.py", "STEP = float(open('step.txt').read())")
    write("step.txt", step)


HERE = "import pathlib\nHERE = pathlib.Path(__file__).resolve().parent"
# How the method gets its step, what stands at the top of its file, and how the step is changed.
CHANGES = {
    "a wrapped partial": ("0", "", lambda s: write("mine.py", PARTIAL.replace("STEP", s))),
    "a class attribute": ("0", "", lambda s: method("Rule.step", f"class Rule:\n    step = {s}")),
    "a module imported by name": ("importlib.import_module('knob').S", "", lambda s: write("knob.py", f"S = {s}")),
    "a file that is executed": ("S", "exec(open('knob.txt').read())", lambda s: write("knob.txt", f"S = {s}")),
    "a file that the method opens": ("float(open('step.txt').read())", "", lambda s: write("step.txt", s)),
    "an array that it loads": ("np.load('step.npy')", "", lambda s: np.save("step.npy", float(s))),
    "a link that it follows": ("float(open(os.path.realpath('link')).read())", "", point_link),
    "a file that appears": (
        "0.75 if os.path.exists('flag') else 0.25",
        "",
        lambda s: s == "0.75" and write("flag", ""),
    ),
    "a file beside its own": ("float((HERE / 's').read_text())", HERE, lambda s: write("s", s)),
    "a linked folder": ("float((Path('cur').resolve() / 's').read_text())", "from pathlib import Path", link_folder),
    "a file that a library reads": (
        "lib.STEP",
        "import sys\nsys.path.append('site-packages')\nimport lib",
        for_library,
    ),
    "a rebuilt library": ("CFUNCTYPE(c_double)(('step', CDLL('./step.so')))()", "from ctypes import *", build_library),
}


@pytest.mark.parametrize("case", CHANGES)
def test_a_change_is_never_served_stale(case, capsys):
    step, top, change = CHANGES[case]
    method(step, top)
    for value, iterations in ITERATIONS.items():
        change(value)
        [result], ran = compare(QUADRATIC, "mine", files="mine.py", seeds=1)
        assert (result.iterations, ran) == (iterations, 1)
    assert "set aside 1 stored trial of mine on worst-quadratic:d=4: " in capsys.readouterr().err
    assert compare(QUADRATIC, "mine", files="mine.py", seeds=1)[1] == 0
    assert "reused 1 stored trial of mine on worst-quadratic:d=4; --fresh" in capsys.readouterr().err


def in_database(step):
    with closing(sqlite3.connect("steps.db", isolation_level=None)) as db:
        db.execute(f"PRAGMA user_version = {round(100 * float(step))}")


def as_file_time(step):
    os.utime(write("stamp", ""), (0, 100 * float(step)))


# How the method gets its step, how the step is changed, and what the message calls it.
UNTRACEABLE = {
    "getenv": ("os.getenv('MY_STEP')", None, "the environment"),
    "whole environment": ("dict(os.environ)['MY_STEP']", None, "the environment"),
    "expandvars": ("os.path.expandvars('$MY_STEP')", None, "the environment"),
    "program": ("os.popen('echo $MY_STEP').read()", None, "another program"),
    "listing": ("max(os.listdir('steps'))", lambda s: write(f"steps/{s}", ""), "the listing of a folder"),
    "time": ("os.path.getmtime('stamp') / 100", as_file_time, "the time or size of a file"),
    "size": ("os.lstat('s').st_size / 100", lambda s: write("s", "x" * int(100 * float(s))), "the time or size"),
    "database": (
        "importlib.import_module('sqlite3').connect('steps.db').execute('PRAGMA user_version').fetchone()[0] / 100",
        in_database,
        "a database",
    ),
    "log": ("open('log', 'a').close() or open('log').read()", lambda s: write("log", s), "log, a file that it also"),
}


@pytest.mark.parametrize("case", UNTRACEABLE)
def test_code_that_touches_anything_but_plain_files_runs_again(case, capsys, monkeypatch):
    step, change, what = UNTRACEABLE[case]
    method(f"float({step})")
    for value in ("0.25", "0.75", "0.75"):
        change(value) if change else monkeypatch.setenv("MY_STEP", value)
        [result], ran = compare(QUADRATIC, "mine", files="mine.py", seeds=1)
        assert (result.iterations, ran) == (ITERATIONS[value], 1)
    assert f"your code used {what}" in capsys.readouterr().err


def test_fewer_seeds_under_another_environment_leave_no_old_trial_in_the_report(monkeypatch):
    method("STEP", "STEP = float(os.environ['MY_STEP'])")
    for value, seeds in [("0.25", 3), ("0.75", 1)]:
        monkeypatch.setenv("MY_STEP", value)
        compare(QUADRATIC, "mine", files="mine.py", seeds=seeds)
    assert [result.iterations for result in hsbench.load_study("results/compare")] == [88]


def test_noise_that_comes_from_the_environment_makes_another_problem(monkeypatch):
    source = "import os, hsbench as h\nh.problem('p')(lambda rng: h.load_problem('noisy', sigma=float(os.getenv('S'))))"
    for level, name in [("0.01", "sgd"), ("3", "adam")]:
        monkeypatch.setenv("S", level)
        compare("p", name, files=write("mine.py", source), seeds=1, max_iterations=5)
    assert [result.method for result in hsbench.load_study("results/compare")] == ["adam"]


def test_a_problem_may_cache_its_data_on_disk_and_a_method_may_write_a_log():
    text = """
        import os, hsbench, numpy as np

        @hsbench.problem("cached")
        def cached(rng):
            if not os.path.exists("w.npy"):
                np.save("w.npy", [1.0, 2.0])
            w = np.load("w.npy")
            return hsbench.Problem.from_functions(lambda x: w @ x**2, lambda x: 2 * w * x, [1, 1], f_star=0)

        @hsbench.method("logs")
        def logs(oracle, x):
            with open("log.txt", "a") as log:
                log.write("started")
            yield 0 * x
    """
    runs = [compare("cached", "logs", files=write("mine.py", text)) for _ in range(2)]
    assert [({result.status for result in results}, ran) for results, ran in runs] == [
        ({"reached"}, 2),
        ({"reached"}, 0),
    ]


def test_what_hsbench_did_meanwhile_is_no_reason_to_run_again(torch):
    def mine(oracle, x):
        import scipy.linalg

        yield x - oracle.gradient(x) / (100 + scipy.linalg.norm(x))

    X = torch.randn(8, 2, generator=torch.Generator().manual_seed(0))
    problems = {
        "linear": hsbench.load_problem("classification"),
        "compiled": hsbench.load_problem("classification:n=2000"),
        "module": hsbench.Problem.from_module(torch.nn.Linear(2, 1), torch.nn.MSELoss(), X, X[:, 0] + 1, f_star=0),
    }
    settings = {"seeds": 1, "max_iterations": 2, "target": 0.5}
    assert compare(problems, [mine, "adgd"], **settings)[1] == 6
    hsbench.load_study("results/compare").report("page")
    for problem in problems.values():
        hsbench.run(problem, "restarted-agd", max_iterations=2, target=0.5)
        problem.value_and_gradient(problem.x0 + 1)
        repr(problem.constants)
    assert compare(problems, [mine, "adgd"], **settings)[1] == 0


def test_a_study_keeps_its_numbers_after_a_fresh_run():
    first = hsbench.compare(QUADRATIC, "gd", seeds=1, jobs=1)
    [before] = first
    compare(QUADRATIC, seeds=1, fresh=True)
    assert [result.seconds for result in first] == [before.seconds]


def test_fresh_runs_everything_again(capsys):
    assert [compare(fresh=fresh)[1] for fresh in (False, False, True, False)] == [2, 0, 2, 0]
    assert "set aside 2 stored trials" in capsys.readouterr().err


@pytest.mark.parametrize("edge", [0, -1000])
def test_a_problem_that_changes_only_far_from_its_start(edge):
    text = f"""
        import hsbench, numpy as np

        @hsbench.problem("kink")
        def kink(rng):
            w = float(open("weight.txt").read())
            beyond = lambda x: np.minimum(x - {edge}, 0)
            value = lambda x: (x @ x + w * beyond(x) @ beyond(x)) / 2
            return hsbench.Problem.from_functions(value, lambda x: x + w * beyond(x), [5.0], f_star=0, L=0.6)

        @hsbench.method("leaps")
        def leaps(oracle, x):
            x = x - 1e5
            while True:
                x = x - oracle.gradient(x) / 0.6
                yield x
    """
    write("mine.py", text)
    counts = []
    for weight in ("0", "0.15"):
        write("weight.txt", weight)
        counts.append(both_ways("kink", "leaps"))
    assert counts[0][0] == counts[0][1] != counts[1][0] == counts[1][1]


def test_fewer_seeds_after_an_edit_leave_no_old_trial_in_the_report():
    for curvature, seeds in ((0.1, 5), (0.5, 2)):
        compare("bowl", files=bowl(curvature), seeds=seeds)
    assert [result.iterations for result in hsbench.load_study("results/compare")] == [10, 10]


def test_another_method_after_an_edit_leaves_no_old_trial_in_the_report(capsys):
    for curvature, name in ((0.1, "ogm"), (0.5, "gd")):
        compare("bowl", name, files=bowl(curvature), seeds=1)
    assert [result.method for result in hsbench.load_study("results/compare")] == ["gd"]
    assert "of ogm on bowl: the problem changed" in capsys.readouterr().err


def test_three_versions_of_a_method_are_three_rows():
    folders = [f"v{i}/results" for i in range(3)]
    for step, folder in zip((0.25, 0.5, 1.0), folders, strict=True):
        compare(QUADRATIC, "mine", files=method(step), seeds=1, out=folder)
    assert list(hsbench.load_study(*folders).frame().label) == ["mine", "mine (v1/results)", "mine (v2/results)"]


def test_three_versions_of_a_problem_are_three_problems():
    folders = [f"v{i}/results" for i in range(3)]
    for curvature, folder in zip((0.25, 0.5, 0.75), folders, strict=True):
        compare("bowl", files=bowl(curvature), seeds=1, out=folder)
    assert [r.problem for r in hsbench.load_study(*folders)] == ["bowl", "bowl (v1/results)", "bowl (v2/results)"]


@pytest.mark.parametrize("where", ["curvature", "start"])
def test_last_bits_that_differ_between_processors_are_no_change(where, monkeypatch):
    shaken = "0.5 + int(os.environ['LAST_BITS']) * 2e-16"
    file = bowl(shaken) if where == "curvature" else bowl(0.5, f"[{shaken}]")
    for bits, name in enumerate(["gd", "ogm"]):
        monkeypatch.setenv("LAST_BITS", str(bits))
        compare("bowl", name, files=file, seeds=1)
    assert [result.method for result in hsbench.load_study("results/compare")] == ["gd", "ogm"]
    assert "cannot tell whether that changed" in hsbench.load_study("results/compare")._report().cautions[0]


def test_an_unfinished_study_says_what_is_missing_and_chooses_no_point():
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hsbench.compare("chain-cosh:d=4", ["gd", "gd-warmup:scale=[0.5,1]"], seeds=1, jobs=1, progress=interrupt)
    report = hsbench.load_study(Path("results/compare"))._report()
    assert (report.summary.labels, report.summary.tuned) == (["gd"], {})
    assert "unfinished, with 2 trials missing" in report.cautions[0]


def test_a_grid_on_a_problem_that_ignores_the_seed_runs_once_and_says_so():
    study = hsbench.compare(QUADRATIC, "gd-warmup:scale=[0.25,0.5]", seeds=2, jobs=1)
    cautions = " ".join(study._report().cautions)
    assert set(study.frame().role) == {"ranking"}
    assert ("also used for tuning" in cautions, "at its grid's edge" in cautions) == (True, True)


@pytest.mark.parametrize("mishap", ["time.sleep(60)", "os._exit(1)"])
def test_tuning_does_not_take_a_lost_trial_for_a_free_one(mishap):
    text = f"""
        import os, time, hsbench

        @hsbench.method("risky")
        def risky(oracle, x, step=1.0):
            if oracle.rng.random() < 0.5 and step > 1:
                {mishap}
            while True:
                x = x - step * oracle.gradient(x)
                yield x
    """
    limits = {"seeds": 3, "timeout": 1, "max_calls": 5000}
    summary = hsbench.compare(QUADRATIC, "risky:step=[1,1.9]", files=write("mine.py", text), **limits)._report().summary
    assert summary.failures > 0
    assert [cell.method for cell in summary.cells.values()] == ["risky:step=1"]


def test_a_seed_with_few_outcomes_is_not_said_to_change_nothing():
    hsbench.method("coin")(lambda oracle, x, wait=1: iter([x] * wait * oracle.rng.integers(1, 3) + [0 * x]))
    [tuned] = (
        hsbench.compare("bowl", ["coin:wait=[1,2]"], files=bowl(1), seeds=6, jobs=1)._report().summary.tuned.values()
    )
    assert not tuned.used_ranked_trials


def test_an_edit_to_a_problem_sets_aside_its_other_options_too():
    for curvature, problems in ((0.1, "bowl:d=[1,2]"), (0.5, "bowl:d=1")):
        source = BOWL.format(curvature=curvature, start="np.ones(d)").replace("(rng)", "(rng, d=1)")
        compare(problems, files=write("mine.py", source), seeds=1)
    assert [(r.problem, r.iterations) for r in hsbench.load_study("results/compare")] == [("bowl:d=1", 10)]


def test_a_report_says_that_a_shared_helper_changed_between_its_methods(capsys):
    source = METHOD.format(step="helper.STEP", top="import helper")
    write("mine.py", source + source.replace('"mine"', '"other"'))
    said = []
    for step, methods in ((0.25, ["mine", "other"]), (0.75, ["mine"]), (0.75, ["mine", "other"])):
        write("helper.py", f"STEP = {step}")
        compare(QUADRATIC, methods, files="mine.py", seeds=1)
        page = hsbench.load_study("results/compare").report("page").read_text(encoding="utf-8")
        said.append("different versions of helper.py" in page)
    assert said == [False, True, False]
