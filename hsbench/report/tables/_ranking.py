"""Ranks the methods. Each pair is compared on the trials that both could run, so a skipped trial is no loss."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from hsbench.core._errors import some
from hsbench.core._queries import COSTS
from hsbench.report._labels import NO_LABELS, Labels
from hsbench.report.statistics._cell import Cell
from hsbench.report.statistics._statistics import (
    PairedComparison,
    Trials,
    duel,
    geometric_mean,
    paired,
    ratio,
    shared,
)
from hsbench.report.statistics._summary import Summary
from hsbench.report.tables._table import BadText, Table, digits_to_tell_apart, number

_FAILED = ("error", "timeout", "diverged")


class Standing(NamedTuple):
    label: str
    # None for a method that could run no trial, or none that another could.
    rank: int | None
    # Duels won, a draw counting half, and duels held.
    points: float
    duels: int
    ran: int
    # The trials that had a target, and those that reached it.
    attempted: int
    solved: int
    # Trials that the limit on iterations ended.
    capped: int
    # Trials that were given up to save time, which count as skipped.
    unmeasured: int
    # Trials that ended in an error, timed out or diverged.
    failed: int
    overhead: float
    # The median last measure of the trials that missed.
    final: float
    versus: PairedComparison


def standings(summary: Summary, cost: str, baseline: str) -> list[Standing]:
    trials = {label: {p: cell.trials(cost) for p, cell in summary.of(label).items()} for label in summary.labels}

    def common(one: str, other: str) -> list[tuple[Trials, Trials]]:
        pairs = (
            shared(own, trials[other][problem]) for problem, own in trials[one].items() if problem in trials[other]
        )
        return [pair for pair in pairs if len(pair[0].seeds)]

    scores: dict[str, list[float]] = {label: [] for label in summary.labels}
    for one, other in itertools.combinations(summary.labels, 2):
        if pairs := common(one, other):
            scores[one].append((1 + duel(pairs)) / 2)
            scores[other].append(1 - scores[one][-1])
    shares = {label: sum(own) / len(own) for label, own in scores.items() if own}
    expected = {(problem, label): trials[label][problem].expected_cost for problem, label in summary.cells}
    best = {problem: min(expected[problem, label] for label in summary.on(problem)) for problem in summary.problems}
    found = []
    for label, own in trials.items():
        costs, finals = (
            np.concatenate(column) for column in zip(*((t.costs, t.finals) for t in own.values()), strict=True)
        )
        has_target = (
            np.concatenate([[summary.cells[p, label].settings.target > 0] * len(own[p].seeds) for p in own]) > 0
        )
        is_miss = np.isinf(costs) & (has_target if any(summary.targets) else True)
        overheads = [ratio(expected[p, label], best[p]) for p in own if expected[p, label] < math.inf]
        rank = 1 + sum(share > shares[label] for share in shares.values()) if label in shares else None
        found.append(
            Standing(
                label,
                1 if len(costs) and not shares else rank,
                sum(scores[label]),
                len(scores[label]),
                ran=len(costs),
                attempted=int(has_target.sum()),
                solved=sum(t.solved for t in own.values()),
                capped=int(sum(cell.rows["capped"].sum() for cell in summary.of(label).values())),
                unmeasured=sum(cell.unmeasured for cell in summary.of(label).values()),
                failed=max(
                    int(np.isinf(finals).sum()), sum(c.endings[s] for c in summary.of(label).values() for s in _FAILED)
                ),
                overhead=geometric_mean(overheads),
                final=float(np.median(finals[is_miss])) if is_miss.any() else math.nan,
                versus=paired(common(label, baseline)),
            )
        )
    return sorted(found, key=lambda s: (s.rank or math.inf, -s.ran, s.overhead if s.solved else math.inf))


def ranking(summary: Summary, cost: str, baseline: str, labels: Labels = NO_LABELS) -> Table:
    found = standings(summary, cost, baseline)
    total = sum(len(next(iter(summary.on(problem).values())).rows) for problem in summary.problems)
    rows, digits = [], digits_to_tell_apart(s.final for s in found if s.ran)
    for s in found:
        versus, is_paired = s.versus, s.label != baseline and sum(s.versus[:3]) > 0
        rows.append(
            {
                "rank": number(s.rank, digits=9),
                "method": s.label,
                "duels": f"{s.points:g}/{s.duels}",
                "coverage": f"{s.ran}/{total}",
                "solved": f"{s.solved}/{s.attempted}",
                "cost/best": number(s.overhead),
                "missed at": number(s.final),
                "capped": number(s.capped, digits=9),
                "not measured": number(s.unmeasured, digits=9),
                "failed": number(s.failed, digits=9, is_bad=s.failed > 0),
                "final": number(s.final, digits),
                "won/tied/lost": f"{versus.wins}/{versus.ties}/{versus.losses}" if is_paired else "–",
                "cost/baseline": number(versus.ratio if is_paired else None),
                "p": number(versus.p if is_paired else None, digits=2),
                "checks": _verdict(list(summary.of(s.label).values())),
            }
        )
    has_target = any(summary.targets)
    is_shown = dict.fromkeys(["solved", "cost/best", "cost/baseline"], has_target) | {
        "missed at": has_target and any(s.solved < s.attempted for s in found),
        "capped": any(s.capped for s in found) and any(cell.settings.max_cost for cell in summary.cells.values()),
        "not measured": any(s.unmeasured for s in found),
        "failed": any(s.failed for s in found),
        # A median over several problems would mix their scales.
        "final": not has_target and len(summary.problems) == 1,
    }
    columns = [name for name in rows[0] if is_shown.get(name, True)]
    is_brief = dict.fromkeys(["rank", "method", "solved", "cost/best", "missed at", "failed", "final"], True) | {
        "duels": not has_target,
        "coverage": any(s.ran < total for s in found),
    }
    return Table(
        columns,
        [[row[name] for name in columns] for row in rows],
        _caption(summary, cost, baseline, columns),
        cost,
        [summary.labels.index(s.label) for s in found],
        _keys=2,
        _brief=[name for name in columns if is_brief.get(name)],
        _titles=labels.methods(summary.labels),
    )


def _caption(summary: Summary, cost: str, baseline: str, columns: list[str]) -> str:
    measure = " or ".join(summary.measures)
    if any(summary.targets):
        rule = f"more trials solved, then fewer expected {COSTS[cost].axis} (geometric mean), then the lower {measure}"
    else:
        rule = f"the lower final {measure} on more of them"
    meanings = {
        "duels": "Methods are ranked by the fraction of duels won. A duel compares two methods on the trials that "
        f"both could run, and is decided by {rule}.",
        "coverage": "Coverage counts the trials that a method could run.",
        "cost/best": "Cost/best is the expected cost over the lowest of any method on the same problem, as a geometric "
        "mean over the problems that the method solved.",
        "missed at": f"“Missed at” is the median final relative {measure} of the trials that missed the target.",
        "capped": "Capped trials hit the iteration limit before they used up their budget.",
        "not measured": "Trials that are not measured took too many cheap steps to wait for, and count as skipped.",
        "failed": "Failed trials ended in an error, timed out, diverged, or ended where the measure is infinite."
        + (" One that fails early spends little, which flatters cost/best." if "cost/best" in columns else ""),
        "final": f"“Final” is the median {measure} at the end of a trial.",
        "cost/baseline": "Cost/baseline is over the trials that both methods solved.",
        "p": f"The paired columns compare with {baseline}. Where the seed has no effect, they count one trial."
        + (" The sign test p counts each problem once." if len(summary.problems) > 1 else ""),
        "checks": "Checks are the inequalities that a method's theory claims, tested at each step. “Not checked” means "
        "that it claims none, that none applied, or that checks were off.",
    }
    sentences = [meanings[name] for name in columns if name in meanings]
    if tuned := list(dict.fromkeys(label.partition(":")[0] for _, label in summary.tuned)):
        sentences.append(f"The grids of {some(tuned)} were tuned on each problem.")
    return " ".join(sentences)


def _verdict(cells: list[Cell]) -> str:
    tallies = [tally for cell in cells for tally in cell.checks.values()]
    if any(tally.violations for tally in tallies):
        return BadText("VIOLATED")
    return "hold" if any(tally.steps for tally in tallies) else "not checked"
