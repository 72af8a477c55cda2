"""Notices a method's own random generators. One that rarely changes a step would pass as fixed in a few runs."""

import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from hsbench.core._registry import Choice


def _within_reach(method: Choice) -> list[object]:
    function = method.entry.function
    values = [*getattr(function, "__globals__", {}).values(), *method.entry.options.defaults.values()]
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):
            values.append(cell.cell_contents)
    kinds = np.random.Generator, np.random.RandomState, random.Random
    return [own for own in (*values, *method.options.values()) if type(own) in kinds]


@contextmanager
def watching_own_generators(method: Choice) -> Iterator[Callable[[], bool]]:
    """Yield a function that tells whether a generator that the method names has moved, or a new one took entropy."""
    generators, names, requests = _within_reach(method), vars(random), []
    before, entropy = pickle.dumps(generators), names["_urandom"]

    def watched(size: int) -> bytes:
        requests.append(size)
        return entropy(size)

    # NumPy seeds a new generator through this function.
    names["_urandom"] = watched
    try:
        yield lambda: bool(requests) or pickle.dumps(generators) != before
    finally:
        names["_urandom"] = entropy
