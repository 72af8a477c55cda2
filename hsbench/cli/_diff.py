"""The command diff, which compares the numbers of two runs of a study."""

import math
from typing import TYPE_CHECKING

import click

import hsbench
from hsbench.core._errors import counted

if TYPE_CHECKING:
    from hsbench.study._store import Record

# Final measures that agree to this fraction of their start count as the same, since machines round differently.
_SAME = 1e-9


@click.command()
@click.argument("original", metavar="DIR")
@click.argument("repeated", metavar="AGAIN")
def diff(original: str, repeated: str) -> int:
    """Compare each trial's problem, status, counts, checks and final measures in two studies. Exit 1 if any differs."""
    first, second = _trials(original), _trials(repeated)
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


def _trials(folder: str) -> dict[tuple[str, str, int], "Record"]:
    records = hsbench.load_study(folder)._records()
    return {(own.result.problem, own.result.method, own.result.seed): own for own in records}


def _differences(first: "Record", second: "Record") -> list[str]:
    one, other = first.result, second.result
    pairs = {
        "status": (one.status, other.status),
        "measure": (one.measure, other.measure),
        "iterations": (one.iterations, other.iterations),
        "queries": (one.calls.total, other.calls.total),
        "violated checks": tuple(sum(check.violations > 0 for check in r.checks.values()) for r in (one, other)),
    }
    found = [f"{name} {old} → {new}" for name, (old, new) in pairs.items() if old != new]
    for name in (name for name in one.measures if name in other.measures):
        old, new, start = one.measures[name], other.measures[name], one.trace[name][0]
        # What a step reports has no value at the start.
        tolerance = _SAME * abs(start) if math.isfinite(start) else 1e-6 * abs(old)
        if not (math.isclose(old, new, abs_tol=tolerance) or (math.isnan(old) and math.isnan(new))):
            found.append(f"{name} {old:.10g} → {new:.10g}")
    if cause := first.stamp.identity.difference(second.stamp.identity):
        found.append(f"the problem or its data is not the same: {cause}")
    return found
