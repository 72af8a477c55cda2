"""Writes the text above a report's tables: a summary of the study, and cautions about the comparison."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence

from hsbench.core._errors import counted, some
from hsbench.core._queries import COSTS
from hsbench.core._registry import caveat
from hsbench.report._labels import NO_LABELS
from hsbench.report.statistics._summary import Summary
from hsbench.study._merge import Merged


def lead(summary: Summary, cost: str) -> str:
    sizes = [counted(len(summary.labels), "method"), counted(len(summary.problems), "problem")]
    targets = ", ".join(f"{target:g}" for target in summary.targets)
    sentences = [
        f"{', '.join(sizes)}, {counted(summary.trials, 'trial')}; measure {', '.join(summary.measures)}, "
        f"target {targets}{_budget(summary)}.",
        COSTS[cost].meaning,
        *filter(None, dict.fromkeys(map(caveat, summary.labels))),
    ]
    if computed := [problem for problem, reference in summary.references.items() if reference == "computed"]:
        sentences.append(f"No f* is known for {some(computed)}: gaps are measured against a computed reference.")
    if summary.failures:
        sentences.append(f"There was an error, a time-out or a violated check in {counted(summary.failures, 'trial')}.")
    return " ".join(sentences)


def _budget(summary: Summary) -> str:
    """Return the budget as a clause, if all trials have the same."""
    (max_cost, unit), *others = {(cell.settings.max_cost, cell.settings.cost) for cell in summary.cells.values()}
    return "" if others or max_cost is None else f", budget {max_cost:,.10g} {summary.axis_of(str(unit))}"


def cautions(
    summary: Summary,
    cost: str,
    merged: Merged,
    hidden_problems: Collection[str] = (),
    hidden_labels: Collection[str] = (),
) -> Iterator[str]:
    """Yield a sentence for each thing that limits the comparison, unless it concerns only what a figure hides."""

    def shown(rows: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
        return [
            (problem, name) for problem, name in rows if problem not in hidden_problems and name not in hidden_labels
        ]

    cells = {row: summary.cells[row] for row in shown(summary.cells)}
    grids = {row: summary.tuned[row] for row in shown(summary.tuned)}
    if missing := shown(merged.missing):
        counts = [f"{count:,} of {label} on {problem}" for (problem, label), count in Counter(missing).items()]
        yield f"The study is unfinished, with {counted(len(missing), 'trial')} missing: {some(counts)}."
    if changed_files := list(merged.changed_files):
        yield (
            f"The trials ran with different versions of {some(changed_files)}. If that could matter to the older "
            "ones, run all methods and problems again in one command."
        )
    if merged.changed_problems:
        yield (
            f"The code or the data of {some(list(merged.changed_problems))} differs between the merged results, so "
            "each version counts as a problem of its own."
        )
    if merged.untraceable:
        yield (
            f"Trials from different commands used {some(merged.untraceable)}, and hsbench cannot tell whether that "
            "changed between them. To be sure, run all methods and problems again in one command."
        )
    if on_test_rows := [row for row, tuned in grids.items() if tuned.rows_used == "the test rows"]:
        yield (
            f"The test rows also chose the hyperparameters of {_rows(summary, on_test_rows)}, so those results are "
            "too good. Give the problem validation rows, as in validation=0.2."
        )
    if untuned := shown(summary.untuned):
        yield f"These grids are unfinished, so they are neither tuned nor ranked: {_rows(summary, untuned)}."
    if left_out := {problem: count for problem, count in summary.left_out.items() if problem not in hidden_problems}:
        yield (
            f"Methods are compared only on the seeds that all of them have, which leaves out "
            f"{counted(sum(left_out.values()), 'trial')} on {some(list(left_out))}."
        )
    if len(cells) < len(shown(itertools.product(summary.problems, summary.labels))):
        yield (
            "Not every method ran on every problem; see the coverage. A problem that ran under different limits "
            "is listed once for each, with the limits in its name. Use the same limits to compare such trials."
        )
    # A leaderboard's grids are not the user's to change, and its table of tuning says the same.
    own_grids = {row: tuned for row, tuned in grids.items() if tuned.cell.is_stored}
    if unseeded := [row for row, tuned in own_grids.items() if tuned.used_ranked_trials]:
        yield f"The seed has no effect, so the ranked trials were also used for tuning: {_rows(summary, unseeded)}."
    if at_edge := [(problem, tuned.cell.method) for (problem, _), tuned in own_grids.items() if tuned.edges]:
        yield f"The chosen point is at its grid's edge, so a wider grid may do better: {_rows(summary, at_edge)}."
    if tied := [(problem, tuned.cell.method) for (problem, _), tuned in own_grids.items() if tuned.is_tied]:
        yield f"Tuning was a tie, so the grid's order decided between different results: {_rows(summary, tied)}."
    if other_units := {cell.settings.cost for cell in cells.values()} - {cost, None}:
        yield f"The budget was in {' and '.join(sorted(map(str, other_units)))}, but the ranking is by {cost}."
    if grids and summary.tuned_by != cost and any(summary.targets):
        yield f"The grids were tuned by {summary.tuned_by}. To tune them by {cost}, write the report with that cost."
    if cut_short := [row for row, cell in cells.items() if cell.is_cut_by_max_calls]:
        yield (
            f"max_calls counts a partial derivative, a batch or a prox as a whole call, and so ended "
            f"{_rows(summary, cut_short)} early. Use max_cost to set the budget in the unit of the ranking."
        )
    if cost == "prox" and (without := [row for row, cell in cells.items() if cell.lacks_prox]):
        yield (
            f"These never asked for the prox, so in that cost they count as unsolved: {_rows(summary, without)}. "
            "A problem without a penalty has no prox to count, so rank it by another cost."
        )
    if cost == "seconds":
        yield from _about_seconds(summary)


def notices(summary: Summary) -> list[str]:
    """Return what the command said about the data, and the warnings of trials, for a reader who has only the page."""
    return [*summary.remarks, *(f"Warning from {trial}: {text}" for text, trial in summary.warnings.items())]


def _about_seconds(summary: Summary) -> Iterator[str]:
    if not all(cell.is_stored for cell in summary.cells.values()):
        yield "Some times are from recorded results, and so perhaps from a busy machine. Do not rank by them."
    if summary.has_recorded_seconds:
        yield (
            "Some times were taken while measures were recorded, which can warm a problem's caches. To rank by time, "
            "run the study with cost=seconds."
        )
    if len(machines := {(facts["processor"], facts.get("gpu")) for facts, _ in summary.origins}) > 1:
        yield f"The times were measured on {len(machines)} kinds of machine."


def _rows(summary: Summary, rows: Sequence[tuple[str, str]]) -> str:
    """Return pairs (problem, method) as a text that names each method once."""
    titles, parts = NO_LABELS.problems(summary.problems), []
    for method in dict.fromkeys(method for _, method in rows):
        own = [titles.get(problem, problem) for problem, other in rows if other == method]
        where = " and on ".join(own) if len(own) < 3 else f"{len(own)} of the {len(titles)} problems"
        parts.append(f"{method} on {where}")
    return "; ".join(parts if len(parts) <= 6 else [*parts[:5], f"and {len(parts) - 5} more"])
