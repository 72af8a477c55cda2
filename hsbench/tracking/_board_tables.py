"""The tables of docs/leaderboard.md, which show each method once, by its best variant."""

from collections.abc import Iterable
from pathlib import Path

from hsbench.core._registry import grid_axes
from hsbench.core._spec import parse
from hsbench.report.statistics._summary import Summary
from hsbench.report.tables._ranking import Standing, ranking, standings
from hsbench.report.tables._table import Table, number
from hsbench.report.tables._tables import told
from hsbench.study._boards import Board
from hsbench.study._recorded import read_recorded
from hsbench.study._store import Record

_SHOWN = ("coverage", "solved", "cost/best", "missed at", "not measured", "failed", "won/tied/lost", "cost/baseline")


def _name(label: str) -> str:
    return parse(label)[0]


def _is_fitted(label: str) -> bool:
    return parse(label)[1].get("constants") == "fitted"


def _best_first(summary: Summary, cost: str) -> list[Standing]:
    """Order variants by trials solved, and then by trials run, so that none looks good by skipping the hard ones."""
    return sorted(standings(summary, cost, summary.labels[0]), key=lambda own: (-own.solved, -own.ran))


def _first_of_each(found: Iterable[Standing]) -> dict[str, str]:
    """Return the first label of each method."""
    best: dict[str, str] = {}
    for own in found:
        best.setdefault(_name(own.label), own.label)
    return best


def _variant(label: str) -> str:
    tuned = grid_axes("method", label)
    fixed = [f"{key}={value}" for key, value in parse(label)[1].items() if key not in tuned]
    return ", ".join([*fixed, *([f"tuned {', '.join(tuned)}"] if tuned else [])]) or "defaults"


def _table(records: list[Record], cost: str, best: dict[str, str]) -> Table:
    summary = Summary((own for own in records if own.label in best.values()), cost)
    table = ranking(summary, cost, best.get("restarted-agd", summary.labels[0]))
    constants = {row[0]: row[1] for row in told(summary).rows}
    shown = [name for name in _SHOWN if name in table.columns and ("restarted-agd" in best or name not in _SHOWN[-2:])]
    rows = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
    cells = [
        [row["rank"], _name(label), _variant(label), *(row[name] for name in shown), constants[label]]
        for row in rows
        for label in [row["method"]]
    ]
    return Table(["rank", "method", "best variant", *shown, "constants read"], cells)


def _declared_and_fitted(summary: Summary, cost: str) -> Table:
    """Return each method that reads (H0,H1), by its best variant with either kind of constants."""
    found = [own for own in _best_first(summary, cost) if not grid_axes("method", own.label)]
    readers = [own for own in found if any({"H1", "H1_i"} & cell.constants for cell in summary.of(own.label).values())]
    rows = []
    for name in _first_of_each(readers):
        row = [name]
        for is_fitted in (False, True):
            own = next(own for own in readers if _name(own.label) == name and _is_fitted(own.label) == is_fitted)
            row += [f"{own.solved}/{own.attempted}", number(own.overhead)]
        rows.append(row)
    return Table(["method", "solved, derived", "cost/best, derived", "solved, fitted", "cost/best, fitted"], rows)


def markdown(board: Board, folder: Path) -> str:
    """Return a board's tables, between two marks that name its file."""
    records = [entry.record for entry in read_recorded(folder / board.file)]
    summary = Summary(records, board.cost)
    best = _first_of_each(_best_first(summary, board.cost))
    tables = [_table(records, board.cost, best)]
    if board.suite == "steep":
        tables.append(_declared_and_fitted(summary, board.cost))
    text = "\n\n".join(table._markdown() for table in tables)
    return f"<!-- {board.file} -->\n{text}\n<!-- {board.file} -->"
