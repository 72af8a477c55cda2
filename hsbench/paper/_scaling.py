"""Measured iterations beside the theorems' bounds, as ε, H1 and d vary."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hsbench.core._constants import C_STAR
from hsbench.paper._claims import Experiment, Measure, Results, Runs, Statement, UnjudgedValue, iterations, median
from hsbench.paper._plots import panels, picture
from hsbench.report.figures._chart import Picture
from hsbench.trial._prepare import load_problem

_SEEDS = 5


class _Sweep(NamedTuple):
    variable: str
    # The power of the variable in the theorem's bound.
    power: float
    # For each value, the runs and the gap at which they are read.
    points: dict[float, tuple[Runs, float]]


_to_fine_gaps = Runs("worst-quadratic:d=2000", "restarted-agd", 1e-3, seeds=1)
_SWEEPS = [
    _Sweep("1/ε", 0.5, {1 / gap: (_to_fine_gaps, gap) for gap in (1e-1, 3e-2, 1e-2, 3e-3, 1e-3)}),
    _Sweep(
        "H1",
        0.5,
        {
            H1: (Runs(f"chain-cosh-far:H1={H1},ratio={100 * H1}", "restarted-agd", 1e-2, _SEEDS), 1e-2)
            for H1 in (1, 4, 16, 64, 256)
        },
    ),
    _Sweep(
        "d",
        1.0,
        {d: (Runs(f"separable-cosh:d={d}", "restarted-acd", 1e-3, _SEEDS, checked_seeds=1), 1e-3) for d in (8, 16, 32)},
    ),
]


@functools.cache
def _certified_iterations(runs: Runs, gap: float) -> list[float]:
    """For each seed, the sum of the phase lengths that certify the gap, with θ = τ = 1."""
    totals = []
    for problem in (load_problem(runs.problem, seed) for seed in range(runs.seeds)):
        constants, d = problem.constants, len(problem.x0) if runs.method == "restarted-acd" else 1
        levels = (problem.value(problem.x0) - constants.f_star) / 2.0 ** np.arange(math.ceil(math.log2(1 / gap)))
        totals.append(
            np.ceil(2 * d * constants.radius * np.sqrt(C_STAR * (constants.H0 / levels + constants.H1))).sum()
        )
    return totals


def _bound(runs: Runs, gap: float) -> Measure:
    return lambda _: _certified_iterations(runs, gap)


def _exponent(
    sweep: _Sweep, measure: Callable[[Runs, float], Measure]
) -> Callable[[Results], tuple[float, None, None]]:
    def fit(results: Results) -> tuple[float, None, None]:
        counts = [median(measure(*point), results) for point in sweep.points.values()]
        slope = np.polyfit(np.log(list(sweep.points)), np.log(counts), 1)[0] if np.isfinite(counts).all() else np.nan
        return float(slope), None, None

    return fit


def _against_bound(sweep: _Sweep) -> Callable[[Results], str]:
    def observe(results: Results) -> str:
        within = (
            np.less_equal(iterations(*p)(results), _certified_iterations(*p)).all() for p in sweep.points.values()
        )
        return "within the bound" if all(within) else "above the bound"

    return observe


def _draw(results: Results) -> list[Picture]:
    with panels(3) as axes:
        for own, sweep in zip(axes, _SWEEPS, strict=True):
            runs = list(dict.fromkeys(runs for runs, _ in sweep.points.values()))
            is_by_target = len(runs) == 1
            places = [gap if is_by_target else value for value, (_, gap) in sweep.points.items()]
            bounds = [median(_bound(*point), results) for point in sweep.points.values()]
            own.loglog(places, bounds, color="#888888", label="the theorem's sum of phase lengths")
            option = "target" if is_by_target else sweep.variable
            results.study(runs).sweep(option, "iterations", ax=own, xscale="log", yscale="log")
            own.set(title=runs[0].problem.partition(":")[0], ylabel="iterations")
        axes[0].set_xlabel("ε")
        axes[0].invert_xaxis()
        return [picture(axes, "scaling", "Median and quartiles over 5 starts; worst-quadratic has a single start.")]


SCALING = Experiment(
    "scaling",
    "Iterations against the accuracy (on Nesterov's quadratic, before its dimension is used up), against H1 (from "
    "starts with F0 near 100, where H1·F dominates) and against d. The theorems are upper bounds, and a run far below "
    "its bound may rise faster than the bound for a while, so exponents are shown and not judged.",
    list(dict.fromkeys(runs for sweep in _SWEEPS for runs, _ in sweep.points.values())),
    [
        claim
        for sweep in _SWEEPS
        for claim in (
            Statement(f"iterations as {sweep.variable} grows", "within the bound", _against_bound(sweep)),
            UnjudgedValue(f"exponent of {sweep.variable}, measured", sweep.power, _exponent(sweep, iterations)),
            UnjudgedValue(f"exponent of {sweep.variable}, of the bound", sweep.power, _exponent(sweep, _bound)),
        )
    ],
    _draw,
)
