"""The test that every method, ours or a user's, should pass."""

import warnings
from collections.abc import Iterable

import numpy as np

from hsbench.core._registry import Choice, built_in
from hsbench.core._result import Result
from hsbench.study._suites import SUITES
from hsbench.trial._loop import solve
from hsbench.trial._settings import Settings

# On benign problems false theorems pass. These attain their constants, and the last runs certified phases to their end.
HARD = (
    "pieces:H1=0,start=[1],right=[1]",
    "pieces:H1=0,start=[1],right=[1/0.01/0]",
    "pieces:start=[9],right=[1/10/1]",
    "pieces:H1=0,start=[2,1],right=[0.001/1/1]",
)
_COMPOSITE = ("least-squares:lam=0,l1=1e-3", "classification:loss=logistic,l1=1e-3,lower=-1,upper=1")


def faults_of(choice: Choice, problems: Iterable[str] | None, max_iterations: int) -> list[str]:
    settings = Settings.of({"max_iterations": max_iterations})
    defaults = [built_in("problem", spec) for spec in (*SUITES["full"].problems, *HARD)]
    if problems is None and _asks_for_the_prox(choice):
        defaults += [built_in("problem", spec) for spec in _COMPOSITE]
    faults, applied = [], []
    # Each problem gets a different seed. That finds faults which depend on the seed, without any extra runs.
    for seed, problem in enumerate(defaults if problems is None else problems):
        first, second = (solve(problem, choice, seed, settings._replace(checks=on)) for on in (True, False))
        spec = f"{problem}, seed {seed}" if seed else problem
        applied += [] if first.status == "skipped" else [first]
        checks = first.checks.items()
        faults += [f"{spec}: {name} {check.message}" for name, check in checks if check.lacks_state]
        if first.status == "error" or (first.status == "stopped" and not first.iterations):
            faults.append(f"{spec}: {first.message}")
        elif first.status == "diverged" and first.iterations == 1 and np.isnan(first.x).any():
            faults.append(f"{spec}: the first iterate is NaN; {first.message}")
        elif first.calls != second.calls or not np.array_equal(first.gaps, second.gaps, equal_nan=True):
            faults.append(
                f"{spec}: two runs with one seed differ; draw from oracle.rng, and keep no state between runs"
            )
        faults += [f"{spec}: {name} violated, {check.message}" for name, check in checks if check.violations]
    if not applied:
        return ["it applies to no problem: each lacks a constant that it reads"]
    if not faults and not any(map(_lowers_f, applied)):
        return [f"it lowers f on no problem: none of its first {max_iterations} iterates is below the start"]
    return faults


def _asks_for_the_prox(choice: Choice) -> bool:
    with warnings.catch_warnings(action="ignore"):
        return (
            solve(built_in("problem", _COMPOSITE[0]), choice, 0, Settings.of({"max_iterations": 5})).queries["prox"] > 0
        )


def _lowers_f(result: Result) -> bool:
    """Return whether any iterate is below the start. A start that is already optimal cannot be improved on."""
    return result.status == "reached" or bool((result.gaps < result.gaps[0]).any())
