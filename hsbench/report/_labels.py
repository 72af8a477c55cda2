"""Turns the specs of methods and problems into display labels, and stores the user's own labels."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hsbench.core._errors import InputError, unknown
from hsbench.core._queries import ALIASES, COSTS
from hsbench.core._spec import checked, parse, write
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

    def _key(self, spec: str) -> str | None:
        """Return the spec itself if it has a label, or else the key that says the most about it."""
        if spec in self.given:
            return spec
        keys = (key for key in self.given if _describes(key, spec))
        return max(keys, key=lambda key: len(split(key)[1]), default=None)

    def own(self, spec: str) -> str | None:
        """Return the user's label, if there is one."""
        text = None if (key := self._key(spec)) is None else self.given[key]
        return Label(text) if text is not None and self.math and FORMULA.search(text) else text

    def options(self, options: Mapping[str, Any], kind: str = "method") -> str:
        """Return options as "step=1, clip=3", each under its label if it has one."""
        names = {key: self.own(f"{kind}.{key}") or self.own(key) or key for key in options}
        text = ", ".join(names[key] + write("", {"": value})[1:] for key, value in options.items())
        return Label(text) if any(isinstance(name, Label) for name in names.values()) else text

    def method(self, spec: str, chosen: str | None = None) -> str:
        """Without its grid. `chosen` is the spec of the point that tuning took."""
        name, options, suffix = split(spec)
        key = self._key(spec)
        covered = split(key)[1] if key else {}
        shown = {k: v for k, v in options.items() if k not in covered and not isinstance(v, list)}
        own, listing = self.own(spec), self.options(shown | (chosen_options(spec, chosen) if chosen else {}))
        text = (name if own is None else own) + (f" ({listing})" if listing else "") + ("" if key == spec else suffix)
        return Label(text) if isinstance(own, Label) or isinstance(listing, Label) else text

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


def refuse_unknown(labels: Mapping[str, str] | None, known: Iterable[str], points: Iterable[str] = ()) -> None:
    """`points` are the specs of the points of grids, which may be labelled but are too many to list."""
    names = {name for spec in (*known, *COSTS, *ALIASES) for name in (spec, spec.partition(":")[0])}
    specs = {*names, *points}
    for key in (key for key in labels or () if key not in specs):
        if not any(_describes(key, spec) for spec in specs):
            raise unknown("name to label", key, (name for name in names if ":" in key or ":" not in name))


def _describes(key: str, spec: str) -> bool:
    """Return whether the key of a label is a spec's name, with none or some of its options."""
    if key == spec.partition(":")[0]:
        return True
    (name, wanted, suffix), (own_name, options, _) = split(key), split(spec)
    is_alike = bool(wanted) and not suffix and name == own_name and wanted.keys() <= options.keys()
    return is_alike and all(checked(k, value, Any) == checked(k, options[k], Any) for k, value in wanted.items())


def without_grid(spec: str) -> str:
    name, options, _ = split(spec)
    return write(name, {key: value for key, value in options.items() if not isinstance(value, list)})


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
