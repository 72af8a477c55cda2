"""Turns a table's columns into features. The training data decides how, and held-out data follows it."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError, counted, some
from hsbench.data._categories import Categories, categories_of, spelled_out
from hsbench.data._cells import Cells
from hsbench.data._labels import case_clash, folded
from hsbench.data._text import excerpt

# The mean of a one-hot column is dense, so each gap takes an entry for every category.
_MAX_FILLED = 50_000_000
# A text column with more categories than this, most of which occur once, is probably an identifier.
_MANY_CATEGORIES = 20


class Encoding(NamedTuple):
    """The columns that are left out, and those that are one-hot encoded. Each of the others is one feature."""

    omitted: frozenset[int]
    categories: Mapping[int, Categories]

    def names(self, cells: Cells) -> list[str] | None:
        """Return the names of the features, or None if the columns have no names."""
        names: list[str] = []
        for column, name in enumerate(cells.names or ()):
            if column in self.categories:
                names += [f"{name}={value}" for value in self.categories[column].encoded]
            elif column not in self.omitted:
                names.append(name)
        return list(map(folded, names)) or None

    def features(self, cells: Cells, is_kept: Array) -> tuple[Any, list[str]]:
        """Return the kept rows as a CSR matrix with NaN for missing values, and what to tell the user."""
        self._require_numbers(cells)
        matrix, remarks = cells.numbers, []
        if self.omitted or self.categories:
            by_column, blocks, start = matrix.tocsc(), [], 0
            for column in sorted({*self.omitted, *self.categories}):
                blocks.append(by_column[:, start:column])
                start = column + 1
                if column in self.categories:
                    block, unseen = self._one_hot(cells, column, by_column[:, [column]].toarray().ravel(), is_kept)
                    blocks.append(block)
                    if unseen:
                        cause = f"column {cells.name(column)} has {some(unseen)}, which the training data lacks"
                        remarks.append(f"warning: {cells.source}: {cause}; its features are 0 in those rows")
            matrix = sparse.csr_array(sparse.hstack([*blocks, by_column[:, start:]], format="csc"))
        return (matrix if is_kept.all() else matrix[is_kept]), remarks

    def _require_numbers(self, cells: Cells) -> None:
        others = {*self.omitted, *self.categories}
        for column in sorted(cells.words.keys() - others):
            words = cells.words[column]
            cause = f"column {cells.name(column)} holds {excerpt(words.first)}, but only numbers in the training data"
            raise cells.error(words.rows[0], f"{cause}; correct it, or {cells.how_to_drop(column)}")
        for row, column in zip(*cells.entries_where(np.isinf(cells.numbers.data)), strict=True):
            if column not in others:
                cause = f"column {cells.name(column)} holds {cells.numbers[row, column]}, not a finite number"
                raise cells.error(row, f"{cause}; correct it, or {cells.how_to_drop(column)}")

    def _one_hot(self, cells: Cells, column: int, numbers: Array, is_kept: Array) -> tuple[Any, list[str]]:
        """Return the features of one column, and those of its values that have no category."""
        categories, (spellings, codes) = self.categories[column], spelled_out(cells, column, numbers)
        found, width = categories.find(spellings), len(categories.encoded)
        unseen = [excerpt(spellings[i]) for i in np.unique(codes[is_kept]) if i >= 0 and found[i] is None]
        # The last element serves the code -1 of a missing value.
        targets = np.array([-1 if i is None else i - categories.skipped for i in found] + [-1])[codes]
        ones, gaps = np.flatnonzero(targets >= 0), np.flatnonzero((codes < 0) & is_kept)
        if len(gaps) * width > _MAX_FILLED:
            cause = f"column {cells.name(column)} has {width:,} categories, too many to fill its missing values"
            raise cells.error(gaps[0], f"{cause}; use missing=drop, or {cells.how_to_drop(column)}")
        rows = np.concatenate([ones, np.repeat(gaps, width)])
        columns = np.concatenate([targets[ones], np.tile(np.arange(width), len(gaps))])
        values = np.concatenate([np.ones(len(ones)), np.full(len(gaps) * width, np.nan)])
        return sparse.csc_array((values, (rows, columns)), (len(codes), width)), unseen


def omitted_columns(cells: Cells, missing: str, text: str) -> frozenset[int]:
    """Return the columns that `text="drop"` leaves out. With `text="error"`, reject the first text column."""
    with_text = cells.words.keys() - cells.nominal.keys()
    if text == "error" and with_text:
        raise _text_error(cells, with_text, missing)
    if text != "drop":
        return frozenset()
    # An empty column may be a text column whose cells all lie in the other file of a training and test pair.
    omitted = frozenset(with_text | cells.categorical | (set() if missing == "mean" else _empty_columns(cells)))
    if len(omitted) == cells.numbers.shape[1]:
        raise InputError(f"{cells.source} has no column of numbers, so text=drop leaves no features; use text=one-hot")
    return omitted


def fit(cells: Cells, omitted: frozenset[int], is_kept: Array, text: str) -> tuple[Encoding, list[str]]:
    """Return the encoding that the kept rows of a table define, and what to tell the user."""
    categories = {column: Categories(values, int(len(values) == 2)) for column, values in cells.nominal.items()}
    warnings: list[str] = []
    if text == "one-hot":
        for column in sorted((cells.words.keys() | cells.categorical) - cells.nominal.keys()):
            spellings, codes = spelled_out(cells, column, cells.numbers[:, [column]].toarray().ravel())
            present = [spellings[i] for i in np.unique(codes[is_kept]) if i >= 0]
            categories[column] = categories_of(present, exact=column in cells.categorical)
            warnings += _doubts_about_categories(cells, column, present)
    for column in sorted(cells.words.keys() - cells.nominal.keys() - cells.categorical):
        words = cells.words[column]
        if 2 * len(words.rows) < np.sum(~np.isnan(cells.numbers[:, [column]].toarray())):
            cause = f"column {cells.name(column)} holds mostly numbers, but {excerpt(words.first)} makes it text"
            warnings.append(f"warning: {cells.place(words.rows[0])}: {cause}; if that cell is a mistake, correct it")
    for column in sorted(_empty_columns(cells) - omitted):
        cause = f"column {cells.name(column)} has no values, so its mean was taken to be 0"
        warnings.append(f"warning: {cells.source}: {cause}; you can {cells.how_to_drop(column)}")
    as_numbers = cells.categorical - omitted - categories.keys()
    done = [
        (categories, "one-hot encoded {}"),
        (omitted, "left out the text in {}"),
        (as_numbers, "read the categories in {} as numbers; text=one-hot gives each category a feature"),
    ]
    remarks = [f"{cells.source}: {what.format(cells.listed(columns))}" for columns, what in done if columns]
    return Encoding(omitted, categories), remarks + warnings


def _doubts_about_categories(cells: Cells, column: int, spellings: list[str]) -> Iterator[str]:
    start = f"warning: {cells.source}: column {cells.name(column)}"
    clash = None if column in cells.categorical else case_clash(spellings)
    if clash:
        yield f"{start} has {clash[0]!r} and {clash[1]!r}, which were taken for one; if they differ, rename one"
    if len(spellings) > max(_MANY_CATEGORIES, cells.numbers.shape[0] / 2):
        yield f"{start} became {len(spellings):,} features; if it is an identifier, {cells.how_to_drop(column)}"


def _empty_columns(cells: Cells) -> set[int]:
    columns, gaps = np.unique(cells.numbers.indices[np.isnan(cells.numbers.data)], return_counts=True)
    return set(columns[gaps == cells.numbers.shape[0]].tolist()) - cells.nominal.keys()


def _text_error(cells: Cells, with_text: set[int], missing: str) -> InputError:
    row, column = min((cells.words[column].rows[0], column) for column in with_text)
    cause = f"column {cells.name(column)} holds {excerpt(cells.words[column].first)}, not a number"
    if len(with_text) > 1:
        cause += f" ({counted(len(with_text), 'column')} hold text)"
    advice = "correct it, or add text=one-hot to encode text columns"
    if len(with_text | cells.categorical | _empty_columns(cells)) < cells.numbers.shape[1]:
        advice += f" or text=drop to leave them out, or {cells.how_to_drop(column)}"
    if missing == "error" and np.isnan(cells.numbers.data).any():
        advice += "; values are missing too, which missing=drop or missing=mean handles"
    return cells.error(row, f"{cause}; {advice}")
