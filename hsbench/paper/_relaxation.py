"""The sweep over the tolerance δ of the segment solver."""

from collections.abc import Callable

import numpy as np

from hsbench.core._result import Result
from hsbench.paper._claims import (
    SEEDS,
    Experiment,
    Number,
    Results,
    Runs,
    Statement,
    UnjudgedValue,
    each,
    median,
    quotient,
    run_time,
)
from hsbench.paper._plots import mark_published, panels, picture
from hsbench.report.figures._chart import Picture
from hsbench.report.tables._table import Table, number

_DELTAS = [1e-2, 1e-4, 1e-6, 1e-8, 1e-10]
# Some of its claims are what the checks measure.
_runs = {
    d: Runs("chain-cosh", f"restarted-agd:delta={d:g}", 1e-6, repeats=3, max_iterations=5000, checked_seeds=SEEDS)
    for d in _DELTAS
}


def _diagnostic(check: str, name: str) -> Callable[[Result], float]:
    return lambda result: result.checks[check].diagnostics[name] if result.checks else np.nan


# The columns of the paper's table: what each measures, and what was published for each δ.
_COLUMNS: dict[str, tuple[Callable[[Result], float], list[float]]] = {
    "iterations": (lambda r: r.iterations, [942, 193, 76, 77, 80]),
    "segment queries": (lambda r: r.calls.segment, [1878, 462, 548, 896, 1200]),
    "total queries": (lambda r: r.calls.total, [3762, 848, 700, 1048, 1344]),
    "max residual": (_diagnostic("segment-residual", "max_residual"), [9.98e-3, 9.95e-5, 9.63e-7, 9.83e-9, 9.82e-11]),
    "potential error": (_diagnostic("potential", "potential_error"), [596.7, 0, 0, 0, 0]),
    "allowance": (_diagnostic("potential", "allowance"), [3.466e5, 27.39, 1.647e-2, 1.647e-4, 1.680e-6]),
    "max violation": (_diagnostic("potential", "max_violation"), [0, 0, 0, 0, 0]),
}
_SECONDS = [0.092, 0.023, 0.011, 0.015, 0.018]
_PANELS = {
    "iterations": ["iterations"],
    "queries": ["segment queries", "total queries"],
    "seconds": ["seconds"],
    "potential": ["allowance", "potential error"],
}
_measures = {name: [each(runs, quantity) for runs in _runs.values()] for name, (quantity, _) in _COLUMNS.items()}


def _totals(results: Results) -> list[float]:
    return [median(measure, results) for measure in _measures["total queries"]]


def _shape(results: Results) -> str:
    signs = np.sign(np.diff(_totals(results))).tolist()
    falls_then_rises = signs == sorted(signs) and signs[0] < 0 < signs[-1]
    return "falls, then rises" if falls_then_rises else "no U shape"


def _count(wrong: Callable[[float, Result], bool]) -> Callable[[Results], str]:
    return lambda results: str(sum(wrong(delta, r) for delta, runs in _runs.items() for r in results[runs]) or "none")


def _residuals_above_delta(results: Results) -> str | None:
    if all(result.checks for runs in _runs.values() for result in results[runs]):
        return _count(lambda delta, result: _COLUMNS["max residual"][0](result) > delta)(results)
    return None


def _draw(results: Results) -> list[Picture | Table]:
    study = results.study(_runs.values())
    quantities = {name: quantity for name, (quantity, _) in _COLUMNS.items()} | {"seconds": lambda r: r.seconds}
    with panels(len(_PANELS), 2) as axes:
        for own, (unit, names) in zip(axes, _PANELS.items(), strict=True):
            for name in names:
                # Without checks, their diagnostics are missing.
                if np.isfinite(each(_runs[_DELTAS[0]], quantities[name])(results)).any():
                    study.sweep("delta", quantities[name], labels={"restarted-agd": name}, ax=own, yscale="log")
                    if name in _COLUMNS:
                        published = zip(_DELTAS, _COLUMNS[name][1], strict=True)
                        mark_published(own, name, {delta: value for delta, value in published if value})
            own.set(title="", xscale="log", xlabel="δ", ylabel=unit, xticks=_DELTAS, xlim=(3e-2, 3e-11))
        caption = (
            "The paper's sweep: median and quartiles over 20 starts; crosses are the published numbers. "
            "A hollow triangle marks a potential error of 0."
        )
        figure = picture(axes, "relaxation", caption, shares_legend=False)
    measures = {name: [each(runs, quantity) for runs in _runs.values()] for name, quantity in quantities.items()}
    rows = [
        [f"{d:.0e}", *(number(median(column[i], results)) for column in measures.values())]
        for i, d in enumerate(_DELTAS)
    ]
    return [figure, Table(["δ", *measures], rows, "The paper's table from our runs: medians over 20 starts.")]


RELAXATION = Experiment(
    "relaxation",
    "restarted-agd to gap 1e-6 on chain-cosh with a fixed δ. We charge nothing for a value that the method already "
    "holds, and count fewer segment queries than the paper.",
    list(_runs.values()),
    [
        *(
            Number(f"{name} at δ = {delta:.0e}", value, measure)
            for name, (_, published) in _COLUMNS.items()
            for delta, value, measure in zip(_DELTAS, published, _measures[name], strict=True)
        ),
        Number("total queries, δ = 1e-10 over 1e-06", 1.92, quotient(*_measures["total queries"][4:1:-2])),
        Statement("total queries as δ tightens", "falls, then rises", _shape),
        Statement("cheapest δ", "1e-06", lambda results: f"{_DELTAS[int(np.argmin(_totals(results)))]:.0e}"),
        Statement("trials that miss the target", "none", _count(lambda delta, r: r.status != "reached")),
        Statement("trials with a failed relaxation", "none", _count(lambda delta, r: r.failed_relaxations > 0)),
        Statement("trials with a residual above δ", "none", _residuals_above_delta),
        *(
            UnjudgedValue(f"seconds at δ = {d:.0e}", s, run_time(_runs[d]))
            for d, s in zip(_DELTAS, _SECONDS, strict=True)
        ),
    ],
    _draw,
)
