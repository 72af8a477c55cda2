"""Weka's ARFF format, with dense or sparse rows."""

import csv
import re
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hsbench.core._errors import InputError
from hsbench.data._columns import column, usual_label
from hsbench.data._dataset import Dataset, Labels, folded
from hsbench.data._numbers import Numbers, number
from hsbench.data._text import at_line, excerpt, lines

_ATTRIBUTE = re.compile(r"""@attribute\s+('(?:\\.|[^'])*'|"[^"]*"|[^\s{]+)\s*(\S.*)""", re.IGNORECASE)
_SPARSE_ENTRY = re.compile(r"""\s*(\d{1,9})\s+('(?:\\.|[^'])*'|"[^"]*"|[^,]*?)\s*(?:,|$)""")


class _Attribute(NamedTuple):
    name: str
    # Of a nominal one.
    choices: list[str]

    @property
    def indicators(self) -> list[str]:
        """The choices that get a feature each; none if the values are numbers."""
        if all(number(choice) is not None for choice in self.choices):
            return []
        return self.choices[1:] if len(self.choices) == 2 else self.choices


def _cells(text: str) -> list[str]:
    delimiter = "," if "," in text or "\t" not in text else "\t"
    quote = "'" if "'" in text and '"' not in text.partition("'")[0] else '"'
    [cells] = csv.reader([text], delimiter=delimiter, quotechar=quote, escapechar="\\", skipinitialspace=True)
    return [cell.strip() for cell in cells]


def _attributes(path: Path, numbered: Iterator[tuple[int, str]]) -> list[_Attribute]:
    found: list[_Attribute] = []
    for line, text in numbered:
        if text.lower().startswith("@data"):
            return found
        if match := _ATTRIBUTE.match(text):
            choices = _cells(match[2][1:].rpartition("}")[0]) if match[2].startswith("{") else []
            found.append(_Attribute(_cells(match[1])[0], choices))
        elif not text.lower().startswith("@relation"):
            raise at_line(path, line, f"{excerpt(text)} is neither @attribute nor @data")
    raise InputError(f"{path} has no @data line")


def _row(path: Path, line: int, text: str, count: int) -> dict[int, str]:
    if not text.startswith("{"):
        if len(cells := _cells(text)) != count:
            raise at_line(path, line, f"{len(cells)} cells where there are {count} attributes: a ragged row")
        return dict(enumerate(cells))
    inner = text[1:].removesuffix("}").strip()
    row = {int(i): "".join(_cells(cell)) for i, cell in _SPARSE_ENTRY.findall(inner)}
    if not text.endswith("}") or _SPARSE_ENTRY.sub("", inner) or max(row, default=0) >= count:
        raise at_line(path, line, f"not a sparse row of {count} attributes, such as {{0 1.5, 3 yes}}")
    return row


def read_arff(path: Path, label: int | str | None, drop: Sequence[int | str]) -> Dataset:
    stripped = ((line, text.strip()) for line, text in enumerate(lines(path), 1))
    numbered = ((line, text) for line, text in stripped if text and not text.startswith("%"))
    try:
        return _dataset(path, _attributes(path, numbered), numbered, label, drop)
    except csv.Error as error:
        raise InputError(f"{path}: {error}; is a quote left open?") from None


def _dataset(
    path: Path,
    attributes: list[_Attribute],
    numbered: Iterator[tuple[int, str]],
    label: int | str | None,
    drop: Sequence[int | str],
) -> Dataset:
    names, remarks = [attribute.name for attribute in attributes], []
    target = usual_label(names) if label is None else column(path, names, label)
    if target is None:
        target = column(path, names, -1)
        remarks.append(f"{path}: took the last attribute, {names[target]}, for the label; label=NAME picks another")
    elif label is None and target < len(names) - 1:
        remarks.append(f"warning: {path}: took {names[target]} for the label, by its name; label=-1 takes the last")
    left_out = {target, *(column(path, names, which) for which in drop)}
    kept, features, first = {i: a for i, a in enumerate(attributes) if i not in left_out}, list[str](), {}
    for i, attribute in kept.items():
        first[i] = len(features)
        features += [f"{attribute.name}={choice}" for choice in attribute.indicators] or [attribute.name]
    indicators = {i: attribute.indicators for i, attribute in kept.items() if attribute.indicators}
    if indicators:
        remarks.append(f"{path}: one-hot encoded the attributes {', '.join(names[i] for i in indicators)}")
    # A sparse row leaves out zeros, and so each nominal attribute's first choice.
    defaults = {i: (attributes[i].choices or ["0"])[0] for i in (target, *(i for i in kept if kept[i].choices))}
    numbers, labels = Numbers(path, ","), Labels()
    rows, columns, values, codes = array("i"), array("i"), array("d"), array("i")
    for line, text in numbered:
        row = defaults | _row(path, line, text, len(attributes))
        for i, cell in ((i, cell) for i, cell in row.items() if i in kept):
            if i in indicators and cell not in kept[i].choices:
                cause = "a missing value" if cell == "?" else f"{excerpt(cell)}, which is not declared"
                raise at_line(path, line, f"attribute {names[i]} has {cause}; correct it, or add drop=[{names[i]}]")
            if i not in indicators or cell in indicators[i]:
                rows.append(len(codes))
                columns.append(first[i] + (indicators[i].index(cell) if i in indicators else 0))
                values.append(1.0 if i in indicators else numbers.read(cell, line, names[i], len(values)))
        try:
            codes.append(labels.code(row[target], line))
        except ValueError as error:
            raise at_line(path, line, str(error)) from None
    if not codes or not features:
        raise InputError(f"{path} has no rows, or no attribute left for features")
    matrix = sparse.csr_array((values, (rows, columns)), (len(codes), len(features)))
    matrix.eliminate_zeros()
    return Dataset(str(path), matrix, labels, np.frombuffer(codes, np.int32), remarks, list(map(folded, features)))
