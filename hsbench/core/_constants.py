"""A problem's constants, their validation and its lazily computed optimum; also the paper's absolute constants."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array, is_complex, to_numpy
from hsbench.core._errors import InputError, Missing, MissingOptimum, unknown

C_STAR = 19 + 12 * math.sqrt(2)

_SCALARS = ("f_star", "H0", "H1", "L", "L0", "L1", "radius", "distance", "mu", "L_max")
_PER_COORDINATE = ("H0_i", "H1_i", "L_i", "L0_i", "L1_i")
# A bound on the Hessian bounds its diagonal. (L0,L1) does not carry over: |g_i| can vanish where ‖g‖ is large.
_STAND_INS = {"H0_i": "H0", "H1_i": "H1", "L_i": "L"}
NAMES = (*_SCALARS, "ell", *_PER_COORDINATE)


def inverse_radius(H1: float) -> float:
    """1/r₁, where r₁ is the distance up to which the paper's quadratic model holds."""
    return (2 * math.sqrt(3) + math.sqrt(6)) * math.sqrt(H1)


def validated(given: Mapping[str, Any], d: int, own: Collection[str] = ()) -> dict[str, Any]:
    """Return the constants that are not None, as floats and read-only NumPy vectors. `own` names a user's constants."""
    known: dict[str, Any] = {}
    for name, value in given.items():
        if name not in NAMES and name not in own:
            raise unknown("constant", name, [*NAMES, *own])
        if value is None:
            continue
        if name not in NAMES:
            known[name] = _own_value(name, value)
            continue
        if name == "ell":
            if not callable(value):
                raise InputError("the constant ell must be a function of the gradient norm")
            known[name] = value
            continue
        if isinstance(value, float) and name in _SCALARS and 0 <= value < math.inf:
            # This is the usual case, in which the checks below would be a good part of a short run.
            known[name] = float(value)
            continue
        shape = (d,) if name in _PER_COORDINATE else ()
        if is_complex(value):
            raise InputError(f"the constant {name} must be real")
        try:
            numbers = np.broadcast_to(to_numpy(value).astype(float), shape)
        except (TypeError, ValueError):
            raise InputError(f"the constant {name} must be {f'{d} numbers' if shape else 'a number'}") from None
        if not np.isfinite(numbers).all() or (name != "f_star" and (numbers < 0).any()):
            raise InputError(f"the constant {name} must be finite{'' if name == 'f_star' else ' and at least 0'}")
        known[name] = numbers if shape else float(numbers)
    return known


def validated_own(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return constants that a user has named, as floats and read-only NumPy arrays."""
    if not isinstance(given, Mapping):
        raise InputError('`extra` must map names to numbers, as in {"L_inf": 3}')
    for name in given:
        if name in NAMES:
            raise InputError(f"hsbench knows the constant {name}, so give it as {name}=… and not in `extra`")
        if not (isinstance(name, str) and name.isidentifier()) or name.startswith("_") or name == "has":
            raise InputError(f"{name!r} cannot name a constant, since methods read it as oracle.constants.NAME")
    return validated(given, 0, given.keys())


def _own_value(name: str, value: Any) -> Any:
    try:
        numbers = np.array(math.nan) if is_complex(value) else to_numpy(value).astype(float)
    except (TypeError, ValueError):
        numbers = np.array(math.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"the constant {name} must be a finite real number, or an array of them")
    numbers.flags.writeable = False
    return numbers if numbers.ndim else float(numbers)


class Optimum(NamedTuple):
    # f*, and the constants that follow from it.
    constants: dict[str, Any]
    x: Array
    # How f* was obtained, and how far above the true minimum it may lie.
    origin: str
    error: float
    # The distance to one of many minimisers need not fall, so then `x` serves only the checks.
    is_unique: bool = True


class LazyOptimum:
    """An optimum that a problem can compute by itself. All copies of the problem share it, so it is computed once."""

    def __init__(self, compute: Callable[[], Optimum], names: Iterable[str]) -> None:
        """`names` are those of the constants that the optimum will supply."""
        self.compute, self.names = compute, frozenset(names)
        self._optimum: Optimum | None = None
        # Why there is no optimum, if the search failed.
        self.failure = ""

    def get(self) -> Optimum | None:
        if not (self._optimum or self.failure):
            try:
                self._optimum = self.compute()
            except InputError as error:
                self.failure = str(error)
        return self._optimum


class Constants:
    """A problem's constants as attributes. Each view remembers which of them were read through it."""

    f_star: float
    H0: float
    H1: float
    L: float
    L0: float
    L1: float
    ell: Callable[[float], float]
    radius: float
    distance: float
    mu: float
    L_max: float
    H0_i: Array
    H1_i: Array
    L_i: Array
    L0_i: Array
    L1_i: Array

    def __init__(
        self, declared: dict[str, Any], d: int, lazy: LazyOptimum | None = None, removed: frozenset[str] = frozenset()
    ) -> None:
        """`removed` names the constants that the user took away, and that must not be derived again."""
        self._declared, self._d, self._lazy, self._removed = declared, d, lazy, removed
        self._lazy_names = lazy.names - declared.keys() - removed if lazy else frozenset()
        self._known, self._is_complete = declared, not lazy
        self._read: set[str] = set()
        # The context in which the optimum is computed. A recorder sets it, to stop its clock meanwhile.
        self._untimed: Callable[[], AbstractContextManager[None]] = nullcontext

    def __reduce__(self) -> Any:
        """Leave out what was read and computed, so that a problem is the same after a run as before."""
        return Constants, (self._declared, self._d, self._lazy, self._removed)

    def _unread(self) -> "Constants":
        return Constants(self._declared, self._d, self._lazy, self._removed)

    def _changed(self, changes: Mapping[str, Any]) -> "Constants":
        removed = self._removed - changes.keys() | {name for name, value in changes.items() if value is None}
        kept = {name: value for name, value in self._declared.items() if name not in changes}
        return Constants(kept | validated(changes, self._d, self._names()), self._d, self._lazy, removed)

    def _names(self) -> list[str]:
        """Return hsbench's names of constants, and those that the user gave this problem."""
        return list(dict.fromkeys([*NAMES, *self._declared, *sorted(self._removed)]))

    def _all(self) -> dict[str, Any]:
        """Return every known constant, computing the optimum if some depend on it."""
        if self._lazy and not self._is_complete:
            with self._untimed():
                optimum = self._lazy.get()
                found = {name: optimum.constants[name] for name in sorted(self._lazy_names)} if optimum else {}
                self._known, self._is_complete = self._declared | validated(found, self._d), True
        return self._known

    def has(self, name: str) -> bool:
        """Return whether the constant, or one that stands in for it, is known. This does not count as reading it."""
        if name not in NAMES and name not in self._names():
            raise unknown("constant", name, self._names())
        known = self._all() if name in self._lazy_names else self._known
        return name in known or _STAND_INS.get(name) in known

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in NAMES and name not in self._names():
            raise AttributeError(str(unknown("constant", name, self._names())))
        if not self.has(name):
            kind = MissingOptimum if name == "f_star" else Missing
            raise kind(f"needs the constant {name}, which the problem does not declare")
        source = name if name in self._known else _STAND_INS[name]
        self._read.add(source)
        value = self._known[name] if source == name else np.broadcast_to(self._known[source], self._d)
        # Later reads find the attribute and cost nothing.
        setattr(self, name, value)
        return value

    def __repr__(self) -> str:
        return f"Constants({', '.join(f'{name}={value}' for name, value in self._all().items())})"
