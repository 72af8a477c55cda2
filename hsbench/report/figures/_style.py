"""The style, text handling and file output that all matplotlib figures share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import FuncFormatter, NullLocator

from hsbench.core._errors import InputError
from hsbench.core._writing import replacing
from hsbench.report._labels import Label
from hsbench.report.figures._chart import power_of_ten

# In inches, of a page in two columns.
COLUMN, PAGE = 3.25, 6.75
# Publishers refuse Type 3, which is matplotlib's default.
_SAVING: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "hsbench"}
_STYLE: Any = _SAVING | {
    "text.usetex": False,
    "text.parse_math": True,
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
}


class PaperFigure(Figure):
    """Embeds its fonts whenever it is saved, and shows once in a notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(_SAVING):
            super().savefig(*arguments, **options)

    def _ipython_display_(self) -> None:
        from IPython.display import display_png
        from matplotlib import pyplot

        self.savefig(png := io.BytesIO(), format="png", dpi=150)
        display_png(png.getvalue(), raw=True)
        pyplot.close(self)


def new_figure(width: float, height: float) -> Figure:
    """Known to pyplot, so that a notebook or `pyplot.show()` shows it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=PaperFigure)


@contextmanager
def styled(**more: Any) -> Iterator[None]:
    from matplotlib import pyplot

    # A notebook's back end sets rcParams when it loads, which the context would undo.
    pyplot.get_backend()
    with mpl.rc_context(_STYLE | more), warnings.catch_warnings():
        # A name in a script that the font lacks is still right on the page; an empty panel is still a panel.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support|Data has no positive")
        yield


def literal(text: str) -> str:
    """As matplotlib must be given it. A dollar sign starts a formula only where the user asked for that."""
    if not isinstance(text, Label):
        return text.replace("$", r"\$")
    try:
        for line in filter(None, text.splitlines()):
            MathTextParser("path").parse(line)
    except ValueError as error:
        raise InputError(f"cannot typeset the label {text}: {str(error).strip().splitlines()[-1]}") from None
    return str(text)


def use_plain_powers(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(power_of_ten))
    axis.set_minor_locator(NullLocator())


def save(figure: Figure, path: Path) -> None:
    kind, known = path.suffix.lower().removeprefix("."), ("pdf", "png", "svg")
    if kind not in known:
        raise InputError(f"cannot infer the format of {path}; end its name in .{', .'.join(known)}")
    with replacing(path, binary=True) as file:
        figure.savefig(file, format=kind, dpi=200, metadata={"CreationDate": None} if kind == "pdf" else None)
