"""SVG and PDF drawing back ends with one interface. Coordinates are in points from the top left."""

import functools
import html
import importlib.util
import io
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Protocol

import numpy as np
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen import canvas

from hsbench.core._arrays import Array


class Canvas(Protocol):
    def stroke(self, paths: list[Array], colour: str, width: float, dashes: tuple[float, ...] = ()) -> None: ...

    def fill(self, polygons: list[Array], colour: str, opacity: float = 1.0) -> None: ...

    def text(self, x: float, y: float, text: str, size: float, anchor: float = 0.5, upright: bool = False) -> None:
        """`anchor` is the share of the text that lies before the point."""

    def clipped(self, left: float, top: float, width: float, height: float) -> AbstractContextManager[None]: ...

    def series(self, index: int) -> AbstractContextManager[None]: ...


class Svg:
    def __init__(self, width: float, height: float) -> None:
        size = f'width="{width:.0f}pt" height="{height:.0f}pt" viewBox="0 0 {width:.0f} {height:.0f}"'
        self._parts = [f'<svg {size} font-family="DejaVu Sans, Verdana, sans-serif" stroke-linejoin="round">']

    @staticmethod
    def _path(paths: list[Array]) -> str:
        return "".join("M" + " ".join(f"{n:.1f}" for n in path.ravel().tolist()) for path in paths).replace(".0", "")

    def stroke(self, paths: list[Array], colour: str, width: float, dashes: tuple[float, ...] = ()) -> None:
        pattern = f' stroke-dasharray="{" ".join(f"{width * dash:g}" for dash in dashes)}"' if dashes else ""
        self._parts.append(
            f'<path d="{self._path(paths)}" fill="none" stroke="{colour}" stroke-width="{width}"{pattern}/>'
        )

    def fill(self, polygons: list[Array], colour: str, opacity: float = 1.0) -> None:
        self._parts.append(f'<path d="{self._path(polygons)}" fill="{colour}" fill-opacity="{opacity:g}"/>')

    def text(self, x: float, y: float, text: str, size: float, anchor: float = 0.5, upright: bool = False) -> None:
        place = f'transform="translate({x:.1f} {y:.1f}) rotate(-90)"' if upright else f'x="{x:.1f}" y="{y:.1f}"'
        side = {0: "start", 0.5: "middle", 1: "end"}[anchor]
        self._parts.append(f'<text {place} font-size="{size}" text-anchor="{side}">{html.escape(text)}</text>')

    @contextmanager
    def _within(self, tag: str, attributes: str) -> Iterator[None]:
        self._parts.append(f"<{tag} {attributes}>")
        yield
        self._parts.append(f"</{tag}>")

    def clipped(self, left: float, top: float, width: float, height: float) -> AbstractContextManager[None]:
        # An inner viewport clips, and needs no id that other figures of the page might share.
        box = f'x="{left:.1f}" y="{top:.1f}" width="{width:.1f}" height="{height:.1f}"'
        return self._within("svg", f'{box} viewBox="{left:.1f} {top:.1f} {width:.1f} {height:.1f}"')

    def series(self, index: int) -> AbstractContextManager[None]:
        return self._within("g", f'data-series="{index}"')

    def finish(self) -> str:
        return "".join([*self._parts, "</svg>"])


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

    @contextmanager
    def series(self, index: int) -> Iterator[None]:
        yield

    def finish(self) -> bytes:
        self._page.save()
        return self._file.getvalue()
