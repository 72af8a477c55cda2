import json
import subprocess
import sys
from pathlib import Path

from conftest import write
from helpers import TRACKED_METHOD

import hsbench

BASELINE = Path("tests/test_mine.jsonl")
TEST = """
import pytest

@pytest.mark.parametrize("problem", ["log-sum-exp", "chain-cosh"])
def test_mine(convergence, problem):
    assert convergence(problem, mine, target=1e-2, rtol={rtol}).status == "reached"
"""


def write_module(slack=1.0, step="hsbench.Step(x, M=M)", rtol=0):
    write("tests/test_mine.py", (TRACKED_METHOD + TEST).format(slack=slack, step=step, rtol=rtol))


def pytest_(*flags, code=0):
    line = [sys.executable, "-B", "-m", "pytest", "-q", "-p", "no:cacheprovider", *flags]
    done = subprocess.run(line, capture_output=True, text=True)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


def entries():
    return [entry for entry in map(json.loads, BASELINE.read_text().splitlines()) if "test" in entry]


def test_a_rise_fails_with_both_values_and_an_improvement_is_listed():
    write_module()
    assert "has no baseline in test_mine.jsonl. Record it with `pytest --hsbench-update`" in pytest_(code=1)
    pytest_("--hsbench-update")
    assert [entry["test"] for entry in entries()] == ["test_mine[chain-cosh]", "test_mine[log-sum-exp]"]
    old = entries()[0]["iterations"]
    assert old == hsbench.run("chain-cosh", "gd", target=1e-2).iterations
    assert "2 entries compared exactly" in pytest_()

    write_module(slack=1.15)
    printed = pytest_("--hsbench-markdown=out/a.md", "--hsbench-json=out/a.json", "--junitxml=junit.xml", code=1)
    listed = json.loads(Path("out/a.json").read_text())
    new = next(entry["value"] for entry in listed if entry["name"].endswith("chain-cosh): iterations"))
    assert {tuple(entry) for entry in listed} == {("name", "unit", "value")}
    assert (f"iterations {old} -> {new}" in printed, "warning" in printed) == (True, False)
    assert f"| iterations | {old} | {new} | {old} | REGRESSION |" in Path("out/a.md").read_text()

    write_module(slack=1.15, rtol=0.3)
    pytest_("--hsbench-update")
    write_module(slack=1.25, rtol=0.3)
    assert "tolerated: " in pytest_()
    write_module()
    assert f"chain-cosh): iterations {new} -> {old}" in pytest_().partition("improvement: ")[2]


def test_an_update_under_xdist_or_of_some_tests_keeps_the_other_entries():
    write_module()
    pytest_("--hsbench-update")
    serial, before = BASELINE.read_text(), entries()
    BASELINE.unlink()
    pytest_("--hsbench-update", "-n", "2")
    assert BASELINE.read_text() == serial
    write_module(slack=2)
    pytest_("--hsbench-update", "-n", "2", "-k", "chain")
    assert [old == new for old, new in zip(before, entries(), strict=True)] == [False, True]
    assert "1 failed, 1 passed" in pytest_("-n", "2", code=1)


def test_a_fault_fails_even_in_an_update_and_is_not_recorded():
    for edit, words in [
        ({"step": "hsbench.Step(x, M=M / 100)"}, "the check descent is violated"),
        ({"step": "x"}, "claims the check descent, which was never judged"),
        ({"step": "x * float('nan')"}, "diverged"),
    ]:
        write_module(**edit)
        printed = pytest_("--hsbench-update", "-k", "chain", code=1)
        assert (words in printed, BASELINE.exists()) == (True, False)


def test_what_cannot_be_tracked_says_why():
    write(
        "tests/test_mine.py",
        """
        import itertools, hsbench
        runs = itertools.count(1)

        def test_skipped(convergence):
            convergence("exp-square", "restarted-agd")

        def test_state(convergence):
            def remembers(oracle, x):
                yield x / (1 + next(runs))
            convergence("chain-cosh", remembers)

        def test_argument(convergence):
            convergence("chain-cosh", "gd", traget=1e-2)
        """,
    )
    printed = pytest_("--hsbench-update", code=1)
    for words in ("3 failed", "skipped: needs the constant", "two runs with one seed differ", "did you mean target"):
        assert words in printed


def test_several_calls_objects_and_data_in_a_temporary_folder_have_stable_entries():
    source = """
        import hsbench, numpy as np

        class TestMine:
            def test_all(self, convergence, tmp_path):
                np.savetxt(tmp_path / "a b.csv", np.random.default_rng(0).normal(size=(20, 3)), delimiter=",")
                convergence(f"p-norm:data={tmp_path / 'a b.csv'},label=-1", "lbfgs")
                bowl = hsbench.Problem.from_functions(lambda x: (x - 1) @ (x - 1), lambda x: 2 * x - 2, np.zeros(2))
                for target in %s:
                    convergence(bowl, "adgd", target=target, dtype="float32")
        """
    write("tests/test_mine.py", source % [0.1, 0.01])
    pytest_("--hsbench-update")
    assert "3 entries compared exactly" in pytest_()
    write("tests/test_mine.py", source % [0.1])
    pytest_("--hsbench-update")
    assert [entry["test"] for entry in entries()] == ["TestMine::test_all"] * 2


def test_a_run_without_the_fixture_imports_neither_hsbench_nor_numpy():
    write("test_other.py", "import sys\ndef test():\n    assert not {'hsbench', 'numpy'} & sys.modules.keys()")
    assert "1 passed" in pytest_("-p", "no:hypothesispytest", "-p", "no:benchmark")


def test_the_summary_of_a_run_that_compared_nothing_does_not_say_passed():
    write("tests/test_mine.py", "import nowhere")
    pytest_("--hsbench-markdown=summary.md", code=2)
    assert "Convergence: failed" in Path("summary.md").read_text()
