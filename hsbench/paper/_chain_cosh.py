"""The paper's Figure 1: iterations on chain-cosh against the accuracy, and against H1."""

from hsbench.paper._claims import Experiment, Number, Ordering, Results, Runs, iterations, quotient
from hsbench.paper._plots import METHODS, mark_published, quartile_line, with_delta
from hsbench.report.figures._chart import Picture
from hsbench.report.figures._sheet import sheet

_GAPS = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8]
_H1 = [1, 2, 4, 8, 16, 32, 64]
_BY_GAP = {"restarted-agd": {1e-2: 15, 1e-8: 105}, "gd-warmup": {1e-2: 44, 1e-8: 2168}, "agmsdr": {1e-8: 136}}
_AT_64 = {"restarted-agd": 126, "frozen-fgm": 1599, "agmsdr": 429}
_CAPTION = "Median and quartiles over 20 starts; crosses are the published numbers."

_accuracy = {name: Runs("chain-cosh", with_delta(name, 1e-10), 1e-8) for name in METHODS}
_curvature = {(name, H1): Runs(f"chain-cosh:H1={H1}", with_delta(name, 1e-10), 1e-6) for name in METHODS for H1 in _H1}


def _draw_accuracy(results: Results) -> list[Picture]:
    with sheet(1, list(METHODS.values())) as drawing:
        panel = drawing.axes(0, "chain-cosh, H1 = 4", "relative gap", "iterations")
        for series, name in enumerate(METHODS):
            quartile_line(drawing, panel, series, _GAPS, [iterations(_accuracy[name], gap) for gap in _GAPS], results)
            mark_published(panel, series, dict(_BY_GAP.get(name, {})))
        panel.invert_xaxis()
        return [drawing.finish("accuracy", f"The paper's Figure 1(a). {_CAPTION}")]


def _draw_curvature(results: Results) -> list[Picture]:
    with sheet(1, list(METHODS.values())) as drawing:
        panel = drawing.axes(0, "chain-cosh, gap 10⁻⁶", "H1", "iterations")
        for series, name in enumerate(METHODS):
            quartile_line(drawing, panel, series, _H1, [iterations(_curvature[name, H1]) for H1 in _H1], results)
            mark_published(panel, series, {64: _AT_64[name]} if name in _AT_64 else {})
        panel.set_xticks(_H1)
        return [drawing.finish("curvature", f"The paper's Figure 1(b). {_CAPTION}")]


ACCURACY = Experiment(
    "accuracy",
    "Iterations to each gap on chain-cosh with H1 = 4. gd-warmup is a reconstruction whose step scale was picked to "
    "fit these counts, so agreement with them is marked “calibrated”.",
    list(_accuracy.values()),
    [
        *(
            Number(f"{name}, iterations to {gap:.0e}", count, iterations(_accuracy[name], gap), name == "gd-warmup")
            for name, counts in _BY_GAP.items()
            for gap, count in counts.items()
        ),
        *(
            Ordering(f"order at {gap:.0e}", {name: iterations(_accuracy[name], gap) for name in names})
            for gap, names in [(1e-2, ["restarted-agd", "gd-warmup"]), (1e-8, ["restarted-agd", "agmsdr", "gd-warmup"])]
        ),
    ],
    _draw_accuracy,
)

CURVATURE = Experiment(
    "curvature",
    "Iterations to gap 1e-6 on chain-cosh as H1 grows. agmsdr is given the global L, as in the paper.",
    list(_curvature.values()),
    [
        *(Number(f"{name}, iterations at H1 = 64", n, iterations(_curvature[name, 64])) for name, n in _AT_64.items()),
        Ordering(
            "order at H1 = 64",
            {name: iterations(_curvature[name, 64]) for name in ("restarted-agd", "agmsdr", "frozen-fgm")},
        ),
        Ordering(
            "growth from H1 = 1 to 64",
            {
                name: quotient(iterations(_curvature[name, 64]), iterations(_curvature[name, 1]))
                for name in ("restarted-agd", "frozen-fgm")
            },
        ),
    ],
    _draw_curvature,
)
