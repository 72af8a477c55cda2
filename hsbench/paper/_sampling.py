"""Uniform against importance sampling on separable-cosh."""

from hsbench.core._result import Result
from hsbench.paper._claims import Experiment, Measure, Number, Ordering, Results, Runs, each, quotient
from hsbench.report.figures._chart import Picture
from hsbench.report.figures._sheet import sheet
from hsbench.report.statistics._curves import PAGE_BUCKETS, Run, thinned_rows

_TARGET = 1e-5
_LAWS = ("uniform", "importance")
_golden = {law: Runs("separable-cosh", f"restarted-acd:sampling={law}", _TARGET) for law in _LAWS}
_bisection = {law: Runs("separable-cosh", f"restarted-acd:sampling={law},delta=1e-10", _TARGET) for law in _LAWS}

_partials = {law: each(runs, lambda r: r.calls.partial) for law, runs in _golden.items()}
_with_values = {law: each(runs, lambda r: r.calls.partial + r.calls.value) for law, runs in _golden.items()}
_with_slopes = {law: each(runs, lambda r: r.calls.partial + r.calls.slope) for law, runs in _bisection.items()}
_PUBLISHED: list[tuple[str, dict[str, Measure], tuple[int, int]]] = [
    ("partials", _partials, (8170, 1598)),
    ("partials + bisection's slopes", _with_slopes, (18038, 4505)),
    ("partials + golden section's values", _with_values, (32914, 6453)),
]


_AXES = {"partial derivatives": ["calls_partial"], "partial derivatives and values": ["calls_partial", "calls_value"]}


def _run(result: Result, kinds: list[str]) -> Run:
    trace = result.trace
    rows = thinned_rows(len(trace["gap"]), [trace["gap"]], PAGE_BUCKETS)
    return Run(
        sum(trace[kind][rows] for kind in kinds), trace["gap"][rows] / trace["gap"][0], result.status == "reached"
    )


def _draw(results: Results) -> list[Picture]:
    with sheet(2, [f"restarted-acd, {law}" for law in _LAWS]) as drawing:
        for column, (axis, kinds) in enumerate(_AXES.items()):
            panel = drawing.axes(column, "separable-cosh", axis, "relative gap", log="y")
            for series, runs in enumerate(_golden.values()):
                drawing.curves(panel, series, [_run(result, kinds) for result in results[runs]], _TARGET / 10)
            panel.set_ylim(_TARGET, 2)
        return [drawing.finish("sampling", "The paper's sampling figure: median and quartiles over 20 seeds.")]


SAMPLING = Experiment(
    "sampling",
    "The coordinate methods to gap 1e-5 on separable-cosh. The paper gives two totals, which fit two segment solvers: "
    "bisection in its main text, golden section in its appendix.",
    [*_golden.values(), *_bisection.values()],
    [
        *(
            Number(f"{law}, {name}", count, measures[law])
            for name, measures, counts in _PUBLISHED
            for law, count in zip(_LAWS, counts, strict=True)
        ),
        Number("gain in partials", 5.1, quotient(*_partials.values())),
        Number("gain in partials + values", 5.1, quotient(*_with_values.values())),
        *(Number(f"{law}, full gradients", 0, each(_golden[law], lambda r: r.calls.gradient)) for law in _LAWS),
        *(
            Ordering(f"order in {name}", {law: measures[law] for law in _LAWS[::-1]})
            for name, measures, _ in _PUBLISHED
        ),
    ],
    _draw,
)
