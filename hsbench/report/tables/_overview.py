"""The table of problems × methods, in which each entry sums up the seeds of one method on one problem."""

import math
from typing import Literal, TypeAlias

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._step import is_step_column
from hsbench.report._labels import NO_LABELS, Labels
from hsbench.report.statistics._cell import Cell
from hsbench.report.statistics._summary import Summary
from hsbench.report.tables._table import Number, Table, number
from hsbench.report.tables._tables import titles

Centre: TypeAlias = Literal["median", "mean"]


def overview(
    summary: Summary, cost: str, labels: Labels = NO_LABELS, measure: str | None = None, centre: Centre = "median"
) -> Table:
    """Return the last value of `measure`; or by default the cost to the target, or else the last measure that ranks."""
    entries = {
        (problem, label): entry
        for problem in summary.problems
        for label, entry in _entries(summary, problem, cost, measure, centre).items()
    }
    # Whichever are more become the rows.
    if len(summary.labels) > len(summary.problems):
        columns = ["method", *summary.problems]
        rows = [[label, *(entries[problem, label] for problem in summary.problems)] for label in summary.labels]
    else:
        columns = ["problem", *summary.labels]
        rows = [[problem, *(entries[problem, label] for label in summary.labels)] for problem in summary.problems]
    ranked = " or ".join(summary.measures)
    unit = f"final {measure or ranked}"
    if any(summary.targets) and not measure:
        unit = f"{summary.unit_of(cost)} to the target" + (
            "" if all(summary.targets) else f", or without one the {unit}"
        )
    has_seeds = any(len(cell.rows) > 1 for cell in summary.cells.values())
    spread = "mean ± standard deviation" if centre == "mean" else "median (least to greatest)"
    unit = unit[0].upper() + unit[1:] + (f": {spread} over the seeds." if has_seeds else ".")
    if any(entry.startswith("missed") for entry in entries.values()):
        unit += f" A miss shows the {'median ' * has_seeds}relative {ranked} that was reached."
    caption = (
        f"{unit} On each problem, the best of the methods with the fewest misses and failures is bold or starred. "
        "A dash means skipped."
    )
    return Table(columns, rows, caption, cost, _titles=titles(summary, labels), _note=unit)


def _values(cell: Cell, cost: str, measure: str | None) -> Array:
    if measure:
        return cell.final_values(measure) if measure in cell.measures else np.zeros(0)
    return cell.trials(cost).costs if cell.settings.target else cell.trials(cost).finals


def _entries(summary: Summary, problem: str, cost: str, measure: str | None, centre: Centre) -> dict[str, Number]:
    cells = summary.on(problem)
    values = {label: _values(cell, cost, measure) for label, cell in cells.items()}
    centres = {label: float((np.mean if centre == "mean" else np.median)(v)) for label, v in values.items() if len(v)}
    # As in a duel, a method that misses or fails more often does not win by being quick in its other trials.
    miss_rates = {label: np.isinf(values[label]).mean() for label in centres}
    lowest_rate = min(miss_rates.values(), default=0)
    contenders = {label: value for label, value in centres.items() if miss_rates[label] == lowest_rate}
    best, digits = min(contenders.values(), default=math.inf), 3

    def tie(cell: Cell) -> float:
        """As in a duel, last measures that differ by rounding alone are a tie."""
        shows_ranked_measure = not cell.settings.target and measure in (None, cell.settings.measure)
        return 2 * float(np.median(cell.trials(cost).tolerances)) if shows_ranked_measure else 0.0

    leaders = [label for label, value in contenders.items() if value <= best + tie(cells[label]) < math.inf]
    others = [value for label, value in contenders.items() if label not in leaders and best < math.inf]
    while digits < 12 and any(number(value, digits) == number(best, digits) for value in others):
        digits += 1
    entries = {label: number(None) for label in summary.labels}
    for label, value in centres.items():
        text = _text(value, values[label], centre, digits)
        if not text and not measure:
            text = _missed(cells[label], cost)
        parts = [part for part in (text, _failed(cells[label])) if part]
        entries[label] = entry = Number(", ".join(parts) or number(value))
        entry.value, entry.is_best = value, label in leaders and not is_step_column(measure or "")
    return entries


def _text(value: float, values: Array, centre: Centre, digits: int) -> str:
    """Return the centre with its spread, or "" if it is infinite."""
    if not math.isfinite(value):
        return ""
    if centre == "mean" and len(values) > 1:
        return f"{number(value, digits)} ± {number(float(np.std(values, ddof=1)), 2)}"
    low, high = (number(end, digits) if math.isfinite(end) else "miss" for end in (values.min(), values.max()))
    return number(value, digits) if low == high else f"{number(value, digits)} ({low} to {high})"


def _failed(cell: Cell) -> str:
    """Return how many trials failed, or "" if none did."""
    has_failed = cell.failures()
    kind = "diverged" if cell.endings["diverged"] >= has_failed.sum() else "failed"
    return f"{kind}{_count_unless_all(has_failed)}" if has_failed.any() else ""


def _missed(cell: Cell, cost: str) -> str:
    """Return how many trials missed the target without failing, and how far they got; or "" if none did."""
    trials = cell.trials(cost)
    has_missed = np.isinf(trials.costs) & ~cell.failures() & (cell.settings.target > 0)
    if not has_missed.any():
        return ""
    return f"missed{_count_unless_all(has_missed)} at {np.median(trials.finals[has_missed]):.2g}"


def _count_unless_all(is_counted: Array) -> str:
    """Return a count such as " 1/4" to follow a word, or "" if the word holds for every trial."""
    return "" if is_counted.all() else f" {is_counted.sum()}/{len(is_counted)}"
