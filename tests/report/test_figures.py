import json
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from conftest import ROOT, cli, needs, write
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

import hsbench
from hsbench.cli._main import main
from hsbench.report.figures._looks import looks
from hsbench.report.tables._table import Table

matplotlib.use("agg")
GRID = "gd-warmup:scale=[0.25,1]"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("figures")
    hsbench.compare(["chain-cosh:d=4", "spiky"], ["adgd", GRID, "gd"], seeds=3, record="gradient-norm", out=out, jobs=1)
    return out


@pytest.fixture
def study(folder):
    return hsbench.load_study(folder)


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_a_figure_has_the_median_of_the_chosen_measure_against_the_chosen_cost(study):
    [axes] = study.plot(x="iterations", y="gradient-norm", problems="chain-cosh", methods=["gd"], xscale="linear").axes
    traces = [r.trace for r in study if (r.method, r.problem) == ("gd", "chain-cosh:d=4")]
    x, y = axes.lines[0].get_data()
    each = [np.interp(x, trace["iterations"], np.log(trace["gradient-norm"])) for trace in traces]
    assert y == pytest.approx(np.exp(np.median(each, axis=0)), rel=0.05)
    assert (x[0], x[-1]) == (0, np.median([trace["iterations"][-1] for trace in traces]))
    assert (axes.get_yscale(), axes.figure.get_figwidth(), len(axes.collections)) == ("log", 3.25, 1)


def test_a_result_draws_its_trace_and_a_second_joins_it():
    results = [hsbench.run("chain-cosh", f"gd-warmup:scale={scale}") for scale in (0.2, 1)]
    figure, axes = pyplot.subplots()
    assert [result.plot(x="gradients", ax=axes) for result in results] == [figure, figure]
    assert axes.lines[1].get_xydata() == pytest.approx(np.c_[results[1].trace["gradients"], results[1].gaps])
    assert legend(axes) == ["gd-warmup (scale=0.2)", "gd-warmup (scale=1)"]
    assert axes.get_xlim()[1] > results[0].iterations
    assert axes.lines[0].get_color() != axes.lines[1].get_color()


def test_a_method_keeps_its_look_and_shows_its_tuned_point(study):
    def look(methods):
        [axes] = study.plot(problems=["chain-cosh:d=4"], methods=methods, labels={"gd-warmup": "Warm"}).axes
        [line] = [line for line in axes.lines if line.get_label() == "Warm (scale=1)"]
        return line.get_color(), line.get_marker(), line.get_linestyle()

    assert look(None) == look("gd-warmup") == look(["gd", GRID])


@given(st.lists(st.text("abc:", min_size=1, max_size=5), max_size=56, unique=True))
def test_looks_differ_in_grey_and_do_not_depend_on_the_order(labels):
    assert len({look[1:] for look in looks(labels)}) == len(labels)
    assert len({look.colour for look in looks(labels)}) == min(len(labels), 9)
    assert looks(labels[::-1]) == looks(labels)[::-1]


def test_a_label_is_text_unless_mathematics_is_asked_for(study):
    needs("pdftotext")
    for math, words in [(None, r"_a $\eta_k$"), (True, "η")]:
        study.plot(labels={"adgd": r"_a $\eta_k$"}, math=math).savefig("figure.pdf")
        assert words in subprocess.check_output(["pdftotext", "figure.pdf", "-"], text=True)
        assert "Type 3" not in subprocess.check_output(["pdffonts", "figure.pdf"], text=True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"y": "distance"}, "not recorded"),
        ({"x": "call"}, "did you mean calls"),
        ({"methods": ["adg"]}, "did you mean adgd"),
        ({"labels": {"adg": "A"}}, "did you mean adgd"),
        ({"labels": {"adgd": r"$\nothing$"}, "math": True}, "cannot typeset"),
        ({"problems": "spiky", "methods": "gd"}, "no curve"),
        ({"ax": [None]}, "2 matplotlib axes"),
        ({"xscale": "logarithmic"}, "one of linear, log"),
    ],
)
def test_a_wrong_argument_is_named(study, arguments, words):
    with pytest.raises(hsbench.InputError, match=words):
        study.plot(**arguments)


def test_the_tables_hold_the_trials_numbers(study):
    trials = study.frame().query("role == 'ranking' and method == 'adgd'")
    table = study.by_problem(labels={"adgd": "AdGD"})
    assert table.frame().set_index("method").loc["adgd"].to_dict() == trials.groupby("problem").calls.median().to_dict()
    assert [[cell.is_best for cell in row[1:]] for row in table.rows] == [[True, True], [False, False], [False, False]]
    assert re.search(r"AdGD & \\textbf.*\n.*\n.*& -- ", table.latex())
    assert study.ranking().frame()[["rank", "method"]].iloc[0].tolist() == [1, "adgd"]
    assert study.tuning().frame().chosen.tolist() == ["scale=1", "scale=1"]


@given(st.lists(st.lists(st.text("ab ,:1", max_size=90), min_size=9, max_size=9), max_size=3), st.integers(1, 9))
def test_a_table_fits_a_terminal_and_loses_nothing(rows, count):
    text = str(Table([f"c{'x' * i}" for i in range(count)], [row[:count] for row in rows], _keys=min(count, 2)))
    assert max(map(len, text.splitlines())) <= 80
    assert text.count("a") >= sum(cell.count("a") for row in rows for cell in row[:count])


def test_labels_from_a_study_file_and_flags_reach_print():
    needs("pdflatex", "pdftotext")
    write(
        "study.toml",
        """
        problems = ["chain-cosh:d=4"]
        methods = ["adgd", "gd-warmup:scale=[0.5,1]", "gd", "ogm"]
        seeds = 1
        math = true
        [labels]
        adgd = 'λ-GD & $\\eta_k$'
        gd = "Łoś ñ ∇²f ≤ Ωε 中 50% --x"
        """,
    )
    printed = cli("compare", "study.toml", "--label", "gd-warmup:scale=[0.5,1]=η=ξ", "--out", ".").stdout
    assert (max(map(len, printed.splitlines())) <= 80, "η=ξ" in printed) == (True, True)
    assert main(["plot", ".", "--x", "epochs", "--label", "ogm=Optimal", "--out", "figure.pdf"]) == 0
    Path("main.tex").write_text(
        r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}\setlength\parindent{0pt}\begin{document}"
        r"\input{ranking}\par\input{problems}\par\input{tuning}\par\includegraphics[width=\linewidth]{figure}"
        r"\end{document}"
    )
    log = subprocess.run(["pdflatex", "-halt-on-error", "main.tex"], check=True, capture_output=True).stdout
    text = subprocess.check_output(["pdftotext", "-layout", "main.pdf", "-"], text=True)
    assert b"Overfull" not in log
    assert [
        words for words in ("λ-GD & η", "U+4E2D", "50%", "Optimal", "epochs", "η=ξ (scale=1)") if words not in text
    ] == []
    Path("labels.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(hsbench.InputError, match="upgrade"):
        hsbench.load_study(".")


def test_the_notebook_shows_one_figure_and_one_table(data):
    import nbclient
    import nbformat

    data("a1a")
    notebook = nbformat.read(shutil.copy(ROOT / "examples" / "notebook.ipynb", "."), 4)
    nbclient.execute(notebook, cwd=".")
    shown = [output.data for output in notebook.cells[1].outputs if "data" in output]
    assert sorted(("image/png" in own, "Heavy ball" in own.get("text/html", "")) for own in shown) == [(0, 1), (1, 0)]
    assert (b"/Type3" in Path("figure.pdf").read_bytes(), "AdGD" in Path("table.tex").read_text()) == (False, True)


def test_a_diverging_method_is_neither_best_nor_stretches_the_axis():
    def wild(oracle, x):
        while True:
            x = x - 1e3 * oracle.gradient(x)
            yield x

    study = hsbench.compare("classification", ["gd", "adgd", wild], measure="value", max_cost=12, seeds=1, jobs=1)
    assert sum(row[1].is_best for row in study.by_problem().rows) == 1
    [axes] = study.plot().axes
    assert (axes.get_yscale(), axes.get_ylim()[1] < 1.5) == ("linear", True)


def test_a_skipped_grid_has_no_chosen_point_and_a_start_of_0_no_relative_curve():
    study = hsbench.compare(["exp-square", "worst-quadratic"], GRID, measure="value", max_cost=9, seeds=1, jobs=1)
    assert [row[0] for row in study.tuning().rows] == ["worst-quadratic"]
    with pytest.raises(hsbench.InputError, match="not above 0 at x0 of worst-quadratic"):
        study.plot(relative=True)


def test_a_budget_in_queries_that_cuts_a_coordinate_method_short_is_pointed_out(capsys):
    for budget in ("max_calls", "max_cost"):
        hsbench.compare("chain-cosh", ["gd", "rcdm"], seeds=1, jobs=1, out=budget, **{budget: 50}).ranking()
        assert ("ended rcdm on chain-cosh early" in capsys.readouterr().err) == (budget == "max_calls")


def test_a_method_that_is_exact_at_once_is_seen_and_twenty_decades_are_legible():
    bowl = hsbench.Problem.from_functions(lambda x: x @ x / 2, lambda x: x, [1.0, 1.0], L=1, f_star=0)
    [axes] = hsbench.compare({"bowl": bowl}, ["gd", "adgd"], seeds=1, jobs=1).plot(xscale="log").axes
    assert list(axes.lines[0].get_ydata()) == [axes.get_ylim()[0]]
    [axes] = hsbench.run("chain-cosh", "lbfgs", target=0, max_cost=300).plot().axes
    axes.figure.draw_without_rendering()
    assert not any(label.get_text() for label in axes.get_yticklabels(minor=True))
