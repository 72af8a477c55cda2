"""Weka's ARFF format, with dense or sparse rows."""

import csv
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from scipy import sparse

from hsbench.core._errors import InputError
from hsbench.data._categories import category_key
from hsbench.data._cells import Cells, Words
from hsbench.data._columns import column, usual_label
from hsbench.data._numbers import Numbers, cell_value, number
from hsbench.data._text import at_line, excerpt, lines

_ATTRIBUTE = re.compile(r"""@attribute\s+('(?:\\.|[^'])*'|"[^"]*"|[^\s{]+)\s*(\S.*)""", re.IGNORECASE)
_SPARSE_ENTRY = re.compile(r"""\s*(\d{1,9})\s+('(?:\\.|[^'])*'|"[^"]*"|[^,]*?)\s*(?:,|$)""")
_TOKEN = re.compile(r"""'((?:\\.|[^'\\])*)'|"((?:\\.|[^"\\])*)"|(%.*)|([^\s,]+)""")


class _Attribute:
    def __init__(self, name: str, kind: str, choices: list[str]) -> None:
        self.name, self.choices = name, list(dict.fromkeys(choices))
        self.may_hold_text = kind.lower().startswith(("string", "date"))
        keys = [category_key(choice) for choice in self.choices]
        are_distinct = len(set(keys)) == len(keys)
        # A choice that is a number is stored as one, so that it matches the same number in a file of another format.
        self._numbers = {key for key in keys if isinstance(key, float) and are_distinct}
        self._stored = {c: key if key in self._numbers else c for c, key in zip(self.choices, keys, strict=True)}
        # The choices 0 and 1 already are a feature of 0 and 1, in whichever order they are declared.
        self.needs_encoding = bool(keys) and not (are_distinct and set(keys) <= {0, 1})

    def choice(self, cell: str) -> float | str | None:
        """Return the declared choice in a cell, NaN if it is missing, or None if it is not declared."""
        if cell in self._stored:
            return self._stored[cell]
        if number(cell) in self._numbers:
            return number(cell)
        return math.nan if cell in ("?", "") else None


def _tokens(text: str) -> list[str]:
    """Split text as Weka does: at commas and white space outside quotes, and up to a comment."""
    matches = (match for match in _TOKEN.finditer(text) if match[3] is None)
    return [match[4] or re.sub(r"\\(.)", r"\1", match[1] or match[2] or "").strip() for match in matches]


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
            listed = match[2][1:].rpartition("}")[0] if match[2].startswith("{") else ""
            choices = _cells(listed) if "," in listed or "\t" in listed.strip() else _tokens(listed)
            found.append(_Attribute(_cells(match[1])[0], match[2], choices))
        elif not text.lower().startswith("@relation"):
            raise at_line(path, line, f"{excerpt(text)} is neither @attribute nor @data")
    raise InputError(f"{path} has no @data line")


def _row(path: Path, line: int, text: str, count: int) -> dict[int, str]:
    if not text.startswith("{"):
        # Commas are tried first, since many writers leave a value such as New York without quotes.
        cells = _cells(text)
        if (len(cells) != count or " %" in text) and "" not in cells[:-1] and len(_tokens(text)) == count:
            cells = _tokens(text)
        if len(cells) != count:
            raise at_line(path, line, f"{len(cells)} cells where there are {count} attributes: a ragged row")
        return dict(enumerate(cells))
    inner = text[1:].removesuffix("}").strip()
    tokens = _tokens(inner)
    are_pairs = len(tokens) % 2 == 0 and all(i.isdecimal() and len(i) < 10 and int(i) < count for i in tokens[::2])
    if are_pairs and text.endswith("}"):
        return dict(zip(map(int, tokens[::2]), tokens[1::2], strict=True))
    row = {int(i): "".join(_cells(cell)) for i, cell in _SPARSE_ENTRY.findall(inner)}
    if not text.endswith("}") or _SPARSE_ENTRY.sub("", inner) or max(row, default=0) >= count:
        raise at_line(path, line, f"not a sparse row of {count} attributes, such as {{0 1.5, 3 yes}}")
    return row


def read_arff(path: Path, label: int | str | None, drop: Sequence[int | str]) -> Cells:
    stripped = ((line, text.strip()) for line, text in enumerate(lines(path), 1))
    numbered = ((line, text) for line, text in stripped if text and not text.startswith("%"))
    try:
        return _table(path, _attributes(path, numbered), numbered, label, drop)
    except csv.Error as error:
        raise InputError(f"{path}: {error}; is a quote left open?") from None


def _table(
    path: Path,
    attributes: list[_Attribute],
    numbered: Iterator[tuple[int, str]],
    label: int | str | None,
    drop: Sequence[int | str],
) -> Cells:
    names, remarks = [attribute.name for attribute in attributes], []
    target = usual_label(names) if label is None else column(path, names, label)
    if target is None:
        target = column(path, names, -1)
        remarks.append(f"{path}: took the last attribute, {names[target]}, for the label; label=NAME picks another")
    elif label is None and target < len(names) - 1:
        remarks.append(f"warning: {path}: took {names[target]} for the label, by its name; label=-1 takes the last")
    left_out = {target, *(column(path, names, which) for which in drop)}
    kept = [i for i in range(len(names)) if i not in left_out]
    position = {i: position for position, i in enumerate(kept)}
    # A sparse row leaves out zeros, and so each nominal attribute's first choice.
    defaults = {i: (attributes[i].choices or ["0"])[0] for i in (target, *(i for i in kept if attributes[i].choices))}
    numbers, labels, words = Numbers(path, ","), Words(), defaultdict[int, Words](Words)
    rows, columns, values, row_lines = array("i"), array("i"), array("d"), array("q")
    for line, text in numbered:
        row = defaults | _row(path, line, text, len(attributes))
        for i, cell in ((i, cell) for i, cell in row.items() if i in position):
            value = _value(attributes[i], cell, numbers, line)
            if value is None:
                cause = "which is not declared" if attributes[i].choices else "not a number"
                advice = f"correct it, or leave the attribute out with drop=[{i + 1}]"
                raise at_line(path, line, f"attribute {names[i]} has {excerpt(cell)}, {cause}; {advice}")
            if isinstance(value, str):
                words[position[i]].add(len(row_lines), value)
            elif value != 0:
                rows.append(len(row_lines))
                columns.append(position[i])
                values.append(value)
        labels.add(len(row_lines), row[target])
        row_lines.append(line)
    if not row_lines or not kept:
        raise InputError(f"{path} has no rows, or no attribute left for features")
    return Cells(
        str(path),
        sparse.csr_array((values, (rows, columns)), (len(row_lines), len(kept))),
        labels,
        dict(words),
        names=[names[i] for i in kept],
        positions=[i + 1 for i in kept],
        lines=row_lines,
        nominal={position[i]: attributes[i].choices for i in kept if attributes[i].needs_encoding},
        classes=[choice for choice in attributes[target].choices if choice not in ("?", "")],
        remarks=remarks,
    )


def _value(attribute: _Attribute, cell: str, numbers: Numbers, line: int) -> float | str | None:
    """Return a cell as a number or as text, NaN if it is missing, or None if its attribute does not allow it."""
    if attribute.choices:
        return attribute.choice(cell)
    if not attribute.may_hold_text:
        return numbers.read(cell, line, attribute.name, place=0)
    value = cell_value(cell)
    return cell if value is None else value
