"""The command diff, which compares the numbers of two runs of a study."""

import math

import click

import hsbench
from hsbench.core._errors import counted
from hsbench.core._result import Result

# Final measures that agree to this share of their start count as the same, since machines round differently.
_SAME = 1e-9


@click.command()
@click.argument("original", metavar="DIR")
@click.argument("repeated", metavar="AGAIN")
def diff(original: str, repeated: str) -> int:
    """Compare each trial's status, counts, checks and final measure in two studies. Exit 1 on any difference."""
    first, second = ({(r.problem, r.method, r.seed): r for r in hsbench.load_study(f)} for f in (original, repeated))
    keys, differing = list(first | second), 0
    for key in keys:
        if key in first and key in second:
            text = ", ".join(_differences(first[key], second[key]))
        else:
            text = f"only in {original if key in first else repeated}"
        if text:
            differing += 1
            print(f"{key[1]} on {key[0]}, seed {key[2]}: {text}")
    print(f"{len(keys) - differing:,} of {counted(len(keys), 'trial')} agree.")
    return int(differing > 0)


def _differences(one: Result, other: Result) -> list[str]:
    pairs = {
        "status": (one.status, other.status),
        "measure": (one.measure, other.measure),
        "iterations": (one.iterations, other.iterations),
        "queries": (one.calls.total, other.calls.total),
        "violated checks": tuple(sum(check.violations > 0 for check in r.checks.values()) for r in (one, other)),
    }
    found = [f"{name} {old} → {new}" for name, (old, new) in pairs.items() if old != new]
    if one.measure in one.measures and one.measure in other.measures:
        old, new, start = one.measures[one.measure], other.measures[one.measure], one.trace[one.measure][0]
        if not (math.isclose(old, new, abs_tol=_SAME * abs(start)) or (math.isnan(old) and math.isnan(new))):
            found.append(f"{one.measure} {old:.10g} → {new:.10g}")
        if not math.isclose(start, other.trace[one.measure][0], rel_tol=1e-6):
            found.append(f"and the {one.measure} at x0 differs, so the problem or its data is not the same")
    return found
