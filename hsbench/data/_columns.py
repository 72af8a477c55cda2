"""Finds a table's columns by name or position, including the label column."""

from collections.abc import Sequence
from pathlib import Path

from hsbench.core._errors import InputError, unknown
from hsbench.data._dataset import folded
from hsbench.data._header import LABEL_NAMES


def column(path: Path, names: Sequence[str], which: int | str) -> int:
    if isinstance(which, int) and not 1 <= abs(which) <= len(names) and str(which) in names:
        which = str(which)
    if isinstance(which, int):
        if not 1 <= abs(which) <= len(names):
            raise InputError(f"{path} has no column {which}; count from 1 to {len(names)}, or from -1 for the last")
        return which - 1 if which > 0 else len(names) + which
    matches = [i for i, name in enumerate(names) if name == which]
    matches = matches or [i for i, name in enumerate(names) if folded(name.lstrip("#")) == folded(which)]
    if not matches:
        raise InputError(f"{path}: {unknown('column', which, names[:50])}")
    if len(matches) > 1:
        raise InputError(
            f"{path} has {len(matches)} columns named {which!r}; give a position, such as {matches[0] + 1}"
        )
    return matches[0]


def usual_label(names: Sequence[str]) -> int | None:
    usual = [i for i, name in enumerate(names) if folded(name.lstrip("#")) in LABEL_NAMES]
    return usual[0] if len(usual) == 1 else None


def label_column(path: Path, names: Sequence[str], label: int | str | None) -> int:
    target = usual_label(names) if label is None else column(path, names, label)
    if target is None:
        shown = ", ".join(filter(None, names[:8])) + (", …" if len(names) > 8 else "")
        raise InputError(f"{path}: say which column holds the labels, as label=NAME or label=POSITION from 1 ({shown})")
    return target
