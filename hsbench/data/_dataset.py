"""A data set in memory, and the meaning of its labels."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError

MAX_FEATURES = 100_000_000
MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "?", "-"])


def folded(text: str) -> str:
    """One spelling for a word in any case and any Unicode form, and with or without Weka's quotes."""
    word = text.strip()
    if len(word) > 2 and word[0] == word[-1] == "'":
        word = word[1:-1]
    return word.lower() if word.isascii() else unicodedata.normalize("NFKC", word.casefold())


def label_key(text: str) -> float | str:
    """What makes two labels the same: their value if they are numbers, else the word in any case."""
    word = folded(text).replace("−", "-")
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return word


def is_missing(key: float | str) -> bool:
    return key in MISSING if isinstance(key, str) else not math.isfinite(key)


class Labels:
    """One label for each row, kept as codes, with the line on which each distinct label first stands."""

    def __init__(self) -> None:
        self.keys: list[float | str] = []
        self.lines: list[int] = []
        self._by_text: dict[str, int] = {}
        self._by_key: dict[float | str, int] = {}

    def code(self, text: str, line: int) -> int:
        code = self._by_text.get(text)
        if code is None:
            key = label_key(text)
            if is_missing(key):
                raise ValueError(f"the label is missing ({text.strip()!r}); fill it in or remove the row")
            code = self._by_text[text] = self._by_key.setdefault(key, len(self.keys))
            if code == len(self.keys):
                self.keys.append(key)
                self.lines.append(line)
        return code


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
        """Return these rows with the training data's columns. Extra sparse features are dropped: their weight is 0."""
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
            raise InputError(f"{found}; pick the positive class, as in positive={_listed(keys[-1:])}")
        chosen = keys[-1] if positive is None else label_key(positive)
        if chosen not in keys:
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


def from_arrays(data: Any, *, missing: str = "error", text: str = "error") -> Dataset:
    """A pair (features, labels): the first an array, a data frame or a scipy sparse matrix."""
    try:
        matrix, column = data
        features = sparse.csr_array(matrix if sparse.issparse(matrix) else _as_numbers(matrix), dtype=float, copy=True)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("data must be a file name or a pair (matrix of numbers, labels)") from None
    column = np.ravel(column)
    if features.ndim != 2 or features.shape[0] != len(column) or 0 in features.shape:
        raise InputError(f"data has features of shape {features.shape} and {len(column)} labels; give a row for each")
    if features.shape[1] > MAX_FEATURES:
        raise InputError(f"data has {features.shape[1]:,} features, more than the limit of {MAX_FEATURES:,}")
    features.sum_duplicates()
    features.eliminate_zeros()
    for position in np.flatnonzero(~np.isfinite(features.data))[:1]:
        row = np.searchsorted(features.indptr, position, "right")
        raise InputError(f"data, row {row}: a feature is {features.data[position]}; fill it in or remove the row")
    labels, codes = Labels(), np.empty(len(column), np.int32)
    for row, label in enumerate(column.tolist()):
        try:
            codes[row] = labels.code("" if label is None else str(label), row + 1)
        except ValueError as error:
            raise InputError(f"data, row {row + 1}: {error}") from None
    names = [folded(str(name)) for name in getattr(matrix, "columns", ())]
    return Dataset("data", features, labels, codes, names=names or None)


def _as_numbers(matrix: Any) -> Array:
    for name, dtype in matrix.dtypes.items() if hasattr(matrix, "columns") and hasattr(matrix.dtypes, "items") else ():
        if dtype.kind in "mM":
            raise InputError(f"data: the column {name} holds times; make them numbers, or leave it out")
    return np.ma.filled(matrix.astype(float), np.nan) if np.ma.isMaskedArray(matrix) else np.asarray(matrix, float)
