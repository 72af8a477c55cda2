"""Host waits and tensor operations on the simulated device, by which a CPU runner catches a slow-down on a GPU."""

import functools
import importlib.util
from typing import Any

from . import cases, device

_SPECS = {
    "dense": "classification:n=2000",
    "sparse": "classification:n=2000,d=300,density=0.02",
    "logistic": "classification:n=2000,loss=logistic",
}


@functools.cache
def problem(name: str) -> Any:
    import torch

    import hsbench

    if name in _SPECS:
        return hsbench.load_problem(_SPECS[name])
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(20, 16), torch.nn.Tanh(), torch.nn.Linear(16, 2))
    X = torch.randn(2000, 20)
    return hsbench.Problem.from_module(model, torch.nn.CrossEntropyLoss(), X, (X[:, 0] > 0).long(), L=1, L_max=1)


def per_iteration(subject: Any, method: str, is_timed: bool, iterations: int = 64) -> dict[str, float]:
    """Return what an iteration adds between measurements, in the recorded pass or in a timed repeat of it."""
    import hsbench

    def counts(steps: int, repeats: int | None) -> dict[str, int]:
        device.counts.clear()
        settings = {"measure": "value", "every": 10**6, "checks": False, "max_iterations": steps, "repeats": repeats}
        result = hsbench.run(subject, method, backend="torch", device=device.NAME, **settings)
        if result.iterations != steps:
            raise RuntimeError(f"{method} ended after {result.iterations} of {steps} iterations: {result.message}")
        return device.counts.copy()

    def added(repeats: int | None) -> dict[str, float]:
        short, long = counts(iterations, repeats), counts(2 * iterations, repeats)
        return {name: (long[name] - short[name]) / iterations for name in ("waits", "operations")}

    # The first run uploads the data and warms the method up.
    counts(1, None)
    recorded = added(None)
    return {name: count - recorded[name] for name, count in added(1).items()} if is_timed else recorded


class Device:
    """Each count is for one iteration of a timed repeat."""

    version, unit = cases.VERSION, "count"
    params = (["dense", "sparse", "module"], ["gd", "sgd", "adam", "gd-armijo", "restarted-agd"])
    param_names = ("problem", "method")

    def setup_cache(self) -> dict[tuple[str, str], dict[str, float]]:
        """asv runs this in a process of its own, which the device needs."""
        if not importlib.util.find_spec("torch") or cases.PLACEMENT.get("device", "cpu") != "cpu":
            return {}
        import hsbench

        device.install()
        # Earlier releases accept no device but CUDA.
        if not hasattr(hsbench, "optax_method"):
            return {}
        pairs = [(name, method) for name in self.params[0] for method in self.params[1]]
        pairs.remove(("module", "restarted-agd"))
        return {(name, method): per_iteration(problem(name), method, True, 32) for name, method in pairs}

    def setup(self, counts: dict[tuple[str, str], dict[str, float]], *case: str) -> None:
        if case not in counts:
            raise NotImplementedError("this needs torch, and a case that applies")

    def track_waits(self, counts: dict[tuple[str, ...], dict[str, float]], problem: str, method: str) -> float:
        return counts[problem, method]["waits"]

    def track_operations(self, counts: dict[tuple[str, ...], dict[str, float]], problem: str, method: str) -> float:
        return counts[problem, method]["operations"]
