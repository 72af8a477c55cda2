"""Statistics of costs. A trial that missed the target has an infinite cost, and is never left out."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array


@dataclass(frozen=True, eq=False)
class Trials:
    """Columns with a row for each trial that one method ran on one problem."""

    seeds: Array
    # To the target, and in all.
    costs: Array
    spent: Array
    # The last measure, and how much of it is rounding.
    finals: Array
    tolerances: Array
    # Equal for trials that the seed did not change.
    outcomes: Array

    def at(self, rows: Array) -> "Trials":
        return Trials(*(getattr(self, column.name)[rows] for column in fields(self)))

    # These two are cached because a leaderboard holds ten thousand duels between the same trials.
    @cached_property
    def solved(self) -> int:
        return int(np.isfinite(self.costs).sum())

    @cached_property
    def expected_cost(self) -> float:
        """All that the trials spent, for each success: the mean cost of starting again until one succeeds."""
        total = np.sum(np.where(np.isfinite(self.costs), self.costs, self.spent))
        return float(total / self.solved) if self.solved else math.inf


def shared(one: Trials, other: Trials) -> tuple[Trials, Trials]:
    # Copies would lose the cached totals.
    if one.seeds.tolist() == other.seeds.tolist():
        return one, other
    _, ours, theirs = np.intersect1d(one.seeds, other.seeds, assume_unique=True, return_indices=True)
    return one.at(ours), other.at(theirs)


def _binomial_tail(n: int, k: int) -> float:
    """P(X ≤ k) for X ~ Binomial(n, 1/2)."""
    from scipy.special import bdtr

    return float(bdtr(k, n, 0.5))


def median_interval(costs: Array) -> tuple[float, float, float]:
    """The median, and order statistics that enclose the true one with probability 0.95; below 6 trials, the range."""
    ordered, n, skip = np.sort(costs), len(costs), 0
    while n >= 6 and 2 * _binomial_tail(n, skip + 1) <= 0.05:
        skip += 1
    return float(np.median(ordered)), float(ordered[skip]), float(ordered[n - 1 - skip])


def geometric_mean(ratios: Array) -> float:
    return float(np.exp(np.mean(np.log(ratios)))) if len(ratios) else math.nan


def ratio(costs: Array, reference: Array) -> Array:
    """costs/reference, and infinite where the cost is. Where either is 0, both count one more."""
    shift = np.equal(costs, 0) | np.equal(reference, 0)
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(costs), np.inf, (costs + shift) / (reference + shift))


def _signs(one: Trials, other: Trials) -> Array:
    """1 for each trial that the first wins. A miss loses to any success, and of two misses the one that got further."""
    with np.errstate(invalid="ignore"):
        lead = np.where(one.finals == other.finals, 0, other.finals - one.finals)
    by_final = np.sign(lead) * (np.abs(lead) > one.tolerances + other.tolerances)
    by_cost = (one.costs < other.costs).astype(int) - (one.costs > other.costs)
    return np.where(np.isinf(one.costs) & np.isinf(other.costs), by_final, by_cost)


class PairedComparison(NamedTuple):
    wins: int
    ties: int
    losses: int
    # The geometric mean of the cost ratio where both succeeded, and the p-value of the two-sided sign test.
    ratio: float
    p: float


def paired(problems: Iterable[tuple[Trials, Trials]]) -> PairedComparison:
    """Two methods on the same trials of each problem. If the seed has no effect on either, the trials count as one."""
    signs, by_problem, ratios = [], [], []
    for one, other in problems:
        _, group = np.unique(np.column_stack([one.outcomes, other.outcomes]), axis=0, return_inverse=True)
        # If no seed changed anything, the seconds differ all the same, so the majority speaks for them.
        own = (_signs(one, other) if group.any() else np.sign(np.bincount(group.ravel(), _signs(one, other)))).tolist()
        signs += own
        by_problem.append(np.sign(sum(own)))
        both = np.isfinite(one.costs) & np.isfinite(other.costs)
        ratios += ratio(one.costs[both], other.costs[both]).tolist()
    wins, losses = signs.count(1), signs.count(-1)
    # Seeds of one problem say nothing about other problems, so with several problems each one counts once.
    units = by_problem if len(by_problem) > 1 else signs
    ahead, behind = units.count(1), units.count(-1)
    p = min(1.0, 2 * _binomial_tail(ahead + behind, min(ahead, behind))) if ahead + behind > 1 else 1.0
    return PairedComparison(wins, signs.count(0), losses, geometric_mean(ratios), p)


def duel(problems: Sequence[tuple[Trials, Trials]]) -> int:
    """1 if the first method wins, and 0 for a draw: by trials solved, then expected cost, then how far misses got."""
    if lead_in_solved := sum(one.solved - other.solved for one, other in problems):
        return int(np.sign(lead_in_solved))
    ours = np.array([one.expected_cost for one, _ in problems])
    theirs = np.array([other.expected_cost for _, other in problems])
    both_solved = np.isfinite(ours) & np.isfinite(theirs)
    log_ratios = np.log(ratio(theirs[both_solved], ours[both_solved]))
    if lead_in_cost := round(float(log_ratios.sum()), 12):
        return int(np.sign(lead_in_cost))
    further = (_signs(one, other)[np.isinf(one.costs) & np.isinf(other.costs)].sum() for one, other in problems)
    return int(np.sign(sum(further)))


def profile(values: Array) -> tuple[Array, Array]:
    """The finite values in order, and the share of all values that is at most each."""
    finite = np.sort(values[np.isfinite(values)])
    return finite, np.arange(1, len(finite) + 1) / max(len(values), 1)
