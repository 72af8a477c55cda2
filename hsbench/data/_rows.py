"""The rows of a table, from delimited text, a workbook or a NumPy file."""

import csv
import itertools
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._errors import InputError
from hsbench.data._spacing import Spacing
from hsbench.data._text import at_line, lines

# In order of preference: a file that splits evenly at semicolons and at commas has decimal commas.
DELIMITERS = "\t;|,"
SAMPLE = 100


class Row(NamedTuple):
    line: int
    # Without the empty ones at its end.
    cells: list[str]
    # The number of cells with the empty ones. A row of a sheet or a matrix is never too short.
    length: int = sys.maxsize


class Rows(NamedTuple):
    rows: Iterator[Row]
    delimiter: str = ""
    # The last comment above the rows, where NumPy writes the names of the columns.
    comment: Row | None = None
    remarks: tuple[str, ...] = ()


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    for row in rows:
        while row.cells and not row.cells[-1].strip():
            row.cells.pop()
        if row.cells:
            yield row


def _is_comment(line: str) -> bool:
    """A name such as #id, or a spreadsheet's #N/A, is none."""
    return line.rstrip() == "#" or line.startswith("# ")


def _split(path: Path, text: Iterable[str], delimiter: str) -> Iterator[Row]:
    uncommented = ("\n" if _is_comment(line) else line + "\n" for line in text)
    reader, start = csv.reader(uncommented, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            # A space at the end of a line does not stand for an empty cell.
            yield Row(start, cells, len(cells) - (delimiter == " " and cells[-1:] == [""]))
            start = reader.line_num + 1
    except csv.Error as error:
        raise at_line(path, start, f"{error}; is a quote left open?") from None


def _delimiter(path: Path, sample: list[str]) -> str:
    """The one that splits most rows. That they split at all counts, so that one ragged row changes nothing."""
    best, found = 0.0, ""
    for delimiter in DELIMITERS + " ":
        try:
            split = sum(len(row.cells) > 1 for row in _filled(_split(path, sample, delimiter)))
        except InputError:
            continue
        if split > 1.5 * best:
            best, found = split, delimiter
    if not found:
        raise InputError(f"{path} has no columns; separate a label and features by commas, semicolons or tabs")
    return found


def usual_width(rows: Iterable[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max((width > 1, count, width) for width, count in widths.items())[2]


def text_rows(path: Path) -> Rows:
    text = lines(path)
    sample = list(itertools.islice(text, SAMPLE))
    delimiter, comment = _delimiter(path, sample), None
    for number, line in enumerate(itertools.takewhile(lambda line: _is_comment(line) or not line.strip(), sample), 1):
        if names := line[1:].strip():
            # Its writer need not have used the delimiter of the rows.
            between = next((mark for mark in (delimiter.strip(" "), ",") if mark and mark in names), None)
            comment = Row(number, names.split(between))
    rows = _split(path, itertools.chain(sample, text), delimiter)
    return Rows(_filled(_evenly_spaced(rows) if delimiter.isspace() else rows), delimiter, comment)


def _evenly_spaced(rows: Iterator[Row]) -> Iterator[Row]:
    top = list(itertools.islice(rows, SAMPLE))
    spacing = Spacing([list(row.cells) for row in top])
    for row in itertools.chain(top, rows):
        cells = spacing.repaired(row.cells)
        yield row if cells is row.cells else Row(row.line, cells, len(cells))


def _worksheets(file: Any) -> list[Any]:
    """Return the sheets of a workbook, without regard to the size that each states, since writers get it wrong."""
    import openpyxl

    try:
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    except (ValueError, TypeError):
        # The fast mode rejects a size that is not a range of cells. The slow mode never looks at it.
        return openpyxl.load_workbook(file, data_only=True).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()
    return sheets


def workbook_rows(path: Path) -> Rows:
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets = {}
            for sheet in _worksheets(file):
                cells = ([_shown(cell) for cell in row] for row in sheet.iter_rows(min_row=1, values_only=True))
                if rows := list(_filled(itertools.starmap(Row, enumerate(cells, 1)))):
                    sheets[sheet.title] = rows
    except Exception:
        # Whatever a damaged archive makes the library raise.
        raise InputError(f"{path} is a zip archive or a damaged workbook; unpack it, or save it as CSV") from None
    first = next(iter(sheets), "")
    remarks = (f"{path}: only its first sheet, {first}, is read",) if len(sheets) > 1 else ()
    return Rows(iter(sheets.get(first, [])), remarks=remarks)


def array_rows(path: Path) -> Rows:
    try:
        table = np.load(path, allow_pickle=False)
    except (ValueError, EOFError, OSError):
        raise InputError(f"{path} is damaged, or holds objects; save a matrix of numbers") from None
    if table.ndim != 2:
        raise InputError(f"{path} holds an array of shape {table.shape}; save a matrix with the labels in a column")
    return Rows(_filled(Row(number, list(map(_shown, row.tolist()))) for number, row in enumerate(table, 1)))


def _shown(cell: object) -> str:
    return "" if cell is None else str(cell)
