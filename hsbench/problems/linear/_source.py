"""Loads or generates a linear model's data, and builds its training, test and validation design matrices."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError, remark
from hsbench.problems.linear._design import Design, design_of
from hsbench.problems.linear._task import Task

if TYPE_CHECKING:
    from hsbench.data._dataset import Dataset

Column = int | str
# Features as a CSR matrix, and their responses.
_Rows = tuple[Any, Array]
_GENERATED_SHAPE = 200, 20
# The options that hold rows out, in the order in which they take their fractions.
_HELD_OUT = "test", "validation"


class Designs(NamedTuple):
    train: Design
    test: Design | None = None
    validation: Design | None = None
    # The number of classes, for a multiclass task.
    classes: int = 0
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
    validation: Any = None
    missing: str = "error"
    text: str = "error"

    def designs(self, task: Task, rng: "np.random.Generator", draw: Callable[[Array], Array]) -> Designs:
        """`draw` makes generated labels from a signal."""
        from hsbench.data._dataset import from_arrays

        if not _is_file(self.data) and (self.label is not None or self.drop or self.header is not None):
            raise InputError("label, drop and header refer to the columns of a file; give data=FILE too")
        for role, given in self._held_out().items():
            if isinstance(given, int | float) and not 0 < given < 1:
                raise InputError(f"{role} must be a file, or a fraction of the rows between 0 and 1, not {given}")
        if self.data is None:
            features, signal = self._generate(rng, task.classes)
            generated = from_arrays((features, np.zeros(len(signal))))
            return self._of(generated, task, draw(signal).astype(float))
        if self.n or self.d or self.density:
            raise InputError("n, d and density apply only to generated data; leave them out when data is given")
        if _is_file(self.data) and all(
            _is_file(given) or isinstance(given, float) for given in self._held_out().values()
        ):
            return self._cached(task)
        return self._of(self._read(self.data), task)

    def _held_out(self) -> dict[str, Any]:
        """Return the values of `test` and `validation` by name, leaving out those that were not given."""
        return {role: getattr(self, role) for role in _HELD_OUT if getattr(self, role) is not None}

    def _read(self, data: Any) -> "Dataset":
        from hsbench.data._dataset import from_arrays
        from hsbench.data._files import locate
        from hsbench.data._read import read

        if not _is_file(data):
            return from_arrays(data, missing=self.missing, text=self.text)
        path = locate(os.fspath(data))
        return read(path, self.label, self.drop or (), self.header, missing=self.missing, text=self.text)

    def _cached(self, task: Task) -> Designs:
        from hsbench.data._cache import cached, file_digest
        from hsbench.data._files import locate

        given = {"data": self.data} | self._held_out()
        paths = {role: locate(os.fspath(name)) for role, name in given.items() if _is_file(name)}
        digests: dict[str, Any] = {role: file_digest(path) for role, path in paths.items()}
        # What is said of a file names it, so the name is part of the key.
        key = self._replace(**digests), task, *map(str, paths.values())

        def parse() -> dict[str, Array]:
            dataset = self._read(self.data)
            designs, said = self._prepared(dataset, task)
            parts = {f"{role}_{name}": part for role in designs for name, part in designs[role]._asdict().items()}
            return parts | {"remarks": np.array(said, str), "classes": np.array([len(task.classes_of(dataset))])}

        arrays = cached(key, parse)
        for text in arrays["remarks"].tolist():
            remark(text, about=(Path.cwd(), *digests.values()))
        designs = {
            role: Design(*(arrays[f"{role}_{name}"] for name in Design._fields))
            for role in ("train", *self._held_out())
        }
        classes = arrays["classes"].item()
        files = {f"the {role} file": digest for role, digest in digests.items()}
        return Designs(designs["train"], designs.get("test"), designs.get("validation"), classes, key, files)

    def _of(self, dataset: "Dataset", task: Task, responses: Array = None) -> Designs:
        designs, said = self._prepared(dataset, task, responses)
        for text in said:
            remark(text)
        return Designs(designs["train"], designs.get("test"), designs.get("validation"), len(task.classes_of(dataset)))

    def _prepared(self, dataset: "Dataset", task: Task, responses: Array = None) -> tuple[dict[str, Design], list[str]]:
        """Return the designs by role (train, test, validation), and the remarks about their files."""
        dataset = dataset.widened(self.features)
        if responses is None:
            responses = task.responses(dataset)
        fractions = {role: given for role, given in self._held_out().items() if isinstance(given, float)}
        rows, said = _split(dataset, responses, fractions), list(dataset.remarks)
        # Held-out rows from another source get the means of the training rows alone.
        reference = dataset._replace(features=rows["train"][0])
        for role, given in self._held_out().items():
            if role in fractions:
                continue
            try:
                other = self._read(given).aligned_with(reference)
                labels = task.held_out_responses(other, dataset)
            except InputError as error:
                if role == "test":
                    raise
                # The readers call all held-out rows test data.
                raise InputError(f"the validation set cannot be used: {error}") from None
            rows[role], said = (other.features, labels), said + list(other.remarks)
        shape = {"signed": task.classifies and not task.is_multiclass, "intercept": self.intercept}
        train = design_of(*rows.pop("train"), **shape, divisor=None if self.scale else 1.0)
        held_out = {role: design_of(*rows[role], **shape, divisor=train.sizes[2]) for role in rows}
        return {"train": train} | held_out, said

    def _generate(self, rng: "np.random.Generator", classes: int | None) -> tuple[Array, Array]:
        """Gaussian features whose scales fall from 1 to 0.1, and a linear signal of variance about 1 for each class."""
        n, d = self.n or _GENERATED_SHAPE[0], self.d or _GENERATED_SHAPE[1]
        features = rng.normal(size=(n, d))
        if self.density:
            features *= (rng.random((n, d)) < self.density) / math.sqrt(self.density)
        weights = rng.normal(size=(d, classes) if classes else d) / math.sqrt(d)
        signal = np.einsum("ij,jk" if classes else "ij,j", features, weights)
        features *= np.geomspace(1, 0.1, d)
        return features, signal


def _is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def _split(dataset: "Dataset", responses: Array, fractions: dict[str, float]) -> dict[str, _Rows]:
    """Return a fraction of all rows for each role, and the remaining rows under "train".

    The split is random, since files are often sorted, and the same for every seed, so that all seeds see one problem.
    Roles take consecutive ranges of one permutation, so a later role does not change the rows of an earlier one.
    """
    from hsbench.data._dataset import features_filled_from

    if not fractions:
        return {"train": (dataset.features, responses)}
    n, taken, masks = len(responses), 0, {}
    ranks = np.random.default_rng(0).permutation(n)
    for role, fraction in fractions.items():
        count = round(fraction * n)
        if not 0 < count < n - taken:
            beside = f", beside {taken} test rows," if taken else ""
            use = "test" if role == "test" else "validate"
            raise InputError(f"{role}={fraction:g} of {n} rows{beside} leaves none to {use} on, or none to train on")
        masks[role] = (taken <= ranks) & (ranks < taken + count)
        taken += count
    masks["train"] = ranks >= taken
    features = features_filled_from(dataset, masks["train"])
    return {role: (features[mask], responses[mask]) for role, mask in masks.items()}
