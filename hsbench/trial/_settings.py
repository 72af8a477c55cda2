"""Everything about a trial but its problem, its method and its seed.

Each setting is declared once, below. Its validation, its command-line flag, its key in a study file and whether it
must agree between compared trials all follow from that. `run` and `compare` only name it as a keyword.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_type_hints

from hsbench.core._backends import BACKENDS, Placement
from hsbench.core._budget import Budget
from hsbench.core._errors import InputError, unknown
from hsbench.core._queries import ALIASES, COSTS, cost_name
from hsbench.core._registry import DEFAULT_TARGET, Choice, choose, entries, is_registered
from hsbench.core._spec import Count, Index, NonNegative, Positive, Share, checked, parse
from hsbench.core._step import BOUND, FIELD_PREFIX, ITERATES, is_step_column

DEFAULT_MAX_CALLS = 1_000_000
DEFAULT_COST = "calls"
# A grid that is ranked on test rows is tuned by the same measure on validation rows. The errors of few rows often tie,
# and the loss then decides.
TUNED_BY = {"test-error": ("validation-error", "validation-loss"), "test-loss": ("validation-loss",)}


class Setting(NamedTuple):
    """The declaration of one setting."""

    # What a given value must be.
    kind: Any
    # The help of its flag, and what stands for the value there. A setting without help has no flag of its own.
    help: str = ""
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    # Trials are compared with each other only if they agree in every limit.
    is_limit: bool = False


class Settings(NamedTuple):
    measure: Annotated[
        str, Setting(str, "Measure that the target applies to.  [default: gap]", "NAME", is_limit=True)
    ] = "gap"
    target: Annotated[
        float,
        Setting(Share, "Relative tolerance on the measure; 0 runs to the budget.  [default: 1e-6]", is_limit=True),
    ] = DEFAULT_TARGET
    max_calls: Annotated[
        int | None,
        Setting(Index, "Stop after N queries, each counting 1.  [default: 1,000,000]", "N", is_limit=True),
    ] = DEFAULT_MAX_CALLS
    max_iterations: Annotated[int | None, Setting(Index, "Stop after N iterations.", "N", is_limit=True)] = None
    # This is None without a `max_cost`, so that the same trials serve a ranking by any cost.
    cost: Annotated[
        str | None,
        Setting(str, "Unit for ranking, tuning and --max-cost.", choices=(*COSTS, *ALIASES), is_limit=True),
    ] = None
    max_cost: Annotated[
        float | None, Setting(NonNegative, "Stop after N in the unit of --cost.", "N", is_limit=True)
    ] = None
    every: Annotated[
        int | None, Setting(Count, "Measure only every K-th iterate, and the last.", "K", is_limit=True)
    ] = None
    record: Annotated[tuple[str, ...], Setting(list[str], "Also record this measure; may be repeated.", "NAME")] = ()
    checks: Annotated[bool | Literal["all"], Setting(bool | Literal["all"])] = True
    repeats: Annotated[int | None, Setting(Count, "Time each trial N times, with recording off.", "N")] = None
    backend: Annotated[str, Setting(str, "The array library.", choices=tuple(BACKENDS))] = "numpy"
    device: Annotated[str, Setting(str, "Where torch computes, such as cpu, cuda, cuda:1 or mps.", "DEVICE")] = "cpu"
    dtype: Annotated[str | None, Setting(str, "The precision.", choices=("float64", "float32"))] = None
    patience: Annotated[
        float | None, Setting(Positive, "Give up, as not measured, a trial of many cheap steps after S seconds.", "S")
    ] = None
    # Above 0, this seeds a perturbation of the start's last bits. It is not declared, since only baselines use it.
    perturbation: int = 0

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Settings":
        """Return checked settings. Other keys of `given` are ignored, and a value of None means the default."""
        stated = {name: _checked(name, given[name]) for name in SETTINGS if given.get(name) is not None}
        if _is_about_steps(stated.get("measure", "gap")):
            raise InputError(
                f"{stated['measure']} can be recorded, but a target cannot be about it; put it in `record`"
            )
        measure = choose("measure", stated.pop("measure", "gap"))
        record = dict.fromkeys(_recordable(spec) for spec in stated.pop("record", ()))
        cost = cost_name(stated.pop("cost", DEFAULT_COST))
        defaults: dict[str, Any] = {"target": measure.entry.target}
        if "max_cost" in stated:
            defaults |= {"max_calls": None, "cost": cost}
        if cost == "seconds":
            # Only a pass with nothing recorded is fit to rank by.
            defaults["repeats"] = 1
        ranked = measure.canonical
        settings = cls(**defaults | stated, measure=ranked, record=tuple(name for name in record if name != ranked))
        if settings.patience and settings.max_cost is None:
            raise InputError("`patience` is about steps that cost little of a budget, so give `max_cost` too")
        if settings.device.partition(":")[0] == "mps" and settings.dtype == "float64":
            raise InputError("the device mps computes in float32 only; leave out `dtype`")
        return settings._replace(dtype="float32") if settings.device.partition(":")[0] == "mps" else settings

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Settings":
        """Return the settings that any release stored, with the default for each one that it did not have."""
        return cls(**{**fields, "record": tuple(fields.get("record", ()))})

    def to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in SETTINGS}

    @property
    def placement(self) -> Placement:
        return Placement(self.backend, self.device, self.dtype)

    @property
    def limits(self) -> tuple[tuple[str, Any], ...]:
        """The names and values that must agree for two trials to be compared."""
        # Without batches, the default of `every` is 1.
        settings = self if self.every else self._replace(every=1)
        return tuple((name, getattr(settings, name)) for name in LIMITS)

    @property
    def budget(self) -> Budget:
        return Budget(self.max_calls, self.cost, self.max_cost)

    def measures(self) -> dict[str, Choice]:
        """Return the measure that the target is about, and then those that are only recorded."""
        return {spec: choose("measure", spec) for spec in (self.measure, *self.record) if not _is_about_steps(spec)}


SETTINGS: dict[str, Setting] = {
    name: get_args(hint)[1] for name, hint in get_type_hints(Settings, include_extras=True).items() if get_args(hint)
}
LIMITS = tuple(name for name, setting in SETTINGS.items() if setting.is_limit)


def _is_about_steps(name: str) -> bool:
    """A measure that a user has registered under such a name keeps it."""
    return (is_step_column(name) or name == ITERATES) and not is_registered("measure", name)


def _recordable(spec: str) -> str:
    if _is_about_steps(spec):
        return spec
    name = parse(spec)[0]
    if name not in (entry.name for entry in entries("measure")) and not name.startswith("hsbench."):
        known = ", ".join(entry.name for entry in entries("measure"))
        raise InputError(
            f"cannot record {name!r}; choose a measure ({known}), {BOUND}, {ITERATES}, or a field of the method's "
            f"steps, as in {FIELD_PREFIX}eta"
        )
    return choose("measure", spec).canonical


def _checked(name: str, value: Any) -> Any:
    setting = SETTINGS[name]
    if value is Settings._field_defaults[name]:
        return value
    if setting.choices and value not in setting.choices:
        raise unknown(name.replace("backend", "back end"), str(value), setting.choices)
    return checked(name, value, setting.kind)
