"""Defines an experiment and its claims, and the rule that decides whether a published number is reproduced."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hsbench.api._study import Study
from hsbench.core._result import Result
from hsbench.report.figures._chart import Picture
from hsbench.report.statistics._cell import first_hit
from hsbench.report.tables._table import BadText, GoodText, Table, number
from hsbench.study._merge import Source
from hsbench.study._store import Request

SEEDS = 20
_TONES = {"reproduced": GoodText, "differs": BadText}
_UNCHECKED = "Some claims are measured by the checks; leave out --no-checks."


class Runs(NamedTuple):
    """One method on one problem, over the seeds from 0."""

    problem: str
    method: str
    target: float
    seeds: int = SEEDS
    repeats: int | None = None
    max_iterations: int | None = None
    # Checks cost two to four times what a run does. So only these first seeds have them, unless all are asked for.
    checked_seeds: int = 3


class Results(dict[Runs, list[Result]]):
    """The trials of an experiment, by their runs."""

    def __init__(self, folder: Path, stored: Mapping[Runs, Sequence[tuple[Request, Result]]]) -> None:
        super().__init__({runs: [result for _, result in own] for runs, own in stored.items()})
        self._folder, self._stored = folder, stored

    def study(self, chosen: Iterable[Runs]) -> Study:
        """Return a study of some of the runs. All experiments share one store, in which their targets differ."""
        return Study([Source(self._folder, [request for runs in chosen for request, _ in self._stored[runs]])])


# One number for each seed.
Measure: TypeAlias = Callable[[Results], Sequence[float]]


def each(runs: Runs, quantity: Callable[[Result], float]) -> Measure:
    """A run that missed its target has no such quantity, and counts as infinite."""
    return lambda results: [quantity(r) if r.status == "reached" else np.inf for r in results[runs]]


def iterations(runs: Runs, gap: float | None = None) -> Measure:
    def count(result: Result) -> float:
        row = first_hit(result, gap or result.target)
        return np.inf if row is None else result.trace["iterations"][row]

    return lambda results: [count(result) for result in results[runs]]


def quotient(above: Measure, below: Measure) -> Measure:
    return lambda results: [a / b for a, b in zip(above(results), below(results), strict=True)]


def median(measure: Measure, results: Results) -> float:
    return float(np.median(measure(results)))


class Verdict(NamedTuple):
    """A claim and what came of it. `least` and `most` are over the seeds, or the quartiles of a run time."""

    name: str
    published: float | str | None
    measured: float | str | None
    verdict: str
    least: float | None = None
    most: float | None = None
    note: str = ""

    def cells(self) -> list[str]:
        shown = [value if isinstance(value, str) else number(value) for value in (self.published, self.measured)]
        spread = f"{number(self.least)} to {number(self.most)}" if self.least != self.most else ""
        return [self.name, *shown, spread, _TONES.get(self.verdict, str)(self.verdict)]


def not_run(claim: "Number | Ordering | Statement | UnjudgedValue", why: str) -> Verdict:
    return Verdict(claim.name, claim.published, None, "not run", note=why)


def judge(published: float, values: Sequence[float]) -> str:
    middle = float(np.median(values))
    if not np.isfinite(middle):
        return "differs"
    if min(values) <= published <= max(values) or abs(published - middle) <= 0.1 * middle:
        return "reproduced"
    return "close" if middle / 1.5 <= published <= middle * 1.5 else "differs"


class Number(NamedTuple):
    name: str
    published: float
    measure: Measure
    # A setting that the paper leaves open was fitted to this number, so agreement is no evidence.
    calibrated: bool = False

    def verdict(self, results: Results) -> Verdict:
        values = self.measure(results)
        if np.isnan(values).any():
            return not_run(self, _UNCHECKED)
        verdict = judge(self.published, values)
        verdict = "calibrated" if self.calibrated and verdict == "reproduced" else verdict
        least, most = float(min(values)), float(max(values))
        return Verdict(self.name, self.published, float(np.median(values)), verdict, least, most)


class Ordering(NamedTuple):
    """The medians of `measures` rise strictly, in the order of their names."""

    name: str
    measures: Mapping[str, Measure]

    @property
    def published(self) -> str:
        return " < ".join(self.measures)

    def verdict(self, results: Results) -> Verdict:
        medians = {name: median(measure, results) for name, measure in self.measures.items()}
        order = sorted(medians, key=medians.__getitem__)
        signs = [" = " if medians[a] == medians[b] else " < " for a, b in itertools.pairwise(order)]
        measured = "".join(name + sign for name, sign in zip(order, [*signs, ""], strict=True))
        note = ", ".join(f"{name} {number(value)}" for name, value in medians.items())
        return Verdict(
            self.name, self.published, measured, "reproduced" if measured == self.published else "differs", note=note
        )


class Statement(NamedTuple):
    """A claim in words. `observe` says what we saw in the same words."""

    name: str
    published: str
    observe: Callable[[Results], str | None]

    def verdict(self, results: Results) -> Verdict:
        seen = self.observe(results)
        if seen is None:
            return not_run(self, _UNCHECKED)
        return Verdict(self.name, self.published, seen, "reproduced" if seen == self.published else "differs")


class UnjudgedValue(NamedTuple):
    """A value that is reported but not judged, such as a run time. `measure` returns it with its spread."""

    name: str
    published: float | None
    measure: Callable[[Results], Sequence[Any]]

    def verdict(self, results: Results) -> Verdict:
        middle, least, most = self.measure(results)
        return Verdict(self.name, self.published, middle, "not judged", least, most)


def run_time(runs: Runs) -> Callable[[Results], list[float]]:
    """The median and quartiles of the repeats, each as its median over the seeds."""
    return lambda results: np.median(
        [[r.seconds, *(r.seconds_quartiles or [np.nan] * 2)] for r in results[runs]], 0
    ).tolist()


class Experiment(NamedTuple):
    name: str
    about: str
    runs: Sequence[Runs]
    claims: Sequence[Number | Ordering | Statement | UnjudgedValue]
    draw: Callable[[Results], Sequence[Picture | Table]]
    # A data file without which it cannot run.
    needs: str | None = None
