"""Computes a problem's fingerprint: numbers and digests that tell its versions apart but ignore rounding errors.

Fingerprints confirm that a worker built the problem that was planned, and keep a report from mixing versions.
"""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from hsbench.core._arrays import Array, epsilon, like, norm, to_numpy
from hsbench.core._problem import declared, is_built_in, traits
from hsbench.core._result import Result
from hsbench.trial._prepare import PreparedProblem
from hsbench.usercode._inputs import contents
from hsbench.usercode._randomness import SeededGlobals, Stream

# f is probed at these distances from the start, in multiples of 1 + |x0|.
_REACHES = (0.0, 1e-3, 0.3, -0.3, 1.0, -1.0, 3.0, -3.0, 10.0, -10.0)
# A constant may come from an iterative solver, whose last steps differ between processors.
_CONSTANT_TOLERANCE = 1e-7
# A name, a value, the magnitude that scales its rounding error, and an additional absolute tolerance.
_Number: TypeAlias = tuple[str, float, float, float]


class Fingerprint(NamedTuple):
    """Only entries that both fingerprints have are compared, since older releases stored only the initial value."""

    # Maps a name to a value and its tolerance. A value that is not finite is kept as text.
    numbers: Mapping[str, tuple[float | str, float]] = {}
    # The digests of the user's factory and measures, and of each file that building the problem read, by file name.
    codes: Mapping[str, str] = {}
    files: Mapping[str, str] = {}
    # A digest of the user's source files and what they read. If it agrees, `codes` can differ only by rounding.
    loaded: str = ""

    @classmethod
    def of_start(cls, result: Result) -> "Fingerprint":
        if not result._columns:
            return cls()
        start = float(result._columns[result.measure][0])
        return cls({f"{result.measure} at x0": (start, 1e-7 * abs(start))})

    def difference(self, other: "Fingerprint") -> str:
        """Return why the two are not the same problem, or ""."""
        changed_file = conflict(self.files, other.files)
        if changed_file or self.code_difference(other):
            return f"{changed_file} changed" if changed_file else self.code_difference(other)
        for name, (value, tolerance) in self.numbers.items():
            theirs, their_tolerance = other.numbers.get(name, (value, 0))
            if isinstance(value, str) or isinstance(theirs, str):
                is_close = value == theirs
            else:
                is_close = abs(value - theirs) <= tolerance + their_tolerance
            if not is_close:
                return f"its {name} changed"
        return ""

    def code_difference(self, other: "Fingerprint") -> str:
        """Return which code differs, or "". Unlike the numbers, code does not depend on the seed or the options."""
        name = "" if self.loaded and self.loaded == other.loaded else conflict(self.codes, other.codes)
        return name and f"the code of {name} changed"


def conflict(one: Mapping[str, str], other: Mapping[str, str]) -> str:
    """Return the first key for which the two have different digests, or ""."""
    return next((name for name, digest in one.items() if other.get(name, digest) != digest), "")


def by_file_name(inputs: Mapping[str, str]) -> dict[str, str]:
    """Return the digests of the input files by file name, since full paths can differ between machines."""
    found: dict[str, set[str]] = {}
    for key, digest in contents(inputs).items():
        found.setdefault(Path(key.removeprefix("file:")).name, set()).add(digest)
    return {name: " ".join(sorted(digests)) for name, digests in sorted(found.items())}


def numbers(prepared: PreparedProblem, with_probes: bool) -> dict[str, tuple[float | str, float]]:
    """Return a fingerprint's numbers. Probes are optional, since evaluating f can alter a stateful problem."""
    found = list(_at_start(prepared))
    if with_probes:
        with SeededGlobals(0, Stream.PROBLEM), np.errstate(all="ignore"):
            found += _at_probes(prepared)
    unit = epsilon(prepared.problem.x0) ** 0.7
    return {
        name: (value, unit * size + error) if math.isfinite(value + size) else (str(value), 0.0)
        for name, value, size, error in found
    }


def _projected(values: Array) -> tuple[float, float]:
    """Return a random projection of the values, which changes if any of them does, and its magnitude."""
    vector = np.ravel(to_numpy(values)).astype(float)
    terms = vector * np.random.default_rng(0).uniform(0.5, 1.5, len(vector))
    return float(terms.sum()), float(np.abs(terms).sum())


def _at_start(prepared: PreparedProblem) -> Iterator[_Number]:
    problem, reference, f0 = prepared.problem, prepared.reference, abs(prepared.f0)
    yield "dimension", problem.x0.shape[0], 0, 0
    yield "start", *_projected(problem.x0), 0
    yield "value at x0", prepared.f0, f0, 0
    slope, size = _projected(prepared.g0)
    yield "gradient at x0", slope, size + f0, 0
    yield "penalty", traits(problem).penalty is not None, 0, 0
    sigma, tail = traits(problem).noise or (0, 0)
    yield "noise", sigma, sigma, 0
    yield "tail of the noise", tail or 0, 0, 0
    if reference and reference.origin == "computed":
        rounding = 16 * epsilon(problem.x0) * (prepared.f0 - reference.f_star)
        yield "reference optimum", reference.f_star, 0, 4 * prepared.resolution + rounding
    for name, value in prepared.at_start.items():
        yield f"{name} at x0", value, f0, prepared.resolution + _CONSTANT_TOLERANCE * abs(value)
    # A built-in problem keeps its identity when a new release declares more constants for it.
    if not is_built_in(problem):
        yield "set of constants", sum(sum(name.encode()) * len(name) for name in declared(problem)), 0, 0
    for name, constant in declared(problem).items():
        if not callable(constant):
            value, size = _projected(constant)
            if name == "f_star":
                yield name, value, size + f0, prepared.resolution
            else:
                yield name, value, size, _CONSTANT_TOLERANCE * size


def _at_probes(prepared: PreparedProblem) -> Iterator[_Number]:
    problem, x0 = prepared.problem, to_numpy(prepared.problem.x0).astype(float)
    direction = np.random.default_rng(1).uniform(0.5, 1, len(x0)) * np.random.default_rng(2).choice([-1, 1], len(x0))
    points = [like(x0 + reach * (1 + np.abs(x0)) * direction, problem.x0) for reach in _REACHES]
    penalty = traits(problem).penalty
    subjects = {"": problem, "held-out ": traits(problem).held_out, "validation ": traits(problem).validation}
    for prefix, subject in ((prefix, subject) for prefix, subject in subjects.items() if subject):
        for index, point in enumerate(points):
            try:
                f, g = subject.value_and_gradient(point)
                slope, size = _projected(g)
            except Exception:
                f = slope = size = math.nan
            yield f"{prefix}value at probe {index}", f, abs(f) + abs(prepared.f0), 0
            yield f"{prefix}gradient at probe {index}", slope, size + norm(prepared.g0), 0
    if not penalty:
        return
    for index, point in enumerate(points):
        try:
            h, (position, size) = penalty.value(point), _projected(penalty.prox(point, 0.1))
        except Exception:
            h = position = size = math.nan
        yield f"penalty at probe {index}", h, abs(h), 0
        yield f"prox at probe {index}", position, size + norm(point), 0
