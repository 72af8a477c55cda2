import json
import multiprocessing
import os
import re
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from conftest import ROOT, cli, cli_json, command, commit_all, write
from helpers import compare

import hsbench
from hsbench.study._plan import FIRST_TUNING_SEED
from hsbench.usercode._serialize import Serializer

HEAVY_BALL = ROOT / "examples" / "heavy_ball.py"
SLOW = """
    import time, hsbench

    @hsbench.method("slow")
    def slow(oracle, x):
        time.sleep(0.25)
        yield 0 * x
"""
UNRULY = """
    import os, sys, time, hsbench
    TRIALS = []

    def helper():
        raise ValueError("mine")

    hsbench.method("raises")(lambda oracle, x: helper())
    hsbench.method("exits")(lambda oracle, x: sys.exit(3))
    hsbench.method("dies")(lambda oracle, x: os.kill(os.getpid(), 9))
    hsbench.method("hangs")(lambda oracle, x: sum(range(10**15)))
    hsbench.method("misshapen")(lambda oracle, x: iter([x[:2]]))
    hsbench.method("diverges")(lambda oracle, x: (x * 10.0**k for k in range(99)))

    @hsbench.method("meddles")
    def meddles(oracle, x):
        print("chatter")
        os.write(1, b"more chatter")
        os.chdir("/")
        TRIALS.append(1)
        x[:] = len(TRIALS) - 1
        yield x
"""


def stored(folder="results/compare"):
    try:
        with closing(sqlite3.connect(f"file:{folder}/study.sqlite?mode=rw", uri=True, timeout=30)) as db:
            return db.execute("SELECT count(*) FROM trials").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_one_file_and_no_flag_ranks_a_method_and_does_not_stop_it_early():
    printed = cli("compare", HEAVY_BALL).stdout
    assert all(name in printed for name in ("heavy-ball", "restarted-agd", "restarted-acd", "gd-warmup", "agmsdr"))
    results = [result for result in hsbench.load_study("results/compare") if result.method == "heavy-ball"]
    assert {result.status for result in results} == {"reached"}
    # Its gap rises on the way, which a plateau rule takes for convergence; and the first hit is exact.
    assert any((np.diff(result.gaps) > 0).any() for result in results)
    assert all(r.iterations == np.argmax(r.gaps <= 1e-6 * r.gaps[0]) for r in results)
    assert {"index.html", "ranking.tex", "results.csv", "convergence-calls.pdf"} < {
        path.name for path in Path("results/compare").iterdir()
    }


def test_every_trial_ends_as_a_row_and_harms_no_other():
    write("unruly.py", UNRULY)
    names = ["raises", "exits", "dies", "hangs", "misshapen", "diverges", "meddles", "gd"]
    done = cli(
        "compare",
        "unruly.py",
        "-p",
        "chain-cosh:d=4",
        *(f"-m{name}" for name in names),
        "--seeds=2",
        "--timeout=1",
        "--jobs=1",
        "--json",
        code=1,
    )
    rows = {(row["method"], row["seed"]): row for row in json.loads(done.stdout)}
    statuses = ["error", "error", "error", "timeout", "error", "diverged", "reached", "reached"]
    assert [rows[name, seed]["status"] for seed in (0, 1) for name in names] == 2 * statuses
    assert rows["gd", 1]["iterations"] == hsbench.run("chain-cosh:d=4", "gd", seed=1).iterations
    assert 'unruly.py", line 5, in helper' in rows["raises", 0]["message"]
    assert "SIGKILL" in rows["dies", 0]["message"]
    assert all(words in done.stderr for words in ("chatter", "ValueError: mine", "killed after 1 s"))


def test_a_time_out_is_hard():
    @hsbench.method("ticking")
    def ticking(oracle, x, folder=os.getcwd()):  # noqa: B008, PTH109
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        for tick in range(100):
            Path(folder, f"tick-{tick}").touch()
            time.sleep(0.25)

    [result], _ = compare(methods="ticking", seeds=1, timeout=1)
    assert result.status == "timeout"
    # It gets to its fifth tick at most in one second; the rest is slack for a busy machine.
    assert 1 <= len(list(Path().glob("tick-*"))) <= 12


def test_results_are_reused_whatever_the_order_or_spelling():
    first, ran = compare(["chain-cosh:d=4,H1=2", "spiky"], ["gd-polyak", "gd-warmup:scale=0.5"])
    again, ran_again = compare(["spiky", "chain-cosh:H1=2.0,d=4"], ["gd-warmup", "gd-polyak", "gd-polyak"])
    assert (ran, ran_again, len(again)) == (8, 0, 8)
    assert sorted(r.seconds for r in first) == sorted(r.seconds for r in again)
    assert compare("spiky", "gd-polyak", seeds=3)[1] == 1
    assert compare("spiky", "gd-polyak", max_calls=10)[1] == 2


@pytest.mark.parametrize(
    ("top", "inside"),
    [("from rules import step", "pass"), ("import rules", "step = rules.step"), ("", "from rules import step")],
)
def test_a_changed_helper_module_is_never_served_stale(top, inside):
    write("mine/deep.py", "SCALE = 2\n")
    write("mine/rules.py", "import functools, deep\n@functools.cache\ndef step(L):\n    return 1 / (deep.SCALE * L)\n")
    body = f"{inside}\n    while True:\n        x = x - step(oracle.constants.L) * oracle.gradient(x)\n        yield x"
    write("mine/method.py", f"import hsbench\n{top}\n@hsbench.method('mine')\ndef mine(oracle, x):\n    {body}\n")

    def iterations():
        done = cli("compare", "mine/method.py", "-pchain-cosh:d=4", "-mmine", "-mgd", "--seeds=1", "--jobs=1", "--json")
        return [row["iterations"] for row in json.loads(done.stdout)], re.search("trials: .*", done.stderr)[0]

    (slow, gd), _ = iterations()
    assert iterations() == ([slow, gd], "trials: 0 of 0")
    write("mine/deep.py", "SCALE = 1\n")
    assert iterations() == ([gd, gd], "trials: 0 of 1")
    assert (slow > gd, stored(), len(list(hsbench.load_study("results/compare")))) == (True, 3, 2)


def test_swapping_two_functions_is_a_change():
    def digest(*parts):
        return Serializer().digest(lambda oracle, x: parts)

    one, other = (lambda: 1), (lambda: 2)
    assert digest(one, other, one) == digest(one, other, one) != digest(one, other, other)
    before, one.rate = digest(one), 0.1
    assert digest(one) != before


def test_helpers_may_cache_and_keep_state_without_it_reaching_the_next_trial():
    write("state.py", "calls = []\n")
    text = """
        import functools, hsbench

        @functools.cache
        def half(k):
            return 1 if k == 0 else half(k - 1) / 2

        @hsbench.method("mine")
        def mine(oracle, x):
            import state
            state.calls.append(1)
            yield from (half(k * len(state.calls)) * x for k in range(99))
    """
    rows = cli_json("compare", write("mine.py", text), "-pseparable-cosh", "-mmine", "--jobs=1")
    assert [row["iterations"] for row in rows] == [11] * 3


def test_two_versions_of_a_method_merge_as_two_rows():
    for factor in (0.5, 0.25):
        hsbench.method("mine")(lambda oracle, x, factor=factor: (factor**k * x for k in range(99)))
        compare(methods="mine", out=f"at-{factor}")
    assert hsbench.load_study("at-0.5", "at-0.25")._report().summary.labels == ["mine", "mine (at-0.25)"]


def test_a_report_joins_spellings_and_keeps_budgets_apart():
    def problems():
        return hsbench.load_study("results/compare")._report().summary.problems

    compare("chain-cosh", "ogm")
    compare("chain-cosh:H1=4", "adgd")
    assert problems() == ["chain-cosh"]
    compare("chain-cosh", "adgd", max_calls=20)
    assert problems() == ["chain-cosh (max_calls 1000000)", "chain-cosh (max_calls 20)"]


def test_changed_data_is_never_served_stale():
    @hsbench.problem("from-file")
    def from_file(rng):
        weights = np.loadtxt("weights")
        return hsbench.Problem.from_functions(
            lambda x: weights @ (x - 1) ** 2, lambda x: 2 * weights * (x - 1), [0, 0], L=20
        )

    write("weights", "1 2")
    [before, _], _ = compare("from-file")
    assert (compare("from-file")[1], before.reference) == (0, "computed")
    write("weights", "1 9")
    [after, _], ran = compare("from-file")
    assert (ran, after.iterations < before.iterations) == (2, True)


def test_a_grid_is_tuned_on_other_seeds_than_it_is_ranked_on():
    @hsbench.problem("marked")
    def marked(rng):
        is_ranked = rng.random() in [np.random.default_rng(seed).random() for seed in (0, 1)]
        return hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, [1.0 if is_ranked else -1.0], f_star=0)

    @hsbench.method("picky")
    def picky(oracle, x, likes=1):
        yield from [x] * (1 if likes == x[0] else 5)
        yield 0 * x

    study = hsbench.compare("marked", "picky:likes=[1,-1]", seeds=2, cost="iterations", jobs=1)
    [cell] = study._report().summary.cells.values()
    trials = cell.trials("iterations")
    assert (cell.method, list(trials.seeds), list(trials.costs)) == ("picky:likes=-1", [0, 1], [6, 6])
    frame = study.frame()
    assert set(frame[frame.role == "tuning"].seed) == {FIRST_TUNING_SEED, FIRST_TUNING_SEED + 1}


def test_a_study_file_gives_what_flags_override():
    write("folder/ball.py", HEAVY_BALL.read_text())
    text = (
        'load = "ball.py"\r\nproblems = ["chain-cosh:d=[2,3]"]\r\nmethods = "heavy-ball"\r\nseeds = 9\r\ntarget = 1e-2'
    )
    Path("folder/study.toml").write_bytes(text.encode("utf-8-sig"))
    results = list(hsbench.compare(files="folder/study.toml", seeds=1, jobs=1))
    assert [(r.problem, r.method, r.target) for r in results] == [
        (f"chain-cosh:d={d}", "heavy-ball", 0.01) for d in (2, 3)
    ]


def test_a_files_methods_join_the_named_ones_unless_it_is_named():
    def methods(*named):
        return [result.method for result in compare(methods=named, files=HEAVY_BALL, seeds=1)[0]]

    assert methods("gd") == ["heavy-ball", "gd"]
    assert methods("heavy-ball:momentum=0.5") == ["heavy-ball:momentum=0.5"]


@pytest.mark.filterwarnings("error:A worker was restarted")
def test_a_torch_optimizer_runs_in_a_study_and_is_reused(torch):
    hsbench.torch_method("adam", torch.optim.Adam, lr=0.1)
    [result], ran = compare(methods="adam", seeds=1)
    assert (result.status, ran, compare(methods="adam", seeds=1)[1]) == ("reached", 1, 0)
    hsbench.torch_method("adam", torch.optim.Adam, lr=0.2)
    assert compare(methods="adam", seeds=1)[1] == 1


@pytest.mark.parametrize(("kind", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_interrupted_study_keeps_its_trials_and_resumes(kind, code):
    write("slow.py", SLOW)
    arguments = "compare", "slow.py", "-pspiky", "-mslow", "--seeds=16", "--jobs=2"
    with subprocess.Popen(
        command(*arguments), stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
    ) as driver:
        wait_until(lambda: stored() >= 3)
        children = psutil.Process(driver.pid).children()
        driver.send_signal(kind)
        assert "Traceback" not in driver.communicate(timeout=60)[1]
    assert driver.returncode == code
    wait_until(lambda: all(not child.is_running() or child.status() == "zombie" for child in children))
    kept = len(cli_json("report", "results/compare"))
    assert 3 <= kept < 16
    assert f"trials: 0 of {16 - kept}" in cli(*arguments).stderr
    assert stored() == 16


def test_a_full_disk_loses_nothing_finished():
    resource = pytest.importorskip("resource")
    arguments = "compare", "-pchain-cosh", "-mgd-warmup", "--seeds=12", "--jobs=1", "--no-checks"
    full = cli(*arguments, code=2, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)))
    assert "Finished trials are kept" in full.stderr.splitlines()[-1]
    kept = stored()
    assert 0 < kept < 12
    assert cli(*arguments).stderr.startswith(f"trials: 0 of {12 - kept}")


def test_two_commands_share_one_folder():
    lines = [
        command("compare", "-pchain-cosh:d=3", f"-m{name}", "-mgd", "--seeds=25", "--jobs=1")
        for name in ("ogm", "adgd")
    ]
    drivers = [subprocess.Popen(line, stdout=subprocess.DEVNULL) for line in lines]
    assert [driver.wait(200) for driver in drivers] == [0, 0]
    assert len(list(hsbench.load_study("results/compare"))) == 75 <= stored()


def test_provenance_has_commit_dirty_flag_versions_hardware_and_threads():
    write("tracked", "one")
    head = commit_all()
    write("tracked", "two")
    [record] = hsbench.compare("spiky", "adgd", seeds=1)._records()
    facts = record.provenance
    assert (facts["commit"], facts["dirty"], facts["threads"]) == (head, True, 1)
    assert (facts["versions"]["numpy"], bool(facts["processor"])) == (np.__version__, True)


def test_workers_do_not_start_through_joblib_once_scikit_learn_is_imported(monkeypatch):
    import loky  # noqa: F401
    from joblib.externals.loky.backend.context import LokyContext

    # Importing joblib does this, but an earlier test may have imported it before loky.
    monkeypatch.setitem(multiprocessing.context._concrete_contexts, "loky", LokyContext())

    def telling(oracle, x):
        yield hsbench.Step(x / 2, has_joblib="joblib" in sys.modules)

    [result] = hsbench.compare("chain-cosh", telling, seeds=1, record="step.has_joblib")
    assert result.trace["step.has_joblib"][1] == 0
