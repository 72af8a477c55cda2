"""Everything about a trial but its problem, method and seed."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from hsbench.core._arrays import Backend
from hsbench.core._budget import Budget
from hsbench.core._costs import cost_name
from hsbench.core._registry import DEFAULT_TARGET, Choice, choose
from hsbench.core._spec import Count, Index, NonNegative, Share, checked

DEFAULT_MAX_CALLS = 1_000_000
DEFAULT_COST = "calls"

_KINDS: dict[str, Any] = {
    "target": Share,
    "max_iterations": Index,
    "max_calls": Index,
    "checks": bool | Literal["all"],
    "repeats": Count,
    "record": list[str],
    "max_cost": NonNegative,
    "every": Count,
}


class Settings(NamedTuple):
    target: float = DEFAULT_TARGET
    max_iterations: int | None = None
    max_calls: int | None = DEFAULT_MAX_CALLS
    checks: bool | Literal["all"] = True
    repeats: int | None = None
    backend: str = "numpy"
    device: str = "cpu"
    dtype: str | None = None
    measure: str = "gap"
    record: tuple[str, ...] = ()
    # The unit of `max_cost`. Without one it is None, so that trials serve a ranking by any cost.
    cost: str | None = None
    max_cost: float | None = None
    every: int | None = None
    # Above 0, this seeds a perturbation of the start's last bits. Only baselines use it, for their rounding bands.
    perturbation: int = 0

    @classmethod
    def of(cls, **given: Any) -> "Settings":
        """Checked settings, with the default for each that is None."""
        stated = {key: checked(key, value, _KINDS.get(key, str)) for key, value in given.items() if value is not None}
        measure = choose("measure", stated.pop("measure", "gap"))
        record = dict.fromkeys(choose("measure", spec).canonical for spec in stated.pop("record", ()))
        cost = cost_name(stated.pop("cost", DEFAULT_COST))
        defaults: dict[str, Any] = {"target": measure.entry.target}
        if "max_cost" in stated:
            defaults |= {"max_calls": None, "cost": cost}
        if cost == "seconds":
            # Only a pass with nothing recorded is fit to rank by.
            defaults["repeats"] = 1
        others = tuple(name for name in record if name != measure.canonical)
        settings = cls(**defaults | stated, measure=measure.canonical, record=others)
        settings.placement.template(np.empty(0))
        return settings

    @classmethod
    def stored(cls, fields: Mapping[str, Any]) -> "Settings":
        """From the JSON of any release, with the default for each setting that it did not have."""
        return cls(**{**fields, "record": tuple(fields.get("record", ()))})

    def to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PUBLIC_SETTINGS}

    @property
    def placement(self) -> Backend:
        return Backend(self.backend, self.device, self.dtype)

    @property
    def limits(self) -> tuple[tuple[str, Any], ...]:
        """What must agree for two trials to be compared."""
        names = "measure", "target", "max_calls", "max_iterations", "cost", "max_cost"
        return (*((name, getattr(self, name)) for name in names), ("every", self.every or 1))

    @property
    def budget(self) -> Budget:
        return Budget(self.max_calls, self.cost, self.max_cost)

    def measures(self) -> dict[str, Choice]:
        """The one that the target is about, and then those that are only recorded."""
        return {spec: choose("measure", spec) for spec in (self.measure, *self.record)}


PUBLIC_SETTINGS = tuple(name for name in Settings._fields if name != "perturbation")
