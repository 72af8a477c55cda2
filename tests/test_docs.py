import ast
import doctest
import graphlib
import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT
from pages import BLOCKS, lines_not_printed, output_of

import hsbench
from hsbench.core._registry import entries

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted([*DOCS.glob("*.md"), *DOCS.glob("guides/*.md")])]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_examples_and_commands_of_a_page_work_and_print_what_it_shows(page, torch, data):
    data("a9a.bz2")
    if page.name != "tutorial.md":
        for folder in ("examples", "baselines"):
            shutil.copytree(ROOT / folder, folder)
    text = page.read_text(encoding="utf-8")
    for language, code, shown in BLOCKS.findall(text):
        printed = output_of(language, code)
        assert lines_not_printed(shown, printed) == [], printed
    for target in re.findall(r'(?:]\(|src=")([\w./-]+\.\w+)', text):
        assert (page.parent / target).is_file()


def test_output_that_a_page_shows_can_be_wrong():
    printed = "gd   1,000 calls\nogm  50 calls in 0.3 s"
    assert lines_not_printed("gd 1,050 calls\n…\nogm 50 calls in …", printed) == []
    for wrong in ("gd 1,200 calls", "gd 1,000 steps", "ogm 50 calls in …\ngd 1,000 calls"):
        assert len(lines_not_printed(wrong, printed)) == 1


@pytest.mark.parametrize("kind", ["problem", "method", "check", "measure"])
def test_every_name_has_its_place_in_the_docs(kind):
    text = (ROOT / "docs" / f"{kind}s.md").read_text(encoding="utf-8")
    assert [entry.name for entry in entries(kind) if not re.search(rf"`{entry.name}`|## {entry.name}", text)] == []


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in hsbench.__all__ if not (getattr(hsbench, name) and re.search(rf"`@?{name}\b", text))] == []


MADE_BY_US = {"Certificate", "InputError", "Oracle", "Study"}


def documented():
    """The public functions and classes, those of what they return, and their methods."""
    from hsbench.api._fit import Fit
    from hsbench.api._refute import Refutation
    from hsbench.api._worst_case import WorstCase
    from hsbench.report.tables._table import Table

    found = {name: getattr(hsbench, name) for name in hsbench.__all__}
    for owner in [*filter(inspect.isclass, found.values()), Table, Fit, Refutation, WorstCase]:
        names = (name for name in dir(owner) if not name.startswith("_"))
        methods = {f"{owner.__name__}.{name}": getattr(owner, name) for name in names}
        found |= {name: own for name, own in methods.items() if inspect.isfunction(own)}
    return found


@pytest.mark.parametrize("name", documented())
def test_help_has_each_argument_and_an_example_that_runs(name, torch):
    function = documented()[name]
    text = inspect.getdoc(function)
    assert ".md" not in text
    owner, _, own_name = name.rpartition(".")
    if owner in ("Oracle", "Problem") and not own_name.startswith("from_"):
        # One sentence says all about a query, and the example is its class's.
        assert text.startswith("Return")
        return
    arguments = inspect.signature(function).parameters.keys() - {"self", "_columns"} if name not in MADE_BY_US else ()
    assert [key for key in arguments if not re.search(rf"^ +\**{key}: ", text, re.MULTILINE)] == []
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert (failed, attempted > 0) == (0, True)


def test_the_site_builds_without_a_warning_and_each_example_of_its_gallery_has_a_figure():
    # The gallery is written beside its sources, so they are copied.
    for folder in ("docs", "examples"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("results", "*.md5"))
    for file in ("README.md", "CONTRIBUTING.md"):
        shutil.copy(ROOT / file, file)
    subprocess.run([sys.executable, "-m", "sphinx", "--fail-on-warning", "--quiet", "docs", "site"], check=True)
    for example in Path("examples/gallery").glob("*.py"):
        assert f"sphx_glr_{example.stem}_001.png" in Path(f"site/gallery/{example.stem}.html").read_text(
            encoding="utf-8"
        )
    page = Path("site/api.html").read_text(encoding="utf-8")
    assert [name for name in hsbench.__all__ if f'id="hsbench.{name}"' not in page] == []


@pytest.mark.parametrize(
    ("script", "holds"),
    [
        ("adaptive_descent", lambda n: 5e-3 < n[1] < 8e-3 and 5e-8 < n[3] < 5e-7 and n[5] < 1e-14),
        ("heavy_tails", lambda n: max(n[2], n[6]) < 5e-4 and n[4] > 0.5),
        ("double_sampling", lambda n: 1.5e-2 < n[0] < 3e-2 and 5e-3 < n[1] < 1.2e-2),
        ("fourth_power", lambda n: all(max(n[i : i + 2]) < 1e-6 * n[i + 2] for i in (0, 5, 10))),
        ("sparse_logistic", lambda n: n[0] < 1e-9 and min(n[1:3]) > 1e-6),
        ("adaptive_restart", lambda n: 2 * n[0] < n[1] < n[2]),
    ],
)
def test_another_papers_experiment_ends_as_its_authors_report(script, holds, data):
    data("a9a.bz2")
    printed = subprocess.check_output([sys.executable, ROOT / "examples" / "experiments" / f"{script}.py"], text=True)
    assert holds(list(map(float, re.findall(r"\d\.\de[-+]\d+", printed)))), printed


def test_imports_point_down_and_form_no_circle():
    layers = [
        "core",
        "numerics",
        "data",
        "checks",
        "measures",
        "methods",
        "problems",
        "usercode",
        "trial",
        "minimize",
        "study",
        "worstcase",
        "probes",
        "report",
        "api",
        "tracking",
        "paper",
        "cli",
    ]
    imports = {}
    for file in (ROOT / "hsbench").glob("*/**/*.py"):
        module = ".".join(file.relative_to(ROOT).with_suffix("").parts)
        nodes = [n for n in ast.walk(ast.parse(file.read_text(encoding="utf-8"))) if isinstance(n, ast.ImportFrom)]
        assert not re.search(r"import_module\(f?.hsbench", file.read_text(encoding="utf-8")), file
        nodes = [node for node in nodes if node.module.startswith("hsbench.")]
        imports[module] = {name for n in nodes for name in (n.module, *(f"{n.module}.{a.name}" for a in n.names))}
        assert all(layers.index(n.module.split(".")[1]) <= layers.index(module.split(".")[1]) for n in nodes), file
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > len(imports) > 100
