"""A data set in memory, and the meaning of its labels."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError
from hsbench.data._cells import Cells
from hsbench.data._encoding import Encoding, fit, omitted_columns
from hsbench.data._frames import cells_of_pair
from hsbench.data._labels import Labels, folded
from hsbench.data._missing import filled, kept_rows, without_notes

_CHOICES = {"missing": ("error", "drop", "mean"), "text": ("error", "one-hot", "drop")}


class _Origin(NamedTuple):
    """How a table became a data set. Held-out rows are encoded again from this, as the training data demands."""

    cells: Cells
    missing: str
    encoding: Encoding
    # The features, with NaN where a value is missing.
    unfilled: Any


class Dataset(NamedTuple):
    source: str
    features: Any
    labels: Labels
    codes: Array
    # What was left out or guessed.
    remarks: Sequence[str] = ()
    # Of a table with a header, the names of the features; of a LIBSVM file, the index of the first.
    names: Sequence[str] | None = None
    first_index: int | None = None
    # How many of the last features were added to those that it came with.
    padding: int = 0
    # A LIBSVM file has none.
    origin: _Origin | None = None

    def widened(self, count: int | None) -> "Dataset":
        """Return the data set padded with columns of zeros to `count` features."""
        if count is None:
            return self
        matrix = self.features
        if count < matrix.shape[1]:
            raise InputError(f"{self.source} has {matrix.shape[1]:,} features, more than features={count}")
        return self._replace(
            features=sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], count)),
            padding=count - matrix.shape[1],
        )

    def aligned_with(self, train: "Dataset") -> "Dataset":
        """Return these rows with the training data's columns, categories and means."""
        if self.origin is None:
            return self._with_columns_of(train)
        cells, missing, _, unfilled = self.origin
        held_out = self._replace(features=unfilled)
        matched = train.origin and _in_order_of(cells, train.origin.cells)
        if train.origin and matched:
            encoding, labels = train.origin.encoding, Labels(train.labels.declared)
            is_kept, remarks = kept_rows(matched, labels, encoding.omitted, missing)
            held_out = _encoded(matched, labels, encoding, is_kept, missing, remarks)._replace(names=train.names)
        held_out = held_out._with_columns_of(train)
        return held_out._replace(features=filled(held_out.features, train.features))

    def _with_columns_of(self, train: "Dataset") -> "Dataset":
        """Match the features by index or by name. Extra sparse features are dropped: their weight is 0."""
        matrix, d = self.features, train.features.shape[1]
        if self.first_index is not None:
            entries = matrix.tocoo()
            columns = (
                entries.col + self.first_index - (self.first_index if train.first_index is None else train.first_index)
            )
            kept = (columns >= 0) & (columns < d)
            matrix = sparse.csr_array((entries.data[kept], (entries.row[kept], columns[kept])), (matrix.shape[0], d))
            if train.first_index not in (None, self.first_index):
                text = f"{self.source} has indices from {self.first_index}, and {train.source} from {train.first_index}"
                return self._replace(features=matrix, remarks=[f"warning: {text}; features are matched by index"])
            if train.first_index is None and self.first_index == 1 and self.features.shape[1] < d:
                text = f"warning: {self.source} has no index 0 and none of {d}, and was taken to count from 1"
                return self._replace(features=matrix, remarks=[f"{text}; if it counts from 0, add 0:0 to a row"])
            return self._replace(features=matrix)
        if (
            self.names
            and train.names
            and self.names != train.names
            and not _is_one_only_numbered(self.names, train.names)
        ):
            order = column_order(self.names, train.names)
            if order is None or len(order) != len(self.names):
                odd = ", ".join(sorted({*self.names} ^ {*train.names})) or "their order"
                raise InputError(f"the test and training data must have the same columns, but differ in {odd}")
            matrix = matrix[:, order]
        elif matrix.shape[1] not in (d, d - train.padding):
            raise InputError(f"the test data has {matrix.shape[1]:,} features, and the training data {d:,}")
        return self._replace(features=matrix).widened(d)

    def signs_as_in(self, train: "Dataset", positive: str | None) -> Array:
        """These rows may lack a class, so the training data says which is positive."""
        if strange := [key for key in self.labels.keys if key not in train.labels.keys]:
            raise InputError(f"the test data has the label {_listed(strange)}, which the training data lacks")
        return self._signs_of(train._positive(positive))

    def signs(self, positive: str | None) -> Array:
        """+1 for the class `positive`, by default the larger of two labels, and −1 for the rest."""
        return self._signs_of(self._positive(positive))

    def _signs_of(self, chosen: float | str) -> Array:
        return np.array([1.0 if key == chosen else -1.0 for key in self.labels.keys])[self.codes]

    def _positive(self, positive: str | None) -> float | str:
        keys = sorted(self.labels.keys, key=lambda key: (isinstance(key, str), key))
        found = f"{self.source} has the label{'s' * (len(keys) > 1)} {_listed(keys)}"
        if len(keys) == 1:
            raise InputError(f"{found} only; classification needs two classes, one of which is positive")
        if positive is None and len(keys) > 2:
            advice = f"pick the positive class, as in positive={_listed(keys[-1:])}"
            raise InputError(f"{found}; use loss=softmax, or {advice}")
        chosen = keys[-1] if positive is None else self.labels.key(positive)
        if chosen is None or chosen not in keys:
            raise InputError(f"{found}, so positive={positive} matches no row")
        return chosen

    def responses(self, least: float) -> Array:
        for key, line in zip(self.labels.keys, self.labels.lines, strict=True):
            if isinstance(key, str) or key < least:
                bound = f" of at least {least:g}" if math.isfinite(least) else ""
                raise InputError(f"{self.source}, line {line}: the label must be a number{bound}, not {key!r}")
        return np.array(self.labels.keys, float)[self.codes]


def column_order(test: Sequence[Any], train: Sequence[Any]) -> list[int] | None:
    """Return the position in `test` of each name in `train`, or None if the names differ or `test` repeats one."""
    positions = {name: i for i, name in enumerate(test)}
    return [positions[name] for name in train] if positions.keys() == {*train} and len(positions) == len(test) else None


def _is_one_only_numbered(one: Sequence[str], other: Sequence[str]) -> bool:
    """Return whether one side has only pandas' default names 0, 1, …, which cannot be matched with real names."""
    return all(map(str.isdecimal, one)) != all(map(str.isdecimal, other)) and not {*one} & {*other}


def _listed(keys: Sequence[float | str]) -> str:
    shown = ", ".join(key if isinstance(key, str) else f"{key:g}" for key in keys[:10])
    return shown + (f" and {len(keys) - 10} more" if len(keys) > 10 else "")


def _in_order_of(cells: Cells, train: Cells) -> Cells | None:
    """Return a table with its columns in the order of the training table's, or None if it has other columns."""
    if cells.numbers.shape[1] != train.numbers.shape[1]:
        return None
    names, train_names = ([folded(name) for name in table.names or ()] for table in (cells, train))
    if not names or not train_names or names == train_names or _is_one_only_numbered(names, train_names):
        return cells
    order = column_order(names, train_names)
    return None if order is None else cells.reordered(order)


def check_options(**options: str) -> None:
    """Reject an unknown value of `missing` or `text`."""
    for name, value in options.items():
        if value not in _CHOICES[name]:
            raise InputError(f"{name} must be one of {', '.join(_CHOICES[name])}, not {value!r}")


def from_arrays(data: Any, *, missing: str = "error", text: str = "error") -> Dataset:
    """A pair (features, labels): the first an array, a data frame or a scipy sparse matrix."""
    check_options(missing=missing, text=text)
    return from_cells(cells_of_pair(data, text), missing, text)


def from_cells(cells: Cells, missing: str, text: str) -> Dataset:
    """Return the data set of a table, with its missing values and text columns handled as the options ask."""
    # Beside a plus sign, a minus sign is a class and not a missing value.
    signs = ("+", "-") if "+" in cells.labels.spellings else ()
    labels = Labels(cells.classes or signs)
    cells = without_notes(cells, labels)
    omitted = omitted_columns(cells, missing, text)
    is_kept, about_rows = kept_rows(cells, labels, omitted, missing)
    encoding, about_columns = fit(cells, omitted, is_kept, text)
    dataset = _encoded(cells, labels, encoding, is_kept, missing, about_columns + about_rows)
    return dataset._replace(features=filled(dataset.features, dataset.features))


def features_filled_from(dataset: Dataset, is_training: Array) -> Any:
    """Return the features of all rows, with missing values filled from the rows that a mask selects for training."""
    if dataset.origin is None or not np.isnan(dataset.origin.unfilled.data).any():
        return dataset.features
    unfilled = dataset._replace(features=dataset.origin.unfilled).widened(dataset.features.shape[1]).features
    return filled(unfilled, unfilled[is_training])


def _encoded(
    cells: Cells, labels: Labels, encoding: Encoding, is_kept: Array, missing: str, remarks: list[str]
) -> Dataset:
    """Return the data set of the kept rows, with NaN for the missing values that remain."""
    features, warnings = encoding.features(cells, is_kept)
    spellings, rows = list(cells.labels.spellings), np.flatnonzero(is_kept)
    codes = np.empty(len(rows), np.int32)
    for i, row in enumerate(rows.tolist()):
        try:
            codes[i] = labels.code(spellings[cells.labels.codes[row]], cells.line(row))
        except ValueError as error:
            raise cells.error(row, str(error)) from None
    remarks = [*cells.remarks, *remarks, *warnings, *labels.remarks(cells.source)]
    origin = _Origin(cells, missing, encoding, features)
    return Dataset(cells.source, features, labels, codes, remarks, encoding.names(cells), origin=origin)
