"""Defines the built-in suites, and expands a study's problems, methods, grids and seeds into a list of trials."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from hsbench.core._errors import InputError
from hsbench.core._registry import Choice, built_in, built_in_entries, grid, grid_axes
from hsbench.trial._settings import Settings

# Tuning seeds start here and ranking seeds start at 0, so the two never overlap.
FIRST_TUNING_SEED = 1_000_000
MOST_TRIALS = 1_000_000

PAPER_METHODS = ("restarted-agd", "restarted-acd:sampling=importance", "gd-warmup", "frozen-fgm", "agmsdr")
_VARIANTS = (
    "restarted-agd:segment=one-sided",
    "restarted-acd:sampling=importance",
    "fgm-backtracking:restart=true",
    "lbfgs:memory=30",
)


def built_in_methods(stochastic: bool = False) -> list[str]:
    """Return the specs of the built-in methods and their notable variants. Stochastic methods are optional."""
    names = [entry.name for entry in built_in_entries("method") if stochastic or ".stochastic." not in entry.module]
    return sorted(names + [built_in("method", spec) for spec in _VARIANTS])


class Suite(NamedTuple):
    problems: Sequence[str]
    methods: Sequence[str] | Callable[[], Sequence[str]]
    seeds: int
    target: float
    # `budget` applies when the ranking cost is a count, and `seconds` when it is time.
    budget: int
    seconds: float
    # This bounds the run time of coordinate methods, which may take d iterations per call charged.
    max_iterations: int
    # If set, the budget is in this unit whatever the ranking cost is. "queries" means `max_calls`.
    unit: str | None = None

    def method_specs(self) -> Sequence[str]:
        return self.methods() if callable(self.methods) else [built_in("method", spec) for spec in self.methods]

    def problem_specs(self) -> Sequence[str]:
        return [built_in("problem", spec) for spec in self.problems]

    def limits(self, cost: str) -> dict[str, Any]:
        if self.unit == "queries":
            return {"max_calls": self.budget}
        cost = self.unit or cost
        max_cost = self.seconds if cost == "seconds" else self.budget
        return {"cost": cost, "max_cost": max_cost, "max_iterations": self.max_iterations}


_SMALL = ("chain-cosh", "chain-cosh:H1=64", "separable-cosh", "classification")
_FULL = (
    *_SMALL,
    "chain-cosh-far",
    "classification:loss=logistic,lam=1e-4",
    "classification:loss=exponential",
    "poisson",
    "p-norm",
    "log-sum-exp",
    "worst-quadratic",
    "spiky:d=8",
    "spiky-bounded",
)
_RAW_LOGISTIC = "loss=logistic,scale=false,intercept=false"
_REAL = (
    *(f"classification:data={name},lam=1/n,{_RAW_LOGISTIC}" for name in ("heart_scale", "sonar_scale")),
    *(f"classification:data={name},lam=1e-4,{_RAW_LOGISTIC}" for name in ("mushrooms", "a9a", "w8a")),
    f"classification:data=news20,positive=1,lam=1e-4,{_RAW_LOGISTIC}",
    "p-norm:data=housing_scale,lam=1/n,scale=false",
)
_MUSHROOMS, _A9A = (f"classification:data={name},lam=1e-4,{_RAW_LOGISTIC}" for name in ("mushrooms", "a9a"))
_SAMPLED = (_MUSHROOMS, _A9A, *(f"noisy:of={_MUSHROOMS},sigma=0.1,tail={tail}" for tail in ("gaussian", 1.5)))
_STEPS = "[0.01,0.03,0.1,0.3,1,3,10,30]"
_TUNED = (
    f"sgd:step={_STEPS},decay=[0,0.1]",
    f"clipped-sgd:step={_STEPS},clip=[0.03,0.3]",
    "clipped-sstm:a=[1,10,100,1000],B=[0.003,0.03,0.3]",
    *(f"{name}:step={_STEPS}" for name in ("normalized-sgd", "adagrad-norm", "svrg", "l-svrg", "schedule-free")),
    "adam:step=[0.0003,0.001,0.003,0.01,0.03,0.1,0.3]",
    "sps-max:cap=[0.03,0.1,0.3,1,3,10,30]",
    "sls",
    "dog:batch=100,average=true",
    "dowg:batch=100",
    "restarted-agd",
    "certified-lbfgs",
)
_RAW = "lam=0,scale=false,intercept=false"
_COMPOSITE = (
    f"least-squares:data=housing_scale,l1=0.1,{_RAW}",
    *(f"least-squares:data={name},l1=1e-3,{_RAW}" for name in ("sonar_scale", "a9a")),
    *(f"classification:data={name},loss=logistic,l1=1e-3,{_RAW}" for name in ("heart_scale", "mushrooms", "a9a")),
    f"classification:data=w8a,loss=logistic,l1=1e-4,{_RAW}",
    *(f"least-squares:data={name},lower=0,{_RAW}" for name in ("housing_scale", "sonar_scale", "mushrooms")),
)
_PROXIMAL = ("ista", "fista", "fista:restart=true", "adgd2", "adapgm", "ac-fgm", "universal-fgm")
_TRACKED = (
    "chain-cosh",
    "chain-cosh-far",
    "separable-cosh",
    "classification",
    "classification:loss=logistic,n=2000",
    "poisson",
    "p-norm",
    "log-sum-exp",
    "worst-quadratic:d=16",
    "spiky:d=8",
    "spiky-bounded",
    "exp-square",
    "classification:loss=logistic,n=600,d=60,density=0.05",
    "pieces:H1=0,start=[2,1],right=[0.001/1/1]",
    "least-squares:lam=0,l1=1e-3",
    "classification:loss=logistic,lower=-1,upper=1",
    "noisy:sigma=0.01",
)
SUITES = {
    "default": Suite(_SMALL, PAPER_METHODS, 3, 1e-6, 20_000, 2.0, 200_000),
    "full": Suite(_FULL, built_in_methods, 5, 1e-8, 50_000, 5.0, 200_000),
    "real": Suite(_REAL, built_in_methods, 1, 1e-6, 2_000, 2.0, 10_000),
    "stochastic": Suite(_SAMPLED, _TUNED, 3, 0, 10, 2.0, 1_000_000, unit="gradients"),
    "composite": Suite(_COMPOSITE, _PROXIMAL, 1, 1e-6, 10_000, 5.0, 100_000),
    "regression": Suite(_TRACKED, lambda: built_in_methods(stochastic=True), 1, 1e-6, 4_000, 0, 0, unit="queries"),
}


class Trial(NamedTuple):
    problem: Choice
    method: Choice
    seed: int
    settings: Settings
    # The spec that names the row in the ranking: the method's, or its grid's if it belongs to one.
    group: str
    role: str = "ranking"


def _reject_oversized(problems: Sequence[str], methods: Sequence[str], seeds: int) -> None:
    """Raise InputError if there would be too many trials, without expanding any grid."""

    def size(kind: str, spec: str) -> int:
        return math.prod(map(len, grid_axes(kind, spec).values()))

    instances = sum(size("problem", spec) for spec in problems)
    # A grid also runs on as many tuning seeds.
    runs = sum(2 * points if points > 1 else 1 for points in (size("method", spec) for spec in methods))
    if instances * runs * seeds > MOST_TRIALS:
        raise InputError(
            f"this study has {instances * runs * seeds:,} trials (problems {instances:,} × method runs {runs:,} × "
            f"seeds {seeds:,}), and the limit is {MOST_TRIALS:,}; use fewer seeds or a smaller grid"
        )


def plan(problems: Sequence[str], methods: Sequence[str], seeds: int, settings: Settings) -> list[Trial]:
    """Return a trial for each problem, seed and method. Specs that differ only in spelling count once."""
    _reject_oversized(problems, methods, seeds)
    instances = {
        choice.canonical: choice for spec in reversed(list(problems)) for choice in grid("problem", spec)[::-1]
    }
    groups: dict[frozenset[str], tuple[str, list[Choice]]] = {}
    for spec in methods:
        points = list({choice.canonical: choice for choice in grid("method", spec)}.values())
        groups.setdefault(frozenset(choice.canonical for choice in points), (spec, points))
    roles = [(seed, "ranking") for seed in range(seeds)] + [(FIRST_TUNING_SEED + s, "tuning") for s in range(seeds)]
    return [
        Trial(problem, method, seed, settings, str(group), role)
        for problem, (seed, role) in itertools.product(reversed(instances.values()), roles)
        for group, points in groups.values()
        if role == "ranking" or len(points) > 1
        for method in points
    ]
