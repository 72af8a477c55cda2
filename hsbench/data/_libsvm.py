"""The LIBSVM format: a label and `index:value` pairs on each line."""

import re
from array import array
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError
from hsbench.data._dataset import Dataset
from hsbench.data._frames import MAX_FEATURES
from hsbench.data._labels import Labels
from hsbench.data._scanner import compiled_scan, scan
from hsbench.data._text import at_line, chunks, excerpt

# Below this many bytes, loading the compiler would take longer than the whole file.
_WORTH_COMPILING = 50_000


class _Chunk:
    """Some lines, as fields. What the scanner did not take for a plain number is read here, or refused."""

    def __init__(self, path: Path, chunk: str, first_line: int, is_large: bool) -> None:
        self._path = path
        self._text = text = (chunk if chunk.isascii() else re.sub(r"[^\S\n]", " ", chunk)).encode()
        most = len(text) // 2 + 1
        spans, numbers, indices = np.empty((most, 2), np.int64), np.empty(most), np.empty(most, np.int64)
        rows = np.empty((most, 2), np.int64)
        scanner, given = (compiled_scan(), np.frombuffer(text, np.uint8)) if is_large else (scan, text)
        fields, count = scanner(given, spans, numbers, indices, rows)
        self._spans, self._numbers, self._indices = spans[:fields], numbers[:fields], indices[:fields]
        self._lines, self._labels = rows[:count, 0] + first_line, rows[:count, 1]
        self.sizes = np.diff(self._labels, append=fields) - 1

    def _words(self, fields: Array) -> list[str]:
        return [self._text[start:end].decode() for start, end in self._spans[fields].tolist()]

    def _fault(self, field: int, cause: str) -> InputError:
        line = self._lines[np.searchsorted(self._labels, field, "right") - 1]
        return at_line(self._path, line, cause.replace("{}", excerpt(self._words([field])[0])))

    def codes(self, labels: Labels) -> Array:
        numbers = np.where(self._indices[self._labels] < 0, self._numbers[self._labels], np.nan)
        _, firsts, kinds = np.unique(numbers, return_index=True, return_inverse=True, equal_nan=False)
        codes, order = np.empty(len(firsts), np.int32), np.argsort(firsts)
        rows = firsts[order]
        for kind, row, word in zip(order.tolist(), rows.tolist(), self._words(self._labels[rows]), strict=True):
            if ":" in word:
                raise self._fault(self._labels[row], "it starts with {}, not with a label")
            if "," in word:
                raise self._fault(self._labels[row], "{} is several labels; keep only one label in each row")
            try:
                codes[kind] = labels.code(word, int(self._lines[row]))
            except ValueError as error:
                raise at_line(self._path, self._lines[row], str(error)) from None
        return codes[kinds]

    def entries(self) -> tuple[Array, Array]:
        """Checked indices and values, sorted within each row."""
        is_pair = np.ones(len(self._numbers), bool)
        is_pair[self._labels] = False
        self._read_unusual(np.flatnonzero(is_pair & (np.isnan(self._numbers) | (self._indices < 0))))
        for field in np.flatnonzero(is_pair & (self._indices > MAX_FEATURES))[:1]:
            raise self._fault(field, f"{{}} has an index above the limit of {MAX_FEATURES:,} features")
        index, value = self._indices[is_pair], self._numbers[is_pair]
        # A label's index is -1, so only a row that is out of order makes them fall at a pair.
        if (is_pair[1:] & (self._indices[1:] <= self._indices[:-1])).any():
            line_of = np.repeat(self._lines, self.sizes)
            order = np.lexsort((index, line_of))
            index, value = index[order], value[order]
            for bad in np.flatnonzero((line_of[1:] == line_of[:-1]) & (index[1:] == index[:-1]))[:1]:
                raise at_line(self._path, line_of[bad], f"index {index[bad]} is repeated")
        return index.astype(np.int32), value

    def _read_unusual(self, fields: Array) -> None:
        words = self._words(fields)
        if (table := _pairs(words)) is None:
            bad = next(field for field, word in zip(fields, words, strict=True) if _pairs([word]) is None)
            raise self._fault(bad, "{} is not of the form index:number")
        index, value = table.T
        for is_wrong, cause in [
            ((index < 0) | (index != np.floor(index)), "{} needs a whole index of at least 0"),
            (~np.isfinite(value), "{} is not a finite number; fill it in or remove the row"),
        ]:
            for bad in fields[is_wrong][:1]:
                raise self._fault(bad, cause)
        # An index was read as a float, so that a huge one is refused for its size and cannot wrap.
        self._indices[fields], self._numbers[fields] = np.minimum(index, MAX_FEATURES + 1), value


def _pairs(words: list[str]) -> Array:
    """As rows (index, value), or None."""
    try:
        table = np.loadtxt(words, delimiter=":", comments=None, ndmin=2) if words else np.empty((0, 2))
    except ValueError:
        return None
    return table if table.shape == (len(words), 2) else None


def read_libsvm(path: Path) -> Dataset:
    # These grow in place; joining a list of blocks would double the peak memory.
    indices, values, sizes, codes = array("i"), array("d"), array("i", [0]), array("i")
    whole: Any
    labels, line, is_large = Labels(), 1, False
    for text in chunks(path):
        is_large = is_large or len(text) > _WORTH_COMPILING
        chunk = _Chunk(path, text, line, is_large)
        parts = chunk.codes(labels), *chunk.entries(), chunk.sizes.astype(np.int32)
        for whole, part in zip((codes, indices, values, sizes), parts, strict=True):
            whole.frombytes(part.view(np.uint8).data)
        line += text.count("\n")
    if not indices:
        raise InputError(f"{path} holds no data; expected LIBSVM lines such as `1 3:0.5 7:2`, or CSV")
    columns = np.frombuffer(indices, np.int32)
    first_index = min(int(columns.min()), 1)
    columns -= first_index
    starts = np.cumsum(sizes, dtype=np.int32 if len(columns) < 2**31 else np.int64)
    features = sparse.csr_array((np.frombuffer(values), columns, starts), shape=(len(codes), int(columns.max()) + 1))
    features.eliminate_zeros()
    remarks = labels.remarks(str(path))
    return Dataset(str(path), features, labels, np.frombuffer(codes, np.int32), remarks, first_index=first_index)
