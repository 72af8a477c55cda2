"""Problems that wrap another, so that a spec can add noise to it, or change its constants or its start."""

import copy
from typing import Annotated, Any, Literal

import numpy as np

from hsbench.core._batches import Noise
from hsbench.core._constants import NAMES
from hsbench.core._errors import InputError
from hsbench.core._problem import Problem, set_traits, traits
from hsbench.core._registry import built_from, choose, problem
from hsbench.core._spec import NonNegative, Within

_DEFAULT = "chain-cosh"
_NAMED_TAILS: dict[float | str, float | None] = {"gaussian": None, "student": 3.0}


def _inner(rng: "np.random.Generator", spec: str, options: dict[str, Any]) -> Problem:
    """Build the wrapped problem, and return a copy that may be changed."""
    choice = choose("problem", spec, options)
    inner = choice.entry.function(rng, **choice.options)
    if not isinstance(inner, Problem):
        raise InputError(f"{spec} returned a {type(inner).__name__}, not a Problem")
    return copy.copy(inner)


@problem("noisy")
@built_from(lambda options: (options.get("of", _DEFAULT), _without(options, "of", "sigma", "tail")))
def noisy(
    rng: "np.random.Generator",
    of: str = _DEFAULT,
    sigma: NonNegative = 1.0,
    tail: Annotated[float, Within("above 1", lambda nu: nu > 1)] | Literal["gaussian", "student"] = "gaussian",
    **more: Any,
) -> Problem:
    """The problem `of` with noise in its sampled gradients: Gaussian, or Student's t with `tail` degrees of freedom."""
    inner = _inner(rng, of, more)
    if traits(inner).noise:
        raise InputError(f"noisy: {of} must give a problem that has no noise yet")
    return set_traits(inner, noise=Noise(sigma, tail if isinstance(tail, float) else _NAMED_TAILS[tail]))


@problem("with-constants")
@built_from(lambda options: (options.get("of", _DEFAULT), {}))
def with_constants(rng: "np.random.Generator", of: str = _DEFAULT, **constants: Any) -> Problem:
    """The problem `of` with the given constants added or replaced. The value `none` removes a constant."""
    for name in constants.keys() - NAMES:
        raise InputError(f'with-constants: {name} is not a constant; quote a spec that has several options, of="…"')
    return _inner(rng, of, {}).with_constants(**constants)


@problem("with-start")
@built_from(lambda options: (options.get("of", _DEFAULT), _without(options, "of", "x0", "spread")))
def with_start(
    rng: "np.random.Generator",
    of: str = _DEFAULT,
    x0: float | str | None = None,
    spread: NonNegative = 0.0,
    **more: Any,
) -> Problem:
    """The problem `of` from `x0`, a number for all entries or "1 2" for each, plus Gaussian noise of size `spread`."""
    inner = _inner(rng, of, more)
    try:
        start = inner.x0 if x0 is None else np.array(str(x0).replace(",", " ").split(), dtype=float)
    except ValueError:
        raise InputError(f'with-start: x0 must be a number, or quoted numbers as in x0="1 2", not {x0!r}') from None
    if len(start) == 1:
        start = np.full(len(inner.x0), start[0])
    # Drawing nothing keeps a problem that ignores its seed recognisable as such.
    return inner.with_start(start + spread * rng.standard_normal(len(start)) if spread else start)


def _without(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in names}
