"""Escapes text as LaTeX that pdflatex accepts without extra packages."""

import re
import unicodedata

from hsbench.report._labels import FORMULA, Label

_TEXT = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # Braced, so that a row cannot be read as an argument of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": "{`}",
    "–": "--",
    "—": "---",
    "…": r"\dots{}",
    "’": "'",
    "‘": "{`}",
    "“": "``",
    "”": "''",
    **{letter: f"{{\\{name}}}" for letter, name in zip("ßøØłŁæÆœŒı", "ss o O l L ae AE oe OE i".split(), strict=True)},
}
_NAMES = "infty ell nabla partial times cdot pm le ge approx ne to leftarrow Vert sum in epsilon vartheta phi varsigma"
_SYMBOLS = dict(zip("∞ℓ∇∂×·±≤≥≈≠→←‖∑∈ϵϑϕς", _NAMES.split(), strict=True))
_MATH = {symbol: f"\\{name} " for symbol, name in _SYMBOLS.items()} | {
    "−": "-",
    "√": r"\surd ",
    "ε": r"\varepsilon ",
    "φ": r"\varphi ",
    "µ": r"\mu ",
    "′": "{}'",
    "°": r"{}^\circ ",
    # These look like Latin letters, and have no command.
    **dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", ["o", *(rf"\mathrm{{{letter}}}" for letter in "ABEZHIKMNOPTX")], strict=True)),
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def _in_math(character: str) -> str | None:
    if character in _MATH:
        return _MATH[character]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if "α" <= character <= "ω" or "Α" <= character <= "Ω":
            return f"\\{name.capitalize() if greek[1] == 'CAPITAL' else name} "
    position = {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(character).partition(" ")[0])
    base = unicodedata.normalize("NFKD", character).replace("−", "-")
    return f"{{}}{position}{{{base}}}" if position and base.isascii() else None


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if character.isspace() or not character.isprintable():
        return " "
    if character.isascii():
        return character
    if formula := _in_math(character):
        return rf"\ensuremath{{{formula.strip()}}}"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{_character(base)}}}"
    # No font of pdflatex has it, and leaving it out could make two names alike.
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _text(text: str) -> str:
    pieces = unicodedata.normalize("NFC", text).split("--")
    return "-{}-{}".join("".join(map(_character, piece)) for piece in pieces)


def latex(text: str) -> str:
    if not isinstance(text, Label):
        return _text(text)
    pieces = FORMULA.split(text)
    for index, piece in enumerate(pieces):
        formula = "".join(character if character.isascii() else _in_math(character) or "?" for character in piece)
        pieces[index] = f"${formula}$" if index % 2 else _text(piece.replace(r"\$", "$"))
    return "".join(pieces)


def latex_number(text: str) -> str:
    """1e-06 as a power of ten, and with a true minus."""

    def power(match: re.Match[str]) -> str:
        factor = "" if match[1] == "1" else rf"{match[1]}{{\cdot}}"
        return f"${factor}10^{{{int(match[2])}}}$"

    return re.sub(r"^-", "$-$", re.sub(r"(\d[\d.]*)e([-+]\d+)", power, _text(text))) if text != "–" else "--"
