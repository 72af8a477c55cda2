"""The command plot, which draws a figure for a paper from stored studies."""

from pathlib import Path
from typing import Any

import click

import hsbench
from hsbench.cli import _options
from hsbench.cli._single import loaded
from hsbench.core._queries import ALIASES, COSTS

_SCALES = click.Choice(["linear", "log"])


@click.command()
@click.argument("folders", nargs=-1, required=True, metavar="DIR...")
@click.option("--x", metavar="COST|OPTION", help="An option, or target, gives a sweep.  [default: the ranking's cost]")
@click.option("--y", multiple=True, metavar="NAME", help="What was recorded; may be repeated. In a sweep, also a cost.")
@click.option("--z", metavar="NAME", help="Draw this result as a heat map, against the options --x and --y.")
@click.option("--paths", is_flag=True, help="Draw the iterates over the contours of a problem in two variables.")
@click.option("-p", "--problem", "problems", multiple=True, help="Draw only these; a spec, name, title or data set.")
@click.option("-m", "--method", "methods", multiple=True, help="Draw only these; a spec, a name or a grid's point.")
@_options.labels
@_options.load
@click.option("--relative", is_flag=True, help="Divide the measure by its value at x0.")
@click.option("--best-so-far", is_flag=True, help="Draw the lowest value up to each point.")
@click.option("--band", type=click.Choice(["quartiles", "std", "none"]), help="std is the mean ± standard deviation.")
@click.option("--highlight", multiple=True, metavar="METHOD", help="Draw this method in bold, and fade the others.")
@click.option("--panels", type=click.Choice(["problem", "method"]), help="What each panel shows.  [default: problem]")
@click.option("--xscale", type=_SCALES)
@click.option("--yscale", type=_SCALES)
@click.option("--xlim", type=(float, float), metavar="LOW HIGH", help="The ends of the x-axis of curves.")
@click.option("--ylim", type=(float, float), metavar="LOW HIGH", help="The ends of their y-axis.")
@click.option("--cost", type=click.Choice([*COSTS, *ALIASES]), help="Tune grids by this.  [default: the budget's unit]")
@click.option("--size", type=(float, float), metavar="WIDTH HEIGHT", help="In inches.  [default: a paper's column]")
@click.option("--out", default="figure.pdf", type=Path, metavar="FILE", show_default=True, help="PDF, PNG or SVG.")
def plot(
    folders: tuple[str, ...], files: tuple[str, ...], paths: bool, cost: str | None, out: Path, **flags: Any
) -> int:
    """Draw a figure for a paper from stored studies: curves, a sweep over an option, a heat map, or paths."""
    from hsbench.report.figures._style import save

    given = {name: value for name, value in flags.items() if value not in ((), None, False)}
    with loaded(files):
        study = hsbench.load_study(*folders)
        study._cost = cost
        if paths:
            _reject(given.keys() - {"problems", "methods", "labels", "math", "size"}, "--paths")
            figure = study.paths(given.pop("problems", None), **given)
        elif "z" in given or not _is_spent(given.get("x", "calls")):
            _reject(given.keys() & {"relative", "best_so_far", "panels", "xlim", "ylim"}, "a sweep")
            if "x" not in given or len(given.get("y", ())) > 1:
                raise click.UsageError("a sweep takes one --x and at most one --y.")
            figure = study.sweep(**given | {"y": given.get("y", [None])[0]})
        else:
            figure = study.plot(**given)
    save(figure, out)
    print(out)
    return 0


def _is_spent(x: str) -> bool:
    return x in (*COSTS, *ALIASES) or x.startswith("calls_") or "+" in x


def _reject(names: set[str], kind: str) -> None:
    for name in sorted(names):
        raise click.UsageError(f"--{name.replace('_', '-')} does not go with {kind}.")
