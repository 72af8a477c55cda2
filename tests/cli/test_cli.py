import os
from pathlib import Path

import pytest
from conftest import ROOT, cli, cli_json, write

from hsbench.cli import _progress
from hsbench.cli._main import main

UNDERSTATED = """
    import numpy as np, hsbench
    print("loading")

    @hsbench.problem("steep")
    def steep(rng, H0=0.1):
        return hsbench.Problem.from_functions(
            lambda x: x @ x, lambda x: 2 * x, rng.normal(size=3), f_star=0, x_star=np.zeros(3), H0=H0, H1=0
        )
"""


def test_list_names_everything_with_source_and_standing():
    listed = cli_json("list", "--load", ROOT / "examples" / "heavy_ball.py")
    methods = {method["name"]: method for method in listed["methods"]}
    assert list(listed) == ["problems", "methods", "checks", "measures"]
    assert methods["heavy-ball"]["options"] == {"momentum": 0.9}
    assert methods["gd-warmup"]["standing"] == "reconstruction"
    assert "potential" in methods["agmsdr"]["claims"]
    assert "arXiv 2507.09823.\n  Standing: read in another's account" in cli("list", "graal").stdout


def test_run_prints_the_keys_of_a_result():
    result = cli_json("run", "chain-cosh:H1=64", "restarted-agd", "--seed", 1, "--repeats", 3)
    assert {"problem", "method", "seed", "status", "message", "iterations", "restarts", "seconds"} < result.keys()
    assert (result["problem"], result["seed"], result["restart"]) == ("chain-cosh:H1=64", 1, "certified")
    assert list(result["calls"]) == ["value", "gradient", "slope", "partial", "total", "segment"]
    assert result["checks"]["potential"]["steps"] == result["iterations"]
    assert "gaps" not in result
    assert cli_json("run", "chain-cosh", "gd", "--max-iterations", 3, "--no-checks")["status"] == "budget"


def test_understated_constants_fail_run_and_audit():
    write("steep.py", UNDERSTATED)
    ran = cli("run", "steep", "restarted-agd", "--load", "steep.py", code=1)
    assert "VIOLATED" in ran.stdout
    assert "understates its smoothness" in ran.stdout
    assert ("loading" in ran.stdout, "loading" in ran.stderr) == (False, True)
    assert "curvature 2 where 0.1 is allowed" in cli("audit", "steep", "--load", "steep.py", code=1).stdout
    assert "no proof" in cli("audit", "steep:H0=2", "--load", "steep.py").stdout
    assert cli_json("audit", "exp-square:H0=50,H1=50", code=1)["passed"] is False


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run chain-cos gd", "did you mean chain-cosh"),
        ("run chain-cosh:h1=4 gd", "did you mean H1"),
        ("run chain-cosh:d=0 gd", "d must be a whole number from 1"),
        ("run chain-cosh:H1=1e9 gd", "smaller H1"),
        ("run chain-cosh gd --target 2", "target must be a number from 0 to 1"),
        ("run chain-cosh gd --target small", "not a valid float"),
        ("run chain-cosh gd --seed -1", "seed must be"),
        ("run chain-cosh gd --device cuda", "--backend torch"),
        ("run chain-cosh", "Missing argument"),
        ("run classification gd --target 1e-30", "finer than the reference"),
        ("run classification:data=absent gd", "no data file absent"),
        ("run covtype gd", "hsbench data fetch covtype"),
        ("run chain-cosh gd --load absent.py", "no such file"),
        ("run chain-cosh gd --load typo.py", "typo.py, line 2: NameError"),
        ("run chain-cosh gd --load unfinished.py", "SyntaxError"),
        ("run raising gd --load raising.py", "ZeroDivisionError"),
        ("reproduce acuracy", "did you mean accuracy"),
        ("compare -m gd --seeds 0", "seeds must be"),
        ("compare -m gd --baseline ogm", "unknown baseline"),
        ("compare -m gd -p classification:data=absent", "no data file absent"),
        ("compare -m gd -p chain-cosh --out typo.py", "cannot create the folder"),
        ("compare empty.py", "registers nothing"),
        ("compare study.toml", "did you mean seeds"),
        ("report absent", "holds no study.sqlite"),
        ("baseline check", "no baseline baselines"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(line, words, capsys):
    write("typo.py", "import hsbench\nhsbnch.method('x')\n")
    write("unfinished.py", "def f(:\n")
    write("raising.py", "import hsbench\nhsbench.problem('raising')(lambda rng: 1 / 0)\n")
    write("empty.py", "")
    write("study.toml", "seed = 3\n")
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert words in err
    assert not Path("results").exists()


def test_an_installed_package_adds_names_by_entry_point(tmp_path):
    write("site/plug.py", (ROOT / "examples" / "heavy_ball.py").read_text())
    write("site/plug-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: plug\nVersion: 1\n")
    write("site/plug-1.dist-info/entry_points.txt", "[hsbench]\nplug = plug\nbroken = no_such_module\n")
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert cli_json("run", "chain-cosh", "heavy-ball", env=env)["status"] == "reached"
    assert "plug-in broken failed" in cli("list", env=env).stderr


def test_a_console_without_the_papers_symbols_is_no_error():
    assert "descent" in cli("list", env=os.environ | {"PYTHONIOENCODING": "ascii"}).stdout


def test_the_time_left_follows_the_recent_pace_and_waits_for_a_sample(monkeypatch):
    now = 0
    monkeypatch.setattr(_progress.time, "monotonic", lambda: now)
    tracker, said = _progress.ProgressState("trials", lambda _: None), {}
    for done in range(21):
        now = 100 * min(done, 2) + done
        tracker(done, 1000)
        said[done] = str(tracker)
    assert (said[2], said[20]) == ("trials: 2 of 1,000", "trials: 20 of 1,000; about 16 min left")
