"""The full-gradient methods on the paper's real data."""

import numpy as np

from hsbench.paper._claims import Experiment, Number, Ordering, Results, Runs, UnjudgedValue, each, iterations, run_time
from hsbench.paper._plots import METHODS, panels, picture, with_delta
from hsbench.report.figures._chart import Picture

_TARGET = 1e-4
_runs = {name: Runs("covtype", with_delta(name, 1e-6), _TARGET, seeds=1, repeats=3) for name in METHODS}
_ITERATIONS = {"agmsdr": 20, "restarted-agd": 48, "frozen-fgm": 110, "gd-warmup": 429}
_SLOPES = {"restarted-agd": 155, "agmsdr": 214}
_FIRST_ORDER = {"frozen-fgm": 110, "restarted-agd": 203, "agmsdr": 234}
_first_order = {name: each(_runs[name], lambda r: r.calls.gradient + r.calls.slope) for name in _FIRST_ORDER}


def _draw(results: Results) -> list[Picture]:
    study, labels = results.study(_runs.values()), {runs.method: METHODS[name] for name, runs in _runs.items()}
    with panels(3) as axes:
        for own, x in zip(axes, ("iterations", "calls_gradient+calls_slope"), strict=False):
            study.plot(x, labels=labels, ax=own, relative=True, xscale="linear")
        colours = {line.get_label(): line.get_color() for line in axes[0].lines}
        for name, runs in _runs.items():
            middle, low, high = run_time(runs)(results)
            spread = np.abs([[middle - low], [high - middle]])
            axes[2].bar(name.replace("-", "-\n"), middle, yerr=spread, color=colours[METHODS[name]], capsize=3)
        axes[2].set(title="run time to 10⁻⁴", ylabel="seconds")
        caption = "The paper's covtype figure. Bars are the median and quartiles of repeats after a warm-up."
        return [picture(axes, "covtype", caption)]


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
