"""Loads or generates a linear model's data, and builds its training and test design matrices."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError, remark
from hsbench.problems.linear._design import Design, design_of

if TYPE_CHECKING:
    from hsbench.data._dataset import Dataset

Column = int | str
_GENERATED_SHAPE = 200, 20


class Task(NamedTuple):
    """What the labels mean: two classes, or else numbers of at least `least`."""

    classifies: bool
    positive: str | None = None
    least: float = -math.inf


class Designs(NamedTuple):
    train: Design
    test: Design | None
    # For files: the key under which what is derived from them is cached, and their digests by role.
    key: tuple[Any, ...] | None = None
    files: dict[str, str] = {}  # noqa: RUF012


class Source(NamedTuple):
    """Where the rows come from: a file, a pair of arrays, or the generator when `data` is None."""

    data: Any
    test: Any
    label: Column | None
    drop: list[Column] | None
    header: bool | None
    features: int | None
    scale: bool
    intercept: bool
    n: int | None
    d: int | None
    density: float | None = None

    def designs(self, task: Task, rng: "np.random.Generator", draw: Callable[[Array], Array]) -> Designs:
        """`draw` makes generated labels from a signal."""
        from hsbench.data._dataset import from_arrays

        if not _is_file(self.data) and (self.label is not None or self.drop or self.header is not None):
            raise InputError("label, drop and header refer to the columns of a file; give data=FILE too")
        if isinstance(self.test, int | float) and not 0 < self.test < 1:
            raise InputError(f"test must be a file, or a fraction of the rows between 0 and 1, not {self.test}")
        if self.data is None:
            features, signal = self._generate(rng)
            generated = from_arrays((features, np.zeros(len(signal))))
            return self._of(generated, task, draw(signal).astype(float))
        if self.n or self.d or self.density:
            raise InputError("n, d and density apply only to generated data; leave them out when data is given")
        if _is_file(self.data) and (self.test is None or isinstance(self.test, str | os.PathLike | float)):
            return self._cached(task)
        return self._of(self._read(self.data), task)

    def _read(self, data: Any) -> "Dataset":
        from hsbench.data._dataset import from_arrays
        from hsbench.data._files import locate
        from hsbench.data._read import read

        if not _is_file(data):
            return from_arrays(data)
        return read(locate(os.fspath(data)), self.label, self.drop or (), self.header)

    def _cached(self, task: Task) -> Designs:
        from hsbench.data._cache import cached, file_digest
        from hsbench.data._files import locate

        given = {"data": self.data, "test": self.test}
        paths = {role: locate(os.fspath(name)) for role, name in given.items() if _is_file(name)}
        digests = {role: file_digest(path) for role, path in paths.items()}
        # What is said of a file names it, so the name is part of the key.
        key = self._replace(data=digests["data"], test=digests.get("test", self.test)), task, *map(str, paths.values())

        def parse() -> dict[str, Array]:
            train, test, said = self._prepared(self._read(self.data), task)
            held_out = {f"test_{name}": array for name, array in test._asdict().items()} if test else {}
            return train._asdict() | held_out | {"remarks": np.array(said, str)}

        arrays = cached(key, parse)
        for text in arrays["remarks"].tolist():
            remark(text, about=(Path.cwd(), *digests.values()))
        train = Design(*(arrays[name] for name in Design._fields))
        test = None if self.test is None else Design(*(arrays[f"test_{name}"] for name in Design._fields))
        return Designs(train, test, key, {f"the {role} file": digest for role, digest in digests.items()})

    def _of(self, dataset: "Dataset", task: Task, responses: Array = None) -> Designs:
        train, test, said = self._prepared(dataset, task, responses)
        for text in said:
            remark(text)
        return Designs(train, test)

    def _prepared(
        self, dataset: "Dataset", task: Task, responses: Array = None
    ) -> tuple[Design, Design | None, list[str]]:
        """The two designs, and what must be said about their files."""
        dataset = dataset.widened(self.features)
        if responses is None:
            responses = dataset.signs(task.positive) if task.classifies else dataset.responses(task.least)
        train, test, said = (dataset.features, responses), None, list(dataset.remarks)
        if isinstance(self.test, float):
            train, test = _split(*train, self.test)
        elif self.test is not None:
            other = self._read(self.test).aligned_with(dataset)
            labels = other.signs_as_in(dataset, task.positive) if task.classifies else other.responses(task.least)
            test, said = (other.features, labels), said + list(other.remarks)
        shape = {"signed": task.classifies, "intercept": self.intercept}
        design = design_of(*train, **shape, divisor=None if self.scale else 1.0)
        return design, test and design_of(*test, **shape, divisor=design.sizes[2]), said

    def _generate(self, rng: "np.random.Generator") -> tuple[Array, Array]:
        """Gaussian features whose scales fall from 1 to 0.1, and a linear signal of variance about 1."""
        n, d = self.n or _GENERATED_SHAPE[0], self.d or _GENERATED_SHAPE[1]
        features = rng.normal(size=(n, d))
        if self.density:
            features *= (rng.random((n, d)) < self.density) / math.sqrt(self.density)
        signal = np.einsum("ij,j", features, rng.normal(size=d) / math.sqrt(d))
        features *= np.geomspace(1, 0.1, d)
        return features, signal


def _is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def _split(features: Any, responses: Array, share: float) -> tuple[tuple[Any, Array], tuple[Any, Array]]:
    """At random, since files are often sorted; and alike for every seed, so that the problem stays one."""
    n = len(responses)
    if not 0 < round(share * n) < n:
        raise InputError(f"test={share:g} of {n} rows leaves none to test on, or none to train on")
    is_held_out = np.random.default_rng(0).permutation(n) < round(share * n)
    return (features[~is_held_out], responses[~is_held_out]), (features[is_held_out], responses[is_held_out])
