"""How a method is drawn. Markers and dashes differ as well as colours, so that curves stay apart in grey."""

import itertools
import zlib
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

_T = TypeVar("_T")

# Okabe and Ito's colours, which stay apart under colour blindness, less their yellow, and two more.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222", "#7E4FA8", "#8C6D31")
_SIMILAR = [{"#0072B2", "#56B4E9"}, {"#D55E00", "#E69F00"}, {"#CC79A7", "#7E4FA8"}, {"#D55E00", "#8C6D31"}]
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
    # The line's width as a multiple of the usual one, and its opacity.
    width: float = 1.0
    opacity: float = 1.0


def looks(labels: Sequence[str], first: Sequence[str] = ()) -> list[Look]:
    """Each look follows from the method's name, and so is the same in every study where no other method has it.

    The study's own methods are given as `first`. They choose before any other line, and so look alike in all figures.
    """
    taken: dict[str, Look] = {}
    for label in dict.fromkeys([*sorted(first), *sorted(labels)]):
        code, earlier = zlib.crc32(label.partition(":")[0].encode(errors="replace")), list(taken.values())
        colours = _rarest_first(COLOURS, code, [look.colour for look in earlier])
        # Two blues or two oranges are told apart only side by side, so unlike colours are used up first.
        colours.sort(key=lambda c: sum((2 * (look.colour == c) + ({look.colour, c} in _SIMILAR)) for look in earlier))
        dashes = _rarest_first(_DASHES, code >> 8, [look.dashes for look in earlier])
        markers = _rarest_first(list(MARKERS), code >> 16, [look.marker for look in earlier])
        in_grey = {look[1:3] for look in earlier}
        shapes = [(dash, marker) for marker, dash in itertools.product(markers, dashes)]
        taken[label] = Look(colours[0], *next((shape for shape in shapes if shape not in in_grey), shapes[0]))
    return [taken[label] for label in labels]


def distinct(entries: Sequence[tuple[str, Look]], drawn: Sequence[int]) -> list[tuple[str, Look]]:
    """Return the entries, with the colours spread over those that are drawn. view.js does the same.

    The first methods, which are the user's beside a leaderboard, are the last to share their colours.
    """
    found, used = list(entries), [entries[i][1].colour for i in drawn]
    if len(drawn) == len(entries):
        return found
    spare = itertools.cycle([*(colour for colour in COLOURS if colour not in used), *reversed(dict.fromkeys(used))])
    for place, i in enumerate(drawn):
        if used[place] in used[:place]:
            found[i] = found[i][0], found[i][1]._replace(colour=next(spare))
    return found


def highlighted(look: Look, is_chosen: bool) -> Look:
    return look._replace(width=1.8 * look.width) if is_chosen else look._replace(opacity=0.5)


def _rarest_first(choices: Sequence[_T], start: int, used: Sequence[_T]) -> list[_T]:
    start %= len(choices)
    return sorted([*choices[start:], *choices[:start]], key=used.count)
