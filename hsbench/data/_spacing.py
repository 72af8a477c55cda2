"""Repairs tables whose columns are separated by varying runs of tabs and spaces.

Two tabs in a row may also enclose a missing value. They count as one only where the row does not fit otherwise.
"""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence

from hsbench.data._numbers import number


def _without_empty(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell.strip()]


def _split_at_spaces(cells: Sequence[str]) -> list[str]:
    return [part for cell in cells for part in cell.split()]


def _is_several_numbers(cell: str) -> bool:
    parts = cell.split()
    return len(parts) > 1 and number(cell) is None and all(number(part) is not None for part in parts)


def _has_phrase(cells: Sequence[str]) -> bool:
    """Return whether a cell holds several words, such as New York, which must not be split."""
    return any(sum(number(part) is None for part in cell.split()) > 1 for cell in cells)


def _most_common(counts: Iterable[int]) -> int:
    return Counter(counts).most_common(1)[0][0]


def _filled_length(cells: Sequence[str]) -> int:
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def _fitted(cells: Sequence[str], width: int) -> list[str] | None:
    """Return the row as `width` cells, or None if it has another number of them."""
    filled, parts = _without_empty(cells), _split_at_spaces(cells)
    if len(filled) == width:
        return filled
    is_header = all(number(part) is None for part in parts)
    return parts if len(parts) == width and (is_header or not _has_phrase(cells)) else None


class Spacing:
    """Learns the number of columns from the first rows of a file, and fits each row to it."""

    def __init__(self, sample: Iterable[Sequence[str]]) -> None:
        rows = [cells for cells in sample if _without_empty(cells)] or [[]]
        self._width, self._full_length = _most_common(map(_filled_length, rows)), _most_common(map(len, rows))
        self._untouched = list(itertools.takewhile(lambda cells: _is_title(cells, len(_without_empty(rows[-1]))), rows))
        rows = rows[len(self._untouched) :] or rows
        self._first_length, self._is_irregular = _filled_length(rows[0]), False
        self._has_joined_numbers = any(_is_several_numbers(cell) for cells in rows for cell in cells)
        if not self._has_joined_numbers and _lacks_a_cell_for_row_names(rows):
            self._untouched.append(rows[0])
            return
        is_uneven = len(set(map(len, rows))) > 1 and len(set(map(_filled_length, rows))) > 1
        widths = [len(_without_empty(rows[-1])), len(_split_at_spaces(rows[-1]))]
        if is_uneven or self._has_joined_numbers:
            for width in reversed(widths) if self._has_joined_numbers else widths:
                if width > 1 and all(_fitted(cells, width) for cells in rows):
                    self._is_irregular, self._width = True, width
                    break

    def repaired(self, cells: list[str]) -> list[str]:
        """Return the row with one cell for each column if it needs repair and allows it, and otherwise unchanged."""
        length = _filled_length(cells)
        is_long = len(cells) > self._full_length and length > max(self._width, self._first_length)
        is_short = len(cells) < self._width and not _has_phrase(cells)
        is_joined = not self._has_joined_numbers and length < self._width and any(map(_is_several_numbers, cells))
        if (self._is_irregular or is_long or is_short or is_joined) and cells not in self._untouched:
            return _fitted(cells, self._width) or cells
        return cells


def _is_title(cells: Sequence[str], width: int) -> bool:
    starts_with_a_word = all(number(part) is None for part in _split_at_spaces(cells)[:1])
    return starts_with_a_word and len(_without_empty(cells)) <= max(1, width // 2)


def _lacks_a_cell_for_row_names(rows: Sequence[Sequence[str]]) -> bool:
    """Return whether the first row is a header as R writes it, one cell shorter than all the other rows."""
    names = _without_empty(rows[0])
    is_header = len(names) > 1 and all(number(name) is None for name in names)
    return is_header and {len(_without_empty(cells)) for cells in rows[1:]} == {len(names) + 1}
