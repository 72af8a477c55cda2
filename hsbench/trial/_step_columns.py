"""Records what happens inside a method: the fields of its steps, the bound of its claimed rate, and its iterates."""

import math
import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from hsbench.core._arrays import Array, to_numpy
from hsbench.core._step import BOUND, FIELD_PREFIX, ITERATES, Step

# A trial keeps iterates until they make up this many numbers, which is 40 MB.
MOST_ITERATE_ENTRIES = 5_000_000


class StepColumns:
    """Keeps one entry for each row of a trace. The recorder shows it every step, and says which became rows."""

    def __init__(self, names: Sequence[str], x0: Array) -> None:
        self._columns: dict[str, list[float]] = {name: [] for name in names if name != ITERATES}
        self._iterates: list[Array] | None = [] if ITERATES in names else None
        self._most_iterates, self._rows = MOST_ITERATE_ENTRIES // x0.shape[0], 0
        self._latest: dict[str, float] = {}
        self._x = x0
        # The scalar fields that any step carried, so that a misspelt name can be answered with the right ones.
        self.fields: set[str] = set()

    def see(self, step: Any, x: Array) -> None:
        """Note the latest step. `x` is a copy of its iterate."""
        self._x, self._latest = x, _scalar_fields(step) if isinstance(step, Step) else {}
        self.fields.update(self._latest)

    def see_bound(self, bound: float) -> None:
        self._latest[BOUND] = bound

    def catch_up(self, rows: int) -> None:
        """Add the latest step if the trace has grown to this many rows."""
        if rows > self._rows:
            self._rows = rows
            for name, column in self._columns.items():
                column.append(self._latest.get(name, math.nan))
            if self._iterates is not None and len(self._iterates) < self._most_iterates:
                self._iterates.append(np.array(to_numpy(self._x)))

    def columns(self) -> dict[str, Array]:
        return {name: np.array(column) for name, column in self._columns.items()}

    def iterates(self) -> Array:
        """Return the iterates as rows, or None if they were not asked for."""
        if self._iterates is not None and len(self._iterates) < self._rows:
            warnings.warn(
                f"only the first {len(self._iterates):,} of {self._rows:,} iterates were kept, since the limit is "
                f"{MOST_ITERATE_ENTRIES:,} numbers; raise `every` to cover the whole run",
                stacklevel=1,
            )
        return None if self._iterates is None else np.array(self._iterates)


def _scalar_fields(step: Step) -> dict[str, float]:
    state = vars(step)
    fields = {name: float(value) for name, value in state.items() if name != "x" and _is_scalar(value)}
    # A step with M has x = y − g/M, along the coordinate i if M is a vector.
    M = state["M"][state["i"]] if getattr(state.get("M"), "ndim", 0) == 1 and "i" in state else fields.get("M")
    if M and "eta" not in fields:
        fields["eta"] = 1 / float(M)
    return {FIELD_PREFIX + name: value for name, value in fields.items()}


def _is_scalar(value: Any) -> bool:
    return isinstance(value, numbers.Real) or (getattr(value, "ndim", None) == 0 and "complex" not in str(value.dtype))
