"""The built-in suites: their problems, their methods and their budgets."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from hsbench.core._registry import built_in, built_in_entries
from hsbench.study import _entrants

PAPER_METHODS = ("restarted-agd", "restarted-acd:sampling=importance", "gd-warmup", "frozen-fgm", "agmsdr")
_VARIANTS = (
    "restarted-agd:segment=one-sided",
    "restarted-acd:sampling=importance",
    "fgm-backtracking:restart=true",
    "lbfgs:memory=30",
)


def built_in_methods(stochastic: bool = False) -> list[str]:
    """Return the specs of the built-in methods and their notable variants. Stochastic methods are optional."""
    names = [entry.name for entry in built_in_entries("method") if stochastic or not _entrants.is_stochastic(entry)]
    return sorted(names + [built_in("method", spec) for spec in _VARIANTS])


class Suite(NamedTuple):
    problems: Sequence[str]
    methods: Sequence[str] | Callable[[], Sequence[str]]
    seeds: int
    target: float
    # `budget` applies when the ranking cost is a count, and `seconds` when it is time.
    budget: int
    seconds: float
    # A coordinate method may take d iterations for each call. After this many seconds its trial is not measured.
    patience: float | None = None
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
        return {"cost": cost, "max_cost": max_cost, "patience": self.patience}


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
_RAW = "lam=0,scale=false,intercept=false"
_COMPOSITE = (
    f"least-squares:data=housing_scale,l1=0.1,{_RAW}",
    *(f"least-squares:data={name},l1=1e-3,{_RAW}" for name in ("sonar_scale", "a9a")),
    *(f"classification:data={name},loss=logistic,l1=1e-3,{_RAW}" for name in ("heart_scale", "mushrooms", "a9a")),
    f"classification:data=w8a,loss=logistic,l1=1e-4,{_RAW}",
    *(f"least-squares:data={name},lower=0,{_RAW}" for name in ("housing_scale", "sonar_scale", "mushrooms")),
)
# Each start is the nearest, of the spreads 1, 3, 10, 20, 30, 50, 100, 300 and 1,000, at which H1·F0/H0 exceeds 1e6 for
# most seeds. That rule was fixed before any method was run.
_STEEP = (
    *(
        f"with-start:of=classification,loss=exponential,data={own}"
        for own in ("heart_scale,spread=20", "sonar_scale,spread=20", "a1a,spread=10")
    ),
    "with-start:of=poisson,data=housing_scale,spread=30",
    "with-start:of=p-norm,data=housing_scale,spread=1000",
    "with-start:of=p-norm,p=8,data=housing_scale,spread=50",
    "chain-cosh-far",
    "worst-cosh:H1=10000",
)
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
    "default": Suite(_SMALL, PAPER_METHODS, 3, 1e-6, 20_000, 2.0),
    "full": Suite(_FULL, lambda: _entrants.deterministic(50_000), 5, 1e-8, 50_000, 5.0, 10),
    "real": Suite(_REAL, lambda: _entrants.deterministic(2_000), 1, 1e-6, 2_000, 2.0, 30),
    "steep": Suite(_STEEP, lambda: _entrants.deterministic(10_000), 3, 1e-8, 10_000, 2.0, 10),
    "stochastic": Suite(_SAMPLED, _entrants.stochastic, 3, 0, 10, 2.0, unit="gradients"),
    "composite": Suite(_COMPOSITE, lambda: _entrants.deterministic(10_000, True), 1, 1e-6, 10_000, 5.0, 10),
    "regression": Suite(_TRACKED, lambda: built_in_methods(stochastic=True), 1, 1e-6, 4_000, 0, unit="queries"),
}
