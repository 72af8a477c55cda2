"""A study gives BibTeX for what it used."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import cli

import hsbench
from hsbench.core._registry import entries
from hsbench.report._citations import WORKS, bibtex, references


def mine(oracle, x):
    yield x


def test_a_study_cites_each_work_once_and_names_what_it_cannot_cite():
    methods = ["restarted-agd", "restarted-acd", "gd-warmup:scale=[0.5,1]", mine]
    text = hsbench.compare("chain-cosh:d=3", methods, seeds=1, jobs=1, max_iterations=2, out="study").cite()
    assert re.findall(r"@\w+\{(\w+),", text) == ["hsbench", "lobanov2026few", "lobanov2026clipped"]
    assert "no source for mine" in text
    assert cli("cite", "study").stdout == text


def test_every_built_in_method_has_its_works_and_every_work_a_method():
    assert {entry.name for entry in entries("method")} == WORKS.keys()
    assert {"hsbench", *(key for keys in WORKS.values() for key in keys)} == references().keys()


@pytest.mark.skipif(not shutil.which("bibtex"), reason="BibTeX is not installed")
def test_bibtex_reads_every_entry_without_a_warning():
    Path("all.bib").write_text(bibtex([*WORKS, "me@home"]))
    Path("paper.aux").write_text("\\citation{*}\n\\bibstyle{plain}\n\\bibdata{all}\n")
    log = subprocess.run(["bibtex", "paper"], capture_output=True, text=True, check=True).stdout
    assert "Warning" not in log
    assert Path("paper.bbl").read_text().count("\\bibitem") == len(references())
