"""A table of text, and its forms for a terminal, a notebook, pandas, Markdown and LaTeX."""

import dataclasses
import html
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hsbench.core._errors import InputError, paragraph, printable, unknown
from hsbench.report._labels import Label
from hsbench.report.tables._latex import latex, latex_number

_NUMERIC = re.compile(r"[-+]?\d[\d,.e+\-%/ ]*(\(.*\))?|[∞–]( \(.*\))?|")
_WIDTH, _GAP = 80, 2
# The minimum width of a wrapped text column, and the minimum and maximum width of the columns that identify a row.
_NARROWEST, _NARROWEST_KEY, _WIDEST_KEY = 13, 22, 32
_BEFORE = r"""% Needs \usepackage{booktabs}.
{\small\setlength{\tabcolsep}{4pt}\sbox0{%"""
_AFTER = r"""\end{tabular}}% With graphicx, a table that is too wide shrinks to the line.
\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi\usebox0}%
"""


class BadText(str):
    """Text that the HTML report highlights as a failure."""

    tone = "bad"


class GoodText(str):
    tone = "good"


class Number(str):
    """A rounded number that remembers its value."""

    value: float
    is_best = is_bad = False

    @property
    def tone(self) -> str:
        return "bad" if self.is_bad else "best" if self.is_best else ""


def _rounded(value: float, digits: int) -> str:
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞"
    if abs(value) >= 1e7 or abs(value) < 10 ** (digits - 1):
        return f"{value:.{digits}g}"
    return f"{value:,.0f}" if value >= 1000 or 2 * value != int(2 * value) else f"{value:g}"


def number(value: float | None, digits: int = 3, is_bad: bool = False) -> Number:
    exact = math.nan if value is None else value
    shown = Number(_rounded(exact, digits))
    shown.value, shown.is_bad = exact, is_bad
    return shown


def digits_to_tell_apart(values: Iterable[float]) -> int:
    """Return the fewest digits, from 4 to 8, with which no two different values look the same."""
    different = set(values)
    return next((n for n in range(4, 8) if len({_rounded(value, n) for value in different}) == len(different)), 8)


def import_pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("frame() needs pandas; add it with `pip install pandas`, or the extra [pandas]") from None
    return pandas


def _folded(text: str, width: int) -> list[str]:
    """Wrap the text, breaking after a space, a comma or a colon where possible."""
    lines = [""]
    for word in re.findall(rf"[^ ,:]{{0,{max(width - 1, 1)}}}[ ,:]|[^ ,:]{{1,{width}}}", text):
        if len(lines[-1] + word.rstrip()) > width:
            lines.append("")
        lines[-1] += word
    return [line.rstrip() for line in lines]


@dataclasses.dataclass(frozen=True, repr=False)
class Table:
    """A table of results. It prints as text, renders in a notebook, and converts to a pandas DataFrame or LaTeX.

    Attributes:
        columns: the names of the columns.
        rows: the cells, as text.
        caption: what the columns mean.
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    # For the HTML report's filters: the cost that this table belongs to, if any, and each row's method index.
    _cost: str | None = None
    _series: Sequence[Any] = ()
    # The number of leading columns that identify a row.
    _keys: int = 1
    # The default columns for LaTeX, and the display name of each spec.
    _brief: Sequence[str] = ()
    _titles: Mapping[str, str] = dataclasses.field(default_factory=dict)
    # What the numbers are, which is shown wherever the table is.
    _note: str = ""

    @property
    def _numeric(self) -> list[bool]:
        return [
            all(isinstance(row[i], Number) or _NUMERIC.fullmatch(row[i]) for row in self.rows)
            for i in range(len(self.columns))
        ]

    def frame(self) -> Any:
        """Return a pandas DataFrame with unrounded numbers, and with specs rather than display labels.

        Raises:
            InputError: if pandas is not installed.

        Example:
            >>> import hsbench
            >>> list(hsbench.compare("chain-cosh", ["gd", "adgd"], seeds=1).ranking().frame()["method"])
            ['adgd', 'gd']
        """
        cells = [[cell.value if isinstance(cell, Number) else str(cell) for cell in row] for row in self.rows]
        return import_pandas().DataFrame(cells, columns=list(self.columns))

    def latex(self, columns: Sequence[str] | None = None) -> str:
        """Return the source of a LaTeX `tabular`, which needs the package booktabs.

        Args:
            columns: the columns to include. The default is a subset that fits a paper; pass `table.columns` for all.

        Raises:
            InputError: if a column name is unknown.

        Example:
            >>> import hsbench
            >>> print(hsbench.compare("chain-cosh", "gd", seeds=1).ranking().latex(["method", "solved"]))
            % Needs \\usepackage{booktabs}.
            ...
            gd & 1/1 \\\\
            ...
        """
        names = [columns] if isinstance(columns, str) else columns or self._brief or self.columns
        for name in (name for name in names if name not in self.columns):
            raise unknown("column", name, self.columns)
        kept, numeric = [self.columns.index(name) for name in names], self._numeric

        def cell(text: str) -> str:
            if not isinstance(text, Number):
                return latex(self._titles.get(text, text))
            return rf"\textbf{{\boldmath {latex_number(text)}}}" if text.is_best else latex_number(text)

        header, *body = (" & ".join(cell(row[i]) for i in kept) + r" \\" for row in (self.columns, *self.rows))
        note = rf"\par{{\footnotesize {latex(self._note)}}}" + "\n" if self._note else ""
        begin = rf"\begin{{tabular}}{{@{{}}{''.join('r' if numeric[i] else 'l' for i in kept)}@{{}}}}"
        return "\n".join([_BEFORE, begin, r"\toprule", header, r"\midrule", *body, r"\bottomrule", _AFTER]) + note

    def _repr_html_(self) -> str:
        def cell(tag: str, text: str, is_numeric: bool) -> str:
            bold = "; font-weight: bold" if isinstance(text, Number) and text.is_best else ""
            side, shown = "right" if is_numeric else "left", html.escape(self._titles.get(text, text))
            # A notebook would typeset what stands between two dollar signs.
            plain = "" if isinstance(self._titles.get(text), Label) else ' class="tex2jax_ignore mathjax_ignore"'
            return f'<{tag}{plain} style="text-align: {side}{bold}">{shown}</{tag}>'

        def line(tag: str, row: Sequence[str]) -> str:
            return f"<tr>{''.join(cell(tag, *pair) for pair in zip(row, numeric, strict=True))}</tr>"

        numeric = self._numeric
        head, body = line("th", self.columns), "".join(line("td", row) for row in self.rows)
        caption = f"<p><small>{html.escape(self.caption)}</small></p>"
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>{caption}"

    def __repr__(self) -> str:
        """Return the table as text of 80 columns. Cells are wrapped; if that is not enough, the table is split."""
        lines = [[printable(self._in_terminal(cell)) for cell in row] for row in (self.columns, *self.rows)]
        natural = [max(map(len, column)) for column in zip(*lines, strict=True)]
        widths, numeric = natural.copy(), self._numeric
        least = [_NARROWEST_KEY if i < self._keys else _NARROWEST for i in range(len(widths))]
        while _span(widths) > _WIDTH:
            wrappable = [i for i, width in enumerate(widths) if not numeric[i] and width > least[i]]
            if not wrappable:
                break
            widths[max(wrappable, key=widths.__getitem__)] -= 1
        keys, blocks = list(range(self._keys)), [list(range(len(widths)))]
        if _span(widths) > _WIDTH:
            widths = natural
            while _span(widths[: self._keys]) > _WIDEST_KEY:
                widths[max(keys, key=widths.__getitem__)] -= 1
            blocks = [keys]
            for i in range(self._keys, len(widths)):
                widths[i] = min(widths[i], _WIDTH - _GAP - _span(widths[: self._keys]))
                fits = _span([widths[j] for j in (*blocks[-1], i)]) <= _WIDTH
                blocks = [*blocks[:-1], [*blocks[-1], i]] if fits else [*blocks, [*keys, i]]
        lines.insert(1, ["-" * width for width in widths])
        texts = ["\n".join(_row([(row[i], widths[i], numeric[i]) for i in block]) for row in lines) for block in blocks]
        return "\n\n".join([*texts, *([printable(paragraph(self._note))] if self._note else [])])

    def _in_terminal(self, cell: str) -> str:
        if isinstance(cell, Number):
            return f"*{cell}" if cell.is_best else cell
        return re.sub(r"[\x00-\x1f\x7f]", " ", self._titles.get(cell, cell))

    def _markdown(self) -> str:
        header, *rows = ([_in_markdown(cell) for cell in row] for row in (self.columns, *self.rows))
        rule = ["--:" if right else "---" for right in self._numeric]
        return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def _in_markdown(text: str) -> str:
    """Escape what Markdown or GitHub would read as formatting, a link, HTML, mathematics or a mention."""
    escaped = re.sub(r"[\\`*|<>&$~]|(?<![^\W_])_|_(?![^\W_])|](?=[(\[])", r"\\\g<0>", " ".join(text.split()))
    # GitHub links a mention or a number even after a backslash, but not across an invisible character.
    return re.sub(r"[@#](?=\w)", r"\g<0>&#8203;", escaped)


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _row(cells: Sequence[tuple[str, int, bool]]) -> str:
    """Each cell is its text, its width, and whether it stands to the right."""
    folded = [_folded(text, width) if len(text) > width else [text] for text, width, _ in cells]
    lines = []
    for parts in itertools.zip_longest(*folded, fillvalue=""):
        aligned = (
            p.rjust(width) if right else p.ljust(width) for p, (_, width, right) in zip(parts, cells, strict=True)
        )
        lines.append((" " * _GAP).join(aligned).rstrip())
    return "\n".join(lines)
