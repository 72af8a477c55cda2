"""Registers another library's optimizer as a method whose options are the optimizer's hyperparameters."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter
from typing import Any, Literal

from hsbench.core._registry import method
from hsbench.core._spec import Count


def register(
    name: str, steps: Callable[..., Any], origin: Any, parameters: Sequence[Parameter], defaults: Mapping[str, Any]
) -> None:
    """Register `steps(oracle, x, **options)` with these parameters of `origin`, and with `batch` unless it has one."""
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    options = (
        []
        if "batch" in named
        else [Parameter("batch", Parameter.KEYWORD_ONLY, default=defaults.get("batch"), annotation=Count | None)]
    )
    for key, default in ({key: p.default for key, p in named.items()} | dict(defaults)).items():
        if key != "batch" or key in named:
            annotation = _kind(default, str(named[key].annotation) if key in named else "")
            options.append(Parameter(key, Parameter.KEYWORD_ONLY, default=default, annotation=annotation))
    given = [Parameter(key, Parameter.POSITIONAL_ONLY) for key in ("_oracle", "_x")]
    vars(steps)["__signature__"] = inspect.Signature(
        [*given, *options, *(p for p in parameters if p.kind is p.VAR_KEYWORD)]
    )
    origin = getattr(origin, "func", origin)
    steps.__module__, steps.__doc__ = origin.__module__, f"The optimizer {getattr(origin, '__name__', name)}."
    method(name)(steps)


def _kind(default: Any, annotation: str) -> Any:
    if isinstance(default, tuple | list):
        # A list given for `betas` is one value, and not a grid.
        return list
    is_switch = isinstance(default, bool) or (default is None and "bool" in annotation)
    if is_switch and not any(word in annotation for word in ("str", "Literal", "float", "int", "Callable")):
        # Any other word, such as "no", would reach the optimizer as a text and count as true.
        return bool | Literal[0, 1] | None
    return Any


def keywords_for(
    options: Mapping[str, Any], parameters: Sequence[Parameter], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the optimizer's keywords: the defaults, and a spec's options with their lists as tuples."""
    known = {p.name: p.default for p in parameters} | dict(defaults)
    return dict(defaults) | {key: _like_default(value, known.get(key)) for key, value in options.items()}


def _like_default(value: Any, default: Any) -> Any:
    if not isinstance(value, list):
        return value
    takes_floats = isinstance(default, tuple | list) and all(isinstance(item, float) for item in default)
    return tuple(float(item) if takes_floats and isinstance(item, int) else item for item in value)
