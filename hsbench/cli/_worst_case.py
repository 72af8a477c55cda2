"""The command `worst-case`, which computes a method's exact worst case or checks a saved certificate."""

from pathlib import Path

import click

import hsbench
from hsbench.cli import _options
from hsbench.cli._output import note, print_json
from hsbench.cli._probes import draw, public_fields
from hsbench.cli._single import loaded
from hsbench.core._errors import counted, paragraph


@click.command("worst-case")
@click.argument("method", required=False)
@click.option("--iterations", type=int, metavar="N", help="The number of iterations, at most 40.")
@click.option("--mu", type=float, metavar="M", help="The constant of strong convexity, as a fraction of L.")
@click.option("--measure", metavar="NAME", help="gap (the default), gradient-norm or distance.")
@click.option("--check", "saved", type=Path, metavar="FILE", help="Verify a saved certificate instead.")
@_options.load
@click.option("--out", default="results/worst-case", type=Path, metavar="DIR", show_default=True, help="Output folder.")
@_options.as_json
def worst_case(
    method: str | None,
    iterations: int | None,
    mu: float | None,
    measure: str | None,
    saved: Path | None,
    files: tuple[str, ...],
    out: Path,
    as_json: bool,
) -> int:
    """Prove the worst case of METHOD, whose steps must be fixed, for L = 1 and a start at distance 1.

    Exit with 1 if its worst run violates a check that it claims. With --check, exit with 1 unless the certificate is
    valid and, if METHOD is given, is about that method's steps.
    """
    if saved:
        if (iterations, mu, measure) != (None, None, None):
            raise click.UsageError("A certificate states its own --iterations, --mu and --measure.")
        return _check(saved, method, files, as_json)
    if method is None or iterations is None:
        raise click.UsageError("Give METHOD and --iterations, or --check.")
    with loaded(files):
        found = hsbench.worst_case(method, iterations, mu or 0, measure or "gap")
        rows = found._by_iterations
    path = out / "certificate.json"
    if found.certificate:
        found.certificate.save(path)
    if as_json:
        shown = ("iterations", "lower", "upper", "exact", "claimed", "violated")
        print_json(
            public_fields(found)
            | {
                "problem": found.problem and str(found.problem),
                "certificate": found.certificate and str(path),
                "table": [{name: getattr(row, name) for name in shown} for row in rows],
            }
        )
    else:
        print(found.table(), found, sep="\n\n", flush=True)
    if found.certificate:
        note(f"certificate: {path}")
    draw(found, out / "worst-case")
    return int(any(row.violated or row._is_claim_false() for row in rows))


def _check(path: Path, method: str | None, files: tuple[str, ...], as_json: bool) -> int:
    from hsbench.api._worst_case import question_of

    proof = hsbench.Certificate.load(path)
    is_valid, is_its_own = proof.verify(), None
    if is_valid and method:
        with loaded(files):
            steps = question_of(method, proof.iterations, proof.mu, proof.measure).steps(also_large=True)
        is_its_own = (steps.as_lists(), steps.last) == (proof.points, proof.last)
    if as_json:
        stated = {name: getattr(proof, name) for name in ("method", "iterations", "mu", "measure", "bound")}
        print_json(stated | {"valid": is_valid, "same_steps": is_its_own})
    elif not is_valid:
        print(f"REJECTED: {path} does not prove its bound.")
    else:
        whose = {
            None: f"The file says that they are {counted(proof.iterations, 'iteration')} of {proof.method}; give the "
            "method too, to confirm that.",
            True: f"They are {counted(proof.iterations, 'iteration')} of {method}.",
            False: f"But they are NOT the steps of {method}.",
        }
        proved = f"with μ = {proof.mu:g}, the {proof.measure} after the steps in {path} is at most {proof.bound:.8g}"
        print(paragraph(f"Verified: {proved}. {whose[is_its_own]}"))
    return int(not is_valid or is_its_own is False)
