import json
import math
import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from asv.config import Config
from conftest import ROOT, commit_all, git, needs, write

import hsbench
import noxfile
from benchmarks import history, timings
from benchmarks.tracked import cases, costs, counts
from hsbench.core._registry import entries
from hsbench.study import _sandbox
from hsbench.study._worker import FinishedTrial, ProblemInstance, Task
from hsbench.tracking import _asv_gate
from hsbench.trial._settings import Settings


def test_every_built_in_name_is_tracked():
    single = [case.split() for case in counts.Calls.params[0]]
    problems = [*counts.Paper.params[0], *(problem for problem, _ in single)]
    methods = [*counts.Paper.params[1], *counts.Others.params[1], *counts.Stochastic.params[0]]
    for kind, specs in [("problem", problems), ("method", methods + [method for _, method in single])]:
        assert {spec.partition(":")[0] for spec in specs} == {entry.name for entry in entries(kind)}


def test_the_released_benchmarks_keep_their_names_versions_and_cases():
    for name in ("iterations", "values", "gradients", "slopes", "partials", "violations"):
        assert getattr(counts.Paper, f"track_{name}").unit == getattr(counts.Others, f"track_{name}").unit == "count"
    assert {own.version for own in (counts.Paper, counts.Others, counts.Calls, counts.Stochastic)} == {"1"}
    assert {"acdm", "lbfgs", "restarted-agd:segment=one-sided"} < set(counts.Others.params[1])
    assert {"separable-cosh dog", "noisy:sigma=0.0001 sgd"} < set(counts.Calls.params[0])
    assert {"adam", "sgd", "svrg"} < set(counts.Stochastic.params[0])


def test_a_gpu_runner_without_cuda_fails(monkeypatch, torch):
    monkeypatch.setattr(cases, "PLACEMENT", {"backend": "torch", "device": "cuda"})
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.delenv("HSBENCH_REQUIRE_CUDA", raising=False)
    with pytest.raises(NotImplementedError):
        costs.Trials().setup("chain-cosh", "gd")
    monkeypatch.setenv("HSBENCH_REQUIRE_CUDA", "1")
    with pytest.raises(RuntimeError) as failure:
        counts.Paper().setup(".", "chain-cosh", "gd")
    assert failure.type is RuntimeError


def test_asv_runs_unattended_on_a_detached_clone_and_feeds_the_gate(tmp_path):
    for folder in ("benchmarks", "baselines", "hsbench"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "asv.conf.json", ".")
    head = commit_all()
    subprocess.run(["git", "checkout", "-q", "--detach"], check=True)
    # This environment stands in for the one that asv would build, which takes the network.
    chosen = r"(Paper.track_iterations|Trials\..*|Oracles\..*)\('chain-cosh', '(restarted-agd|slope)'\)"
    line = [
        sys.executable,
        "-m",
        "asv",
        "run",
        "--python=same",
        "--quick",
        f"--set-commit-hash={head}",
        "--bench",
        chosen,
    ]
    env = os.environ | {"HOME": str(tmp_path), "HSBENCH_MACHINE": "runner"}
    subprocess.run(line, check=True, env=env, stdin=subprocess.DEVNULL)
    stored = _asv_gate.stored_counts(Config.load("asv.conf.json"), head)
    measured = {case[::3]: count for case, count in stored.items() if not math.isnan(count)}
    expected = hsbench.run("chain-cosh", "restarted-agd", target=1e-4).iterations
    assert measured == {("runner", ("'chain-cosh'", "'restarted-agd'")): expected}


def test_the_torch_configuration_differs_only_in_its_matrix():
    plain, torch = (json.loads((ROOT / name).read_text()) for name in ("asv.conf.json", "asv.torch.conf.json"))
    assert plain | {"matrix": torch["matrix"]} == torch
    assert f'"torch=={torch["matrix"]["req"]["torch"][0]}"' in (ROOT / "noxfile.py").read_text()


def test_the_workflows_pass_actionlint_and_run_only_nox():
    needs("actionlint")
    files = list((ROOT / ".github" / "workflows").glob("*.yml"))
    line = ["actionlint", "-config-file", ROOT / ".github" / "actionlint.yaml", *files]
    assert (len(files), subprocess.run(line).returncode) == (2, 0)
    for command in re.findall(r"run: (.*)", "".join(file.read_text() for file in files)):
        sessions = command.removeprefix("nox -s ").partition(" --")[0].split()
        assert command == "pip install nox" or all(hasattr(noxfile, name) for name in sessions)


def test_each_added_count_is_a_number_that_is_no_miss():
    calls, stochastic = counts.Calls(), counts.Stochastic()
    for case in calls.params[0]:
        calls.setup(case)
        assert calls.track_calls(case) < counts.MISS, case
    for method in stochastic.params[0]:
        stochastic.setup(method)
        assert 0 < stochastic.track_gap(method) < 1, method
    assert counts.Minimize().track_evaluations() < 500
    report = costs.Report()
    report.setup()
    assert Path(report.folder.name, "index.html").is_file()


def test_the_timed_queries_are_all_that_an_oracle_benchmark_does(monkeypatch):
    benchmark, asked = costs.Oracles(), []
    problem = hsbench.Problem.from_functions(lambda x: x @ x, lambda x: asked.append(x[0]) or 2 * x, [1.0], f_star=0)
    monkeypatch.setattr(cases, "load", lambda spec: problem)
    benchmark.setup("spy", "gradient")
    asked.clear()
    benchmark.time_queries("spy", "gradient")
    assert len(asked) == len(set(asked)) == 20


class ScriptedWorker:
    """Stands in for a timing process. `seconds` has the time of each case in each successive process of a commit."""

    seconds = {}  # noqa: RUF012

    def __init__(self, tree):
        self.own = {case: times.pop(0) for case, times in self.seconds[tree].items()}

    def send(self, request, case):
        self.case = case

    def receive(self):
        return None if self.own[self.case] else {"is_skip": False, "reason": "it raised"}

    def ask(self, request, number):
        return self.own[self.case]

    def close(self):
        pass


def test_a_case_is_slower_only_if_fresh_processes_agree(monkeypatch):
    head = {"same": [1] * 5, "unlucky": [1.4, 1, 1, 1, 1], "slower": [1.3, 1.3, 1, 1.3, 1.3], "broken": [0] * 5}
    monkeypatch.setattr(ScriptedWorker, "seconds", {"base": {case: [1] * 5 for case in head}, "head": head})
    monkeypatch.setattr(timings, "Worker", ScriptedWorker)
    ratios, broken = timings.measure("base", "head", list(head))
    assert ratios == {"same": [1], "unlucky": [1.4, 1, 1], "slower": [1.3, 1.3, 1, 1.3, 1.3]}
    assert broken == ["broken: it raised"]


def test_each_timing_process_measures_the_tree_that_it_was_given():
    for tree in ("base", "head"):
        shutil.copytree(ROOT / "hsbench", f"{tree}/hsbench")
    with Path("head/hsbench/__init__.py").open("a") as file:
        file.write("minimize = None\n")
    wanted = ["costs.Run.time_one_iteration('user')", "costs.Minimize.time_minimize()"]
    ratios, broken = timings.measure(Path("base").resolve(), Path("head").resolve(), wanted)
    assert (list(ratios), [line.partition(": ")[0] for line in broken]) == (wanted[:1], wanted[1:])


def test_a_regression_shows_in_the_site_though_the_runners_facts_changed_with_it(tmp_path):
    """Each commit is measured in a clone of its own, as a job does, and they meet on a local remote."""
    shutil.copytree(ROOT / "benchmarks", "origin/benchmarks", ignore=shutil.ignore_patterns("__pycache__", "tracked"))
    for name in ("asv.conf.json", "noxfile.py"):
        shutil.copy(ROOT / name, "origin")
    commit_all("origin")
    source = "version = '1'\ndef track_iterations():\n    return {}\n\ntrack_iterations.unit = 'count'\n# {}\n"
    for index, (count, kernel) in enumerate([(100, "6.1"), (100, "6.1"), (101, "6.8"), (102, "6.8")]):
        write("origin/benchmarks/tracked/counts.py", source.format(count, index))
        write("origin/benchmarks/tracked/__init__.py", "")
        git("add", ".", folder="origin")
        git("commit", "-qm", f"commit {index}", folder="origin")
        git("clone", "-q", "origin", job := f"job-{index}")
        facts = {"machine": "runner", "os": f"Linux {kernel}", "cpu": f"cpu {kernel}", "ram": kernel}
        write(f"{job}/.asv-machine.json", json.dumps({"version": 1, "runner": facts}))
        where = {"cwd": job, "env": os.environ | {"HOME": str(tmp_path / job), "HSBENCH_MACHINE": "runner"}}
        head = git("rev-parse", "HEAD", folder=job)
        for line in (f"asv run --python=same --set-commit-hash={head}", "nox -s history"):
            subprocess.run([sys.executable, "-m", *line.split()], check=True, stdin=subprocess.DEVNULL, **where)
    git("clone", "-q", "origin", "reader")
    for line in ("nox -s history -- fetch", "nox -s site --no-venv --no-install"):
        subprocess.run([sys.executable, "-m", *line.split()], check=True, **where | {"cwd": "reader"})
    [regression] = json.loads(Path("reader/.asv/html/regressions.json").read_text())["regressions"]
    assert (regression[0], regression[4:6]) == ("counts.track_iterations", [102, 100])
    assert [jump[2:] for jump in regression[6]] == [[100, 101], [101, 102]]
    assert git("ls-tree", "--name-only", "gh-pages", folder="origin") == "results"
    assert "Linux 6.1" in git("grep", "-h", "Linux", "gh-pages", folder="origin")


def test_a_stale_or_failed_copy_takes_nothing_from_the_history():
    def file(name, **rows):
        return write(name, json.dumps({"result_columns": ["result", "started_at"], "results": rows}))

    stored = file("stored.json", newer=[[1], 9], older=[[1], 1], alone=[[1], 1], failed=[[1], 1])
    history._merge(file("own.json", newer=[[2], 5], older=[[2], 5], failed=[None, 5], added=[[2], 5]), stored)
    kept = {name: row[0] for name, row in json.loads(stored.read_text())["results"].items()}
    assert kept == {"newer": [1], "older": [2], "alone": [1], "failed": [1], "added": [2]}


def test_a_runners_name_does_not_stick_to_later_runs_on_its_host(tmp_path):
    code = "from hsbench import asv_plugin as m; m.setup(); print(m.Machine.load().machine)"
    env = os.environ | {"HOME": str(tmp_path)}
    names = [
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=env | {"HSBENCH_MACHINE": name}, text=True)
        for name in ("runner", "")
    ]
    assert names == ["runner\n", f"{platform.node()}\n"]


def test_the_lowest_versions_are_all_pinned():
    assert {"numpy==2.1", "loky==3.7", "pandas==2.2.2"} < set(noxfile.lowest_versions())
    assert all("==" in text for text in noxfile.lowest_versions())


def test_a_worker_is_replaced_after_an_error_on_cuda(monkeypatch):
    replaced = []
    monkeypatch.setattr(_sandbox, "_replace", lambda context: replaced.append(task.instance.settings.device))
    monkeypatch.setattr(_sandbox, "_call", lambda *_: FinishedTrial(hsbench.Result("p", "m", 0, "error", "assert", 0)))
    for device in ("cpu", "cuda"):
        task = Task(ProblemInstance("p", 0, Settings(device=device), {}), None, "m", None, None)
        _sandbox.execute(_sandbox.Context("", "", None, None), task)
    assert replaced == ["cuda"]


def test_the_micro_benchmarks_run():
    line = [sys.executable, "-m", "pytest", "-q", "--benchmark-disable", ROOT / "benchmarks" / "micro"]
    assert subprocess.run(line).returncode == 0
