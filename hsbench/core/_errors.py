"""The exception classes, and helpers that format messages and tracebacks for users."""

import os
import sys
import textwrap
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

_PACKAGE = Path(__file__).parent.parent
_HARNESS = (f"{_PACKAGE}{os.sep}", "<frozen ")
# Our own methods and problems are shown in a traceback as a user's are.
_SUBJECTS = tuple(str(_PACKAGE / folder) for folder in ("methods", "problems/linear", "problems/synthetic"))
_STANDARD_LIBRARY = str(Path(traceback.__file__).parent)
_IN_ASCII = {"∞": "inf", "−": "-", "–": "-", "≤": "<=", "≥": ">=", "·": "*", "×": "x", "±": "+-", "…": "..."}


class InputError(ValueError):
    """Raised when a name, option, limit or file is invalid. The message gives the cause and what to do.

    Example:
        >>> import hsbench
        >>> try:
        ...     hsbench.run("chain-cosh", "gd-armij")
        ... except hsbench.InputError as error:
        ...     print(error)
        unknown method 'gd-armij'; did you mean gd-armijo...?
    """


class Missing(AttributeError):
    """Raised on reading something that the problem does not declare. The trial or check is then skipped."""


class MissingOptimum(Missing):
    """Raised on reading an undeclared f*, which hsbench can then try to compute."""


class MissingState(Missing):
    """A check read a field that the method's steps do not carry."""


# Messages name a keyword as `max_cost`. The command line sets this to what turns those into its flags.
wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


def notify(text: str) -> None:
    """Print a notice to stderr."""
    print(f"hsbench: {wording.get()(text)}", file=sys.stderr)


class RemarkLog:
    """Notices about a user's data. A worker does not print them, but passes them to the main process."""

    def __init__(self) -> None:
        self.made: dict[tuple[str, str], None] = {}
        self.is_quiet = False

    def __call__(self, text: str, about: object = "") -> None:
        """Print the notice, unless it was already printed about the same object."""
        if (text, str(about)) not in self.made and not self.is_quiet:
            notify(text)
        self.made[text, str(about)] = None


remark = RemarkLog()


def printable(text: str) -> str:
    """Return text that standard output can encode. A redirected stream on Windows cannot encode the paper's symbols."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    spelled = (c if c.encode(encoding, "ignore") else _IN_ASCII.get(c, c) for c in text)
    return text if text.isascii() else "".join(spelled).encode(encoding, "backslashreplace").decode(encoding)


def counted(count: float, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def some(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 6 else f"{', '.join(names[:5])} and {len(names) - 5} more"


def paragraph(text: str) -> str:
    return textwrap.fill(text, 80, break_long_words=False, break_on_hyphens=False)


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the near matches."""
    import difflib

    choices = sorted(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = [by_lower_case[match] for match in difflib.get_close_matches(name.lower(), by_lower_case)]
    if near:
        return InputError(f"unknown {kind} {name!r}; did you mean {' or '.join(near)}?")
    advice = f"choose from {', '.join(choices)}" if choices else "there is none"
    return InputError(f"unknown {kind} {name!r}; {advice}")


def is_installed(file: str) -> bool:
    """Whether a file belongs to Python or to an installed library."""
    return file.startswith(_STANDARD_LIBRARY) or "site-packages" in file or "dist-packages" in file


def _is_harness(file: str) -> bool:
    return file.startswith(_HARNESS) and not file.startswith(_SUBJECTS)


def is_users(file: str) -> bool:
    """Whether a file belongs neither to hsbench's harness, nor to Python or an installed library."""
    return not _is_harness(file) and not is_installed(file)


def last_place(frames: Iterable[tuple[FrameType, int]]) -> str:
    """The innermost of these frames, given from the outermost on, that is the user's: "mine.py, line 7", or ""."""
    place = ""
    for frame, line in frames:
        file = frame.f_code.co_filename
        if is_users(file):
            # Messages are stored and shared, so they do not say where hsbench is on this machine.
            shown = Path(file).relative_to(_PACKAGE.parent).as_posix() if file.startswith(_SUBJECTS) else file
            place = f"{shown}, line {line}"
    return place


def one_line(error: BaseException) -> str:
    """The error and the last place in the user's code that it passed."""
    place = last_place(traceback.walk_tb(error.__traceback__))
    headline = " ".join(f"{type(error).__name__}: {error}".split())
    return f"{place}: {headline}" if place else headline


def user_traceback(error: BaseException) -> str:
    """The error on one line, then its traceback without the harness's own frames."""
    report, headline = traceback.TracebackException.from_exception(error), f"{type(error).__name__}: {error}"
    report.stack[:] = [frame for frame in report.stack if not _is_harness(frame.filename)]
    return f"{headline}\n{''.join(report.format()).rstrip()}" if report.stack else headline
