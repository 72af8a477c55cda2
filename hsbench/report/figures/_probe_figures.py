"""The figures of `fit`, `refute` and `worst_case`."""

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


def witness_figure(problem: Problem, path: Array, sides: Array, check: str) -> Figure:
    """`sides` has the rows (iteration, left, right) of the violated inequality."""
    path = path[np.isfinite(path).all(axis=1)]
    values = np.array([problem.value(x) for x in path])
    low, high = np.minimum(path.min(axis=0), 0), np.maximum(path.max(axis=0), 0)
    margin = np.where(high > low, high - low, (high - low).max()) / 6
    spans = np.linspace(low - margin, high + margin, 400 if len(low) == 1 else 90).T
    with styled():
        figure = new_figure(PAGE, 2.5)
        shape, progress, inequality = figure.subplots(1, 3)
        if len(low) == 1:
            shape.plot(spans[0], [problem.value(np.array([x])) for x in spans[0]], color="#555555")
            shape.set(xlabel="$x$", ylabel="$f$", title="the function and the path")
            drawn = np.column_stack([path[:, 0], values])
        else:
            rest = np.zeros(len(low) - 2)
            heights = np.array([[problem.value(np.r_[a, b, rest]) for a in spans[0]] for b in spans[1]])
            levels = np.unique(np.quantile(heights, np.linspace(0.02, 0.95, 12)))
            shape.contour(*spans[:2], heights, levels=levels, colors="#999999", linewidths=0.6)
            title = f"the path in 2 of {len(low)} coordinates" if len(rest) else "level sets and the path"
            shape.set(xlabel="$x_1$", ylabel="$x_2$", title=title)
            shape.grid(False)
            drawn = path[:, :2]
        for axes, points in ((shape, drawn), (progress, np.column_stack([np.arange(len(values)), values]))):
            axes.plot(*points.T, color=_PATH, linewidth=0.8, marker="o", markersize=2.5, markevery=len(path) // 40 + 1)
            axes.plot(*points[0], "s", color=_PATH, markersize=5, label="start")
            axes.plot(*points[-1], "X", color=_BOUND, markersize=7, label="violation")
        progress.set(ylabel="gap $f - f^*$", yscale=_scale(values), title="the run")
        look = {"markersize": 3, "markevery": len(sides) // 40 + 1, "linewidth": 0.8}
        inequality.plot(*sides[:, [0, 1]].T, "o-", color=_PATH, label="left side", **look)
        inequality.plot(*sides[:, [0, 2]].T, "_--", color="#555555", label="right side", **look | {"markersize": 9})
        inequality.plot(*sides[-1, :2], "X", color=_BOUND, markersize=7)
        inequality.set(yscale=_scale(sides[:, 1:]), title=literal(f"{check}: left ≤ right"), xlim=progress.get_xlim())
        for axes in (progress, inequality):
            axes.set_xlabel("iteration")
            axes.locator_params("x", integer=True)
            axes.legend()
    return figure


def _scale(values: Array) -> str:
    finite = values[np.isfinite(values)]
    return "log" if finite.size and finite.min() > 0 and finite.max() > 100 * finite.min() else "linear"


def worst_case_figure(rows: Array, method: str, measure: str, claim_varies: bool) -> Figure:
    """`rows` has the columns N, lower bound, upper bound and claimed bound, with NaN for what is missing."""
    N, lower, upper, claimed = rows.T
    has_claims = bool(np.isfinite(claimed / lower).any())
    names = {"gap": "gap $f - f^*$", "gradient-norm": r"$\|\nabla f\|$", "distance": r"$\|x - x^*\|$"}
    with styled():
        figure = new_figure(PAGE if has_claims else PAGE * 0.6, 2.6)
        panels = figure.subplots(1, 1 + has_claims, squeeze=False)[0]
        bounds = panels[0]
        bounds.fill_between(N, lower, upper, color=_PATH, alpha=0.2, linewidth=0)
        bounds.plot(N, upper, "_-", color=_PATH, markersize=9, linewidth=1, label="upper bound, proved")
        bounds.plot(N, lower, "o", color="black", markersize=2.5, label="lower bound, attained")
        bounds.set(ylabel=f"worst {names[measure]}", yscale=_scale(rows[:, 1:]), title=literal(method))
        if has_claims:
            bounds.plot(N, claimed, "x--", color=_BOUND, markersize=4, linewidth=1, label="claimed bound")
            ratios = claimed / lower
            panels[1].fill_between(N, claimed / upper, ratios, color=_BOUND, alpha=0.2, linewidth=0)
            panels[1].plot(N, ratios, "x-", color=_BOUND, markersize=4, linewidth=1)
            panels[1].axhline(1, color="#555555", linewidth=0.8)
            verdict = "the claim on the worst function only" if claim_varies else "how loose the claim is"
            verdict = "the claim is false where below 1" if (ratios < 1 - 1e-9).any() else verdict
            panels[1].set(ylabel="claimed / worst", yscale=_scale(ratios), title=verdict)
            # A tight claim would otherwise have its rounding errors magnified.
            low, high = panels[1].get_ylim()
            panels[1].set_ylim(min(low, 0.95), max(high, 1.05))
        figure.legend(loc="outside lower center", ncols=3)
        for axes in panels:
            axes.set_xlabel("iterations $N$")
            axes.locator_params("x", integer=True, min_n_ticks=1)
    return figure
