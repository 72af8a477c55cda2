"""The report's page in a real browser, offline."""

import csv
import io
import itertools
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import cli, lacking, needs
from playwright.sync_api import expect, sync_playwright

import hsbench

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
NAMES = ["<b>x</b>", "=1+1", "%{x} $y$ & 'z'", "[1]</script><img src=x>"]
MINE = f"""
import hsbench

def stepper(factor):
    return lambda oracle, x: (x * factor**k for k in range(1, 99) if oracle.value(x))

for index, name in enumerate({NAMES!r}):
    hsbench.method(name)(stepper(0.2 * index + 0.15))
hsbench.problem("<i>$p$</i>")(lambda rng: hsbench.load_problem("spiky"))

@hsbench.method("crashing")
def crashing(oracle, x):
    yield x / 2
    if oracle._seed == 1:
        raise ValueError("only on the second seed")
"""
RIVALS = ["restarted-agd", "gd", "adgd", "ogm:restart=[false,true]", "rcdm"]
CURVES = "figure.chart[data-measure]:not([hidden])"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder in which a study has been run into `out`."""
    folder = tmp_path_factory.mktemp("page")
    (folder / "mine.py").write_text(MINE)
    flags = [word for spec in RIVALS for word in ("-m", spec)]
    flags += ["-p", "chain-cosh:d=4", "-p", "<i>$p$</i>", "--seeds", "2", "--record", "distance", "--max-cost", "900"]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        cli("compare", "mine.py", *flags, "--max-iterations", 600, "--label", "adgd=AdGD", "--out", "out", code=1)
    return folder


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        lacking("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=[*QUIET.split(), "--disable-sync"])
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    contexts, trouble = [], []

    def visit(address, width=1280, **device):
        contexts.append(browser.new_context(offline=True, viewport={"width": width, "height": 900}, **device))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("console", lambda message: trouble.append(message.text))
        page.on(
            "request", lambda request: re.search("index.html|^(blob|data):", request.url) or trouble.append(request.url)
        )
        page.goto(address if isinstance(address, str) else address.resolve().as_uri())
        return page

    yield visit
    for context in contexts:
        context.close()
    assert trouble == []


@pytest.fixture
def page(visit, home):
    return visit(home / "out" / "index.html")


def first_plot(page):
    """Return the first panel of curves, once it shows the current view."""
    plot = page.locator(f"{CURVES} .panel:not([hidden]) .plot").first
    plot.scroll_into_view_if_needed()
    page.wait_for_function("plot => plot.drawn?.includes(JSON.stringify(view.shown))", arg=plot.element_handle())
    return plot


def drawn(page):
    return first_plot(page).evaluate("plot => plot.data.filter(trace => trace.name).map(trace => trace.name)")


def limits(page):
    return first_plot(page).evaluate(
        "({layout}) => [layout.xaxis, layout.yaxis].flatMap(a => a.range.map(r => a.type == 'log' ? 10 ** r : r))"
    )


def keep_only(page, *texts):
    page.click("#none")
    for text in texts:
        page.locator("aside label", has=page.get_by_text(text, exact=True)).locator("input").check()


def zoom(page):
    box = first_plot(page).bounding_box()
    page.mouse.move(box["x"] + 150, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 180, steps=4)
    page.mouse.up()
    page.wait_for_url(re.compile("zoom="))


def exported(page, kind):
    with page.expect_download() as download:
        page.locator(CURVES).get_by_role("button", name=kind, exact=True).click()
    return Path(download.value.path()).read_bytes()


def test_pointing_at_a_curve_gives_its_value(visit):
    [result] = study = hsbench.compare("chain-cosh", "gd", seeds=1, max_iterations=4, jobs=1)
    page = visit(study.report("out"))
    first_plot(page).locator(".point").nth(2).hover(force=True)
    calls, gap = map(
        float, re.search(r"gd.*calls: (\d+).*gap: ([\d.]+)", page.locator(".hovertext").text_content()).groups()
    )
    assert gap == pytest.approx(result.gaps[int(calls)] / result.gaps[0], rel=1e-3)


def test_the_axes_fit_the_methods_on_show_and_a_zoom_can_be_undone(page):
    everything = limits(page)
    keep_only(page, "AdGD")
    fitted = limits(page)
    assert (drawn(page), fitted[1] < everything[1] / 3) == (["AdGD"], True)
    zoom(page)
    assert fitted[0] < limits(page)[0] < limits(page)[1] < fitted[1]
    first_plot(page).dblclick()
    page.wait_for_function("!location.hash.includes('zoom')")
    assert limits(page) == pytest.approx(fitted)


def test_a_zoom_outlasts_a_change_of_methods_but_not_of_scale(page):
    page.locator("[name=x][value=log]").check()
    zoom(page)
    zoomed = limits(page)
    page.locator("aside label", has_text="AdGD").locator("input").uncheck()
    assert limits(page) == pytest.approx(zoomed)
    page.locator("[name=x][value=linear]").check()
    assert "zoom" not in page.url


def test_back_after_a_link_to_a_section_returns_to_the_top(page):
    page.get_by_role("link", name="Failures").click()
    assert page.evaluate("scrollY") > 0
    page.go_back()
    page.wait_for_function("scrollY === 0")
    assert page.url.endswith("index.html")


def test_crashes_are_listed_apart_from_misses(page):
    def statuses(title):
        section = page.locator("main > details", has=page.locator("h2", has_text=title))
        return set(section.locator("td[data-label=status]").all_text_contents())

    assert ("error" in statuses("Failures"), "skipped" in statuses("Misses and skips")) == (True, True)
    assert statuses("Failures").isdisjoint(statuses("Misses and skips"))


def test_back_reload_and_a_shared_address_show_what_the_controls_say(page, visit):
    def state(page):
        cost = page.locator("[name=cost]:checked").input_value()
        assert {
            figure.get_attribute("data-cost") for figure in page.locator("figure[data-cost] >> visible=true").all()
        } == {cost}
        ticked = page.locator("aside label:has([name=method]:checked) .name").all_text_contents()
        assert len(ticked) == page.locator("figure:not([hidden]) tbody").first.locator("tr >> visible=true").count()
        return cost, ticked, drawn(page), limits(page)

    page.get_by_label("gradients").check()
    keep_only(page, "gd", "AdGD")
    zoom(page)
    chosen = state(page)
    assert chosen[:3] == ("gradients", ["gd", "AdGD"], ["gd", "AdGD"])
    assert state(visit(page.url)) == chosen
    page.get_by_role("link", name="Failures").click()
    page.reload()
    assert state(page) == chosen
    page.goto("about:blank")
    page.go_back()
    assert state(page) == chosen
    page.go_back()
    assert state(page) == chosen
    page.go_back()
    page.wait_for_function("!location.hash.includes('zoom')")
    assert state(page)[:3] == chosen[:3]
    page.go_back()
    expect(page.locator("[name=method]:checked")).to_have_count(1)
    assert state(page)[:2] == ("gradients", ["gd"])
    assert state(visit(page.url.partition("#")[0] + "#cost=nonsense&hide=nobody&zoom=a~b"))[0] == "calls"


def test_an_export_is_the_view_and_its_command_draws_the_same(page, home, monkeypatch):
    page.get_by_label("iterations").check()
    page.get_by_label("distance").check()
    page.locator("[name=x][value=log]").check()
    page.select_option("[name=problem]", "chain-cosh:d=4")
    keep_only(page, "AdGD", NAMES[2])
    zoom(page)
    shown, svg = limits(page), exported(page, "SVG").decode()
    assert ("AdGD" in svg, "distance to x*" in svg, "restarted-agd" in svg) == (True, True, False)
    assert exported(page, "PNG").startswith(b"\x89PNG")
    rows = list(csv.DictReader(io.StringIO(exported(page, "CSV").decode("utf-8-sig"))))
    assert {row["method"] for row in rows} == {"AdGD", NAMES[2]}
    assert all(shown[0] <= float(row["x"]) <= shown[1] for row in rows)

    from hsbench.cli._main import main
    from hsbench.report.figures import _style

    figures, [command] = [], page.locator(f"{CURVES} .command").all_text_contents()
    monkeypatch.chdir(home)
    monkeypatch.setattr(_style, "save", lambda figure, path: figures.append(figure))
    assert main(shlex.split(command)[1:]) == 0
    [axes] = figures[0].axes
    assert [*axes.get_xlim(), *axes.get_ylim()] == pytest.approx(shown)
    colours = first_plot(page).evaluate("plot => plot.data.filter(own => own.name).map(own => own.line.color)")
    assert sorted(line.get_color() for line in axes.get_legend_handles_labels()[0]) == sorted(colours)
    assert (axes.get_xlabel(), axes.get_xscale(), len(axes.get_legend_handles_labels()[1])) == ("iterations", "log", 2)


def test_each_cost_has_its_own_definition_and_warnings(page):
    def text():
        return " ".join(page.locator("main p >> visible=true").all_inner_texts())

    assert ("count as one call" in text(), "To rank by time" in text()) == (True, False)
    page.get_by_label("seconds").check()
    assert ("count as one call" in text(), "Seconds are those of" in text()) == (False, True)
    assert all(words in text() for words in ("To rank by time", "budget was in calls", "tuned by calls"))


def test_a_failure_is_marked_in_the_ranking_and_can_be_replayed(page, home, monkeypatch):
    ranking = page.locator("figure:not([hidden]) table").first
    assert ranking.locator("tr", has_text="crashing").locator(".bad").all_text_contents() == ["2"]
    *_, seed, command = page.locator("tr", has_text="only on the second seed").first.locator("td").all_text_contents()
    monkeypatch.chdir(home)
    assert seed == "1"
    assert "only on the second seed" in cli(*shlex.split(command)[1:], code=1).stdout


def test_the_ranking_fits_a_laptop_and_a_sheet_of_a4_and_explains_its_checks(page):
    ranking = page.locator("figure:not([hidden]):has(table)").first
    assert ranking.locator("th").count() >= 12
    assert ranking.locator(".wide").evaluate("box => box.scrollWidth <= box.clientWidth")
    assert "“Not checked” means" in ranking.locator("figcaption").inner_text()
    assert set(ranking.locator("td:last-child").all_text_contents()) == {"hold", "not checked"}
    needs("pdftotext")
    page.pdf(path="page.pdf", format="A4", margin=dict.fromkeys(["left", "right"], "1cm"))
    printed = subprocess.check_output(["pdftotext", "-layout", "page.pdf", "-"], text=True)
    assert all(words in printed for words in ("checks", "hold", "relative gap", "share solved"))
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 718, "height": 1000})
    assert page.locator("table >> visible=true").evaluate_all(
        "all => all.every(t => t.getBoundingClientRect().right <= 718)"
    )


def test_your_methods_and_the_papers_are_marked(page):
    for place in (page.locator("aside label"), page.locator("figure:not([hidden]) tbody").first.locator("tr")):
        assert place.filter(has=page.locator(".badge.yours")).count() == len(NAMES) + 1
        [papers] = place.filter(has=page.locator(".badge.paper")).all_text_contents()
        assert "restarted-agd" in papers


def test_the_filter_and_the_labels_reach_every_table_and_the_files_are_linked(page, home):
    page.locator("main details").evaluate_all("all => all.forEach(section => section.open = true)")
    keep_only(page, "AdGD")
    cells = " ".join(page.locator("td:not(.code), th >> visible=true").filter(visible=True).all_inner_texts())
    assert [
        name for name in ("adgd ", "ogm", "crashing", "restarted-agd", "rcdm") if name in cells.replace("adgd-", "")
    ] == []
    assert cells.count("AdGD") >= 5
    files = [link.get_attribute("href") for link in page.locator("main a:not(nav a)").all()]
    assert "results.csv" in files
    assert all((home / "out" / file).is_file() for file in files)
    page.click("#best")
    assert page.locator("[name=method]:checked").count() >= 8
    page.fill("#find", "GD")
    assert drawn(page) == ["restarted-agd", "gd", "AdGD"]


def test_methods_that_are_columns_are_filtered_too(visit):
    study = hsbench.compare("chain-cosh:d=[2,3,4]", ["gd", "adgd"], seeds=1, jobs=1)
    page = visit(study.report("out"))
    keep_only(page, "gd")
    assert page.locator("th >> visible=true").filter(has_text="gd").all_inner_texts() == ["gd"]


def test_names_stay_text(page):
    first_plot(page)
    assert page.locator("b, i, img").count() == 0
    assert page.locator("aside .name").all_text_contents()[: len(NAMES)] == NAMES
    assert "<i>$p$</i>" in page.locator(f"{CURVES} h3").all_text_contents()
    for name in NAMES:
        keep_only(page, name)
        first_plot(page).locator(".point").nth(1).hover(force=True)
        expect(page.locator(".hovertext")).to_contain_text(name)
    assert '"\'=1+1"' in (keep_only(page, "=1+1") or exported(page, "CSV").decode())


def test_titles_of_noisy_problems_differ_and_notes_cover_no_curve(visit, data):
    data("mushrooms")
    page = visit(hsbench.load_study("stochastic").report("out"))
    titles = page.locator(f"{CURVES} h3").all_inner_texts()
    assert (len(set(titles)), [title for title in titles if "…" in title or "of=" in title]) == (4, [])
    assert first_plot(page).locator(".annotation").count() == 0
    expect(first_plot(page).locator(".xtitle")).to_have_text("epochs")


def test_the_axis_of_a_test_error_leaves_out_the_start(visit):
    study = hsbench.compare(
        "classification:test=0.3", ["sgd", "adgd"], measure="test-error", max_cost=30, seeds=1, jobs=1
    )
    start, end = (max(result.trace["test-error"][row] for result in study) for row in (0, -1))
    assert end < limits(visit(study.report("out")))[3] < start / 2
    assert end < study.plot().axes[0].get_ylim()[1] < start / 2


def test_on_a_phone_the_charts_are_readable_and_the_page_does_not_scroll_sideways(visit, home):
    page = visit(home / "out" / "index.html", width=375)
    plot = first_plot(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert plot.bounding_box()["width"] > 340
    assert plot.locator(".xtick text").first.bounding_box()["height"] >= 12
    cells = page.locator("td[data-label='cost/best'], td[data-label='outcome']").locator("visible=true")
    assert 0 < max(cells.evaluate_all("all => all.map(td => td.getBoundingClientRect().right)")) <= 375
    page.get_by_text("Choose the view").click()
    page.get_by_label("gradients").check()
    expect(first_plot(page).locator(".xtitle")).to_have_text("gradients")


def test_with_many_methods_only_the_panels_in_sight_are_drawn(visit):
    specs = [f"gd-warmup:scale={(k + 1) / 60}" for k in range(60)]
    study = hsbench.compare(
        "chain-cosh:d=[2,3,4,5,6,7,8,9,10,11,12,13]", specs, seeds=1, max_iterations=9, checks=False
    )
    page = visit(study.report("out"))
    assert page.locator(".js-plotly-plot").count() == 0
    assert len(drawn(page)) == 60
    assert page.locator(".js-plotly-plot").count() < 12


def test_a_page_as_large_as_a_leaderboard_opens_with_the_best_methods_and_yours(visit):
    def idle(oracle, x):
        yield x

    specs = [f"gd-warmup:scale={(k + 1) / 70}" for k in range(70)]
    study = hsbench.compare("chain-cosh:d=2", [*specs, idle], seeds=1, max_iterations=9, checks=False)
    page = visit(study.report("out"))
    assert (len(drawn(page)), page.locator("tr.yours >> visible=true").first.is_visible()) == (9, True)
    # The first method is the baseline, and without its row the paired columns could not be read.
    assert page.locator("[name=method]").first.is_checked()
    assert "shows 10 of 71 methods" in page.inner_text("#filtered")
    assert page.inner_text(f"{CURVES} .absent") == "no curve for idle"
    colours = page.evaluate("view.colours.filter((_, series) => view.shown[series])")
    assert (len(set(colours)), colours.count(colours[0])) == (9, 1)
    figure = study.plot(methods=page.evaluate("study.methods.filter((_, i) => view.shown[i]).map(({spec}) => spec)"))
    assert [line.get_color() for line in figure.axes[0].lines] == colours[:9]
    page.get_by_role("button", name="Show all").click()
    page.reload()
    expect(page.locator("[name=method]:checked")).to_have_count(71)


def test_the_labels_of_a_narrow_logarithmic_axis_do_not_overlap(visit, home):
    address = (home / "out" / "index.html").as_uri() + "#x=log&zoom=convergence-calls.0~8~220~0.002~0.03"
    boxes = [label.bounding_box() for label in first_plot(visit(address)).locator(".xtick text").all()]
    assert len(boxes) >= 3
    assert all(left["x"] + left["width"] < right["x"] for left, right in itertools.pairwise(boxes))


def test_the_papers_report_opens_with_the_claims_that_differ(visit):
    cli("reproduce", "relaxation", "--no-checks")
    claims = Path("results/paper/claims.csv").read_text(encoding="utf-8-sig")
    differing = [row["name"] for row in csv.DictReader(io.StringIO(claims)) if row["verdict"] == "differs"]
    page = visit(Path("results/paper/index.html"), width=375)
    assert page.locator("main details").first.locator("td:nth-child(2)").all_text_contents() == differing != []
    assert "“Not judged” marks" in page.inner_text("main")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    panels = [panel.bounding_box() for panel in page.locator(".picture svg").all()]
    assert len(panels) == 4
    assert all(280 < box["width"] <= 375 - box["x"] for box in panels)
    verdicts = page.locator("td:text-is('differs')").evaluate_all("all => all.map(td => td.getBoundingClientRect())")
    assert max(box["right"] for box in verdicts) <= 375


@pytest.mark.parametrize(("factor", "edge"), [(0, 2), (9, 3)])
def test_a_curve_beyond_the_axis_stands_at_its_edge_as_in_the_commands_figure(visit, factor, edge):
    def jump(oracle, x):
        oracle.value(x)
        yield factor * x

    page = visit(hsbench.compare("separable-cosh:d=2", [jump, "gd"], seeds=1, jobs=1).report("out"))
    page.locator("[name=x][value=log]").check()
    page.wait_for_function("plot => plot.layout.xaxis.type == 'log'", arg=first_plot(page).element_handle())
    assert first_plot(page).evaluate("plot => plot.data[0].y") == pytest.approx([limits(page)[edge]], rel=1e-6, abs=0)
    expect(first_plot(page).locator(".trace").first.locator(".point")).to_be_visible()
    assert "--ylim" not in page.inner_text(f"{CURVES} .command")


def test_a_band_has_every_point_of_its_curve(visit):
    study = hsbench.compare("log-sum-exp", "adgd", seeds=3, max_iterations=9, jobs=1)
    band, curve = first_plot(visit(study.report("out"))).evaluate("plot => plot.data.map(({x, y}) => ({x, y}))")
    quartiles = np.exp(np.percentile([np.log(own.gaps / own.gaps[0]) for own in study], [25, 75], axis=0))
    assert band["x"] == curve["x"] + curve["x"][::-1]
    assert band["y"] == pytest.approx([*quartiles[0], *quartiles[1][::-1]], rel=1e-3)


def test_on_a_touch_screen_the_zoom_tool_lasts_for_one_drag(visit, home):
    page = visit(home / "out" / "index.html", width=390, has_touch=True, is_mobile=True)
    plot = first_plot(page)
    for use in (zoom, lambda page: plot.get_by_role("button", name="Fit the axes").tap()):
        plot.tap()
        plot.get_by_role("button", name="Zoom").tap()
        assert plot.evaluate("plot => plot.layout.dragmode") == "zoom"
        use(page)
        page.wait_for_function("plot => plot.layout.dragmode === false", arg=plot.element_handle())


def test_printing_opens_every_section_and_leaves_out_the_controls(page):
    needs("pdftotext")
    page.get_by_role("heading", name="Misses and skips").click()
    keep_only(page, "gd")
    page.pdf(path="page.pdf", format="A4")
    printed = subprocess.check_output(["pdftotext", "page.pdf", "-"], text=True)
    assert ("skipped" in printed.partition("Misses and skips")[2], "Show all" in printed) == (True, False)
    assert page.locator("main > details:not([open]) h2").all_text_contents() == ["Misses and skips"]
