"""The tables of a study's report."""

from collections.abc import Iterator

import numpy as np

from hsbench.report._labels import NO_LABELS, Labels, chosen_options, listed
from hsbench.report.statistics._cell import Cell, Tally
from hsbench.report.statistics._statistics import median_interval
from hsbench.report.statistics._summary import Summary
from hsbench.report.tables._replay import replay
from hsbench.report.tables._table import BadText, Table, digits_to_tell_apart, number

# From the gravest on.
_ENDINGS = (*map(BadText, ("violation", "error", "timeout")), "diverged", "stopped", "budget", "skipped")


def by_problem(summary: Summary, cost: str) -> Table:
    rows, series, has_target = [], [], any(summary.targets)
    for problem in summary.problems:
        cells = summary.on(problem)
        digits = digits_to_tell_apart(final for cell in cells.values() for final in cell.trials(cost).finals)
        for label, cell in sorted(cells.items(), key=lambda pair: pair[1].merit(cost)):
            trials = cell.trials(cost)
            missed = np.isinf(trials.costs)
            if not len(trials.seeds):
                figures = ["–"] * (5 if has_target else 3)
            elif has_target and not cell.settings.target:
                figures = ["no target", "–", "–", "–", number(np.median(trials.finals))]
            elif has_target:
                median, low, high = map(number, median_interval(trials.costs))
                figures = [
                    f"{(~missed).sum()}/{len(missed)}",
                    median,
                    f"{low} to {high}",
                    number(trials.expected_cost),
                ]
                figures.append(number(np.median(trials.finals[missed]) if missed.any() else None))
            else:
                median, low, high = (number(value, digits) for value in median_interval(trials.finals))
                figures = [median, f"{low} to {high}", number(np.median(trials.spent))]
            rows.append([problem, label, *figures])
            series.append(summary.labels.index(label))
    measure = " or ".join(summary.measures)
    if has_target:
        columns = ["solved", "median", "interval", "expected cost", "missed at"]
        caption = f"Cost in {summary.unit_of(cost)}. A trial that missed the target costs ∞."
        caption += f" “Missed at” is the median final relative {measure} of those trials."
    else:
        columns, caption = (
            ["final", "interval", "spent"],
            f"The median final {measure}, and {summary.unit_of(cost)} spent.",
        )
    caption += " The interval covers the median with probability 0.95; with fewer than 6 seeds it is the range."
    return Table(["problem", "method", *columns], rows, caption, cost, series)


def titles(summary: Summary, labels: Labels) -> dict[str, str]:
    return labels.problems(summary.problems) | labels.methods(summary.labels)


def tuning(summary: Summary, cost: str, labels: Labels = NO_LABELS) -> Table:
    rows = []
    for (problem, label), (cell, used_ranked_trials, edges, rows_used, _) in summary.tuned.items():
        # Released programs may compare this cell, so it keeps its wording and the caption explains it.
        tuned_on = rows_used or ("the test" if used_ranked_trials else "other seeds")
        rows.append([problem, label, listed(chosen_options(label, cell.method)), tuned_on, ", ".join(edges) or "no"])
    unit = summary.unit_of(cost)
    rule = f"the most trials solved, then the fewest expected {unit}, then " if any(summary.targets) else ""
    caption = f"Hyperparameters were chosen by {rule}the lowest median final {' or '.join(summary.measures)}."
    if any(tuned.rows_used for tuned in summary.tuned.values()):
        caption += " Validation rows choose in place of the test rows, and their loss settles a tie of errors."
    if any(row[3] == "the test" for row in rows):
        caption += " Tuning on “the test” means on the ranked trials, since the seed changed nothing."
    if any(tuned.edges for tuned in summary.tuned.values()):
        caption += " “At an edge” names the options whose chosen value is the least or the greatest that was tried."
    columns = ["problem", "method", "chosen", "tuned on", "at an edge"]
    return Table(columns, rows, caption, _keys=2, _brief=columns[:3], _titles=titles(summary, labels))


def merged_checks(summary: Summary) -> dict[tuple[str, str], Tally]:
    """By (label, check), over all problems."""
    merged: dict[tuple[str, str], Tally] = {}
    for (_, label), cell in summary.cells.items():
        for name, tally in cell.checks.items():
            total = merged.setdefault((label, name), Tally(message=tally.message))
            total.steps, total.violations = total.steps + tally.steps, total.violations + tally.violations
            total.draws += filter(None, tally.draws)
            for length, value in tally.tightness.items():
                total.tightness[length] = max(value, total.tightness.get(length, 0.0))
    return merged


def checks(summary: Summary) -> Table:
    rows, series = [], []
    for (label, name), tally in merged_checks(summary).items():
        if tally.violations or tally.steps:
            outcome = BadText("VIOLATED") if tally.violations else "holds"
        else:
            outcome = f"in expectation: not refuted by {len(tally.draws)} trials" if tally.draws else tally.message
        tightest = max(tally.tightness.values(), default=None)
        rows.append([label, name, f"{tally.steps:,}", f"{tally.violations:,}", number(tightest), outcome])
        series.append(summary.labels.index(label))
    caption = "“Tightest” is the largest ratio of an inequality's left side to its right side; 1 means equality."
    return Table(["method", "check", "steps", "violations", "tightest", "outcome"], rows, caption, _series=series)


def told(summary: Summary) -> Table:
    rows = []
    for label in summary.labels:
        read = set().union(*(cell.constants for cell in summary.of(label).values()))
        rows.append([label, ", ".join(sorted(read)) or "nothing"])
    return Table(["method", "constants that it read"], rows, _series=range(len(rows)))


def _is_short(cell: Cell) -> bool:
    """Without a target, to run to the budget is what was asked."""
    return cell.settings.target > 0 or bool(cell.stuck)


def _failures(summary: Summary) -> Iterator[list[str]]:
    for problem, method, cell in summary.everything:
        found = [
            ("violation", t.violations, f"{name}: {t.message}", t.seed)
            for name, t in cell.checks.items()
            if t.violations
        ]
        for status, count in cell.endings.items():
            if status not in ("reached", "budget") or (status == "budget" and _is_short(cell)):
                found.append((status, count, cell.reasons[status], cell.first_seeds[status]))
        for status, count, reason, seed in found:
            again = ["–", "–"] if seed is None else [str(seed), "–" if status == "skipped" else replay(cell, seed)]
            yield [problem, method, status, f"{count:,}", reason, *again]


def failures(summary: Summary) -> Table:
    found = list(_failures(summary))
    rows = [[*row[:2], ending, *row[3:]] for ending in _ENDINGS for row in found if row[2] == ending]
    caption = (
        "The reason and the seed are those of the first such trial. Run its replay in the folder where you ran "
        "hsbench; one that begins with hsbench.run is Python, for the script or notebook that defines the method."
        + (" A point of a grid is listed even if tuning did not choose it." if summary.tuned else "")
    )
    return Table(["problem", "method", "status", "count", "first reason", "seed", "replay"], rows, caption)


def provenance(summary: Summary) -> Table:
    rows = []
    for facts, count in summary.origins:
        # A baseline keeps only some of the facts.
        commit = (facts.get("commit") or "none")[:12] + (" (dirty)" if facts.get("dirty") else "")
        cores = f"{facts['cores']} cores" if "cores" in facts else None
        hardware = [facts.get("processor"), cores, *map(facts.get, ("gpu", "system", "blas"))]
        versions = ", ".join(f"{name} {version}" for name, version in facts.get("versions", {}).items())
        settings = ", ".join(f"{name} {value}" for name, value in facts["settings"].items() if value not in (None, []))
        rows.append(
            [f"{count:,}", commit, ", ".join(filter(None, hardware)), str(facts.get("threads", "")), versions, settings]
        )
    return Table(["trials", "commit", "hardware", "threads", "versions", "settings"], rows)
