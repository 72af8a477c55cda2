"""The commands that examine one problem or method: audit, fit, conform and refute."""

from pathlib import Path
from typing import Any

import click

import hsbench
from hsbench.cli import _options
from hsbench.cli._output import note, print_json, prints_to_stderr, with_flags
from hsbench.cli._progress import progress
from hsbench.cli._single import loaded
from hsbench.usercode._files import load_files


@click.command()
@click.argument("problem")
@_options.load
@_options.seed
@_options.as_json
def audit(problem: str, files: tuple[str, ...], seed: int, as_json: bool) -> int:
    """Try to refute the gradient, convexity, optimum and constants that PROBLEM declares."""
    with loaded(files):
        findings = hsbench.audit(problem, seed)
    refuted = [finding.name for finding in findings if finding.status == "refuted"]
    if as_json:
        print_json(
            {"problem": problem, "seed": seed, "passed": not refuted, "findings": [f._asdict() for f in findings]}
        )
        return int(bool(refuted))
    for name, status, message, _, witness in findings:
        print(f"{name:<11}{status.upper() if witness else status:<14}{message}".rstrip())
        if witness:
            more = f", … ({len(witness)} entries; --json gives all)" if len(witness) > 8 else ""
            print(f"{'':<25}witness x = [{', '.join(f'{entry:.10g}' for entry in witness[:8])}{more}]")
    print(f"Refuted: {'; '.join(refuted)}." if refuted else "Nothing was refuted. A search is no proof.")
    return int(bool(refuted))


@click.command()
@click.argument("method")
@click.option("-p", "--problem", "problems", multiple=True, help="Use this, not the full suite; may be repeated.")
@_options.load
def conform(method: str, problems: tuple[str, ...], files: tuple[str, ...]) -> int:
    """Test that METHOD lowers f, raises nothing, passes its checks and is reproducible, wherever it applies."""
    with loaded(files):
        faults = hsbench.conformance(method, problems or None)
    print("\n".join(faults) or f"{method} conforms.")
    return int(bool(faults))


def public_fields(found: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(found).items() if not name.startswith("_")}


def draw(found: Any, stem: Path) -> None:
    from hsbench.report.figures._style import save

    figure = found.plot()
    for suffix in (".pdf", ".png"):
        save(figure, stem.with_suffix(suffix))
    note(f"figure: {stem}.pdf and .png")


@click.command()
@click.argument("problem")
@_options.load
@_options.seed
@click.option("--f-star", type=float, metavar="F", help="The minimum, or a lower bound on it.")
@click.option("--out", default="results/fit", type=Path, metavar="DIR", show_default=True, help="Figure folder.")
@_options.as_json
def fit(problem: str, files: tuple[str, ...], seed: int, f_star: float | None, out: Path, as_json: bool) -> int:
    """Estimate L, (L0,L1) and (H0,H1) of PROBLEM from its curvature along real paths."""
    with loaded(files):
        found = hsbench.fit(problem, seed, f_star)
    if as_json:
        print_json(public_fields(found) | {"spec": found.spec})
    else:
        print(found._summary(files, seed), flush=True)
    draw(found, out / "curvature")
    return 0


@click.command()
@click.argument("method")
@_options.load
@click.option("--seed", type=int, default=0, help="Seed for the search.")
@click.option("--effort", type=float, default=1.0, help="Multiply the default search budget by this.")
@click.option("--out", default="results/refute", type=Path, metavar="DIR", show_default=True, help="Figure folder.")
@_options.as_json
def refute(method: str, files: tuple[str, ...], seed: int, effort: float, out: Path, as_json: bool) -> int:
    """Search for a function on which METHOD violates a check that it claims, crashes or hangs; if so, exit with 1."""
    with prints_to_stderr(), progress("rounds") as tell:
        load_files(files)
        found = hsbench.refute(method, seed, effort=effort, progress=tell)
    if as_json:
        print_json(public_fields(found))
    else:
        print(with_flags(str(found)), flush=True)
    if found.refuted:
        draw(found, out / "witness")
    return int(bool(found.status))
