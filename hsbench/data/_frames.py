"""Reads tables whose columns have types: arrays, sparse matrices and data frames."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError
from hsbench.data._cells import Cells, Words
from hsbench.data._labels import MISSING

MAX_FEATURES = 100_000_000
_NOT_A_PAIR = "data must be a file name or a pair (matrix of numbers, labels)"


class Column(NamedTuple):
    # An array of numbers with NaN for a missing value, or of objects with None or NaN.
    values: Array
    is_categorical: bool = False


def cells_of_pair(data: Any, text: str) -> Cells:
    """Read a pair (features, labels), in which the first is an array, a data frame or a scipy sparse matrix."""
    try:
        matrix, target = data
        labels = _pandas_column(target) if _is_pandas(target) and target.ndim == 1 else _label_column(target)
        names = [str(name) for name in getattr(matrix, "columns", ())] or None
        if _is_pandas(matrix) and names:
            cells = cells_of_columns("data", _frame_columns(matrix, text), labels)
        elif sparse.issparse(matrix):
            cells = cells_of_matrix("data", matrix, labels)
        else:
            cells = _cells_of_array(matrix, labels, text)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(_NOT_A_PAIR) from None
    return cells._replace(names=names)


def cells_of_matrix(source: str, matrix: Any, labels: Column) -> Cells:
    """Read a dense or sparse matrix of numbers."""
    _check_shape(source, matrix.shape, labels)
    numbers = sparse.csr_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float), dtype=float, copy=True)
    numbers.sum_duplicates()
    numbers.eliminate_zeros()
    values = labels.values.tolist()
    words = Words("" if _is_null(value) else _as_text(value) for value in values)
    return Cells(source, numbers, words, classes=[w for w in words.spellings if w] if labels.is_categorical else ())


def cells_of_columns(source: str, columns: Sequence[Column], labels: Column) -> Cells:
    """Read columns that may hold numbers, text or both."""
    numbers, words = np.zeros((len(columns[0].values), len(columns))), defaultdict[int, Words](Words)
    for i, column in enumerate(columns):
        if column.values.dtype.kind in "biuf":
            numbers[:, i] = column.values
            continue
        for row, value in enumerate(column.values.tolist()):
            cell = _cell(value, column.is_categorical)
            if not isinstance(cell, str):
                numbers[row, i] = cell
            else:
                words[i].add(row, cell)
    categorical = frozenset(i for i, column in enumerate(columns) if column.is_categorical)
    return cells_of_matrix(source, numbers, labels)._replace(words=dict(words), categorical=categorical)


def _check_shape(source: str, shape: tuple[int, ...], labels: Column) -> None:
    count = len(labels.values)
    if len(shape) != 2 or shape[0] != count or 0 in shape:
        raise InputError(f"{source} has features of shape {shape} and {count} labels; give a row for each")
    if shape[1] > MAX_FEATURES:
        raise InputError(f"{source} has {shape[1]:,} features, more than the limit of {MAX_FEATURES:,}")


def _is_null(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _as_text(value: object) -> str:
    return (value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)).strip()


def _cell(value: Any, is_categorical: bool) -> float | str:
    """Return a cell as a number, as NaN if it is missing, or else as text."""
    if _is_null(value):
        return math.nan
    if not isinstance(value, str | bytes):
        try:
            return float(value)
        except (TypeError, ValueError, OverflowError):
            pass
    word = _as_text(value)
    # A declared category such as NA is a value like any other.
    if not word or (not is_categorical and word.casefold() in MISSING):
        return math.nan
    try:
        parsed = float(word)
    except ValueError:
        return word
    return parsed if math.isfinite(parsed) and "_" not in word else word


def _is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc")


def _label_column(target: Any) -> Column:
    if np.ma.isMaskedArray(target):
        return Column(np.array(target.ravel().tolist(), object))
    return Column(np.ravel(target))


def _pandas_column(series: Any) -> Column:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        return Column(series.to_numpy())
    values = np.where(series.isna().to_numpy(bool), None, series.astype(object).to_numpy())
    return Column(values, is_categorical=series.dtype.name == "category")


def _frame_columns(frame: Any, text: str) -> list[Column]:
    for name, dtype in frame.dtypes.items():
        if dtype.kind in "mM" and text == "error":
            advice = "make them numbers, or leave it out, as text=drop does"
            raise InputError(f"data: the column {name} holds times; {advice}")
    return [_pandas_column(series) for _, series in frame.items()]


def _cells_of_array(matrix: Any, labels: Column, text: str) -> Cells:
    try:
        is_masked = np.ma.isMaskedArray(matrix)
        numbers = np.ma.filled(matrix.astype(float), np.nan) if is_masked else np.asarray(matrix, float)
    except (TypeError, ValueError):
        objects = np.asarray(matrix, object)
        if objects.ndim != 2:
            raise
        if text == "error":
            raise InputError(f"{_NOT_A_PAIR}; if some columns hold text, add text=one-hot or text=drop") from None
        return cells_of_columns("data", [Column(values) for values in objects.T], labels)
    return cells_of_matrix("data", numbers, labels)
