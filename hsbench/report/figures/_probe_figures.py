"""The figures of `fit` and `refute`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from hsbench.core._arrays import Array
from hsbench.core._problem import Problem
from hsbench.report.figures._style import PAGE, literal, new_figure, styled

_PATH, _BOUND = "#0072B2", "#D55E00"
_MOST_DECADES = 12


def curvature_figure(
    points: Sequence[Mapping[str, Any]], H: tuple[float, float], L01: tuple[float, float], L: float
) -> Figure:
    columns = {name: np.array([point[name] for point in points]) for name in points[0]}
    colours = SymLogNorm(1, 0.3, 0, max(columns["iteration"].max(), 1))
    panels = [
        ("gap", "gap $f - f^*$", H, "H", "(f - f^*)"),
        ("gradient_norm", "gradient norm", L01, "L", r"\|\nabla f\|"),
    ]
    with styled():
        figure = new_figure(PAGE, 2.9)
        pair = figure.subplots(1, 2, sharey=True)
        for axes, (name, label, (intercept, slope), letter, variable) in zip(pair, panels, strict=True):
            top = columns[name].max() or 1.0
            # Far enough to the left to show where the bound levels off. Points beyond stand at that edge.
            edge = min(top * 1e-4, intercept / slope / 100) if slope and intercept else top * 1e-6
            at = np.maximum(columns[name], edge)
            for method, marker in zip(dict.fromkeys(columns["method"]), "o^", strict=False):
                own = columns["method"] == method
                look = {"marker": marker, "s": 13, "linewidths": 0, "norm": colours, "zorder": 3}
                dots = axes.scatter(at[own], columns["curvature"][own], c=columns["iteration"][own], **look)
                if name == "gradient_norm":
                    axes.scatter([], [], marker=marker, s=13, c="#777777", linewidths=0, label=method)
            t = np.geomspace(edge, top, 100)
            axes.plot(t, intercept + slope * t, color=_BOUND, label=f"${letter}_0 + {letter}_1{variable}$")
            axes.axhline(L, color="#555555", linestyle="--", linewidth=1, label="$L$" if name == "gap" else None)
            axes.set(
                xscale="log",
                yscale="log",
                xlabel=label,
                title=f"${letter}_0$ = {intercept:g}, ${letter}_1$ = {slope:g}",
            )
            axes.legend(fontsize=7)
        least = max(columns["curvature"].min(), L * 10.0**-_MOST_DECADES)
        pair[0].set(ylabel=r"top curvature $\|\nabla^2 f\|$", ylim=(least / 2, 2 * L))
        figure.colorbar(dots, ax=pair, label="iteration", format="%g", pad=0.02)
    return figure


def witness_figure(problem: Problem, path: Array, title: str) -> Figure:
    path = path[np.isfinite(path).all(axis=1)]
    values = np.array([problem.value(x) for x in path])
    low, high = np.minimum(path.min(axis=0), 0), np.maximum(path.max(axis=0), 0)
    margin = np.where(high > low, high - low, (high - low).max()) / 6
    spans = np.linspace(low - margin, high + margin, 400 if len(low) == 1 else 90).T
    with styled():
        figure = new_figure(PAGE, 2.5)
        shape, progress = figure.subplots(1, 2)
        if len(low) == 1:
            shape.plot(spans[0], [problem.value(np.array([x])) for x in spans[0]], color="#555555")
            shape.set(xlabel="$x$", ylabel="$f$", title="the function and the path")
            drawn = np.column_stack([path[:, 0], values])
        else:
            rest = np.zeros(len(low) - 2)
            heights = np.array([[problem.value(np.r_[a, b, rest]) for a in spans[0]] for b in spans[1]])
            levels = np.unique(np.quantile(heights, np.linspace(0.02, 0.95, 12)))
            shape.contour(*spans[:2], heights, levels=levels, colors="#999999", linewidths=0.6)
            where = f", in 2 of {len(low)} coordinates" if len(rest) else ""
            shape.set(xlabel="$x_1$", ylabel="$x_2$", title=f"level sets and the path{where}")
            shape.grid(False)
            drawn = path[:, :2]
        for axes, points in ((shape, drawn), (progress, np.column_stack([np.arange(len(values)), values]))):
            axes.plot(*points.T, color=_PATH, linewidth=0.8, marker="o", markersize=2.5, markevery=len(path) // 40 + 1)
            axes.plot(*points[0], "s", color=_PATH, markersize=5, label="start")
            axes.plot(*points[-1], "X", color=_BOUND, markersize=7, label=literal(title))
        spans_decades = values.min() > 0 and values.max() > 30 * values.min()
        progress.set(xlabel="iteration", ylabel="gap $f - f^*$", yscale="log" if spans_decades else "linear")
        progress.locator_params("x", integer=True)
        progress.legend()
    return figure
