"""Flags that several commands share."""

import functools
import re
from collections.abc import Callable
from typing import Any, TypeAlias

import click

from hsbench.core._costs import ALIASES, COSTS
from hsbench.core._registry import DEFAULT_TARGET
from hsbench.trial._settings import DEFAULT_MAX_CALLS

Decorator: TypeAlias = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


as_json = click.option("--json", "as_json", is_flag=True, help="Print strict JSON.")
load = click.option("--load", "files", multiple=True, metavar="FILE.py", help="Run a file that registers names.")
seed = click.option("--seed", type=int, default=0, help="Draws the start and the method's random stream.")
limits = together(
    click.option("--measure", metavar="NAME", help="What the target is about.  [default: gap]"),
    click.option(
        "--target",
        type=float,
        help=f"The share of the measure at x0 to reach; 0 runs to the budget.  [default: {DEFAULT_TARGET:g}]",
    ),
    click.option("--record", multiple=True, metavar="NAME", help="Keep this measure too; may be repeated."),
    click.option("--every", type=int, metavar="K", help="Measure only each K-th iterate, and the last."),
    click.option("--max-cost", type=float, metavar="N", help="Stop after N in the unit of --cost."),
    click.option("--max-iterations", type=float, metavar="N", help="Stop after N iterations."),
    click.option(
        "--max-calls",
        type=float,
        metavar="N",
        help=f"Stop after N queries, a partial or a batch counting 1.  [default: {DEFAULT_MAX_CALLS:,}]",
    ),
)
common = together(
    click.option("--backend", type=click.Choice(["numpy", "torch"])),
    click.option("--device", type=click.Choice(["cpu", "cuda"])),
    click.option("--dtype", type=click.Choice(["float64", "float32"])),
    click.option("--repeats", type=int, metavar="N", help="Time each trial N times after a warm-up."),
    click.option("--no-checks", is_flag=True, help="Evaluate no inequality."),
    click.option("--all-checks", is_flag=True, help="Evaluate the costly checks at every step too."),
    as_json,
)
cost = click.option(
    "--cost", type=click.Choice([*COSTS, *ALIASES]), help="What ranks and tunes, and the unit of --max-cost."
)
baseline = click.option("--baseline", metavar="METHOD", help="What the paired columns compare with.")
jobs = click.option("--jobs", type=int, metavar="N", help="Trials at once.  [default: one for each core]")


def _label_pairs(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> dict[str, str] | None:
    """A spec's own equals signs each follow a key, and so the label begins after the first that does not."""
    pairs = [re.fullmatch(r"([^:=]+(?::\w+=(?:[^=]*,\s*\w+=)*[^=]*)?)=(.*)", text, re.DOTALL) for text in given]
    if not all(pairs):
        raise click.BadParameter("write SPEC=TEXT, as in adgd=AdGD.")
    return {pair[1]: pair[2] for pair in pairs if pair} or None


labels = together(
    click.option(
        "--label", "labels", multiple=True, callback=_label_pairs, metavar="SPEC=TEXT", help="Show TEXT for it."
    ),
    click.option("--math", is_flag=True, default=None, help="Typeset $…$ in labels."),
)


def settings(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, with the two about checks as the one setting that they are."""
    off, everything = flags.pop("no_checks"), flags.pop("all_checks")
    if off and everything:
        raise click.UsageError("--no-checks and --all-checks exclude each other.")
    flags["checks"] = False if off else "all" if everything else None
    return {name: value for name, value in flags.items() if value is not None and value != ()}
