"""Finds a table's columns by name or position, including the label column."""

from collections.abc import Sequence
from pathlib import Path

from hsbench.core._errors import InputError, unknown
from hsbench.data._header import LABEL_NAMES
from hsbench.data._labels import folded


def at_position(path: Path, count: int, position: int) -> int:
    """Return the index from 0 of a column that is counted from 1, or from -1 for the last."""
    if not 1 <= abs(position) <= count:
        raise InputError(f"{path} has no column {position}; count from 1 to {count}, or from -1 for the last")
    return position - 1 if position > 0 else count + position


def column(path: Path, names: Sequence[str], which: int | str) -> int:
    if isinstance(which, int) and not 1 <= abs(which) <= len(names) and str(which) in names:
        which = str(which)
    if isinstance(which, int):
        return at_position(path, len(names), which)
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


def split_columns(
    path: Path, names: Sequence[str], label: int | str | None, drop: Sequence[int | str]
) -> tuple[int, list[int], list[str]]:
    """Return the label column, the feature columns and any warnings, for a format that always names its columns."""
    target, warnings = label_column(path, names, label), []
    if label is None and 0 < target < len(names) - 1:
        warnings.append(f"the column {names[target]} was taken for the label; label=NAME picks another")
    warnings += position_warnings(path, names, [label, *drop])
    left_out = {target, *(column(path, names, which) for which in drop)}
    kept = [i for i in range(len(names)) if i not in left_out]
    if not kept:
        raise InputError(f"{path} has no column left for features; drop fewer")
    return target, kept, [f"warning: {path}: {text}" for text in warnings]


def position_warnings(path: Path, names: Sequence[str], given: Sequence[int | str | None]) -> list[str]:
    """Return a warning for each number that is the position of one column and the name of another."""
    numbers = [which for which in given if isinstance(which, int) and str(which) in names]
    taken = {which: names[column(path, names, which)] for which in numbers}
    return [
        f'{which} was taken for a position, the column {name!r}; for the name, write "{which}"'
        for which, name in taken.items()
        if name != str(which)
    ]
