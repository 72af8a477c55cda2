"""Host waits and tensor operations for each iteration on the simulated device, against loops written by hand."""

import json
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.speed.measure import Ratio, python
from benchmarks.tracked import device, waits

_STEPS, _BATCH = 64, 100


def _by_hand(method: str, name: str) -> Callable[[], Callable[[], None]]:
    """Return a function that sets a loop up, with its batches drawn on the device, and returns its step."""
    import torch

    def linear() -> Callable[[], None]:
        A, x = torch.randn(2000, 20, device=device.NAME), torch.zeros(20, device=device.NAME)
        m, v = torch.zeros_like(x), torch.zeros_like(x)

        def step() -> None:
            rows = A if method == "gd" else A.index_select(0, torch.randint(2000, (_BATCH,), device=device.NAME))
            g = x.addmv(rows.T, (-(rows @ x)).sigmoid_(), beta=1e-2, alpha=-1 / len(rows))
            if method == "adam":
                m.lerp_(g, 0.1)
                v.mul_(0.999).addcmul_(g, g, value=0.001)
                x.addcdiv_(m, v.sqrt().add_(1e-8), value=-1e-3)
            else:
                x.sub_(g, alpha=0.1)

        return step

    def module() -> Callable[[], None]:
        model = torch.nn.Sequential(torch.nn.Linear(20, 16), torch.nn.Tanh(), torch.nn.Linear(16, 2)).to(device.NAME)
        X, y = torch.randn(2000, 20, device=device.NAME), torch.zeros(2000, dtype=torch.long, device=device.NAME)
        optimizer = (torch.optim.Adam if method == "adam" else torch.optim.SGD)(model.parameters(), foreach=False)

        def step() -> None:
            rows = None if method == "gd" else torch.randint(2000, (_BATCH,), device=device.NAME)
            inputs, targets = (X, y) if rows is None else (X.index_select(0, rows), y.index_select(0, rows))
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(model(inputs), targets).backward()
            optimizer.step()

        return step

    return module if name == "module" else linear


def _counts() -> Iterator[tuple[str, str, dict[str, float], dict[str, float]]]:
    device.install()
    for name in ("logistic", "module"):
        for method in ("gd", "sgd", "adam"):
            step = _by_hand(method, name)()
            step()
            device.counts.clear()
            for _ in range(_STEPS):
                step()
            theirs = {kind: device.counts[kind] / _STEPS for kind in ("waits", "operations")}
            yield name, method, waits.per_iteration(waits.problem(name), method, True), theirs


def ratios() -> Iterator[Ratio]:
    # The device cannot be removed from a process, so it gets one of its own.
    rows: list[Any] = json.loads(python("-m", __name__))
    for name, method, ours, theirs in rows:
        what = f"{method} on {'a network' if name == 'module' else 'a logistic loss'}, with {ours['waits']:.2f} waits"
        against = f"{'the loop of torch' if name == 'module' else 'by hand'}, with {theirs['waits']:.0f}"
        yield Ratio(what, ours["operations"], against, theirs["operations"], 2, at_most=True, unit="")


if __name__ == "__main__":
    print(json.dumps(list(_counts())))
