"""Problems that wrap another, so that a spec can add noise to it or change its constants."""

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


def _without(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in names}
