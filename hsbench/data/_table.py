"""Turns a table's rows into cells, allowing for title lines, an optional header and index columns."""

import itertools
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import sparse

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError, counted
from hsbench.data._cells import Cells, Words
from hsbench.data._columns import column, label_column, position_warnings
from hsbench.data._header import guess_header, is_word, words_above_numbers
from hsbench.data._labels import folded
from hsbench.data._numbers import Numbers, cell_value, is_gap, number
from hsbench.data._rows import SAMPLE, Row, Rows, usual_width
from hsbench.data._text import at_line

# What pandas and readr call a column that had no name.
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)*|\.\.\.\d+")
_INDEX_NAME = re.compile(r"x(\.\d+)?|id|index|level_0|row|no\.?|#")


def read_table(
    path: Path, source: Rows, label: int | str | None, drop: Sequence[int | str], header: bool | None
) -> Cells:
    return _Table(path, source, label, drop, header).cells()


class _Table:
    def __init__(
        self, path: Path, source: Rows, label: int | str | None, drop: Sequence[int | str], header: bool | None
    ) -> None:
        self._path, self._source, self._remarks = path, source, list(source.remarks)
        self._top = list(itertools.islice(source.rows, SAMPLE))
        self._width = usual_width(self._top) if self._top else 0
        self._skip_titles()
        if len(self._top) < 2:
            raise InputError("; ".join([f"{path} has fewer than two rows of data", *self._remarks]))
        # R writes a name for each row, and none for the column of those.
        self._has_row_names = self._is_header_one_short() and header is not False
        self._header = self._take_header(label, drop, header)
        self._names = [str(position + 1) for position in range(self._width_with_gaps())]
        if self._header:
            self._names = [cell.strip() for cell in self._header.cells]
            self._names += [""] * (self._width - self._has_row_names - len(self._names))
        self._target = label_column(path, self._names, label)
        if label is None and 0 < self._target < len(self._names) - 1 and self._names[self._target - 1]:
            self._warn(f"the column {self._names[self._target]} was taken for the label; label=NAME picks another")
        for text in position_warnings(path, self._names, [label, *drop]):
            self._warn(text)
        self._kept = self._features({self._target, *(column(path, self._names, which) for which in drop)}, label)

    def _say(self, text: str) -> None:
        self._remarks.append(f"{self._path}: {text}")

    def _warn(self, text: str) -> None:
        self._remarks.append(f"warning: {self._path}: {text}")

    def _width_with_gaps(self) -> int:
        """Return the number of columns, counting last ones in which most values are missing."""
        longest = max(len(row.cells) for row in self._top)
        return longest if all(row.length >= longest for row in self._top) else self._width

    def _skip_titles(self) -> None:
        def is_title(row: Row) -> bool:
            filled = [cell for cell in row.cells if cell.strip()]
            is_short = len(filled) <= max(1, self._width // 2) and number(filled[0]) is None
            return is_short or (filled[0].lstrip().startswith("#") and len(filled) < self._width)

        below = list(itertools.dropwhile(is_title, self._top))
        if len(below) < len(self._top):
            self._say(f"left out {counted(len(self._top) - len(below), 'line')} of title")
        self._top = below

    def _is_header_one_short(self) -> bool:
        first, *below = self._top
        keys = [row.cells[0].strip() for row in below]
        are_row_names = len(set(keys)) == len(keys) and (all(map(str.isdecimal, keys)) or all(map(is_word, keys)))
        return len(first.cells) == self._width - 1 and are_row_names and all(map(is_word, first.cells))

    def _take_header(self, label: int | str | None, drop: Sequence[int | str], header: bool | None) -> Row | None:
        if self._has_row_names:
            self._say("left out the row names")
            return self._top.pop(0)
        if header is False:
            return None
        first, comment = self._top[0], self._source.comment
        guess = guess_header(first, self._top[1:], label, drop)
        if not guess.is_header and comment and len(comment.cells) == self._width:
            self._say(f"took the comment in line {comment.line} for the names of the columns")
            return comment
        if header is None and not guess.is_sure:
            took, other = ("the header", "false") if guess.is_header else ("data", "true")
            self._warn(
                f"line {first.line} could be a header or data, and was taken for {took}; if not, add header={other}"
            )
        elif header is None and guess.is_header and any(number(cell) is not None for cell in first.cells):
            self._say(f"took line {first.line} for the header; header=false makes it data")
        return self._top.pop(0) if header or guess.is_header else None

    def _features(self, left_out: set[int], label: int | str | None) -> list[int]:
        names = self._names
        self._empty = [
            i
            for i, name in enumerate(names)
            if i not in left_out and (not self._header or _UNNAMED.fullmatch(name)) and not any(self._sample(i))
        ]
        unnamed = [i for i, _ in itertools.takewhile(lambda pair: _UNNAMED.fullmatch(pair[1]), enumerate(names))]
        index = [i for i in unnamed if i not in left_out and i not in self._empty]
        for what, columns in [("the index in ", index), ("the empty ", self._empty)]:
            if columns:
                counts = f"; label={label} is the column {names[self._target]}" if isinstance(label, int) else ""
                self._say(f"left out {what}column {', '.join(str(i + 1) for i in columns)}{counts}")
        for i in (i for i in index if any((number(cell) or 0) % 1 for cell in self._sample(i))):
            self._warn(f"column {i + 1} has no name, and holds fractions; to keep it as a feature, name it")
        kept = [i for i in range(len(names)) if i not in {*left_out, *index, *self._empty}]
        if not kept:
            raise InputError(f"{self._path} has no column left for features; drop fewer")
        return kept

    def _sample(self, i: int) -> list[str]:
        at = i + self._has_row_names
        return [row.cells[at].strip() for row in self._top if at < len(row.cells)]

    def _rows(self) -> Iterator[Row]:
        width, last = len(self._names), max(self._target, self._kept[-1])
        header = self._header and self._header.cells
        for line, cells, length in itertools.chain(self._top, self._source.rows):
            cells = cells[self._has_row_names :]
            if cells == header and any(map(is_word, cells)):
                raise at_line(self._path, line, "this row repeats the header; remove it")
            if length - self._has_row_names <= last or len(cells) > width:
                count = max(len(cells), min(length - self._has_row_names, width))
                advice = "give every row a cell for each column, and write NA for a missing value"
                cause = f"{count} cells where the table has {width} columns: a ragged row; {advice}"
                raise at_line(self._path, line, cause)
            cells += [""] * (width - len(cells))
            for i in (i for i in self._empty if cells[i].strip()):
                raise at_line(self._path, line, f"column {i + 1} is empty except in this row; add drop=[{i + 1}]")
            yield Row(line, cells)

    def _refuse_units(self) -> None:
        if self._header and len(self._top) > 1:
            first, second = (self._among_features(row) for row in self._top[:2])
            has_dashes = {cell.strip() for cell in first.cells} == {"-"}
            if (has_dashes or words_above_numbers(first, second)) and all(number(cell) is None for cell in first.cells):
                raise at_line(self._path, first.line, "a row of units or a second header, with no number; remove it")

    def _warn_of_a_second_header(self) -> None:
        """pandas repeats the names of an upper level, and a lower one of years or doses looks like data."""
        names = list(filter(is_word, self._names))
        if self._header and len(set(names)) < len(names):
            self._warn(f"the header repeats a name; if line {self._top[0].line} is a second header, remove it")

    def _among_features(self, row: Row) -> Row:
        cells = row.cells[self._has_row_names :]
        return Row(row.line, [cells[i] for i in self._kept if i < len(cells)])

    def cells(self) -> Cells:
        self._refuse_units()
        self._warn_of_a_second_header()
        path, kept, names = self._path, self._kept, [name or str(i + 1) for i, name in enumerate(self._names)]
        numbers, values, lines = Numbers(path, self._source.delimiter), array("d"), array("q")
        label_words, words = list[str](), defaultdict[int, Words](Words)
        # A numeric label is read as a feature is, since it may have thousands too.
        known_labels = [cell for cell in self._sample(self._target) if not is_gap(cell)]
        is_numeric = all(number(cell) is not None and not cell.isalpha() for cell in known_labels)
        # The numbers in a text column are names, which say nothing about the file's decimal mark.
        with_text = {i for i in kept if any(map(is_word, self._sample(i)))}
        for line, cells, _ in self._rows():
            for position, i in enumerate(kept):
                value = cell_value(cells[i]) if i in with_text else numbers.read(cells[i], line, names[i], len(values))
                if value is None:
                    words[position].add(len(lines), cells[i].strip())
                values.append(0.0 if value is None else value)
            word = cells[self._target]
            has_number = is_numeric and number(word) is not None
            value = numbers.read(word, line, names[self._target], len(values)) if has_number else None
            values.append(math.nan if value is None else value)
            lines.append(line)
            label_words.append("" if has_number else word.strip())
        if any(folded(cell) in ("total", "totals", "sum", "all") for cell in cells[: kept[0] + 1] if cell != word):
            self._warn(f"line {line} looks like a row of totals, and was kept as data; if it is one, remove it")
        for i in (i for i in kept if not self._names[i] and self._header):
            cause = f"column {i + 1} has no name; name it, or add drop=[{i + 1}]"
            raise at_line(path, self._header.line if self._header else 1, cause)
        table = np.frombuffer(values)
        if thousands := list(numbers.thousands()):
            table[thousands] = np.round(table[thousands] * 1000, 6)
            self._say("read numbers such as 1,234 or 1.234 as having a thousands separator")
        elif numbers.is_unsettled:
            self._warn("numbers such as 1,234 or 1.234 were taken for decimals; save thousands with no separator")
        table = table.reshape(-1, len(kept) + 1)
        if 0 not in words and np.isfinite(table[:, 0]).all():
            self._warn_of_an_index(table[:, 0], names[kept[0]])
        pairs = zip(label_words, table[:, -1].tolist(), strict=True)
        return Cells(
            str(path),
            sparse.csr_array(table[:, :-1]),
            Words(word if math.isnan(value) else repr(value) for word, value in pairs),
            dict(words),
            names=[names[i] for i in kept] if self._header else None,
            positions=[i + 1 for i in kept],
            lines=lines,
            remarks=self._remarks,
        )

    def _warn_of_an_index(self, values: Array, name: str) -> None:
        is_counting = len(values) > 4 and values[0] in (0, 1) and (np.diff(values) == 1).all()
        is_key = _INDEX_NAME.fullmatch(name.lower()) and (values % 1 == 0).all() and len(set(values)) == len(values)
        if is_counting or (is_key and len(values) > 4):
            self._warn(
                f"column {name} looks like an index, and was kept as a feature; to leave it out, add drop=[{name}]"
            )
