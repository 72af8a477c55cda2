"""Turns the labels of a data set into the responses that a loss reads."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError

if TYPE_CHECKING:
    from hsbench.data._dataset import Dataset

Label = float | str


class Task(NamedTuple):
    """What the labels mean: two classes, any number of classes, or else numbers of at least `least`."""

    classifies: bool
    positive: str | None = None
    least: float = -math.inf
    is_multiclass: bool = False
    # The number of classes to generate for a multiclass task, or None if the data decides.
    classes: int | None = None

    def classes_of(self, train: "Dataset") -> list[Label]:
        """Return the classes of a multiclass task, numbers first and in increasing order. Other tasks have none."""
        if not self.is_multiclass:
            return []
        if self.classes:
            return [float(number) for number in range(self.classes)]
        return sorted(_labels_in(train), key=lambda label: (isinstance(label, str), label))

    def responses(self, train: "Dataset") -> Array:
        """Return a number for each row: its sign, the position of its class, or its label."""
        if not self.is_multiclass:
            return train.signs(self.positive) if self.classifies else train.responses(self.least)
        classes = self.classes_of(train)
        if len(classes) < 2:
            raise InputError(
                f"{train.source} has the label {_shown(classes[0])} only; softmax needs two classes or more"
            )
        return _positions(train, classes)

    def held_out_responses(self, held_out: "Dataset", train: "Dataset") -> Array:
        """Return the responses of further rows. They may lack a class, so the training data defines the classes."""
        if not self.is_multiclass:
            return held_out.signs_as_in(train, self.positive) if self.classifies else held_out.responses(self.least)
        return _positions(held_out, self.classes_of(train))


def _labels_in(dataset: "Dataset") -> list[Label]:
    return [dataset.labels.keys[code] for code in np.unique(dataset.codes).tolist()]


def _positions(dataset: "Dataset", classes: list[Label]) -> Array:
    positions = {label: position for position, label in enumerate(classes)}
    for label in _labels_in(dataset):
        if label not in positions:
            raise InputError(f"{dataset.source} has the label {_shown(label)}, which the training data lacks")
    return np.array([positions.get(label, -1) for label in dataset.labels.keys], float)[dataset.codes]


def _shown(label: Label) -> str:
    return label if isinstance(label, str) else f"{label:g}"
