"""What the benchmarks share: the device, how a case is skipped, and how a trial is timed."""

import functools
import inspect
import os
import tomllib
from pathlib import Path
from typing import Any

# asv's default version is a hash of the benchmark's source, so that editing a comment would drop its history.
VERSION = "1"

_PAPER = tomllib.loads(Path(__file__).with_name("paper.toml").read_text(encoding="utf-8"))
PAPER_METHODS, PROBLEMS = _PAPER["methods"], _PAPER["problems"]
FAMILIES = ["chain-cosh", "separable-cosh", "classification", "log-sum-exp", "worst-quadratic:d=16", "spiky", "covtype"]
SPARSE = "classification:loss=logistic,n=20000,d=300,density=0.04"

_DEVICE = os.environ.get("HSBENCH_TORCH_DEVICE")
PLACEMENT = {"backend": "torch", "device": _DEVICE} if _DEVICE else {}


def skip_if_unavailable(problem: str, method: str = "") -> None:
    """Raise NotImplementedError, which asv takes for a skip, if this machine cannot run the case."""
    if PLACEMENT.get("device", "").startswith("cuda"):
        # Not at the top: asv forks its processes, and a fork can hang once torch has started threads.
        import torch

        if not torch.cuda.is_available():
            # A GPU runner that lost its device must not pass by skipping.
            raise (RuntimeError if os.environ.get("HSBENCH_REQUIRE_CUDA") else NotImplementedError)("CUDA is absent")
    if problem == "covtype" and method.startswith("restarted-acd"):
        raise NotImplementedError("this takes minutes")
    if problem == "covtype" and not _has_covtype():
        raise NotImplementedError("covtype has not been fetched")


def _has_covtype() -> bool:
    import platformdirs

    folder = os.environ.get("HSBENCH_DATA") or os.environ.get("HSBENCH_CACHE") or platformdirs.user_cache_dir("hsbench")
    return any(Path(folder).expanduser().glob("covtype*"))


@functools.cache
def load(problem: str) -> Any:
    """Return the problem, or skip the case at a commit that lacks it."""
    import hsbench

    try:
        return hsbench.load_problem(problem)
    except hsbench.InputError as error:
        raise NotImplementedError(str(error)) from None


def solve(problem: Any, method: Any, **settings: Any) -> Any:
    """Run a trial. Skip the case if it does not apply, or the commit lacks what it needs."""
    import hsbench

    settings = {"target": 1e-4, "max_calls": 50_000, **settings}
    try:
        result = hsbench.run(problem, method, **PLACEMENT | settings)
    except hsbench.InputError as error:
        # What the host accepts but the device rejects is a fault of the device, and not a gap in the commit.
        if PLACEMENT and _is_accepted_on_the_host(problem, method, settings):
            raise
        raise NotImplementedError(str(error)) from None
    if result.status == "skipped":
        raise NotImplementedError(result.message)
    if result.status == "error" or (PLACEMENT and result.status == "diverged"):
        raise RuntimeError(result.message)
    return result


def _is_accepted_on_the_host(problem: Any, method: Any, settings: dict[str, Any]) -> bool:
    import hsbench

    try:
        hsbench.run(problem, method, **settings | {"max_iterations": 1})
    except hsbench.InputError:
        return False
    return True


def minimize() -> Any:
    """Minimize a diagonal quadratic, whose oracle costs next to nothing."""
    import numpy as np

    import hsbench

    curvatures = np.geomspace(1, 1e3, 200)
    return hsbench.minimize(lambda x: (curvatures @ x**2 / 2, curvatures * x), np.ones(200), jac=True)


class Timed:
    """A timed trial. asv's own timings show trends; benchmarks/timings.py is what compares two commits."""

    version = VERSION
    sample_time, repeat, rounds, warmup_time, timeout = 0.03, (1, 3, 0.2), 1, 0, 300

    def prepare(self, problem: str, method: str, **settings: Any) -> None:
        import hsbench

        skip_if_unavailable(problem, method)
        if settings.keys() - inspect.signature(hsbench.run).parameters.keys():
            raise NotImplementedError("this commit lacks a setting")
        self.run = functools.partial(solve, load(problem), method, checks=False, **settings)
        # This compiles, warms the device up, and finds out whether the case applies.
        self.run(max_iterations=2)
