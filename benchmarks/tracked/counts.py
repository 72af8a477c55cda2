"""Counts, which are exact on one machine and so can gate a commit.

The lists of methods come from the baseline in the checkout, and never from the installed hsbench: asv files results by
position, so it needs the same lists at every commit.
"""

import importlib.util
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from . import cases

_ROOT = Path(__file__).parents[2]
# This is `hsbench.asv_benchmarks`, taken from the checkout so that it can also measure releases that lack it.
_spec = importlib.util.spec_from_file_location("asv_generator", _ROOT / "hsbench" / "tracking" / "_asv_benchmarks.py")
_generator = sys.modules[_spec.name] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(_generator)
MISS = _generator.MISS

_BASELINE = [json.loads(line) for line in (_ROOT / "baselines" / "regression.jsonl").read_bytes().splitlines()]
_METHODS = sorted({entry["method"] for entry in _BASELINE if "method" in entry})
_SAMPLING = sorted({entry["method"] for entry in _BASELINE if "passes" in entry})
# These have their history under `Calls`. Methods that are added from now on go to `Others` by themselves.
_RIVALS = [
    *("ac-fgm", "adanag", "adgd2", "anderson", "barzilai-borwein", "dog", "dowg", "gd-clipped", "gd-silver"),
    *("nesterov-strong", "universal-fgm"),
]
# One case for each problem that paper.toml leaves out, and for softmax and the prox, which have their own code.
_FURTHER_CASES = [
    "pieces restarted-agd",
    "with-constants:H0=0.52,H1=0.37 restarted-agd",
    "noisy:sigma=0.0001 sgd",
    "exp-square agd-tyurin",
    "least-squares restarted-agd",
    "classification:loss=softmax restarted-agd",
    "with-start:x0=1 restarted-agd",
    "interpolant restarted-agd",
    "worst-cosh restarted-agd",
    *(f"least-squares:lam=0,l1=1e-3 {method}" for method in ("fista", "adgd2", "adapgm", "ac-fgm", "universal-fgm")),
]


def _benchmarks(study: str, **overrides: Any) -> type:
    class Benchmarks(_generator.asv_benchmarks(study, **overrides, **cases.PLACEMENT)):
        version = cases.VERSION
        # `costs.Trials` times the cases that matter, and asv skips what is not a function.
        time_to_target = None
        # Each benchmark costs a process for every case, and these would be 0 in nearly all. `Calls` covers them.
        track_hessian_vectors = track_proxes = track_penalties = None

        def setup(self, folder: str, problem: str, method: str) -> None:
            cases.skip_if_unavailable(problem, method)
            super().setup(folder, problem, method)

    return Benchmarks


def _one_case(study: str, problem: str, method: str) -> Any:
    benchmarks = _benchmarks(study, problems=[problem], methods=[method])()
    with tempfile.TemporaryDirectory() as folder:
        benchmarks.setup(folder, problem, method)
    return benchmarks


class Paper(_benchmarks("paper.toml")):
    pass


class Others(
    _benchmarks("others.toml", methods=[m for m in _METHODS if m not in Paper.params[1] + _RIVALS + _SAMPLING])
):
    pass


class Calls:
    """All queries of a case. A violated check counts as a miss."""

    version, unit, param_names = cases.VERSION, "count", ("case",)
    params = ([f"separable-cosh {method}" for method in _RIVALS] + _FURTHER_CASES,)

    def setup(self, case: str) -> None:
        self.case = _one_case("others.toml", *case.split())

    def track_calls(self, case: str) -> int:
        return MISS if self.case.track_violations() else self.case.track_calls()


class Stochastic:
    """The relative gap after five passes over the data."""

    version, unit, param_names, params = cases.VERSION, "relative gap", ("method",), (_SAMPLING,)

    def setup(self, method: str) -> None:
        self.case = _one_case("stochastic.toml", "classification:loss=logistic,n=900", method)

    def track_gap(self, method: str) -> float:
        return self.case.track_measure()


class Minimize:
    version, unit = cases.VERSION, "count"

    def track_evaluations(self) -> int:
        result = cases.minimize()
        return int(result.nfev) if result.success else MISS
