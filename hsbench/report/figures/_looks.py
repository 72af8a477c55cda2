"""How a method is drawn. Markers and dashes differ as well as colours, so that curves stay apart in grey."""

import itertools
import zlib
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

_T = TypeVar("_T")

# Okabe and Ito's colours, which stay apart under colour blindness, less their yellow, and two more.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222", "#7E4FA8", "#8C6D31")
_DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 1.5), (2.2, 1.2), (4, 1.2, 1, 1.2, 1, 1.2))
# matplotlib's name of each, with its corners and the angle of the first from the top.
MARKERS = {
    "o": (12, 0),
    "s": (4, 45),
    "^": (3, 0),
    "D": (4, 0),
    "v": (3, 180),
    "*": (10, 0),
    "<": (3, 90),
    ">": (3, 270),
}


class Look(NamedTuple):
    colour: str
    dashes: tuple[float, ...]
    marker: str


def nth_look(series: int) -> Look:
    """For a figure whose curves are always the same few."""
    return Look(_COLOURS[series % len(_COLOURS)], _DASHES[series // len(_COLOURS) % len(_DASHES)], "o")


def looks(labels: Sequence[str]) -> list[Look]:
    """Each look follows from the method's name, and so is the same in every study where no other method has it."""
    taken: dict[str, Look] = {}
    for label in sorted(labels):
        code, earlier = zlib.crc32(label.partition(":")[0].encode(errors="replace")), list(taken.values())
        colours = _rarest_first(_COLOURS, code, [look.colour for look in earlier])
        dashes = _rarest_first(_DASHES, code >> 8, [look.dashes for look in earlier])
        markers = _rarest_first(list(MARKERS), code >> 16, [look.marker for look in earlier])
        in_grey = {look[1:] for look in earlier}
        shapes = [(dash, marker) for marker, dash in itertools.product(markers, dashes)]
        taken[label] = Look(colours[0], *next((shape for shape in shapes if shape not in in_grey), shapes[0]))
    return [taken[label] for label in labels]


def _rarest_first(choices: Sequence[_T], start: int, used: Sequence[_T]) -> list[_T]:
    start %= len(choices)
    return sorted([*choices[start:], *choices[:start]], key=used.count)
