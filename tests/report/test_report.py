import csv
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import cli, cli_json, needs, write

import hsbench
from hsbench.report.tables._table import Table

NAMES = ["<b>x</b>", "a_b%", "=1+1", "_$x^{2}$ & \\input", "[1]</script><img src=x>"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    def stepper(factor):
        return lambda oracle, x: (x * factor**k for k in range(1, 99) if oracle.value(x))

    out = tmp_path_factory.mktemp("report")
    with pytest.MonkeyPatch.context() as patch:
        entries = hsbench.core._registry._entries
        patch.setitem(entries, "method", dict(entries["method"]))
        patch.setitem(entries, "problem", dict(entries["problem"]))
        for index, name in enumerate(NAMES):
            hsbench.method(name)(stepper(0.2 * index + 0.15))
        hsbench.problem("<i>$p$</i>")(lambda rng: hsbench.load_problem("spiky"))
        methods = [*NAMES, "restarted-agd", "gd", "adgd", "ogm"]
        hsbench.compare(["chain-cosh:d=4", "<i>$p$</i>"], methods, seeds=2, record="distance", out=out).report(out)
    return out


def test_names_stay_text_in_the_csv_and_in_latex(folder):
    with (folder / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        methods = [row["method"] for row in csv.DictReader(file)]
    assert methods[:5] == [name.replace("=1+1", "'=1+1") for name in NAMES]
    table = (folder / "ranking.tex").read_text()
    escaped = [
        r"\textless{}b\textgreater{}x",
        r"a\_b\%",
        r"\_\$x\textasciicircum{}\{2\}\$ \& \textbackslash{}input",
        r"\toprule",
    ]
    assert all(text in table for text in escaped)


def test_names_stay_text_in_print(folder):
    needs("pdflatex", "pdftotext")
    shutil.copy(folder / "ranking.tex", ".")
    Path("main.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{ranking}\end{document}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "main.tex"], check=True, stdout=subprocess.DEVNULL)
    assert "=1+1" in subprocess.check_output(["pdftotext", "main.pdf", "-"], text=True)
    legend = subprocess.check_output(["pdftotext", "-layout", folder / "convergence-calls.pdf", "-"], text=True)
    assert all(name in legend for name in NAMES)


def test_report_merges_stores_of_different_back_ends(torch):
    for backend in ("numpy", "torch"):
        hsbench.compare("chain-cosh:d=4", "gd", seeds=1, backend=backend, out=backend)
    assert len(cli_json("report", "numpy", "torch", "numpy", "--out", "both")) == 2
    page = Path("both/index.html").read_text(encoding="utf-8")
    assert ("gd [numpy/cpu]" in page, "gd [torch/cpu]" in page) == (True, True)


def test_a_terminal_keeps_a_claim_beside_its_verdict():
    order = "agmsdr < restarted-agd < frozen-fgm < gd-warmup"
    row = ["order in gradients + slopes", order, order, "1,779 to 2,794", "reproduced"]
    printed = str(Table(["claim", "published", "measured", "range", "verdict"], [row])).splitlines()
    assert printed[0].split() == ["claim", "published", "measured", "range", "verdict"]
    assert max(map(len, printed)) <= 80


def test_the_page_keeps_the_notices_about_its_own_data_and_the_warnings_of_trials():
    write("rows.csv", "id,size,label\n" + "".join(f"{k},{k * 7 % 5},{k % 2}\n" for k in range(1, 13)))

    def wary(oracle, x):
        import warnings

        warnings.warn("<b>mind</b> the step", stacklevel=1)
        yield x

    problems = ["classification:data=rows.csv,label=label", "chain-cosh:d=2"]
    hsbench.compare(problems, [wary], seeds=1, jobs=1, out="both")
    page = hsbench.load_study("both").report("page").read_text(encoding="utf-8")
    assert (page.count("column id looks like an index"), page.count("&lt;b&gt;mind&lt;/b&gt; the step")) == (1, 1)
    other = hsbench.compare(problems[1], [wary], seeds=1, jobs=1, out="both")
    assert "looks like an index" not in other.report("page").read_text(encoding="utf-8")


def test_the_command_says_that_a_users_method_stopped_early():
    write("mine.py", "import hsbench\n\n@hsbench.method('brief')\ndef brief(oracle, x):\n    yield x / 2\n")
    printed = cli("compare", "mine.py", "-p", "chain-cosh:d=2", "-m", "brief", "--seeds", 1).stderr
    assert "stopped: brief on chain-cosh:d=2" in printed
    assert "to replay it: hsbench run chain-cosh:d=2 brief" in printed
