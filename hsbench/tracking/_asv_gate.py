"""`hsbench gate`: fails if a count that asv stored for one commit is worse at another.

asv's own comparisons pass a count that rose by less than 10%, became NaN or was skipped.
"""

import itertools
import math
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

from hsbench.core._errors import InputError
from hsbench.tracking._asv_benchmarks import MISS

# A benchmark in one of these units has no noise, and lower is better.
_EXACT_UNITS = ("count", "final measure", "relative gap")


class Case(NamedTuple):
    machine: str
    environment: str
    benchmark: str
    parameters: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.benchmark}({', '.join(self.parameters)})"


def exact_benchmarks(conf: Any) -> dict[str, str]:
    """Return the version of each exact benchmark that asv last discovered, by its name."""
    from asv.benchmarks import Benchmarks

    return {name: facts["version"] for name, facts in Benchmarks.load(conf).items() if facts["unit"] in _EXACT_UNITS}


def stored_counts(conf: Any, commit: str) -> dict[Case, float]:
    """Return the counts that asv stored for a commit. NaN stands for a failure or a skip."""
    from asv.results import Results

    versions, found = exact_benchmarks(conf), {}
    for file in Path(conf.results_dir).glob(f"*/{commit[:8]}-*.json"):
        results = Results.load(str(file))
        # A result of another version was measured under other limits.
        for name in (name for name, version in versions.items() if results.benchmark_version.get(name) == version):
            parameters = results.get_result_params(name)
            for case, value in zip(
                itertools.product(*parameters), results.get_result_value(name, parameters), strict=True
            ):
                found[Case(file.parent.name, results.env_name, name, case)] = math.nan if value is None else value
    return found


def regressions(before: dict[Case, float], after: dict[Case, float]) -> list[str]:
    """Return a line for each count that rose or vanished, on the machines that measured both commits."""
    runners = {case[:2] for case in after}
    measured = {case: count for case, count in before.items() if case[:2] in runners and not math.isnan(count)}
    if not measured:
        return ["nothing was measured at both commits on one machine; run `asv run COMMIT^!` for each"]
    now = {case: after.get(case, math.nan) for case in measured}
    return [
        f"REGRESSION: {case}: {old:g} -> {'not measured' if math.isnan(now[case]) else format(now[case], 'g')}"
        for case, old in measured.items()
        if not now[case] <= old
    ]


def coverage(before: dict[Case, float], after: dict[Case, float]) -> list[str]:
    """Return a line for each count that cannot be compared, and a line of totals."""
    measured = [case for case, count in after.items() if not math.isnan(count)]
    alone = [case for case in measured if math.isnan(before.get(case, math.nan))]
    total = f"{len(measured) - len(alone)} of {len(after)} counts were measured at both commits."
    missed = [case for case in measured if before.get(case) == after[case] >= MISS]
    return [
        *(f"NOT COMPARED, as the base has no value: {case}" for case in alone),
        *(f"NOT COMPARED, as the target is missed at both commits: {case}" for case in missed),
        total,
    ]


def gate(config: Path, base: str, head: str) -> tuple[list[str], list[str]]:
    """Return what could be compared between two commits, and the regressions.

    Raises:
        InputError: if asv is not installed, or its configuration, its results or one of the commits is missing.
    """
    try:
        from asv.config import Config
        from asv.util import UserError
    except ImportError:
        raise InputError("the gate needs asv; install hsbench with the extra [bench]") from None
    try:
        conf = Config.load(str(config))
        conf.results_dir = str(config.parent / conf.results_dir)
        before, after = (stored_counts(conf, _commit(config.parent, name)) for name in (base, head))
    except UserError as error:
        raise InputError(" ".join(str(error).split())) from None
    return coverage(before, after), regressions(before, after)


def _commit(folder: Path, name: str) -> str:
    line = ["git", "rev-parse", "--verify", "--quiet", "--end-of-options", f"{name}^{{commit}}"]
    found = subprocess.run(line, cwd=folder, capture_output=True, text=True, check=False).stdout.strip()
    if not found:
        raise InputError(f"git knows no commit {name!r} in {folder.resolve()}")
    return found
