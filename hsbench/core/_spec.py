"""Specs, `name:key=value,key=value`, and the conversion of their values to what a function declares."""

import contextlib
import enum
import functools
import inspect
import math
import numbers
import os
import re
import types
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from hsbench.core._errors import InputError, unknown
from hsbench.core._portable import signature


class Within(NamedTuple):
    """A condition on an option, for use in `Annotated`."""

    wording: str
    holds: Callable[[Any], bool]


Positive: TypeAlias = Annotated[float, Within("above 0", lambda value: value > 0)]
NonNegative: TypeAlias = Annotated[float, Within("of at least 0", lambda value: value >= 0)]
Fraction: TypeAlias = Annotated[float, Within("above 0 and at most 1", lambda value: 0 < value <= 1)]
Share: TypeAlias = Annotated[float, Within("from 0 to 1", lambda value: 0 <= value <= 1)]
BelowOne: TypeAlias = Annotated[float, Within("of at least 0 and below 1", lambda value: 0 <= value < 1)]
AtLeastOne: TypeAlias = Annotated[float, Within("of at least 1", lambda value: value >= 1)]
Count: TypeAlias = Annotated[int, Within("of at least 1", lambda value: value >= 1)]
Index: TypeAlias = Annotated[int, Within("of at least 0", lambda value: value >= 0)]
Dimension: TypeAlias = Annotated[int, Within("from 1 to 100,000,000", lambda value: 1 <= value <= 10**8)]

_QUOTED = r""""[^"]*"|'[^']*'"""
# A bare value runs to the next `,key=`, so that a path may hold commas.
_OPTION = re.compile(
    rf"""\s*(\w+)\s*=\s*({_QUOTED}|\[(?:{_QUOTED}|[^]"'])*]|[^"'[].*?)\s*(?:,(?=\s*\w+\s*=)|,?\s*$)""", re.DOTALL
)
_ITEM = re.compile(rf"\s*({_QUOTED}|[^,]*[^,\s])\s*(?:,|$)")
_LONGEST_SPELLED = 100
_WORDS = {"true": True, "false": False, "none": None}


class _Bare(str):
    """An unquoted value. The option that it is given to decides whether `1` is a number or a text."""


class _Quoted(str):
    """A text that is written in quotes, because its option would otherwise read it as a number, a boolean or None."""


@dataclass(eq=False)
class Labelled:
    """An option's value that has no spelling, such as a dict or a function, with the label that a spec shows for it."""

    value: Any
    label: str


class Spec(str):
    """A spec that was written from values, and keeps them, so that they are never parsed back from its text."""

    options: dict[str, Any]


def parse(spec: str) -> tuple[str, dict[str, Any]]:
    """Return the name and the options of a spec."""
    if isinstance(spec, Spec):
        return spec.partition(":")[0].strip(), dict(spec.options)
    if not isinstance(spec, str):
        raise InputError(f"expected a spec such as 'name:key=value', not {spec!r}")
    name, _, rest = spec.partition(":")
    options: dict[str, Any] = {}
    while rest.strip():
        match = _OPTION.match(rest)
        if not match:
            raise InputError(f"cannot read {rest!r} in {spec!r}; write name:key=value,key=value")
        key, text = match.groups()
        if key in options:
            raise InputError(f"{key} is given twice in {spec!r}")
        options[key] = [_atom(item) for item in _ITEM.findall(text[1:-1])] if text[0] == "[" else _atom(text)
        rest = rest[match.end() :]
    return name.strip(), options


def _atom(text: str) -> str:
    # As an f-string writes a list of NumPy's numbers.
    if number := re.fullmatch(r"np\.(?:float|int)\d+\((.+)\)", text):
        text = number[1].removesuffix(".0")
    return text[1:-1] if text[0] in "\"'" else _Bare(text)


def write(name: str, options: Mapping[str, Any]) -> str:
    """The spec that `parse` reads back. What has no spelling, such as an array, is shown by its type."""
    return name + (":" + ",".join(f"{key}={_spell(value)}" for key, value in options.items()) if options else "")


def plain(value: Any) -> Any:
    """A NumPy number or vector, or a range, as Python's own numbers."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, np.generic):
        # By its digits, so that float32's 0.1 is 0.1.
        return float(str(value)) if isinstance(value, np.floating) else value.item()
    if isinstance(value, range) or (isinstance(value, np.ndarray) and value.ndim == 1):
        return [plain(item) for item in value]
    return value


def can_spell(value: Any) -> bool:
    """Return whether a value is a number, a text, None or a flat list of those."""
    if isinstance(value, enum.Enum) or hasattr(value, "_fields"):
        # An enum's member and a named tuple are more than the number, text or sequence that they look like.
        return False
    if isinstance(value := plain(value), list | tuple):
        return not any(isinstance(plain(item), list | tuple) for item in value) and all(map(can_spell, value))
    return value is None or isinstance(value, numbers.Real | str | os.PathLike)


def _spell(value: Any) -> str:
    if isinstance(value, Labelled):
        return value.label
    if isinstance(value, np.generic | range) or (isinstance(value, np.ndarray) and value.size <= _LONGEST_SPELLED):
        value = plain(value)
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_spell, value))}]"
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return str(value).removesuffix(".0")
    if not isinstance(value, str | os.PathLike):
        return f"<{type(value).__name__}>"
    text = os.fspath(value)
    if re.fullmatch(r"[\w./\\+-]+", text) and not isinstance(value, _Quoted):
        return text
    return f"'{text}'" if '"' in text else f'"{text}"'


def _literal(value: Any) -> Any:
    if isinstance(value, list):
        return [_literal(item) for item in value]
    if isinstance(value, _Quoted):
        return str(value)
    if not isinstance(value, _Bare):
        return plain(value) if getattr(value, "ndim", None) == 0 else value
    for number in (int, float):
        try:
            return number(value)
        except ValueError:
            pass
    return _WORDS.get(value.lower(), str(value))


def _alternatives(kind: Any) -> tuple[Any, ...]:
    return typing.get_args(kind) if typing.get_origin(kind) in (typing.Union, types.UnionType) else (kind,)


def _convert(value: Any, kind: Any) -> Any:
    """`value` as a `kind`, or ValueError."""
    if isinstance(value, Labelled):
        return _convert(value.value, kind)
    origin, arguments, literal = typing.get_origin(kind), typing.get_args(kind), _literal(value)
    if origin is Annotated:
        converted = _convert(value, arguments[0])
        if all(rule.holds(converted) for rule in arguments[1:] if isinstance(rule, Within)):
            return converted
    elif origin is Literal:
        for choice in arguments:
            if choice in (value, literal):
                return choice
    elif len(_alternatives(kind)) > 1:
        # A number keeps its own type if that is allowed.
        for alternative in sorted(arguments, key=lambda kind: not (kind is float and type(literal) is float)):
            try:
                return _convert(value, alternative)
            except ValueError:
                pass
    elif list in (origin, kind):
        items = listed if isinstance(listed := plain(value), list | tuple) else [value]
        return [_convert(item, arguments[0] if arguments else Any) for item in items]
    elif kind in (int, float, numbers.Real):
        is_number = isinstance(literal, numbers.Real) and not isinstance(literal, bool) and math.isfinite(literal)
        if is_number and (kind is not int or literal == int(literal)):
            return literal if kind is numbers.Real else kind(literal)
    elif kind is str:
        if isinstance(value, str | os.PathLike):
            return str(value)
    elif kind not in (bool, type(None)) or isinstance(literal, kind):
        return literal
    raise ValueError


def _describe(kind: Any) -> str:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        return " ".join([_describe(arguments[0]), *(rule.wording for rule in arguments if isinstance(rule, Within))])
    if origin is Literal:
        return "one of " + ", ".join(map(str, arguments))
    if len(_alternatives(kind)) > 1:
        return " or ".join(_describe(argument) for argument in arguments if argument is not type(None))
    if kind is Any:
        return "any value"
    return {int: "a whole number", bool: "true or false", str: "a text", list: "a list"}.get(origin or kind, "a number")


def checked(name: str, value: Any, kind: Any) -> Any:
    """`value` as a `kind`, or the error that says what `name` must be."""
    try:
        return _convert(value, kind)
    except (ValueError, OverflowError):
        raise InputError(f"{name} must be {_describe(kind)}, not {_spell(value)}") from None


class SharedOption(typing.NamedTuple):
    kind: Any
    default: Any


# Every method takes these, unless it has an option of that name itself. trial/_variants.py carries them out.
SHARED_OPTIONS = {
    "constants": SharedOption(typing.Literal["declared", "fitted"], "declared"),
    "restart": SharedOption(bool, False),
    "average": SharedOption(bool, False),
}


class Options:
    """The keyword parameters of a registered function, after those that the harness fills."""

    def __init__(self, name: str, function: Callable[..., Any], filled: int, is_method: bool = False) -> None:
        # A partial has defaults of its own, also where it wears the name of what it wraps.
        outer = innermost = function
        if hasattr(function, "__wrapped__"):
            outer = inspect.unwrap(function, stop=lambda inner: isinstance(inner, functools.partial))
            innermost = inspect.unwrap(function)
        parameters = list(signature(outer, follow_wrapped=False).parameters.values())[filled:]
        self._name, self._globals = name, getattr(innermost, "__globals__", {})
        self._open = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
        self._parameters = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
        self.defaults = {key: p.default for key, p in self._parameters.items() if p.default is not p.empty}
        # The options that the harness handles. A function that takes any keyword gets these too, as it always has.
        self.shared = {
            key: own
            for key, own in SHARED_OPTIONS.items()
            if is_method and not self._open and key not in self._parameters
        }

    def described(self) -> dict[str, str]:
        """What each option takes."""
        return {key: _describe(self._kind(key)) for key in self._parameters}

    def takes_list(self, key: str) -> bool:
        return any(list in (kind, typing.get_origin(kind)) for kind in _alternatives(self._kind(key)))

    def spec(self, name: str, given: Mapping[str, Any]) -> Spec:
        """Return the spec of these options, whose text reads back as the same values wherever they have a spelling."""
        # A None that is the default is left out, since the word "none" may be a value of its own.
        stated = {key: v for key, v in given.items() if v is not None or self.defaults.get(key, "") is not None}
        options = {key: self._unambiguous(key, value) for key, value in stated.items()}
        spec = Spec(write(name, options))
        spec.options = options
        return spec

    def _unambiguous(self, key: str, value: Any) -> Any:
        if isinstance(value, list) and not self.takes_list(key):
            return [self._unambiguous(key, item) for item in value]
        if type(value) is float and value.is_integer() and value < 1e16 and self._tells_ints_from_floats(key):
            return _Bare(repr(value))
        with contextlib.suppress(ValueError, OverflowError):
            if type(value) is str and _convert(_Bare(value), self._kind(key)) != _convert(value, self._kind(key)):
                return _Quoted(value)
        return value

    def _tells_ints_from_floats(self, key: str) -> bool:
        return {int, float} <= set(_alternatives(self._kind(key)))

    def convert(self, given: Mapping[str, Any]) -> dict[str, Any]:
        converted = {key: checked(f"{self._name}: {key}", value, self._kind(key)) for key, value in given.items()}
        for key in self._parameters.keys() - self.defaults.keys() - converted.keys():
            raise InputError(f"{self._name} needs the option {key}; write {self._name}:{key}=...")
        return converted

    def _kind(self, key: str) -> Any:
        if key not in self._parameters:
            if self._open:
                return Any
            if key in self.shared:
                return self.shared[key].kind
            raise unknown(f"option of {self._name}", key, self._parameters)
        parameter = self._parameters[key]
        if isinstance(parameter.annotation, str):
            # A postponed annotation may name what only a type checker imports.
            with contextlib.suppress(Exception):
                return eval(parameter.annotation, self._globals)
        elif parameter.annotation is not parameter.empty and not isinstance(parameter.annotation, typing.ForwardRef):
            return parameter.annotation
        # A default of 1 does not say that 0.5 is wrong.
        by_default = {int: numbers.Real, float: float, bool: bool, str: str, list: list, tuple: list}
        return by_default.get(type(parameter.default), Any)
