"""Detects a data file's format and calls the matching reader."""

import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from hsbench.core._errors import InputError
from hsbench.data._archives import is_mat, is_npz, mat_variables, npz_variables
from hsbench.data._arff import read_arff
from hsbench.data._cells import Cells
from hsbench.data._dataset import Dataset, check_options, from_cells
from hsbench.data._libsvm import read_libsvm
from hsbench.data._parquet import read_parquet
from hsbench.data._rows import DELIMITERS, SAMPLE, array_rows, text_rows, workbook_rows
from hsbench.data._table import read_table
from hsbench.data._text import chunks, decompressed
from hsbench.data._variables import read_variables

_LIBSVM_LINE = re.compile(r"\s*([^\s,;]+|\d+(,\d+)+)\s+(qid|\d+):")
# In a file that is named as a table, the whole line must say so.
_ONLY_PAIRS = re.compile(r"\s*[-+.\d]+(\s+\d+:[-+.\deE]+)+\s*")
_ARFF_START = re.compile(r"(?:\s*%.*\n)*+\s*@(relation|attribute)\s", re.IGNORECASE)


def read(
    path: Path,
    label: int | str | None = None,
    drop: Sequence[int | str] = (),
    header: bool | None = None,
    *,
    missing: str = "error",
    text: str = "error",
) -> Dataset:
    """Read a data file of any supported format.

    `missing` is "error", "drop" or "mean", and `text` is "error", "one-hot" or "drop". Neither affects a LIBSVM file.
    Call `aligned_with` on held-out data to give it the categories and means of the training data.
    """
    check_options(missing=missing, text=text)
    cells = _binary_table(path, label, drop, header) or _text_table(path, label, drop, header)
    return read_libsvm(path) if cells is None else from_cells(cells, missing, text)


def _binary_table(path: Path, label: int | str | None, drop: Sequence[int | str], header: bool | None) -> Cells | None:
    """Return the table in a binary file, or None if the file has none of the binary formats."""
    with decompressed(path) as raw:
        head = raw.read(32)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        if is_npz(path):
            return read_variables(path, npz_variables(path), label, drop)
        return read_table(path, workbook_rows(path), label, drop, header)
    if head.startswith(b"\x93NUM"):
        return read_table(path, array_rows(path), label, drop, header)
    # A text file may start with a column named PAR1, but no control character follows it.
    if re.match(rb"PAR1[\x00-\x08\x0e-\x1f]", head):
        return read_parquet(path, label, drop)
    if is_mat(path, head):
        return read_variables(path, mat_variables(path), label, drop)
    return None


def _text_table(path: Path, label: int | str | None, drop: Sequence[int | str], header: bool | None) -> Cells | None:
    """Return the table in a text file, or None if the file is in LIBSVM format."""
    content: Any = chunks(path)
    with closing(content):
        start = next(content, "")
    if _ARFF_START.match(start):
        return read_arff(path, label, drop)
    sample = [line.partition("#")[0].strip() for line in start.split("\n", SAMPLE)[:SAMPLE]]
    has_options = label is not None or bool(drop) or header is not None
    if {".csv", ".tsv"} & {suffix.lower() for suffix in path.suffixes}:
        is_table = has_options or not _ONLY_PAIRS.fullmatch(sample[0])
    else:
        is_delimited = any(delimiter in line for line in sample for delimiter in DELIMITERS)
        is_spaced = any(" " in line for line in sample) and not any(":" in line for line in sample)
        is_table = (has_options or is_delimited or is_spaced) and not any(map(_LIBSVM_LINE.match, sample))
    if is_table:
        return read_table(path, text_rows(path), label, drop, header)
    if has_options:
        raise InputError(f"{path} is in LIBSVM format, which has no named columns; leave out label, drop and header")
    return None
