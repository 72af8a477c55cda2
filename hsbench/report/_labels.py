"""Turns the specs of methods and problems into display labels, and stores the user's own labels."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hsbench.core._errors import InputError, unknown
from hsbench.core._queries import ALIASES, COSTS
from hsbench.core._spec import parse, write
from hsbench.core._writing import replacing

FILE, FORMAT = "labels.json", 1
# These say how a file is read, and a title has no room for them.
_ABOUT_READING = {"data", "scale", "intercept", "label", "drop", "header", "features", "positive"}
_ABOUT_READING |= {"test", "validation", "missing", "text"}
# What a title says about a problem that is made from another, besides its options.
_WRAPPERS: dict[str, list[str]] = {"noisy": ["noisy"], "with-start": [], "with-constants": []}
FORMULA = re.compile(r"(?<!\\)\$(.+?)(?<!\\)\$")


class Label(str):
    """A text in which $…$ is mathematics."""


class Labels(NamedTuple):
    # By a method's or a problem's spec or name, or by a measure or a cost.
    given: Mapping[str, str] = {}
    math: bool = False

    def updated(self, more: Any = None, math: bool | None = None) -> "Labels":
        if more is not None and not (
            isinstance(more, Mapping) and all(isinstance(text, str) for pair in more.items() for text in pair)
        ):
            raise InputError("`labels` must map names to texts, as in {'adgd': 'AdGD'}")
        if math not in (None, True, False):
            raise InputError(f"`math` must be true or false, not {math!r}")
        return Labels({**self.given, **(more or {})}, self.math if math is None else math)

    def own(self, spec: str) -> str | None:
        """The user's label, for the spec itself or else for its name."""
        text = self.given.get(spec, self.given.get(spec.partition(":")[0]))
        return Label(text) if text is not None and self.math and FORMULA.search(text) else text

    def method(self, spec: str, chosen: str | None = None) -> str:
        """Without its grid. `chosen` is the spec of the point that tuning took."""
        name, options, suffix = split(spec)
        shown = {} if spec in self.given else {k: v for k, v in options.items() if not isinstance(v, list)}
        if chosen:
            shown |= chosen_options(spec, chosen)
        own = self.own(spec)
        text = (name if own is None else own) + (f" ({listed(shown)})" if shown else "")
        text += "" if spec in self.given else suffix
        return Label(text) if isinstance(own, Label) else text

    def methods(self, specs: Sequence[str]) -> dict[str, str]:
        """Two grids of one method would look alike without their lists, and so keep them."""
        return self._unambiguous(specs, [self.method(spec) for spec in specs])

    def problems(self, specs: Sequence[str]) -> dict[str, str]:
        """Short titles, but none that two problems share."""
        short = [self.own(spec) or _title(spec) for spec in specs]
        # A label for a name that several problems have gets their options.
        shared = [text for text in short if short.count(text) > 1]
        short = [self.method(s) if self.own(s) in shared else text for s, text in zip(specs, short, strict=True)]
        return self._unambiguous(specs, short)

    def _unambiguous(self, specs: Sequence[str], short: Sequence[str]) -> dict[str, str]:
        return {
            s: t if short.count(t) == 1 or s in self.given else _spaced(s) for s, t in zip(specs, short, strict=True)
        }

    def write(self, folder: Path) -> None:
        with replacing(folder / FILE) as file:
            json.dump({"format": FORMAT, "labels": self.given, "math": self.math}, file, ensure_ascii=False, indent=1)


NO_LABELS = Labels()


def stored_labels(folders: Iterable[Path]) -> Labels:
    labels = NO_LABELS
    for path in (folder / FILE for folder in folders if (folder / FILE).is_file()):
        try:
            stored = json.loads(path.read_bytes())
            is_known = stored["format"] == FORMAT
            labels = labels.updated(stored["labels"], labels.math or stored["math"]) if is_known else labels
        except (ValueError, TypeError, KeyError, OSError):
            raise InputError(f"{path} is not a file of labels; fix or delete it") from None
        if not is_known:
            raise InputError(f"{path} has format {stored['format']!r}, not {FORMAT}; upgrade hsbench")
    return labels


def refuse_unknown(labels: Mapping[str, str] | None, known: Iterable[str]) -> None:
    names = {name for spec in (*known, *COSTS, *ALIASES) for name in (spec, spec.partition(":")[0])}
    for key in (key for key in labels or () if key not in names):
        raise unknown("name to label", key, names)


def split(spec: str) -> tuple[str, dict[str, Any], str]:
    """The name, the options, and what a report has appended, such as a back end or a folder."""
    match = re.fullmatch(r"(.*?)((?: \[[^]]*]| \([^)]*\))*)", spec, re.DOTALL)
    assert match
    try:
        return *parse(match[1]), match[2]
    except InputError:
        return spec, {}, ""


def chosen_options(grid: str, point: str) -> dict[str, Any]:
    fixed = {key: value for key, value in split(grid)[1].items() if not isinstance(value, list)}
    return {key: value for key, value in split(point)[1].items() if key not in fixed}


def listed(options: Mapping[str, Any]) -> str:
    return ", ".join(write("", {key: value})[1:] for key, value in options.items())


def _spaced(spec: str) -> str:
    name, options, suffix = split(spec)
    return f"{name} ({listed(options)}){suffix}" if options else spec


def _title(spec: str) -> str:
    name, options, suffix = split(spec)
    wrappers: list[str] = []
    while name in _WRAPPERS and isinstance(options.get("of"), str):
        wrappers += _WRAPPERS[name]
        name, inner, _ = split(options.pop("of"))
        options = inner | options
    if not isinstance(options.get("data"), str):
        return _spaced(spec)
    parts = [Path(options["data"]).name.partition(".")[0], options.get("loss") or name, *wrappers]
    shown = {"λ" if key == "lam" else key: v for key, v in options.items() if key not in {*_ABOUT_READING, "loss"}}
    return ", ".join([*parts, *([listed(shown)] if shown else [])]) + suffix
