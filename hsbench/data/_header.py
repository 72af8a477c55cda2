"""Guesses whether the first row of a table is a header."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hsbench.data._labels import MISSING, folded, label_key
from hsbench.data._numbers import number
from hsbench.data._rows import Row

LABEL_NAMES = ("label", "class", "target", "y")
# A row of data that counts up from 0 by chance has at most this many cells.
_LONGEST_COINCIDENCE = 5


class HeaderGuess(NamedTuple):
    is_header: bool
    is_sure: bool = True


def is_word(cell: str) -> bool:
    return folded(cell) not in MISSING and number(cell) is None


def words_above_numbers(upper: Row, lower: Row) -> int:
    return sum(is_word(a) and number(b) is not None for a, b in zip(upper.cells, lower.cells, strict=False))


def guess_header(first: Row, below: Sequence[Row], label: int | str | None, drop: Iterable[int | str]) -> HeaderGuess:
    cells = [folded(cell) for cell in first.cells]
    if any(isinstance(name, str) and folded(name) in cells for name in (label, *drop)):
        return HeaderGuess(True)
    numbers = [value for value in map(number, cells) if value is not None]
    # Against the row after next as well, since the next may hold units.
    words = max(words_above_numbers(first, row) for row in below[:2])
    # In a table with text columns, the words of a row of data usually occur again below it.
    others = [row for row in below if row.cells != first.cells]
    recurring = [cell in map(folded, _column(others, i)) for i, cell in enumerate(cells) if is_word(cell)]
    if words >= max(len(numbers), 1) and 2 * sum(recurring) <= len(recurring):
        return HeaderGuess(True)
    steps, width = set(np.diff(numbers).tolist()), len(cells)
    is_counting = steps == {1} and all(cell.isdecimal() for cell in cells if number(cell) is not None)
    are_whole = all(cell.isdecimal() for cell in cells if number(cell) is not None)
    if (is_counting and words) or (are_whole and not cells[0] and all(row.cells[0].strip() for row in below)):
        return HeaderGuess(True)
    # pandas' numbers for unnamed columns, where some were dropped or two frames were joined.
    rises = np.diff(numbers)
    if are_whole and not is_counting and (rises <= 0).sum() <= 1 and (rises == 1).sum() >= max(2, len(rises) / 2):
        if not _fits(first, below):
            return HeaderGuess(True, is_sure=len(numbers) > _LONGEST_COINCIDENCE)
        return HeaderGuess(len(numbers) > 2 * _LONGEST_COINCIDENCE, is_sure=len(numbers) <= _LONGEST_COINCIDENCE)
    usual = [i for i, cell in enumerate(cells) if cell in LABEL_NAMES]
    target = (label - 1 if label > 0 else width + label) if isinstance(label, int) else next(iter(usual), -1)
    if not 0 <= target < width:
        return HeaderGuess(is_counting and numbers[0] == 0 and len(numbers) > 2)
    recurs = any(label_key(cells[target]) == label_key(cell) for cell in _column(below, target))
    if is_counting and numbers[0] == 0 and len(numbers) == width > 2:
        # These are pandas' names for unnamed columns. The labels 0 and 1 would agree with them anyway.
        if not (recurs and _fits(first, below)):
            return HeaderGuess(True)
        is_a_class = len(set(_column(below, target))) <= 3
        return HeaderGuess(target < 2 or width > _LONGEST_COINCIDENCE or not is_a_class, is_sure=False)
    if recurs:
        return HeaderGuess(False)
    if target in usual:
        return HeaderGuess(True)
    if len(recurring) == width and not any(recurring):
        # A row of words above text columns is a header if the words of the other rows repeat, and its own do not.
        repeats = [len(set(column)) < len(column) for column in (_column(below, i) for i in range(width))]
        return HeaderGuess(any(repeats), is_sure=False)
    # Names may be numbers in order, such as wavelengths or years. One word among other numbers is a mistyped row.
    is_ordered = len(steps) > 0 and (min(steps) > 0 or max(steps) < 0)
    if is_ordered and is_word(cells[target]) and len(numbers) == width - 1:
        if words:
            return HeaderGuess(True, is_sure=len(numbers) > 2)
        if len(numbers) > 2:
            return HeaderGuess(not _fits(first, below), is_sure=False)
    return HeaderGuess(False, is_sure=not (is_ordered and len(steps) == 1 and len(numbers) > 3))


def _column(rows: Sequence[Row], i: int) -> list[str]:
    return [row.cells[i] for row in rows if i < len(row.cells)]


def _fits(first: Row, below: Sequence[Row]) -> bool:
    """Whether each number of a row is written as its column's are, and lies in or near their range."""
    for i, cell in enumerate(first.cells):
        column = _column(below, i)
        values, value = [v for v in map(number, column) if v is not None], number(cell)
        if value is not None and values:
            spread = max(values) - min(values)
            if not min(values) - spread <= value <= max(values) + spread:
                return False
            if cell.strip().isdecimal() and not any(other.strip().isdecimal() for other in column):
                return False
    return True
