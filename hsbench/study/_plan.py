"""Expands a study's problems, methods, grids and seeds into a list of trials."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from hsbench.core._errors import InputError
from hsbench.core._registry import Choice, grid, grid_axes
from hsbench.trial._settings import Settings

# Tuning seeds start here and ranking seeds start at 0, so the two never overlap.
FIRST_TUNING_SEED = 1_000_000
MOST_TRIALS = 1_000_000


class Trial(NamedTuple):
    problem: Choice
    method: Choice
    seed: int
    settings: Settings
    # The spec that names the row in the ranking: the method's, or its grid's if it belongs to one.
    group: str
    role: str = "ranking"


def _reject_oversized(problems: Sequence[str], methods: Sequence[str], seeds: int) -> None:
    """Raise InputError if there would be too many trials, without expanding any grid."""

    def size(kind: str, spec: str) -> int:
        return math.prod(map(len, grid_axes(kind, spec).values()))

    instances = sum(size("problem", spec) for spec in problems)
    # A grid also runs on as many tuning seeds.
    runs = sum(2 * points if points > 1 else 1 for points in (size("method", spec) for spec in methods))
    if instances * runs * seeds > MOST_TRIALS:
        raise InputError(
            f"this study has {instances * runs * seeds:,} trials (problems {instances:,} × method runs {runs:,} × "
            f"seeds {seeds:,}), and the limit is {MOST_TRIALS:,}; use fewer seeds or a smaller grid"
        )


def plan(problems: Sequence[str], methods: Sequence[str], seeds: int, settings: Settings) -> list[Trial]:
    """Return a trial for each problem, seed and method. Specs that differ only in spelling count once."""
    _reject_oversized(problems, methods, seeds)
    instances = {
        choice.canonical: choice for spec in reversed(list(problems)) for choice in grid("problem", spec)[::-1]
    }
    groups: dict[frozenset[str], tuple[str, list[Choice]]] = {}
    for spec in methods:
        points = list({choice.canonical: choice for choice in grid("method", spec)}.values())
        groups.setdefault(frozenset(choice.canonical for choice in points), (spec, points))
    roles = [(seed, "ranking") for seed in range(seeds)] + [(FIRST_TUNING_SEED + s, "tuning") for s in range(seeds)]
    return [
        Trial(problem, method, seed, settings, str(group), role)
        for problem, (seed, role) in itertools.product(reversed(instances.values()), roles)
        for group, points in groups.values()
        if role == "ranking" or len(points) > 1
        for method in points
    ]
