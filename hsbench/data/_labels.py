"""Decides which labels are the same class, and which words stand for a missing value."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

_SPREADSHEET_ERRORS = ["#n/a", "#div/0!", "#value!", "#num!", "#null!"]
MISSING = frozenset(["", "na", "n/a", "<na>", "nan", "-nan", "null", "?", "-", *_SPREADSHEET_ERRORS])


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


def case_clash(spellings: Iterable[str]) -> tuple[str, str] | None:
    """Return the first two words that differ only in case, or None if there are no such words."""
    seen: dict[str, str] = {}
    for text in spellings:
        word = unicodedata.normalize("NFKC", text.strip().strip("'"))
        first = seen.setdefault(word.casefold(), word)
        if first != word and isinstance(label_key(word), str):
            return first, word
    return None


class Labels:
    """One label for each row, kept as codes, with the line on which each distinct label first stands.

    Classes that the file declares stay distinct, even if they differ only in case or look like a missing value.
    """

    def __init__(self, declared: Sequence[str] = ()) -> None:
        self.keys: list[float | str] = []
        self.lines: list[int] = []
        self.declared = declared
        self._by_text: dict[str, int] = {}
        self._by_key: dict[float | str, int] = {}
        counts = Counter(map(label_key, set(declared)))
        self._shared = {key for key, count in counts.items() if count > 1}
        self._exact = {text for text in declared if label_key(text) in self._shared or is_missing(label_key(text))}

    def key(self, text: str) -> float | str | None:
        """Return the class that `text` names, or None if it could be any of several declared classes."""
        if text.strip() in self._exact:
            return text.strip()
        key = label_key(text)
        return None if key in self._shared else key

    def is_missing(self, text: str) -> bool:
        return text.strip() not in self._exact and is_missing(label_key(text))

    def code(self, text: str, line: int) -> int:
        code = self._by_text.get(text)
        if code is None:
            if self.is_missing(text):
                raise ValueError(f"the label is missing ({text.strip()!r}); fill it in or remove the row")
            key = self.key(text)
            if key is None:
                raise ValueError(f"the label {text.strip()!r} fits several declared classes; spell it as declared")
            code = self._by_text[text] = self._by_key.setdefault(key, len(self.keys))
            if code == len(self.keys):
                self.keys.append(key)
                self.lines.append(line)
        return code

    def remarks(self, source: str) -> list[str]:
        """Return a warning if labels that differ in case were taken for one class."""
        words = (text for text, code in self._by_text.items() if isinstance(self.keys[code], str))
        clash = case_clash(word for word in words if word.strip() not in self._exact)
        if not clash:
            return []
        return [f"warning: {source}: took the labels {clash[0]!r} and {clash[1]!r} for one; if they differ, rename one"]
