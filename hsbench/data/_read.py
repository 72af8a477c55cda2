"""Detects a data file's format and calls the matching reader."""

import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from hsbench.core._errors import InputError
from hsbench.data._arff import read_arff
from hsbench.data._dataset import Dataset
from hsbench.data._libsvm import read_libsvm
from hsbench.data._rows import DELIMITERS, SAMPLE, array_rows, text_rows, workbook_rows
from hsbench.data._table import read_table
from hsbench.data._text import chunks, decompressed

_LIBSVM_LINE = re.compile(r"\s*([^\s,;]+|\d+(,\d+)+)\s+(qid|\d+):")
# In a file that is named as a table, the whole line must say so.
_ONLY_PAIRS = re.compile(r"\s*[-+.\d]+(\s+\d+:[-+.\deE]+)+\s*")
_ARFF_START = re.compile(r"(?:\s*%.*\n)*+\s*@(relation|attribute)\s", re.IGNORECASE)
_BINARY = {b"PK\x03\x04": workbook_rows, b"\x93NUM": array_rows}


def read(
    path: Path,
    label: int | str | None = None,
    drop: Sequence[int | str] = (),
    header: bool | None = None,
    *,
    missing: str = "error",
    text: str = "error",
) -> Dataset:
    with decompressed(path) as raw:
        rows = _BINARY.get(raw.read(4))
    if rows:
        return read_table(path, rows(path), label, drop, header)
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
    return read_libsvm(path)
