"""Rejects missing values, drops their rows, or fills them with means, as the option `missing` asks."""

from collections.abc import Collection
from typing import Any

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import counted
from hsbench.data._cells import Cells
from hsbench.data._labels import Labels


def _has_label(cells: Cells, labels: Labels) -> Array:
    return np.array([not labels.is_missing(word) for word in cells.labels.spellings])[cells.labels.codes]


def without_notes(cells: Cells, labels: Labels) -> Cells:
    """Ignore text that stands only in rows without a label, so that a footnote does not make a text column."""
    has_label = _has_label(cells, labels)
    return cells._replace(words={i: words for i, words in cells.words.items() if has_label[words.rows].any()})


def kept_rows(cells: Cells, labels: Labels, omitted: Collection[int], missing: str) -> tuple[Array, list[str]]:
    """Return a mask of the rows that stay, and what to tell the user. Gaps in `omitted` columns do not count."""
    rows, columns = cells.entries_where(np.isnan(cells.numbers.data))
    counts = ~np.isin(columns, list(omitted))
    rows, columns = rows[counts], columns[counts]
    has_label = _has_label(cells, labels)
    is_complete = has_label.copy()
    is_complete[rows] = False
    if is_complete.all():
        return is_complete, []
    if not has_label.any():
        raise cells.error(0, "the label is missing, here and in every other row; give each row a label")
    if missing == "error" and not has_label[is_complete.argmin()]:
        option = "drop" if is_complete.any() else "mean"
        cause = f"the label is missing; fill it in, or leave out such rows with missing={option}"
        raise cells.error(int(is_complete.argmin()), cause)
    if missing == "error":
        options = "missing=drop to leave out such rows or " if is_complete.any() else ""
        advice = f"add {options}missing=mean to fill in the column's mean, or {cells.how_to_drop(columns[0])}"
        raise cells.error(rows[0], f"column {cells.name(columns[0])} has a missing value; {advice}")
    if missing == "drop" and not is_complete.any():
        worst = int(np.bincount(columns).argmax())
        cause = f"every row has a missing value, most often in column {cells.name(worst)}, so missing=drop leaves none"
        raise cells.error(rows[columns == worst][0], f"{cause}; use missing=mean, or {cells.how_to_drop(worst)}")
    is_kept, remarks = is_complete if missing == "drop" else has_label, []
    if not is_kept.all():
        lacking = "a missing value" if missing == "drop" else "no label"
        remarks.append(f"{cells.source}: left out {np.sum(~is_kept):,} of {len(is_kept):,} rows, which have {lacking}")
    filled = columns[is_kept[rows]]
    if len(filled):
        names = cells.listed(np.unique(filled))
        gaps = counted(len(filled), "missing value")
        remarks.append(f"{cells.source}: filled {gaps} in {names} with the mean of the training rows")
    return is_kept, remarks


def filled(matrix: Any, train: Any) -> Any:
    """Return a CSR matrix with each NaN replaced by the mean of the known values in that column of `train`.

    A column that has no known value gets 0.
    """
    is_gap = np.isnan(matrix.data)
    if not is_gap.any():
        return matrix
    n, d = train.shape
    is_unknown = np.isnan(train.data)
    known = n - np.bincount(train.indices[is_unknown], minlength=d)
    sums = np.bincount(train.indices[~is_unknown], train.data[~is_unknown], minlength=d)
    matrix = matrix.copy()
    matrix.data[is_gap] = (sums / np.maximum(known, 1))[matrix.indices[is_gap]]
    matrix.eliminate_zeros()
    return matrix
