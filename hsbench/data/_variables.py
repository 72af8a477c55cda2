"""Finds the features and the labels among the variables of an .npz or .mat file."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from hsbench.core._errors import InputError, some
from hsbench.data._cells import Cells
from hsbench.data._columns import at_position, split_columns
from hsbench.data._frames import MAX_FEATURES, Column, cells_of_columns, cells_of_matrix

# A usual name may lie in a struct, and may say which part of the data it holds, as in X_train.
_USUAL = r"(?:.*\.)?(?P<before>train|test|val|valid)?_?(?:{})_?(?P<after>train|test|val|valid|tr|te)?"
_FEATURES = re.compile(_USUAL.format("x|a|data|features?|fea|inputs?"), re.IGNORECASE)
_LABELS = re.compile(_USUAL.format("y|labels?|targets?|class|gnd"), re.IGNORECASE)


def read_variables(
    path: Path, variables: Mapping[str, Any], label: int | str | None, drop: Sequence[int | str]
) -> Cells:
    """Read a matrix with a vector of labels, or a single table that has the labels in a column.

    A name in `label` or `drop` refers to a variable, and a number to a column of the matrix.
    """
    archive = _Archive(path, variables, [name for name in drop if isinstance(name, str)])
    records = [name for name in archive.names if variables[name] is not None and _has_fields(variables[name])]
    positions = [which for which in drop if isinstance(which, int)]
    if records and len(archive.names) == 1:
        return _cells_of_records(path, variables[records[0]], label, drop)
    if isinstance(label, int):
        return archive.table(label, positions)
    return archive.pair(label, positions)


class _Archive:
    def __init__(self, path: Path, variables: Mapping[str, Any], dropped: Sequence[str]) -> None:
        self._path, self._variables = path, variables
        self.names = [name for name in variables if name not in dropped]
        # A held-out file need not have every variable that is dropped from the training file.
        absent = [name for name in dropped if name not in variables]
        self._remarks = [f"warning: {path} has no variable {some(absent)} to drop"] if absent else []

    def table(self, label: int, drop: Sequence[int]) -> Cells:
        tables = [name for name in self.names if _is_table(self._variables[name])]
        single_rows = [name for name in self.names if _is_matrix(self._variables[name])]
        single_rows = [name for name in single_rows if self._variables[name].shape[:-1] == (1,)]
        name = self._features(tables or single_rows, "a table")
        matrix = self._matrix(name)
        target = self._column(matrix, label)
        labels = matrix[:, [target]]
        for other in filter(_LABELS.fullmatch, self.names):
            if other != name and _is_vector(self._variables[other]):
                cause = f"label={label} is a column of {name}; label={other} takes the variable {other} instead"
                self._remarks.append(f"warning: {self._path}: {cause}")
        return self._cells(matrix, labels, {target, *(self._column(matrix, which) for which in drop)}, [name])

    def pair(self, label: str | None, drop: Sequence[int]) -> Cells:
        target = self._labels(label)
        count = math.prod(self._variables[target].shape)
        others = {name: self._variables[name] for name in self.names if name != target}
        fitting = [name for name, value in others.items() if _is_matrix(value) and count in value.shape]
        usual = [name for name in others if _FEATURES.fullmatch(name)]
        if usual and fitting and not {*usual} & {*fitting}:
            # If the obvious features cannot be used, something else such as weights must not take their place.
            cause = f"{usual[0]} is not a matrix with a row for each of the {count:,} labels in {target}"
            raise self._error(cause, f"correct it, or add drop=[{','.join(usual)}] if the features are elsewhere")
        fitting.sort(key=lambda name: _part(name) != _part(target))
        name = self._features(fitting, f"a matrix with a row for each of the {count:,} labels in {target}")
        matrix = self._matrix(name)
        if matrix.shape[0] != count:
            matrix = matrix.T
            self._remarks.append(f"{self._path}: transposed {name}, which has a column for each label")
        left_out = {self._column(matrix, which) for which in drop}
        return self._cells(matrix, self._variables[target], left_out, [name, target])

    def _labels(self, label: str | None) -> str:
        if label is None:
            found = [name for name in self.names if _LABELS.fullmatch(name)]
            # The right-hand side of a linear system Ax = b is called b.
            found = found or [b for b in self.names if b.split(".")[-1] == "b" and b[:-1] + "A" in self.names]
        else:
            found = [label] if label in self.names else [name for name in self.names if name.lower() == label.lower()]
        if len(found) == 1 and _is_vector(self._variables[found[0]]):
            return found[0]
        vectors = [name for name in self.names if _is_vector(self._variables[name])]
        options = [f"label={name}" for name in vectors if math.prod(self._variables[name].shape) > 1]
        advice = [f"pick a variable with {' or '.join(options[:6])}"] if options and len(self.names) > 1 else []
        if any(_is_table(self._variables[name]) for name in self.names):
            advice.append("pick a column of a table with label=POSITION, from 1 or from -1 for the last")
        if len(found) == 1:
            cause = f"{found[0]} is not a vector of labels"
        else:
            cause = "it is not clear where the labels are" if label is None else f"there is no variable {label}"
        raise self._error(cause, ", or ".join(advice) or "save a matrix X and a vector y")

    def _features(self, candidates: list[str], wanted: str) -> str:
        if not candidates:
            raise self._error(f"no variable is {wanted}", "save a matrix X with a row for each label in a vector y")
        usual = [name for name in candidates if _FEATURES.fullmatch(name)]
        tables = [name for name in candidates if _is_table(self._variables[name])]
        first, *others = [name for name in usual if name in tables] or usual + tables or candidates
        if others:
            cause = f"the features could be {' or '.join([first, *others])}"
            raise self._error(cause, f"leave out all but one, as in drop=[{','.join(others)}]")
        return first

    def _matrix(self, name: str) -> Any:
        value = self._variables[name]
        if max(value.shape) > MAX_FEATURES:
            raise InputError(f"{self._path}: {name} has more than the limit of {MAX_FEATURES:,} rows or columns")
        matrix = value.reshape(-1, 1) if value.ndim == 1 else value
        return sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix

    def _column(self, matrix: Any, position: int) -> int:
        return at_position(self._path, matrix.shape[1], position)

    def _cells(self, matrix: Any, labels: Any, left_out: set[int], used: list[str]) -> Cells:
        positions: Sequence[int] = range(1, matrix.shape[1] + 1)
        if left_out:
            kept = np.delete(np.arange(matrix.shape[1]), list(left_out))
            if not len(kept):
                raise InputError(f"{self._path} has no column left for features; drop fewer")
            matrix, positions = matrix[:, kept], (kept + 1).tolist()
        target = Column(np.ravel(labels.toarray() if sparse.issparse(labels) else labels))
        if matrix.dtype.kind in "SU" and matrix.size:
            cells = cells_of_columns(str(self._path), [Column(values) for values in matrix.T], target)
        else:
            cells = cells_of_matrix(str(self._path), matrix, target)
        unused = [name for name in self.names if name not in used]
        if unused:
            self._remarks.append(f"{self._path}: read {' and '.join(used)}, and left out {some(unused)}")
        return cells._replace(positions=positions, remarks=self._remarks)

    def _error(self, cause: str, advice: str) -> InputError:
        listed = ", ".join(f"{name} ({_described(value)})" for name, value in self._variables.items())
        if any(value is None for value in self._variables.values()):
            advice += "; objects are never loaded, so save data as arrays of numbers or strings"
        return InputError(f"{self._path}: {cause}; it holds {listed or 'no variables'}; {advice}")


def _cells_of_records(path: Path, records: Any, label: int | str | None, drop: Sequence[int | str]) -> Cells:
    """Read a structured array, whose fields are named columns."""
    names = records.dtype.names
    target, kept, remarks = split_columns(path, names, label, drop)
    cells = cells_of_columns(str(path), [Column(records[names[i]]) for i in kept], Column(records[names[target]]))
    return cells._replace(names=[names[i] for i in kept], positions=[i + 1 for i in kept], remarks=remarks)


def _has_fields(value: Any) -> bool:
    fields = value.dtype.names or ()
    return bool(fields) and value.ndim == 1 and all(value.dtype[name].kind in "biufSU" for name in fields)


def _is_matrix(value: Any) -> bool:
    return value is not None and value.ndim in (1, 2) and value.dtype.kind in "biufSU"


def _is_vector(value: Any) -> bool:
    return _is_matrix(value) and (value.ndim == 1 or 1 in value.shape)


def _is_table(value: Any) -> bool:
    return _is_matrix(value) and not _is_vector(value)


def _part(name: str) -> str:
    """Return the part of the data that a usual name mentions, such as "train" for X_train."""
    match = _FEATURES.fullmatch(name) or _LABELS.fullmatch(name)
    return (match["before"] or match["after"] or "").lower() if match else ""


def _described(value: Any) -> str:
    if value is None:
        return "objects"
    kind = "sparse " if sparse.issparse(value) else "complex " if value.dtype.kind == "c" else ""
    return kind + ("×".join(map(str, value.shape)) or "one value")
