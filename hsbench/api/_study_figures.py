"""The figures of a study: convergence curves, sweeps over options, and paths over contours."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal

from hsbench.api._plotting import (
    BUCKETS,
    Scale,
    Texts,
    axes_or_size,
    checked_view,
    curves_chart,
    figure_of,
    is_log,
    paths_figure,
    selected_methods,
    selected_problems,
    with_highlight,
    with_limits,
)
from hsbench.core._errors import InputError, some
from hsbench.core._problem import Problem
from hsbench.core._queries import ALIASES, COSTS
from hsbench.core._result import Result
from hsbench.core._spec import checked
from hsbench.report.figures._sweep import Outcome, extractor, sweep
from hsbench.report.figures._sweep_chart import heat_maps, option_label, sweep_chart
from hsbench.report.page._report import Report
from hsbench.report.statistics._curves import Band
from hsbench.report.statistics._summary import Extractor, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StudyFigures:
    """The methods of `Study` that return a matplotlib figure."""

    def __iter__(self) -> Iterator[Result]:
        raise NotImplementedError

    def _option_names(self, summary: Summary) -> Iterator[str]:
        raise NotImplementedError

    def _cautioned(
        self,
        cost: str | None,
        baseline: str | None,
        labels: Texts,
        math: bool | None,
        buckets: int,
        extract: Extractor | None,
        problems: Any,
        methods: Any,
    ) -> Report:
        raise NotImplementedError

    def plot(
        self,
        x: str | None = None,
        y: str | Sequence[str] | None = None,
        problems: Any = None,
        methods: Any = None,
        labels: Texts = None,
        ax: Any = None,
        *,
        math: bool | None = None,
        relative: bool = False,
        xscale: Scale = None,
        yscale: Scale = None,
        size: tuple[float, float] | None = None,
        band: Band = "quartiles",
        best_so_far: bool = False,
        highlight: Any = None,
        panels: Literal["problem", "method"] = "problem",
        xlim: tuple[float, float] | None = None,
        ylim: tuple[float, float] | None = None,
    ) -> "Figure":
        """Return a matplotlib figure of a measure against a cost, with one panel for each problem.

        Args:
            x: a cost, such as "gradients", "epochs", "iterations" or "seconds"; by default the ranking's. Or counts of
                queries, as in "calls_partial+calls_value". This does not change which hyperparameters were chosen.
            y: anything that was recorded, or a list; by default the measure that the ranking uses. Each gets panels of
                its own, except that "bound" is drawn beside "gap".
            problems: the problems to draw, by spec, name, title or data set; by default all.
            methods: the methods to draw. A grid stands for its chosen point, and "gd:step=0.1" for that one point.
            labels: display names for a method, a problem, `x` or `y`, as in {"adgd": "AdGD"}.
            ax: your own axes to draw into, one for each panel.
            math: whether to typeset $…$ in labels as mathematics.
            relative: divide the measure by its value at x0.
            xscale: "linear" or "log"; by default log only if the methods' costs span decades in some panel.
            yscale: the same; by default log, unless the measure stays in a narrow range or falls below 0.
            size: the width and height in inches; by default one column of a paper, or a page for several panels.
            band: "quartiles" around the median, "std" for the mean ± the standard deviation, or "none".
            best_so_far: draw the lowest value up to each point.
            highlight: the methods to draw in bold, while the others fade.
            panels: "method" gives each method a panel, with a line for each problem.
            xlim: the two ends of the x-axis in every panel; by default they fit the curves.
            ylim: the same for the y-axis.

        Raises:
            InputError: if a name is unknown, or what is to be drawn was not recorded.

        Example:
            >>> import hsbench
            >>> study = hsbench.compare("chain-cosh", ["gd", "adgd"], seeds=3, record="bound")
            >>> study.plot(x="gradients", y=["gap", "bound"], labels={"adgd": "AdGD"}).savefig("figure.pdf")
        """
        summary, cost, _, _, texts = self._cautioned(None, None, labels, math, BUCKETS, None, problems, methods)
        x = x or summary.axis_of(cost)
        if x not in (*COSTS, *ALIASES) and x in self._option_names(summary):
            raise InputError(f"{x} is not a cost; to draw a result against it, use `sweep`")
        view = checked_view(x, relative, xscale, yscale, band, best_so_far, panels)
        if view.is_by_method and highlight is not None:
            raise InputError("`highlight` picks a method's lines, but with `panels='method'` the lines are problems")
        chart = with_limits(
            curves_chart(summary, view._replace(is_cut=ylim is None), y, problems, methods, texts), xlim, ylim
        )
        names = list(dict.fromkeys([*summary.labels, *selected_methods(summary, methods)]))
        return figure_of(with_highlight(chart, highlight, names), ax, size)

    def sweep(
        self,
        x: str,
        y: Outcome | None = None,
        z: Outcome | None = None,
        *,
        problems: Any = None,
        methods: Any = None,
        labels: Texts = None,
        math: bool | None = None,
        ax: Any = None,
        xscale: Scale = None,
        yscale: Scale = None,
        size: tuple[float, float] | None = None,
        band: Band = "quartiles",
        highlight: Any = None,
    ) -> "Figure":
        """Return a matplotlib figure of a result against an option, or with `z` a heat map of it against two options.

        A result is a recorded measure at the end of a trial, a cost to the target, or a function that takes a number
        from a `Result`. A cross marks a miss or a divergence. Methods that lack the option are left out.

        Args:
            x: an option of the methods or of the problems, such as "step"; or in full "method.step" or "problem.H1".
                "target" gives a cost against each power of ten down to the study's target.
            y: the result, by default the measure that the ranking uses; or with `z`, the second option.
            z: the result that colours a heat map.
            problems: the problems to draw, by spec, name, title or data set; by default all.
            methods: the methods to draw. Against a problem's option, a grid stands for its chosen point.
            labels: display names for a method, a problem, an option or the result; a function's is "result".
            math: whether to typeset $…$ in labels as mathematics.
            ax: your own axes to draw into, one for each panel.
            xscale: "linear" or "log"; by default log if the values span a decade.
            yscale: the same.
            size: the width and height in inches.
            band: "quartiles" around the median over the seeds, "std" for the mean ± the standard deviation, or "none".
            highlight: the methods to draw in bold, while the others fade.

        Raises:
            InputError: if an option or the result is not in the study. The message lists those that are.

        Example:
            >>> import hsbench
            >>> study = hsbench.compare("chain-cosh:H1=[4,16]", "gd-warmup:scale=[0.25,0.5,1]", seeds=1, target=1e-3)
            >>> study.sweep(x="scale", y="iterations").savefig("sweep.pdf")
            >>> study.sweep(x="scale", y="H1", z="iterations").savefig("map.pdf")
        """
        if z is not None and not isinstance(y, str):
            raise InputError("a heat map needs two options, as in x='step', y='clip', z='gap'")
        options, outcome = ([x, str(y)], z) if z else ([x], y)
        summary, cost, _, _, texts = self._cautioned(None, None, labels, math, 1, extractor(outcome), problems, methods)
        chosen = selected_problems(summary, problems, texts), selected_methods(summary, methods)
        found = sweep(summary, options, outcome, cost, *chosen, texts)
        if z:
            from hsbench.report.figures._maps import draw_heat_maps

            maps = heat_maps(found, checked("`band`", band, Band))
            names = [*(option_label(name, texts) for name in found.options), found.result_label]
            return draw_heat_maps(maps, names, found.is_lower_better, *axes_or_size(ax, size, len(maps)))
        chart = sweep_chart(found, checked("`band`", band, Band), is_log("xscale", xscale), is_log("yscale", yscale))
        return figure_of(with_highlight(chart, highlight, list(dict.fromkeys(m for _, m in found.results))), ax, size)

    def paths(
        self,
        problem: str | None = None,
        methods: Any = None,
        *,
        seed: int = 0,
        objective: Problem | None = None,
        labels: Texts = None,
        math: bool | None = None,
        ax: Any = None,
        size: tuple[float, float] | None = None,
    ) -> "Figure":
        """Return a matplotlib figure of the methods' iterates over the contours of a problem in two variables.

        Args:
            problem: its spec or name, if the study has several.
            methods: the methods to draw; by default all.
            seed: the seed whose trials are drawn.
            objective: the `Problem` itself, which is needed only if its name is no longer registered.
            labels: display names for methods and the problem.
            math: whether to typeset $…$ in labels as mathematics.
            ax: your own axes to draw into.
            size: the width and height in inches.

        Raises:
            InputError: if the study did not run with record="x", or the problem has another number of variables.

        Example:
            >>> import hsbench
            >>> hsbench.compare("log-sum-exp:d=2", ["gd", "adgd"], seeds=1, record="x").paths().savefig("paths.pdf")
        """
        summary, _, _, _, texts = self._cautioned(None, None, labels, math, 1, None, problem, methods)
        spec, *others = selected_problems(summary, problem, texts)
        if others:
            raise InputError(f"paths are drawn for one problem; choose from {some([spec, *others])}")
        shown = selected_methods(summary, methods)
        names = {cell.method: texts.method(m, cell.method) for m in shown if (cell := summary.cell(spec, m))}
        trials = (r for r in self if r.problem == spec and r.seed == seed and r.method in names and r.iterations)
        results = {names[result.method]: result for result in trials}
        if not results:
            raise InputError(f"no trial on {spec} with the seed {seed} made a step")
        return paths_figure(results, objective, texts, ax, size, summary.labels)
