"""A table as it was read, before its missing values and text columns are handled."""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError, some


class Words:
    """The cells of one column that hold text. Each distinct spelling is stored once."""

    def __init__(self, cells: Iterable[str] = ()) -> None:
        self.rows, self.codes = array("i"), array("i")
        self.spellings: dict[str, int] = {}
        for row, word in enumerate(cells):
            self.add(row, word)

    def add(self, row: int, word: str) -> None:
        self.rows.append(row)
        self.codes.append(self.spellings.setdefault(word, len(self.spellings)))

    @property
    def first(self) -> str:
        return next(iter(self.spellings))


class Cells(NamedTuple):
    """The feature columns and the labels of a table. Every reader but that of LIBSVM returns one."""

    source: str
    # A CSR matrix with NaN for a missing value, and 0 where the cell holds text.
    numbers: Any
    labels: Words
    # The text cells of each column that has any.
    words: Mapping[int, Words] = MappingProxyType({})
    names: Sequence[str] | None = None
    # The position from 1 by which `drop` finds each column, or None if `drop` does not apply.
    positions: Sequence[int] | None = None
    # The line of each row in a text file.
    lines: Sequence[int] | None = None
    # The declared values of ARFF's nominal attributes, which are always encoded.
    nominal: Mapping[int, Sequence[str]] = MappingProxyType({})
    # The columns of a categorical type.
    categorical: frozenset[int] = frozenset()
    # The classes, if the source declares them.
    classes: Sequence[str] = ()
    remarks: Sequence[str] = ()

    def name(self, column: int) -> str:
        if self.names:
            return self.names[column]
        return str(column + 1 if self.positions is None else self.positions[column])

    def listed(self, columns: Iterable[int]) -> str:
        """Return a phrase such as "columns age, city"."""
        names = [self.name(column) for column in sorted(columns)]
        return f"column{'s' * (len(names) > 1)} {some(names)}"

    def line(self, row: int) -> int:
        return row + 1 if self.lines is None else self.lines[row]

    def place(self, row: int) -> str:
        return f"{self.source}, {'row' if self.lines is None else 'line'} {self.line(row)}"

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.place(row)}: {cause}")

    def how_to_drop(self, column: int) -> str:
        """Return advice on leaving out a column. A name that would need quotes is replaced by the position."""
        if self.positions is None:
            return "leave the column out"
        name = self.name(column)
        is_plain = name.isidentifier() and name.lower() not in ("true", "false", "none", "inf", "nan")
        is_unique = list(self.names or ()).count(name) == 1
        return f"leave the column out with drop=[{name if is_plain and is_unique else self.positions[column]}]"

    def entries_where(self, is_chosen: Array) -> tuple[Array, Array]:
        """Return the rows and columns of the stored numbers that a mask over `numbers.data` selects."""
        chosen = np.flatnonzero(is_chosen)
        return np.searchsorted(self.numbers.indptr, chosen, "right") - 1, self.numbers.indices[chosen]

    def reordered(self, order: Sequence[int]) -> "Cells":
        """Return the table whose column i is this table's column `order[i]`."""
        new = {old: i for i, old in enumerate(order)}
        return self._replace(
            numbers=self.numbers[:, order],
            words={new[old]: words for old, words in self.words.items()},
            names=self.names and [self.names[old] for old in order],
            positions=self.positions and [self.positions[old] for old in order],
            nominal={new[old]: choices for old, choices in self.nominal.items()},
            categorical=frozenset(new[old] for old in self.categorical),
        )
