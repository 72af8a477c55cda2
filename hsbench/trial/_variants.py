"""The options `restart` and `average`, which turn any method into a variant of it without a change to its code."""

from collections.abc import Callable
from typing import Any

from hsbench.core._arrays import Array, copy, dot
from hsbench.core._errors import Missing
from hsbench.core._oracle import Oracle
from hsbench.core._step import Step

# Iterate k has a weight of about k to this power, which is what the authors of DoG advise.
_AVERAGING_POWER = 8


class _Restart(BaseException):
    """Ends one run of a method. This is no Exception, so that the method's own handlers let it pass."""


def _parts(oracle: Oracle, step: Array | Step) -> tuple[Array, dict[str, Any]]:
    """Return a step's iterate, and its step size and restarts. The rest of its state is that of the plain method."""
    state = vars(step) if isinstance(step, Step) else {"x": step}
    M = state.get("M")
    x = state["x"] if isinstance(state["x"], oracle._type) else oracle.asarray(state["x"])
    eta = state.get("eta", 1 / M if isinstance(M, float) and M else None)
    return x, {"eta": eta, "phase": state.get("phase"), "restart": state.get("restart")}


def report_averages(oracle: Oracle) -> None:
    """Make the oracle report a running average of the iterates, which the method itself never sees."""
    report, mean, k = oracle.report, None, 0

    def averaged(step: Array | Step) -> None:
        nonlocal mean, k
        (x, fields), k = _parts(oracle, step), k + 1
        mean = copy(x) if mean is None else mean + (_AVERAGING_POWER + 1) / (k + _AVERAGING_POWER) * (x - mean)
        report(Step(mean, **fields))

    oracle.report = averaged


def run_with_restarts(run: Callable[[Array], None], oracle: Oracle, x: Array) -> None:
    """Start a method anew whenever its latest gradient points along its latest move. That test asks no query.

    With a penalty, the subgradient that the latest prox reveals is added to the gradient.
    """
    report, gradient, both, prox = oracle.report, oracle.gradient, oracle.value_and_gradient, oracle.prox
    latest: dict[str, Array] = {}
    steps, runs, earliest = 0, 0, 2

    def watched_gradient(at: Array) -> Array:
        latest["gradient"] = copy(g := gradient(at))
        return g

    def watched_both(at: Array) -> tuple[float, Array]:
        f, g = both(at)
        latest["gradient"] = copy(g)
        return f, g

    def watched_prox(at: Array, step: float) -> Array:
        found = prox(at, step)
        if step and oracle._traits.penalty:
            latest["subgradient"] = (at - found) / step
        return found

    def watched_report(step: Array | Step) -> None:
        nonlocal x, steps
        iterate, fields = _parts(oracle, step)
        if "gradient" not in latest and steps:
            raise Missing("asks for no full gradient, which the option restart needs")
        before, x, steps = x, copy(iterate), steps + 1
        report(Step(x, eta=fields["eta"], phase=runs, restart="gradient"))
        if steps >= earliest and sum(dot(direction, x - before) for direction in latest.values()) > 0:
            raise _Restart

    watchers = {"gradient": watched_gradient, "value_and_gradient": watched_both, "prox": watched_prox}
    vars(oracle).update(watchers, report=watched_report)
    while True:
        try:
            return run(copy(x))
        except _Restart:
            # Some methods always go uphill at first, and would never get beyond those steps.
            earliest *= 2 if steps == earliest else 1
            steps, runs = 0, runs + 1
