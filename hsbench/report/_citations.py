"""Gives the BibTeX entries of the works that a study's methods come from."""

import re
from collections.abc import Iterable
from importlib.resources import files

from hsbench.report._labels import split

# The keys in references.bib of each built-in method. One without any is hsbench's own.
WORKS = {
    "restarted-agd": ["lobanov2026few"],
    "restarted-acd": ["lobanov2026few"],
    "gd": ["drori2014"],
    "gd-warmup": ["lobanov2026clipped"],
    "gd-alimisis": ["alimisis2026"],
    "gd-liu": ["liu2025"],
    "gd-l0l1": ["vankov2025", "gorbunov2025"],
    "gd-armijo": ["vaswani2025"],
    "gd-polyak": ["polyak1969"],
    "gd-normalized": ["vankov2025"],
    "agmsdr-l0l1": ["vankov2025"],
    "adgd": ["malitsky2020"],
    "adgd2": ["malitsky2024"],
    "adapgm": ["latafat2023"],
    "ista": ["beck2009"],
    "fista": ["beck2009", "odonoghue2015"],
    "newton-cg": ["nocedal2006"],
    "gd-clipped": ["zhang2020"],
    "normalized-sgd": ["zhang2020"],
    "gd-silver": ["altschuler2023"],
    "barzilai-borwein": ["barzilai1988", "raydan1997"],
    "dog": ["ivgi2023"],
    "dowg": ["khaled2023"],
    "anderson": ["mai2020"],
    "ac-fgm": ["li2025"],
    "adanag": ["suh2025"],
    "universal-fgm": ["nesterov2015"],
    "nesterov-strong": ["nesterov2018"],
    "frozen-fgm": ["nesterov1983"],
    "fgm-backtracking": ["nesterov1983", "odonoghue2015"],
    "ogm": ["kim2016"],
    "agmsdr": ["nesterov2020", "vankov2025"],
    "stm-l0l1": ["gorbunov2025"],
    "agd-tyurin": ["tyurin2026"],
    "graal": ["borodich2026"],
    "lbfgs": ["liu1989"],
    "cg": ["polak1969"],
    "rcdm": ["nesterov2012"],
    "rcd-l0l1": ["lobanov2024"],
    "acdm": ["nesterov2017"],
    "nu-acdm": ["allenzhu2016"],
    "sgd": ["robbins1951"],
    "clipped-sgd": ["gorbunov2020"],
    "clipped-sstm": ["gorbunov2020"],
    "adagrad-norm": ["ward2020"],
    "sps-max": ["loizou2021"],
    "sls": ["vaswani2019"],
    "svrg": ["johnson2013"],
    "l-svrg": ["kovalev2020"],
    "adam": ["kingma2015"],
    "schedule-free": ["defazio2024"],
    "adgd-accel": ["malitsky2020"],
    "acc-polyak": ["barre2020"],
    "fgm-gap-restart": ["roulet2020"],
    "momo": ["schaipp2024"],
    "prodigy": ["mishchenko2024"],
    "sign-momentum": ["pethick2025"],
    "muon": ["jordan2024"],
    "certified-lbfgs": [],
}
_CAVEATS = {
    "gd": "the method is classical, and this is the source of its bound",
    "gd-warmup": "that this work is its source is inferred",
    "adapgm": "the title is recalled",
    "fgm-backtracking": "the source of its line search is not confirmed",
}


def references() -> dict[str, str]:
    """Return the text of each entry by its key."""
    entries = files("hsbench.report").joinpath("references.bib").read_text(encoding="utf-8").strip().split("\n\n")
    return {re.split("[{,]", entry)[1]: entry for entry in entries}


def bibtex(methods: Iterable[str]) -> str:
    """Return the entry of hsbench and those of these specs, each after a comment that says what it is for."""
    names = list(dict.fromkeys(split(spec)[0].removeprefix("hsbench.") for spec in methods))
    users: dict[str, list[str]] = {"hsbench": ["the benchmark"]}
    for name in names:
        for key in WORKS.get(name, ()):
            users.setdefault(key, []).append(f"{name} ({_CAVEATS[name]})" if name in _CAVEATS else name)
    known = references()
    blocks = [f"% For {', '.join(own)}.\n{known[key]}" for key, own in users.items()]
    if others := [name for name in names if name not in WORKS]:
        # BibTeX would start an entry at an at sign, even in a comment.
        listed = re.sub(r"[@\s]", " ", ", ".join(others))
        blocks.append(f"% hsbench knows no source for {listed}.")
    return "\n\n".join(blocks) + "\n"
