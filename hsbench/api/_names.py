"""Turns the functions and `Problem` objects that users pass into registered names and specs."""

import copy
import functools
import itertools
import sys
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any, TypeAlias

from hsbench.core import _registry, _spec
from hsbench.core._errors import InputError, unknown
from hsbench.core._problem import Problem, Traits, traits
from hsbench.core._registry import Choice, Entry, choose
from hsbench.core._reserved import RESERVED, RESERVED_FROM_FUNCTIONS
from hsbench.trial._prepare import load_problem

MethodLike: TypeAlias = str | Callable[..., Any]
ProblemLike: TypeAlias = str | Problem | Callable[..., Problem]

# The functions that were given without a name, by the kind and the name that they got.
_adopted: set[tuple[str, str]] = set()
_ANY_OPTIONS = _spec.Options("", lambda **options: None, 0)


def _free_name(kind: str, stem: str, taken: Container[str]) -> str:
    numbered = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
    return next(name for name in numbered if name not in taken and _is_free(kind, name))


def spec_of(kind: str, given: Any, taken: Iterable[str] = ()) -> str:
    """Return a spec. An unregistered function is registered under its own name, with a number if that is taken."""
    if isinstance(given, str):
        return given
    _reject_optimizer(given)
    if not callable(given):
        raise InputError(f"a {kind} must be a spec such as 'name:key=value', or a function, not {given!r}")
    for entry in reversed(_registry.entries(kind)):
        if entry.function is given and entry.name not in taken:
            return entry.name
    stem = getattr(getattr(given, "func", given), "__name__", kind).strip("<>")
    reserved = _registry.COLUMN_NAMES if kind == "measure" else ()
    name = _free_name(kind, stem, {*taken, *reserved})
    _registry.install(Entry(kind, name, given))
    _adopted.add((kind, name))
    return name


def _with_options(kind: str, spec: str, options: Mapping[str, Any]) -> str:
    """Return a spec that carries these options as values."""
    if not options:
        return spec
    name, stated = _spec.parse(spec)
    given = {key: _as_option(value) for key, value in options.items()}
    # A file that the study loads later may be what registers the name.
    entry = next((entry for entry in _registry.entries(kind) if entry.name == name), None)
    return (entry.options if entry else _ANY_OPTIONS).spec(name, stated | given)


def _as_option(value: Any) -> Any:
    """Return a sequence of numbers or texts as a list, which may become a grid, and label what has no spelling."""
    if _spec.can_spell(value):
        return _spec.plain(value)
    if isinstance(value, list):
        return [item if _spec.can_spell(item) else _as_option(item) for item in value]
    from hsbench.usercode._serialize import Serializer

    name = getattr(value, "__name__", type(value).__name__).strip("<>")
    return _spec.Labelled(value, f"<{name} {(Serializer().digest(value) or 'object')[:6]}>")


def _require_dict(options: object) -> None:
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"options must be a dict, not {options!r}")


def method_from(given: MethodLike, options: Mapping[str, Any] | None = None) -> Choice:
    _require_dict(options)
    return choose("method", spec_of("method", given), options)


def problem_from(given: ProblemLike, seed: int) -> Problem:
    return given if isinstance(given, Problem) else load_problem(spec_of("problem", given), seed)


def measure_specs(ranked: Any, recorded: Any) -> list[str]:
    if isinstance(ranked, str) and not recorded:
        return [ranked]
    return _specs("measure", [ranked, *_items(recorded)])


def method_specs(given: Any, options: Mapping[Any, Any] | None = None) -> list[str]:
    """`options` are those of the only method, or else each method's by its spec, name or function."""
    specs = _specs("method", items := _items(given))
    _require_dict(options)
    if options is None:
        return specs
    names = [_spec.parse(spec)[0] for spec in specs]
    names_no_method = len(specs) == 1 and not any(key is items[0] or key in (specs[0], names[0]) for key in options)
    if names_no_method or not all(isinstance(own, Mapping) for own in options.values()):
        if len(specs) != 1:
            raise InputError("with several methods, options must say whose they are, as in {'gd-warmup': {'scale': 1}}")
        return [_with_options("method", specs[0], options)]
    for key, own in options.items():
        owners = [i for i, item in enumerate(items) if key is item or key in (specs[i], names[i])]
        if not owners:
            raise unknown("method in options", str(getattr(key, "__name__", key)), names)
        for i in owners:
            specs[i] = _with_options("method", specs[i], own)
    return specs


def problem_specs(given: Any) -> list[str]:
    if isinstance(given, Mapping):
        return [_registered(problem, str(name)) for name, problem in given.items()]
    return _specs("problem", _items(given))


def _is_pair(item: Any) -> bool:
    return isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], Mapping)


def _items(given: Any) -> list[Any]:
    if given is None:
        return []
    is_one = isinstance(given, str) or _is_pair(given) or not isinstance(given, Iterable)
    return [given] if is_one else list(given.items() if isinstance(given, Mapping) else given)


def _specs(kind: str, items: Iterable[Any]) -> list[str]:
    """Return a spec for each item. Distinct objects get distinct names."""
    pairs: list[Any] = [item if _is_pair(item) else (item, {}) for item in items]
    names: dict[int, str] = {}
    written = {_spec.parse(given)[0] for given, _ in pairs if isinstance(given, str)}
    for given, _ in pairs:
        if isinstance(given, str) or id(given) in names:
            continue
        if isinstance(given, Problem) and kind == "problem":
            # A colon in the name would be read as the start of its options.
            spec, taken = traits(given).spec, {*names.values(), *written}
            stem = "unnamed" if spec == Traits().spec else spec.replace(":", " ") + " (built)"
            names[id(given)] = _registered(given, _free_name(kind, stem, taken))
        else:
            names[id(given)] = spec_of(kind, given, [*names.values(), *_built_in_among(kind, written)])
    return [_with_options(kind, names.get(id(given), given), options) for given, options in pairs]


def _is_free(kind: str, name: str) -> bool:
    """Return whether an object that was passed without a name may go by this one."""
    holder = next((entry for entry in _registry.entries(kind) if entry.name == name), None)
    if holder and holder.built_in:
        # A built-in name that is newer than a user's program must not rename that program's function.
        return name not in RESERVED[kind] and name not in RESERVED_FROM_FUNCTIONS[kind]
    return not holder or (kind, name) in _adopted


def _built_in_among(kind: str, names: set[str]) -> list[str]:
    return [entry.name for entry in _registry.entries(kind) if entry.built_in and entry.name in names]


def _reject_optimizer(given: Any) -> None:
    optimizer = getattr(sys.modules.get("torch.optim"), "Optimizer", ())
    made = getattr(given, "func", given)
    if issubclass(made if isinstance(made, type) else type(made), optimizer):
        raise InputError('a torch optimizer is not a method yet; register it with hsbench.torch_method("name", ...)')
    if (getattr(made, "__module__", None) or "").startswith("optax."):
        raise InputError('an optax optimizer is not a method yet; register it with hsbench.optax_method("name", ...)')


def _same(problem: Problem, rng: object) -> Problem:
    return copy.copy(problem)


def _registered(problem: Any, name: str) -> str:
    """Register a `Problem` object, which is the same for every seed, and return its name."""
    if not isinstance(problem, Problem):
        raise InputError(f"a dict of problems takes names to Problem objects, but {name} is {problem!r}")
    if ":" in name or name != name.strip() or not name or not _is_free("problem", name):
        raise InputError(f"{name!r} cannot name a problem: it is taken, is empty or has a colon")
    _registry.install(Entry("problem", name, functools.partial(_same, problem)))
    _adopted.add(("problem", name))
    return name
