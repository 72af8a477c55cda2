"""The full-gradient methods on the paper's real data."""

import numpy as np

from hsbench.paper._claims import Experiment, Number, Ordering, Results, Runs, UnjudgedValue, each, iterations, run_time
from hsbench.paper._plots import METHODS, with_delta
from hsbench.report.figures._chart import Picture
from hsbench.report.figures._looks import nth_look
from hsbench.report.figures._sheet import sheet

_TARGET = 1e-4
_runs = {name: Runs("covtype", with_delta(name, 1e-6), _TARGET, seeds=1, repeats=3) for name in METHODS}
_ITERATIONS = {"agmsdr": 20, "restarted-agd": 48, "frozen-fgm": 110, "gd-warmup": 429}
_SLOPES = {"restarted-agd": 155, "agmsdr": 214}
_FIRST_ORDER = {"frozen-fgm": 110, "restarted-agd": 203, "agmsdr": 234}
_first_order = {name: each(_runs[name], lambda r: r.calls.gradient + r.calls.slope) for name in _FIRST_ORDER}


def _draw(results: Results) -> list[Picture]:
    with sheet(3, list(METHODS.values())) as drawing:
        by_iteration = drawing.axes(0, "covtype", "iterations", "relative gap", log="y")
        by_call = drawing.axes(1, "covtype", "gradients and slopes", "relative gap", log="y")
        times = drawing.axes(2, "run time to 10⁻⁴", "", "seconds", log="")
        for series, runs in enumerate(_runs.values()):
            trace = results[runs][0].trace
            gap = trace["gap"] / trace["gap"][:1]
            drawing.line(by_iteration, series, trace["iterations"], gap)
            drawing.line(by_call, series, trace["gradients"], gap)
            middle, low, high = run_time(runs)(results)
            times.bar(
                series, middle, yerr=np.abs([[middle - low], [high - middle]]), color=nth_look(series).colour, capsize=3
            )
        for panel in (by_iteration, by_call):
            panel.axhline(_TARGET, color="#999999", linewidth=0.8)
        times.set_xticks(range(len(METHODS)), [name.replace("-", "-\n") for name in METHODS])
        caption = "The paper's covtype figure. Bars are the median and quartiles of repeats after a warm-up."
        return [drawing.finish("covtype", caption)]


COVTYPE = Experiment(
    "covtype",
    "The capped exponential loss on all 581,012 rows, to gap 1e-4, with δ = 1e-6. Nothing was calibrated on it, so "
    "this is the independent test. gd-warmup is a reconstruction.",
    list(_runs.values()),
    [
        *(Number(f"{name}, iterations", count, iterations(_runs[name])) for name, count in _ITERATIONS.items()),
        *(
            Number(f"{name}, slopes", count, each(_runs[name], lambda r: r.calls.slope))
            for name, count in _SLOPES.items()
        ),
        *(Number(f"{name}, gradients + slopes", count, _first_order[name]) for name, count in _FIRST_ORDER.items()),
        Ordering("order in iterations", {name: iterations(_runs[name]) for name in _ITERATIONS}),
        Ordering("order in gradients + slopes", _first_order),
        *(UnjudgedValue(f"{name}, seconds", None, run_time(runs)) for name, runs in _runs.items()),
    ],
    _draw,
    needs="covtype",
)
