"""Draws the two-dimensional figures with matplotlib: the heat map of a sweep, and paths over a problem's contours."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from hsbench.core._arrays import Array, like
from hsbench.core._problem import Problem
from hsbench.report.figures._chart import wrapped
from hsbench.report.figures._looks import Look
from hsbench.report.figures._plot import line_style
from hsbench.report.figures._style import COLUMN, PAGE, literal, new_figure, styled
from hsbench.report.figures._sweep_chart import HeatMap, spelled

_GRID, _LEVELS = 120, 14


def _axes(count: int, given: Sequence[Any] | None, size: tuple[float, float] | None, height: float) -> list[Any]:
    if given:
        return list(given)
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    figure = new_figure(*size or (COLUMN if columns == 1 else PAGE, height * rows))
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def draw_heat_maps(
    maps: Sequence[HeatMap],
    names: Sequence[str],
    is_lower_better: bool,
    given: Sequence[Any] | None,
    size: tuple[float, float] | None,
) -> Figure:
    """`names` label x, y and the colours. A cross marks a miss, and a ring the best cell if that is known."""
    with styled():
        all_axes = _axes(len(maps), given, size, 2.6)
        for axes, (problem, title, x, y, values, misses) in zip(all_axes, maps, strict=True):
            # The maps of one problem share their colours, so that methods can be compared.
            finite = np.concatenate([own.values[np.isfinite(own.values)] for own in maps if own.problem == problem])
            positive = finite[finite > 0]
            is_log = len(positive) and finite.min() >= -1e-9 * finite.max() and finite.max() > 30 * positive.min()
            limits = (finite.min(), finite.max()) if len(finite) else (0, 1)
            scale = LogNorm(positive.min(), positive.max()) if is_log else Normalize(*limits)
            shown = np.ma.masked_invalid(np.maximum(values, positive.min()) if is_log else values)
            image = axes.imshow(shown, origin="lower", aspect="auto", norm=scale, cmap="viridis_r")
            axes.plot(*np.nonzero(np.isinf(values))[::-1], "x", color="#555555", markersize=5)
            if np.isfinite(values).any():
                rows, columns = np.nonzero(np.isfinite(values) & (misses > 0))
                axes.scatter(columns + 0.3, rows + 0.3, s=12, c="#D55E00", marker="x", linewidths=1)
            if np.isfinite(values).any() and is_lower_better:
                is_eligible = np.isfinite(values) & (misses == misses[np.isfinite(values)].min())
                best = np.nonzero(is_eligible & (values == values[is_eligible].min()))[::-1]
                axes.plot(*best, "o", color="#222222", markerfacecolor="none", markersize=7)
            axes.set_xticks(range(len(x)), [literal(spelled(value)) for value in x], rotation=45 if len(x) > 6 else 0)
            axes.set_yticks(range(len(y)), [literal(spelled(value)) for value in y])
            axes.set(title=literal(_fitted(title)), xlabel=literal(names[0]), ylabel=literal(names[1]))
            axes.grid(visible=False)
            axes.figure.colorbar(image, ax=axes, label=literal(names[2]))
    return all_axes[0].get_figure(root=True)


def _fitted(title: str) -> str:
    return "\n".join(wrapped(title, 40)) if type(title) is str else title


def draw_paths(
    problem: Problem,
    title: str,
    paths: Sequence[tuple[str, Look, Array]],
    given: Sequence[Any] | None,
    size: tuple[float, float] | None,
) -> Figure:
    """Each path has a label, a look and its iterates as rows. A path that diverges does not stretch the axes."""
    with np.errstate(all="ignore"):
        start = problem.value(problem.x0)
        kept = [path for _, _, path in paths if problem.value(like(path[-1], problem.x0)) <= start]
        points = np.vstack([problem.x0, *kept, *([] if problem.x_star is None else [problem.x_star])])
        low, high = points.min(axis=0), points.max(axis=0)
        margin = 0.12 * np.maximum(high - low, (high - low).max() / 4 or 1.0)
        xs, ys = np.linspace(low - margin, high + margin, _GRID).T
        heights = np.array([[_height(problem, x, y) for x in xs] for y in ys])
    finite = heights[np.isfinite(heights)]
    with styled():
        [axes] = _axes(1, given, size, 3.1)
        # Levels at quantiles are spread over the picture, however steep f is.
        levels = np.unique(np.quantile(finite, np.linspace(0.05, 1, _LEVELS + 1)[:-1] ** 2))
        axes.contour(xs, ys, np.ma.masked_invalid(heights), levels, colors="#c4c4c4", linewidths=0.6, linestyles="-")
        for label, look, path in paths:
            every = 1 if len(path) <= 40 else 0.06
            axes.plot(*path.T, label=literal(label), markevery=every, **line_style(look))
        axes.plot(*problem.x0, "o", color="#222222", markerfacecolor="white", markersize=5)
        if problem.x_star is not None:
            axes.plot(*problem.x_star, "+", color="#222222", markersize=8)
        axes.set(title=literal(_fitted(title)), xlabel="x₁", ylabel="x₂", xlim=xs[[0, -1]], ylim=ys[[0, -1]])
        axes.grid(visible=False)
        lines = axes.lines[-len(paths) - 1 - (problem.x_star is not None) :][: len(paths)]
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18), "ncols": 2}
        axes.legend(lines, [line.get_label() for line in lines], handlelength=3, **place)
    return axes.get_figure(root=True)


def _height(problem: Problem, x: float, y: float) -> float:
    try:
        return problem.value(like([x, y], problem.x0))
    except (ValueError, ArithmeticError):
        return math.nan
