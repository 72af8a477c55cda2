"""The paper's Figure 1: iterations on chain-cosh against the accuracy, and against H1."""

from hsbench.paper._claims import Experiment, Number, Ordering, Results, Runs, iterations, quotient
from hsbench.paper._plots import METHODS, mark_published, panels, picture, with_delta
from hsbench.report.figures._chart import Picture

_H1 = [1, 2, 4, 8, 16, 32, 64]
_LABELS = {with_delta(name, 1e-10): label for name, label in METHODS.items()}
_BY_GAP: dict[str, dict[float, float]] = {
    "restarted-agd": {1e-2: 15, 1e-8: 105},
    "gd-warmup": {1e-2: 44, 1e-8: 2168},
    "agmsdr": {1e-8: 136},
}
_AT_64 = {"restarted-agd": 126, "frozen-fgm": 1599, "agmsdr": 429}
_CAPTION = "Median and quartiles over 20 starts; crosses are the published numbers."

_accuracy = {name: Runs("chain-cosh", with_delta(name, 1e-10), 1e-8) for name in METHODS}
_curvature = {(name, H1): Runs(f"chain-cosh:H1={H1}", with_delta(name, 1e-10), 1e-6) for name in METHODS for H1 in _H1}


def _draw_accuracy(results: Results) -> list[Picture]:
    with panels(1) as axes:
        results.study(_accuracy.values()).sweep("target", "iterations", labels=_LABELS, ax=axes)
        for name, counts in _BY_GAP.items():
            mark_published(axes[0], METHODS[name], counts)
        axes[0].set(title="chain-cosh, H1 = 4", xlabel="relative gap")
        axes[0].invert_xaxis()
        return [picture(axes, "accuracy", f"The paper's Figure 1(a). {_CAPTION}")]


def _draw_curvature(results: Results) -> list[Picture]:
    with panels(1) as axes:
        results.study(_curvature.values()).sweep("H1", "iterations", labels=_LABELS, ax=axes)
        for name, count in _AT_64.items():
            mark_published(axes[0], METHODS[name], {64: count})
        axes[0].set(title="chain-cosh, gap 10⁻⁶")
        axes[0].set_xticks(_H1, _H1)
        axes[0].minorticks_off()
        return [picture(axes, "curvature", f"The paper's Figure 1(b). {_CAPTION}")]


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
