"""Flags that several commands share."""

import functools
import re
from collections.abc import Callable
from typing import Any, TypeAlias

import click

from hsbench.trial._settings import LIMITS, SETTINGS

Decorator: TypeAlias = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


as_json = click.option("--json", "as_json", is_flag=True, help="Print strict JSON.")
load = click.option("--load", "files", multiple=True, metavar="FILE.py", help="Load your own problems or methods.")
seed = click.option("--seed", type=int, default=0, help="Seed for the problem and the method.")


def flag(name: str) -> Decorator:
    """Return the flag of a trial setting, as its declaration describes it."""
    setting = SETTINGS[name]
    # A number is read as a float, so that 1e5 can be a count. The setting itself checks that it is whole.
    kind = click.Choice(setting.choices) if setting.choices else str if setting.kind in (str, list[str]) else float
    spelled, is_list = f"--{name.replace('_', '-')}", setting.kind == list[str]
    return click.option(spelled, type=kind, multiple=is_list, metavar=setting.metavar, help=setting.help)


# `reproduce` fixes its own limits and measures, and takes only the other settings.
limits = together(*map(flag, [*LIMITS, "record"]))
common = together(
    *(flag(name) for name, setting in SETTINGS.items() if setting.help and name not in (*LIMITS, "record")),
    click.option("--no-checks", is_flag=True, help="Skip the checks that methods claim."),
    click.option("--all-checks", is_flag=True, help="Evaluate the costly checks at every step too."),
    as_json,
)
baseline = click.option("--baseline", metavar="METHOD", help="Method that the ranking compares the others with.")
jobs = click.option("--jobs", type=int, metavar="N", help="Number of workers.  [default: one for each core]")


def _label_pairs(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> dict[str, str] | None:
    """Parse each SPEC=TEXT. The label starts after the first equals sign that does not follow an option's key."""
    pairs = [re.fullmatch(r"([^:=]+(?::\w+=(?:[^=]*,\s*\w+=)*[^=]*)?)=(.*)", text, re.DOTALL) for text in given]
    if not all(pairs):
        raise click.BadParameter("write SPEC=TEXT, as in adgd=AdGD.")
    return {pair[1]: pair[2] for pair in pairs if pair} or None


labels = together(
    click.option(
        "--label", "labels", multiple=True, callback=_label_pairs, metavar="SPEC=TEXT", help="Display SPEC as TEXT."
    ),
    click.option("--math", is_flag=True, default=None, help="Typeset $…$ in labels."),
)


def settings(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the flags that were given, with --no-checks and --all-checks merged into `checks`."""
    off, everything = flags.pop("no_checks"), flags.pop("all_checks")
    if off and everything:
        raise click.UsageError("--no-checks and --all-checks exclude each other.")
    flags["checks"] = False if off else "all" if everything else None
    return {name: value for name, value in flags.items() if value is not None and value != ()}
