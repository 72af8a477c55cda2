"""Parses the numbers in a table's cells, with any locale's decimal and thousands separators."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from hsbench.core._errors import InputError
from hsbench.data._labels import MISSING
from hsbench.data._text import at_line, excerpt

_TRUTH = {"true": 1.0, "false": 0.0}
# The minus sign and the full-width punctuation of East Asian input. `float` reads full-width digits by itself.
_ASCII_SIGNS = str.maketrans("−－＋．，％", "--+.,%")
_OTHER = {".": ",", ",": "."}
# Thousands, and then perhaps decimals after another mark.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'’\s])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")


def _parsed(cell: str) -> tuple[float, str, str]:
    """The number, or NaN; the decimal mark that the cell shows, if it does; and its mark of thousands.

    With both marks the same, as in 1,234, that is in doubt, and the number is for a decimal mark.
    """
    word, unit = (cell if cell.isascii() else cell.translate(_ASCII_SIGNS)).strip().lower(), 1.0
    if word in _TRUTH:
        return _TRUTH[word], "", ""
    if word.endswith("%"):
        word, unit = word[:-1].rstrip(), 100.0
    decimal, thousands = "," if "," in word else "." if "." in word else "", ""
    if _DOUBTFUL.fullmatch(word):
        thousands = decimal
    elif grouped := _GROUPED.fullmatch(word):
        thousands = grouped[1]
        decimal, word = grouped[2] or _OTHER.get(thousands, ""), word.replace(thousands, "")
    try:
        return (math.nan if "_" in word else float(word.replace(",", ".")) / unit), decimal, thousands
    except ValueError:
        return math.nan, "", ""


def number(cell: str) -> float | None:
    value = _parsed(cell)[0]
    return value if math.isfinite(value) else None


def is_gap(cell: str) -> bool:
    """Return whether a cell is empty, or holds a word that stands for a missing value."""
    return cell.strip().casefold() in MISSING


def cell_value(cell: str) -> float | None:
    """Return a cell's number, NaN if it is missing, or None if it holds text. Unlike `number`, it allows infinity."""
    value = _parsed(cell)[0]
    return None if math.isnan(value) and not is_gap(cell) else value


class Numbers:
    """Reads the cells of one file, and holds them to one decimal mark."""

    def __init__(self, path: Path, delimiter: str) -> None:
        self._path, self._delimiter = path, delimiter
        self._mark, self._is_grouped = "", False
        # By mark: where a number such as 1,234 stands among the values, and the error if nothing settles it.
        self._doubtful: dict[str, list[int]] = {",": [], ".": []}
        self._doubts: dict[str, InputError] = {}

    def read(self, cell: str, line: int, name: str, place: int) -> float | None:
        """Return the cell's number, NaN if it is missing, or None if it holds text.

        `place` is the number under which `thousands` gives the cell back.
        """
        value, decimal, thousands = _parsed(cell)
        if math.isnan(value):
            return math.nan if is_gap(cell) else None
        if decimal and decimal == thousands:
            self._doubtful[decimal].append(place)
            if decimal not in self._doubts:
                cause = (
                    "may hold a decimal comma or thousands" if decimal == "," else "has a point among decimal commas"
                )
                advice = "use decimal points and no thousands separator"
                self._doubts[decimal] = at_line(self._path, line, f"{excerpt(cell)} in column {name} {cause}; {advice}")
        elif decimal:
            if self._mark == _OTHER[decimal]:
                cause = "numbers have both points and commas for decimals; use one decimal mark"
                raise at_line(self._path, line, f"{excerpt(cell)} in column {name}: {cause}")
            self._mark, self._is_grouped = decimal, self._is_grouped or thousands in _OTHER
        return value

    @property
    def is_unsettled(self) -> bool:
        """Whether only habit decides: a file with semicolons may come from anywhere."""
        return self._delimiter == ";" and not self._mark and any(self._doubtful.values())

    def thousands(self) -> Iterator[int]:
        """Once all is read: the places of the doubtful numbers that are a thousand times what was given."""
        # Semicolons go with decimal commas. Elsewhere 1,234 is doubtful until a cell such as 0,5 settles it.
        mark = self._mark or ("," if self._delimiter == ";" and not self._doubtful["."] else ".")
        other = _OTHER[mark]
        if self._doubtful[other] and not (self._is_grouped or self._mark == "."):
            raise self._doubts[other]
        yield from self._doubtful[other]
