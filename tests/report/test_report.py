import csv
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import cli_json, lacking, needs
from playwright.sync_api import sync_playwright

import hsbench

NAMES = ["<b>x</b>", "a_b%", "=1+1", "_$x^{2}$ & \\input", "[1]</script><img src=x>"]
QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"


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


@pytest.fixture
def page(folder):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        lacking("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=[*QUIET.split(), "--disable-sync"])
        page, trouble = browser.new_context(offline=True).new_page(), []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("request", lambda request: request.url.endswith("index.html") or trouble.append(request.url))
        page.goto((folder / "index.html").as_uri())
        yield page
        browser.close()
    assert trouble == []


def test_the_page_works_offline_and_its_controls_act(page):
    def shown(selector):
        return page.locator(f"{selector} >> visible=true").count()

    assert (shown("[data-cost=calls]"), shown("[data-cost=seconds]")) == (5, 0)
    page.get_by_label("seconds").check()
    assert (shown("[data-cost=calls]"), shown("[data-cost=seconds]")) == (0, 5)
    assert shown("svg text:text-is('seconds')") >= 2
    assert min(shown("svg [data-series='5']"), shown("tr[data-series='5']")) > 0
    page.get_by_label("restarted-agd").uncheck()
    assert (shown("[data-series='5']"), shown("svg [data-series='0']") > 0) == (0, True)
    page.click("#none")
    assert shown("[data-series]") == 0
    page.click("#all")
    assert shown("svg [data-series='5']") > 0


def test_the_page_switches_measure_and_scale_and_finds_methods(page):
    def curves():
        [texts] = page.locator("[data-measure] >> visible=true").all_text_contents()
        return texts

    page.get_by_label("distance").check()
    page.get_by_label("linear").check()
    linear = curves()
    page.get_by_label("log", exact=True).check()
    assert ("distance to x*" in linear, "distance to x*" in curves(), linear == curves()) == (True, True, False)
    page.click("#best")
    assert page.locator("[name=method]:checked").count() == 8
    page.fill("#find", "GD")
    assert page.locator("[name=method]:checked").count() == 3


def test_names_stay_text_on_the_page(page):
    assert page.locator("b, i, img").count() == 0
    assert page.locator("aside span").all_text_contents()[:5] == NAMES
    assert set(NAMES) < set(page.locator("td").all_text_contents())
    assert "<i>$p$</i>" in page.locator("svg text").all_text_contents()
    text = page.inner_text("main")
    assert all(words in text for words in ("needs the constant L", "H0, H1, f_star, radius", "did not apply", "numpy"))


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
