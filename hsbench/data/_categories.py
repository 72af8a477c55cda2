"""Finds the categories of a text column, and the category of each of its cells."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.data._cells import Cells
from hsbench.data._labels import folded
from hsbench.data._numbers import number


def category_key(spelling: str) -> float | str:
    """Return what identifies a category: its value if it is a number, and otherwise the word in any case."""
    value = number(spelling)
    return folded(spelling) if value is None else value


class Categories(NamedTuple):
    values: Sequence[str]
    # How many of the first values get no feature. A nominal attribute with two values needs only one.
    skipped: int = 0

    @property
    def encoded(self) -> Sequence[str]:
        return self.values[self.skipped :]

    def find(self, spellings: Sequence[str]) -> list[int | None]:
        """Return the index of each spelling. It need not be exact if only one category fits."""
        exact = {value: i for i, value in enumerate(self.values)}
        keys = [category_key(value) for value in self.values]
        counts = Counter(keys)
        similar = {key: i for i, key in enumerate(keys) if counts[key] == 1}
        return [exact[word] if word in exact else similar.get(category_key(word)) for word in spellings]


def categories_of(spellings: Sequence[str], *, exact: bool) -> Categories:
    """Return sorted categories, so that the order of the rows does not change the order of the features."""
    by_key = {word if exact else category_key(word): word for word in sorted(spellings, reverse=True)}
    return Categories([by_key[key] for key in sorted(by_key, key=lambda key: (isinstance(key, str), key))])


def spelled_out(cells: Cells, column: int, numbers: Array) -> tuple[list[str], Array]:
    """Return a column's distinct cells as text, and each row's index among them, or -1 for a missing value."""
    codes, spellings = np.full(len(numbers), -1), list[str]()
    if column in cells.words:
        words = cells.words[column]
        codes[np.asarray(words.rows)], spellings = words.codes, list(words.spellings)
    is_number = (codes < 0) & ~np.isnan(numbers)
    values, inverse = np.unique(numbers[is_number], return_inverse=True)
    codes[is_number] = inverse + len(spellings)
    return spellings + [repr(value).removesuffix(".0") for value in values.tolist()], codes
