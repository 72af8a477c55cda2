"""A page of PDF to draw on. Coordinates are in points from the top left."""

import functools
import importlib.util
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen import canvas

from hsbench.core._arrays import Array


@functools.cache
def _font() -> str:
    """matplotlib's own, found without the time that importing it takes."""
    package = importlib.util.find_spec("matplotlib")
    assert package
    pdfmetrics.registerFont(
        TTFont("DejaVuSans", Path(str(package.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf")
    )
    return "DejaVuSans"


def text_width(text: str, size: float) -> float:
    return pdfmetrics.stringWidth(text, _font(), size)


class Pdf:
    def __init__(self, width: float, height: float) -> None:
        self._file, self._height = io.BytesIO(), height
        # Any other first font would be named in the file, and not embedded.
        self._page = canvas.Canvas(self._file, (width, height), invariant=True, initialFontName=_font())
        self._page.setLineJoin(1)

    def _trace(self, paths: list[Array], operator: str) -> None:
        for path in paths:
            points = [f"{x:.2f} {y:.2f}" for x, y in (path * [1, -1] + [0, self._height]).tolist()]
            self._page.addLiteral(f"{points[0]} m " + "".join(f"{point} l " for point in points[1:]))
        self._page.addLiteral(operator)

    def stroke(self, paths: list[Array], colour: str, width: float, dashes: tuple[float, ...] = ()) -> None:
        self._page.setStrokeColor(colour)
        self._page.setLineWidth(width)
        self._page.setDash([width * dash for dash in dashes])
        self._trace(paths, "S")

    def fill(self, polygons: list[Array], colour: str, opacity: float = 1.0) -> None:
        self._page.setFillColor(colour, alpha=opacity)
        self._trace(polygons, "f")

    def text(self, x: float, y: float, text: str, size: float, anchor: float = 0.5, upright: bool = False) -> None:
        """`anchor` is the fraction of the text that lies before the point."""
        text = re.sub("[\ud800-\udfff]", "?", text)
        self._page.setFillColor("#000000", alpha=1)
        before, line = anchor * text_width(text, size), self._page.beginText()
        line.setFont(_font(), size)
        y = self._height - y
        line.setTextTransform(*((0, 1, -1, 0, x, y - before) if upright else (1, 0, 0, 1, x - before, y)))
        line.textOut(text)
        self._page.drawText(line)

    @contextmanager
    def clipped(self, left: float, top: float, width: float, height: float) -> Iterator[None]:
        self._page.saveState()
        self._trace([np.array([[0, 0], [width, 0], [width, height], [0, height]]) + np.array([left, top])], "h W n")
        yield
        self._page.restoreState()

    def finish(self) -> bytes:
        self._page.save()
        return self._file.getvalue()
