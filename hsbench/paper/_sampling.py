"""Uniform against importance sampling on separable-cosh."""

from hsbench.paper._claims import Experiment, Measure, Number, Ordering, Results, Runs, each, quotient
from hsbench.paper._plots import panels, picture
from hsbench.report.figures._chart import Picture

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


def _draw(results: Results) -> list[Picture]:
    study, labels = results.study(_golden.values()), {r.method: f"restarted-acd, {law}" for law, r in _golden.items()}
    with panels(2) as axes:
        for own, x in zip(axes, ("calls_partial", "calls_partial+calls_value"), strict=True):
            study.plot(x, labels=labels, ax=own, relative=True, xscale="linear")
        return [picture(axes, "sampling", "The paper's sampling figure: median and quartiles over 20 seeds.")]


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
