"""Reads the options of methods and problems from their specs, for the columns of a frame and the axes of a sweep."""

import functools
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from hsbench.core._errors import InputError
from hsbench.core._registry import find
from hsbench.core._spec import can_spell, checked
from hsbench.report._labels import split


def stated_options(kind: str, spec: str) -> dict[str, Any]:
    """Return the options that a spec gives, as numbers where they are, under names such as `method.step`."""
    return {f"{kind}.{key}": _hashable(checked(key, value, Any)) for key, value in split(spec)[1].items()}


def options_with_defaults(kind: str, specs: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return each spec's options. Where it leaves out one that another spec gives, its default stands in, if known."""
    stated = {spec: stated_options(kind, spec) for spec in specs}
    names = dict.fromkeys(name for options in stated.values() for name in options)

    @functools.cache
    def defaults(name: str) -> dict[str, Any]:
        # The code of a stored study need not be loaded.
        with suppress(InputError):
            known = find(kind, name).options.defaults.items()
            return {f"{kind}.{key}": _hashable(value) for key, value in known if value is not None and can_spell(value)}
        return {}

    merged = {spec: defaults(split(spec)[0]) | options for spec, options in stated.items()}
    return {spec: {name: options[name] for name in names if name in options} for spec, options in merged.items()}


def _hashable(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
