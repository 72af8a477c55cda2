"""Which smoothness classes each of the paper's separating examples lies outside."""

import functools
from collections.abc import Callable

import numpy as np

from hsbench.core._arrays import Array
from hsbench.paper._claims import Experiment, Results, Statement
from hsbench.paper._plots import panels, picture
from hsbench.report.figures._chart import Picture
from hsbench.report.figures._looks import looks
from hsbench.report.figures._plot import line_style
from hsbench.report.tables._table import Table
from hsbench.trial._prepare import load_problem

_CLASSES = ("(H0,H1)", "(L0,L1)", "ℓ")
# For each example, its last integer before overflow or 30, and the class that the paper proves it to be in or not.
_EXAMPLES = {
    "spiky": (30, ("holds", "fails", "holds")),
    "spiky:p=1.5": (30, ("holds", "fails", "holds")),
    "spiky:d=4": (30, ("holds", "fails", "holds")),
    "spiky-bounded": (30, ("holds", "fails", "fails")),
    "exp-square": (16, ("fails", "fails", "holds")),
}
# A ratio that grows at least like this power of x is taken to be unbounded. The slowest true rate here is x^0.5.
_UNBOUNDED = 0.25


@functools.cache
def _ratios(spec: str) -> tuple[Array, Array]:
    """The integers, where the spikes peak, and there the curvature over what each class could bound it by."""
    problem, x = load_problem(spec), np.arange(1.0, _EXAMPLES[spec][0] + 1)
    axis, h = np.eye(len(problem.x0))[0], 2.0**-26
    F, G = (np.array([f(t * axis) for t in x]) for f in (problem.value, lambda point: problem.gradient(point)[0]))
    curvature = np.array(
        [(problem.gradient((t + h) * axis) - problem.gradient((t - h) * axis))[0] / (2 * h) for t in x]
    )
    # Without a declared ℓ, any would do no better than a constant if the gradient stays bounded.
    bounded = _exponent(x, G) < _UNBOUNDED
    ell = np.array([problem.constants.ell(s) for s in G]) if problem.constants.has("ell") else 1 if bounded else np.nan
    return x, np.stack([curvature / (1 + F), curvature / (1 + G), curvature / ell])


def _exponent(x: Array, y: Array) -> float:
    half = len(x) // 2
    return float(np.polyfit(np.log(x[half:]), np.log(y[half:]), 1)[0])


def _growth(spec: str, index: int) -> float:
    x, ratios = _ratios(spec)
    return _exponent(x, ratios[index])


def _observer(spec: str, index: int) -> Callable[[Results], str]:
    return lambda _: "holds" if _growth(spec, index) < _UNBOUNDED else "fails"


def _draw(_: Results) -> list[Picture | Table]:
    """No method runs here, so there is no study to draw from."""
    with panels(3) as axes:
        for index, bound in enumerate(["(1 + F)", "(1 + G)", "ℓ(G)"]):
            for spec, look in zip(_EXAMPLES, looks(list(_EXAMPLES)), strict=True):
                x, ratios = _ratios(spec)
                axes[index].loglog(x, ratios[index], label=spec, markevery=0.2, **line_style(look))
            title = f"{_CLASSES[index]}-smoothness"
            axes[index].set(title=title, xlabel="x", ylabel=f"curvature / {bound}", ylim=(1e-2, 2e3))
        caption = (
            "A curve that keeps rising rules its class out. spiky-bounded has a bounded gradient, so for it ℓ is 1."
        )
        figure = picture(axes, "separation", f"{caption} The curve of spiky:d=4 covers that of spiky.")
    rows = [[spec, *(f"{_growth(spec, index):.2f}" for index in range(3))] for spec in _EXAMPLES]
    caption = f"The fitted power of x with which each ratio grows. {_UNBOUNDED} or more rules the class out."
    return [figure, Table(["example", *_CLASSES], rows, caption)]


SEPARATION = Experiment(
    "separation",
    "The curvature of each example at the integers, by finite differences, over what each class allows. This "
    "illustrates the paper's proofs on a finite range and does not replace them.",
    [],
    [
        Statement(f"{spec}, {_CLASSES[index]}-smoothness", published, _observer(spec, index))
        for spec, (_, classes) in _EXAMPLES.items()
        for index, published in enumerate(classes)
    ],
    _draw,
)
