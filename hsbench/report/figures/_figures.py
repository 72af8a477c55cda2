"""The figures of a study's report."""

import numpy as np

from hsbench.core._queries import COSTS
from hsbench.report._labels import Labels
from hsbench.report.figures._chart import Axis, Chart, Line, Panel, power_of_ten
from hsbench.report.figures._convergence import View, convergence
from hsbench.report.figures._looks import Look, looks
from hsbench.report.statistics._cell import COARSE_TARGETS, OWN_TARGET
from hsbench.report.statistics._statistics import profile, ratio
from hsbench.report.statistics._summary import Summary
from hsbench.report.tables._tables import merged_checks

_MOST_PANELS, _MOST_STEPS = 24, 100


def legend_entries(summary: Summary, labels: Labels) -> list[tuple[str, Look]]:
    return list(zip(labels.methods(summary.labels).values(), looks(summary.labels), strict=True))


def drawn_problems(summary: Summary, measure: str) -> list[str]:
    problems = [p for p in summary.problems if any(measure in cell.measures for cell in summary.on(p).values())]
    return (problems or summary.problems)[:_MOST_PANELS]


def is_relative(summary: Summary, measure: str) -> bool:
    """A measure that has a target is drawn relative to its start."""
    return measure in summary.measures and all(summary.targets)


def convergence_chart(summary: Summary, view: View, labels: Labels) -> Chart:
    problems, view = (
        drawn_problems(summary, view.measure),
        view._replace(is_relative=is_relative(summary, view.measure)),
    )
    chart = convergence(summary, view, problems, summary.labels, labels)
    if len(problems) == _MOST_PANELS < len(summary.problems):
        return chart._replace(caption=f"{chart.caption} Only the first {_MOST_PANELS} problems are drawn.")
    return chart


def profiles(summary: Summary, cost: str, labels: Labels) -> Chart:
    measure, target, unit = " or ".join(summary.measures), summary.targets[0], COSTS[cost].axis
    levels = {level: f"{measure} {power_of_ten(t)}" for level, t in enumerate(COARSE_TARGETS) if t > target}
    levels[OWN_TARGET] = f"{measure} {power_of_ten(target)}" if len(summary.targets) == 1 else "target"
    matrices, panels = {name: summary.matrix(cost, level) for level, name in levels.items()}, []
    for kind, label in (("performance", f"{unit} over the best"), ("data", unit)):
        for name, costs in matrices.items():
            values = ratio(costs, np.fmin.reduce(costs)) if kind == "performance" else costs
            finite = values[np.isfinite(values) & (values > 0)]
            left, right = (finite.min() / 1.1, finite.max() * 1.5) if len(finite) else (1, 10)
            lines = []
            for series, own in enumerate(values):
                x, share = profile(own[~np.isnan(costs[series])])
                kept = np.unique(np.linspace(0, len(x) - 1, min(len(x), _MOST_STEPS)).astype(int))
                corners = np.array([left, *np.repeat(np.maximum(x[kept], left), 2), right])
                lines.append(Line(series, corners, np.repeat([0, *share[kept]], 2)))
            axes = Axis(label, left, right, True), Axis("share solved", -0.02, 1.02, False)
            panels.append(Panel(f"{kind} profile, {name}", *axes, lines))
    caption = (
        "The fraction of a method's runnable (problem, seed) pairs that it solved within a multiple of the best "
        "cost, and within an absolute cost. Where the best cost is 0, 1 is added to every cost."
    )
    return Chart(panels, legend_entries(summary, labels), max(len(levels), 2), caption)


def tightness(summary: Summary, labels: Labels) -> Chart:
    tallies = {key: tally.tightness for key, tally in merged_checks(summary).items() if tally.tightness}
    panels = []
    for name in dict.fromkeys(name for _, name in tallies):
        lines = []
        for series, label in enumerate(summary.labels):
            if points := sorted((2 ** (n - 1), r) for n, r in tallies.get((label, name), {}).items() if r > 0):
                lines.append(Line(series, *np.transpose(points)))
        ratios = np.concatenate([[0.6, 1], *(line.y for line in lines)])
        x = Axis("iteration", 0.8, 1.25 * max([2, *(line.x[-1] for line in lines)]), True)
        y = Axis("left / right", max(ratios.min() / 1.3, 1e-8), min(1.25 * ratios.max(), 1e30), True)
        panels.append(Panel(name, x, y, lines, rule=1.0))
    caption = "The largest ratio of each inequality's left side to its right, per doubling of the iteration count."
    return Chart(panels, legend_entries(summary, labels), 3, caption)
