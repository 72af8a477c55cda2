import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, cli_json, commit_all

import hsbench
from hsbench.paper._claims import Number, Ordering, judge
from hsbench.paper._reproduce import EXPERIMENTS


@pytest.mark.parametrize(
    ("published", "values", "verdict"),
    [
        (15, [15, 18, 21], "reproduced"),
        (105, [85, 96, 102], "reproduced"),
        (214, [179], "close"),
        (429, [646], "differs"),
        (0, [0, 0], "reproduced"),
        (0, [1e-9], "differs"),
        (5, [1, math.inf, math.inf], "differs"),
    ],
)
def test_the_rule_for_a_verdict(published, values, verdict):
    assert judge(published, values) == verdict


def test_a_fitted_number_is_never_reproduced_and_an_order_can_differ():
    assert [Number("n", 5, lambda _, n=n: [n], calibrated=True).verdict({}).verdict for n in (5, 50)] == [
        "calibrated",
        "differs",
    ]
    orders = [Ordering("o", {"a": lambda _, a=a: [a], "b": lambda _: [2]}).verdict({}) for a in (1, 2, 3)]
    assert [(o.measured, o.verdict) for o in orders] == [
        ("a < b", "reproduced"),
        ("a = b", "differs"),
        ("b < a", "differs"),
    ]


def test_the_paper_runs_without_its_data_file():
    claims = {(claim["experiment"], claim["name"]): claim for claim in cli_json("reproduce", "--out", "out")}
    assert len(claims) == sum(len(experiment.claims) for experiment in EXPERIMENTS.values())
    for (experiment, _), claim in claims.items():
        assert (claim["verdict"] == "not run") == (claim["measured"] is None) == (experiment == "covtype")
        assert ("hsbench data fetch covtype" in claim["note"]) == (experiment == "covtype")
        assert claim["verdict"] in ("reproduced", "not judged") or experiment not in ("separation", "scaling")
    # Medians of an independent transcription.
    for key, median in {
        ("accuracy", "restarted-agd, iterations to 1e-08"): 95.5,
        ("accuracy", "gd-warmup, iterations to 1e-02"): 58,
        ("curvature", "frozen-fgm, iterations at H1 = 64"): 2152,
        ("sampling", "uniform, partials"): 6149,
        ("sampling", "importance, partials + bisection's slopes"): 3844,
        ("relaxation", "iterations at δ = 1e-02"): 720,
        ("relaxation", "segment queries at δ = 1e-10"): 748,
        ("relaxation", "allowance at δ = 1e-06"): 1.6e-2,
    }.items():
        assert claims[key]["measured"] == pytest.approx(median, rel=0.1)
    assert {path.stem for path in Path("out").glob("*.pdf")} == EXPERIMENTS.keys() - {"covtype"}
    assert "\\toprule" in Path("out/relaxation.tex").read_text()
    assert cli_json("report", "out") == list(claims.values())
    results = list(hsbench.load_study("out"))
    judged = sum(bool(result.checks) for result in results)
    assert 100 < judged < len(results)
    assert f"judged in {judged} of the {len(results)} trials" in Path("out/index.html").read_text(encoding="utf-8")


def test_claims_that_the_checks_measure_are_not_run_without_them():
    verdicts = {claim["name"]: claim["verdict"] for claim in cli_json("reproduce", "relaxation", "--no-checks")}
    assert verdicts["max violation at δ = 1e-06"] == verdicts["trials with a residual above δ"] == "not run"
    assert verdicts["iterations at δ = 1e-06"] == "reproduced"


def test_covtype_is_reproduced(data):
    data()
    claims = {claim["name"]: claim for claim in cli_json("reproduce", "covtype", "--repeats=1", "--no-checks")}
    assert [claims[f"{name}, iterations"]["verdict"] for name in ("restarted-agd", "frozen-fgm", "agmsdr")] == [
        "reproduced"
    ] * 3
    assert (claims["gd-warmup, iterations"]["measured"], claims["agmsdr, seconds"]["verdict"]) == (646, "not judged")
    assert Path("results/paper/covtype.pdf").is_file()


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_works_installed_outside_the_checkout(source, tmp_path):
    shutil.copytree(ROOT / "hsbench", "copy/hsbench", ignore=shutil.ignore_patterns("__pycache__"))
    # Packing the large boards takes most of the time, so only one of the two builds gets them.
    Path("copy/baselines").mkdir()
    for board in (ROOT / "baselines").glob("*" if source == "wheel" else "*composite*"):
        shutil.copy(board, "copy/baselines")
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "copy")
    pip, offline = [sys.executable, "-m", "pip", "-q"], ["--no-index", "--no-deps", "--no-build-isolation"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", *offline, "./copy"], check=True)
        [what] = Path().glob("*.whl")
    else:
        commit_all("copy")
        what = f"git+{(tmp_path / 'copy').as_uri()}"
    subprocess.run([*pip, "install", *offline, "--target", "site", what], check=True)
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert str(tmp_path) in subprocess.check_output(
        [sys.executable, "-c", "import hsbench; print(hsbench)"], env=env, text=True
    )
    subprocess.run(["site/bin/hsbench", "reproduce", "accuracy", "--no-checks"], env=env, check=True)
    assert "<svg" in Path("results/paper/index.html").read_text(encoding="utf-8")
    shutil.rmtree("copy")
    subprocess.run(["site/bin/hsbench", "report", "composite"], env=env, check=True)
    assert "hsbench plot composite" in Path("results/report/index.html").read_text(encoding="utf-8")
    assert sum(file.stat().st_size for file in Path("site/hsbench").rglob("*.xz")) < 4e6
