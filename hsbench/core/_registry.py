"""The registry of problems, methods, measures and checks, both built-in and user-defined."""

import functools
import inspect
import itertools
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from hsbench.core import _spec
from hsbench.core._errors import InputError, notify, remark, unknown
from hsbench.core._queries import ALIASES, COSTS, SPENT_COLUMNS
from hsbench.core._reserved import RESERVED

_Function = TypeVar("_Function", bound=Callable[..., Any])
Claims: TypeAlias = Iterable[str] | Callable[[dict[str, Any]], Iterable[str]]

# How many leading arguments the harness passes: a generator; an oracle and x0; a transition; a problem and x.
_FILLED = {"problem": 1, "method": 2, "check": 1, "measure": 2}
KINDS = tuple(_FILLED)
DEFAULT_TARGET = 1e-6
# Every trace has these, so no measure may. A release let measures be called "prox", so they still may.
COLUMN_NAMES = frozenset([*COSTS, *ALIASES, *SPENT_COLUMNS]) - {"prox"}


# With this prefix, a name always means the built-in one, even if a user has registered the same name.
_BUILT_IN = "hsbench."
# Reading a signature would take a tenth of a short run. A user's may change, so it is read each time.
_built_in_options = functools.cache(_spec.Options)


class Entry(NamedTuple):
    """A registered problem, method, check or measure."""

    kind: str
    name: str
    function: Callable[..., Any]
    claims: Claims = ()
    # Of a measure: the target where none is given.
    target: float = DEFAULT_TARGET

    @property
    def options(self) -> _spec.Options:
        options = _built_in_options if self.built_in else _spec.Options
        return options(self.name, self.function, _FILLED[self.kind], self.kind == "method")

    @property
    def doc(self) -> str:
        return inspect.getdoc(self.function) or ""

    @property
    def built_in(self) -> bool:
        return self.module.startswith("hsbench.")

    @property
    def needs_smoothness(self) -> bool:
        return self.built_in and not getattr(self.function, "is_composite", False)

    @property
    def module(self) -> str:
        return getattr(self.function, "__module__", None) or ""

    @property
    def origin(self) -> str:
        module = sys.modules.get(self.module)
        return "hsbench" if self.built_in else getattr(module, "__file__", "another module")

    def field(self, name: str) -> str | None:
        """For display, a line of the docstring such as `Standing: source.`"""
        lines = (line.partition(": ") for line in self.doc.splitlines())
        return next((text.removesuffix(".") for key, _, text in lines if key == name), None)

    def claimed(self, options: Mapping[str, Any]) -> list[str]:
        return list(self.claims(self.options.defaults | dict(options)) if callable(self.claims) else self.claims)


class Choice(NamedTuple):
    """An entry with converted options and the checks that it claims: all that a worker needs to run it."""

    spec: str
    entry: Entry
    options: dict[str, Any]
    checks: tuple[Entry, ...]
    # The problems that it is built from.
    parts: tuple[Entry, ...] = ()

    @property
    def canonical(self) -> str:
        """The same text for every way to write this choice."""
        if not self.options:
            return self.entry.name
        stated = _spec.parse(self.spec)[1]
        # An object has no spelling, and is known by the label that the spec gave it.
        changed = self.changed_options
        labelled = {key: stated[key] for key in changed if key in stated and not _spec.can_spell(stated[key])}
        return str(self.entry.options.spec(self.entry.name, changed | labelled))

    @property
    def variations(self) -> set[str]:
        """The names of the shared options, such as `restart`, that are switched on."""
        shared = self.entry.options.shared if self.options.keys() & _spec.SHARED_OPTIONS.keys() else {}
        return {key for key, own in shared.items() if self.options.get(key, own.default) != own.default}

    @property
    def own_options(self) -> dict[str, Any]:
        """The options that the function itself gets."""
        shared = self.entry.options.shared if self.options.keys() & _spec.SHARED_OPTIONS.keys() else {}
        return {key: value for key, value in self.options.items() if key not in shared}

    @property
    def changed_options(self) -> dict[str, Any]:
        """The options that differ from their defaults, sorted by name."""
        known = self.entry.options
        defaults = known.defaults | {key: own.default for key, own in known.shared.items()}

        def spelled(value: Any) -> tuple[str, bool]:
            # A text and a word of the specs can look alike: the rule "none" is not None.
            return _spec.write("", {"": value}), isinstance(value, str)

        given = sorted(self.options.items())
        is_default = {key: key in defaults and spelled(value) == spelled(defaults[key]) for key, value in given}
        return {key: value for key, value in given if not (is_default[key] and _spec.can_spell(value))}


_entries: dict[str, dict[str, Entry]] = {kind: {} for kind in _FILLED}
_built_in: dict[str, dict[str, Entry]] = {kind: {} for kind in _FILLED}


# Each list here is given every entry that is registered.
listeners: list[list[Entry]] = []


def _register(kind: str, name: str, **traits: Any) -> Callable[[_Function], _Function]:
    if not isinstance(name, str) or not name.strip() or name != name.strip() or ":" in name:
        raise InputError(f'a {kind} needs a name without a colon, as in @hsbench.{kind}("my-{kind}")')

    def register(function: _Function) -> _Function:
        entry, taken = Entry(kind, name, function, **traits), _entries[kind].get(name)
        # The same module may define a name again, as a notebook does when a cell is rerun.
        is_free = not taken or taken.module == entry.module or _is_same_file(taken.origin, entry.origin)
        if taken and not is_free and not (taken.built_in and name not in RESERVED[kind]):
            raise InputError(f"the {kind} name {name!r} is taken by {taken.origin}; choose another")
        install(entry)
        for listener in listeners:
            listener.append(entry)
        return function

    return register


def _is_same_file(one: str, other: str) -> bool:
    """As where a file is imported, and then given to `compare` as well."""
    return Path(one).is_file() and Path(one).resolve() == Path(other).resolve()


def install(entry: Entry) -> None:
    kind, name = entry.kind, entry.name
    if entry.built_in:
        _built_in[kind].setdefault(name, entry)
    elif name in _built_in[kind]:
        remark(f"your {kind} {name!r} takes the place of the built-in one, which is now called {_BUILT_IN}{name}")
    _entries[kind][name] = entry


def withdraw(entry: Entry) -> None:
    if _entries[entry.kind].get(entry.name) is entry:
        del _entries[entry.kind][entry.name]
        if entry.name in _built_in[entry.kind]:
            install(_built_in[entry.kind][entry.name])


def problem(name: str) -> Callable[[_Function], _Function]:
    """Return a decorator that registers `factory(rng, **options)`, which builds a `Problem`.

    The trial's seed determines the generator `rng`. The factory's keyword arguments become options.

    Args:
        name: its name in specs. A name that is invalid or taken raises `InputError`.

    Example:
        >>> import hsbench
        >>> @hsbench.problem("bowl")
        ... def bowl(rng, d=3):
        ...     return hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, rng.normal(size=d), L=2)
        >>> hsbench.run("bowl:d=5", "gd").iterations
        1
    """
    return _register("problem", name)


def method(name: str, claims: Claims = ()) -> Callable[[_Function], _Function]:
    """Return a decorator that registers `method(oracle, x, **options)`.

    The method queries the `Oracle`, and yields its iterates or passes them to `oracle.report`. Its keyword arguments
    become options. hsbench counts its queries, times it and stops it.

    Args:
        name: its name in specs. A name that is invalid or taken raises `InputError`.
        claims: the names of the checks that its theory promises, or a function from its options to those names.

    Example:
        >>> import hsbench
        >>> @hsbench.method("short-steps", claims="descent")
        ... def short_steps(oracle, x, scale=0.5):
        ...     M = oracle.constants.L / scale
        ...     while True:
        ...         x = x - oracle.gradient(x) / M
        ...         yield hsbench.Step(x, M=M)
        >>> hsbench.run("chain-cosh", "short-steps:scale=0.9").checks["descent"].violations
        0
    """
    if not callable(claims):
        claims = (claims,) if isinstance(claims, str) else tuple(claims)
    return _register("method", name, claims=claims)


def check(name: str) -> Callable[[_Function], _Function]:
    """Return a decorator that registers `check(t)`, which returns or yields pairs (left, right) with left ≤ right.

    A check that keeps state is a class with `__call__`, and each trial gets its own instance. The transition `t` has
    the steps `before` and `after`, the iteration `k`, `constants`, `x0` and `x_star`. Its methods `gap(x)`,
    `gradient_norm(x)`, `distance(a, b)` and `slope(x, a, b)` return numbers that carry a bound on their rounding error.

    Args:
        name: its name in a method's `claims`. A name that is invalid or taken raises `InputError`.

    Example:
        >>> import hsbench
        >>> @hsbench.check("closer")
        ... def closer(t):
        ...     return t.distance(t.after.x, t.x_star), t.distance(t.before.x, t.x_star)
        >>> @hsbench.method("away", claims="closer")
        ... def away(oracle, x):
        ...     yield 2 * x
        >>> hsbench.run("chain-cosh", "away").checks["closer"].violations
        1
    """
    return _register("check", name)


def measure(name: str, target: float = DEFAULT_TARGET) -> Callable[[_Function], _Function]:
    """Return a decorator that registers `measure(problem, x, **options)`, a number that is lower for a better x.

    Args:
        name: its name in `measure`, `record` and traces. A name that is invalid or taken raises `InputError`.
        target: the default relative tolerance. Give 0 if the measure does not tend to 0, as with a test loss.

    Example:
        >>> import hsbench
        >>> @hsbench.measure("largest-entry")
        ... def largest_entry(problem, x):
        ...     return abs(x).max()
        >>> list(hsbench.run("chain-cosh", "adgd", record="largest-entry").measures)
        ['gap', 'largest-entry']
    """
    if name in COLUMN_NAMES:
        raise InputError(f"{name!r} is a column of every trace; give the measure another name")
    return _register("measure", name, target=_spec.checked("target", target, _spec.Share))


def _marker(**marks: Any) -> Callable[[_Function], _Function]:
    def mark(function: _Function) -> _Function:
        for name, value in marks.items():
            setattr(function, name, value)
        return function

    return mark


def reconstruction(function: _Function) -> _Function:
    """Mark a method whose source could not be opened, so that every result says so."""
    return _marker(is_reconstruction=True)(function)


def composite(function: _Function) -> _Function:
    """Mark a built-in method or check that is valid for f + h. On a problem with a penalty, the others are not run."""
    return _marker(is_composite=True)(function)


def built_from(inner: Callable[[dict[str, Any]], tuple[str, dict[str, Any]]]) -> Callable[[_Function], _Function]:
    """Mark a problem that wraps another. `inner` maps its options to the other problem's spec and options."""
    return _marker(inner=inner)


def preloads(*modules: str) -> Callable[[_Function], _Function]:
    """Name the modules that a method imports when it runs, so that they are loaded before its clock starts."""
    return _marker(preloads=modules)


@functools.cache
def _load_installed() -> None:
    from importlib.metadata import entry_points

    for point in entry_points(group="hsbench"):
        try:
            point.load()
        except Exception as error:
            # One broken package must not take every other name down with it.
            notify(f"the installed plug-in {point.name} failed to load: {error}")


def entries(kind: str) -> list[Entry]:
    _load_installed()
    return list(_entries[kind].values())


def is_registered(kind: str, name: str) -> bool:
    return name in _entries[kind]


def built_in_entries(kind: str) -> list[Entry]:
    return [find(kind, built_in(kind, name)) for name in _built_in[kind]]


def built_in(kind: str, spec: str) -> str:
    """Return a spec that means the built-in name, even if a user has taken it. hsbench's own lists need this."""
    name = spec.partition(":")[0]
    return _BUILT_IN + spec if name in _built_in[kind] and not _entries[kind][name].built_in else spec


def is_built_in_name(kind: str, spec: str) -> bool:
    """Return whether a spec, perhaps with what a report has appended, starts with a name that hsbench has."""
    return spec.partition(":")[0].partition(" ")[0].removeprefix(_BUILT_IN) in _built_in[kind]


def find(kind: str, name: str) -> Entry:
    if name.startswith(_BUILT_IN) and name.removeprefix(_BUILT_IN) in _built_in[kind]:
        return _built_in[kind][name.removeprefix(_BUILT_IN)]._replace(name=name)
    if name not in _entries[kind]:
        _load_installed()
    if name not in _entries[kind]:
        raise unknown(kind, name, _entries[kind])
    return _entries[kind][name]


def caveat(spec: str) -> str:
    """What must be said wherever this method is shown."""
    entry = _entries["method"].get(spec.partition(":")[0].partition(" ")[0])
    if entry and getattr(entry.function, "is_reconstruction", False):
        return f"{entry.name} is a reconstruction, not checked against its source."
    return ""


def choose(kind: str, spec: str, extra: Mapping[str, Any] | None = None) -> Choice:
    name, given = _spec.parse(spec)
    entry = find(kind, name)
    given |= extra or {}
    options = entry.options.convert(given)
    plain = Choice(spec, entry, options, ())
    # A method's theorems are about the method as it is written.
    claimed = entry.claimed(plain.own_options) if entry.claims else []
    names = [] if plain.variations else claimed
    checks = tuple(find("check", built_in("check", c) if entry.built_in else c) for c in names)
    inner = [choose("problem", *entry.function.inner(options))] if hasattr(entry.function, "inner") else []
    parts = tuple(part for choice in inner for part in (choice.entry, *choice.parts))
    return Choice(entry.options.spec(name, given) if extra else spec, entry, options, checks, parts)


def grid_axes(kind: str, spec: str) -> dict[str, list[Any]]:
    """The lists that a spec gives to options which take a single value."""
    name, given = _spec.parse(spec)
    options = find(kind, name).options
    axes = {key: list(v) for key, v in given.items() if isinstance(v, list | tuple) and not options.takes_list(key)}
    if not all(axes.values()):
        raise InputError(f"a list in {spec!r} is empty; give at least one value")
    return axes


def grid(kind: str, spec: str) -> list[Choice]:
    """One choice for each combination of a spec's lists."""
    axes = grid_axes(kind, spec)
    return [choose(kind, spec, dict(zip(axes, point, strict=True))) for point in itertools.product(*axes.values())]
