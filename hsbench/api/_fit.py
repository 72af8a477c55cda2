"""`hsbench.fit`, which estimates a problem's smoothness constants from its measured curvature."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from hsbench.api._names import ProblemLike, problem_from
from hsbench.core._arrays import epsilon
from hsbench.core._errors import InputError, counted, paragraph, printable
from hsbench.core._portable import command_line
from hsbench.core._problem import Problem, objective, traits
from hsbench.core._registry import built_in
from hsbench.core._spec import checked, write
from hsbench.core._threads import one_blas_thread
from hsbench.report.tables._table import Table, number
from hsbench.trial._curvature import LinearBound, fitted_bounds, measured, to_be_fitted
from hsbench.trial._doubts import doubt_about_products
from hsbench.trial._prepare import computed_reference, declared_reference, evaluate_start

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ORIGINS = {
    "declared": "",
    "certified": "",
    "computed": "The problem declares no f*, so gaps are from a computed one.",
    "given": "Gaps are from the f* that you gave, and H0 holds with that one only.",
    "least seen": "f* could not be computed, so gaps are from the least value seen. A run that goes below that value "
    "ends with an error. To avoid this, give a lower bound as f_star.",
}


@dataclasses.dataclass(repr=False)
class Fit:
    """The result of `fit`: the tightest upper bounds on the measured curvature. Printing it shows a summary.

    Attributes:
        problem: the problem's spec.
        H0: the intercept of the bound H0 + H1·(f − f*).
        H1: the slope of that bound.
        L0: the intercept of the bound L0 + L1·‖∇f‖.
        L1: the slope of that bound.
        L: the largest curvature.
        f_star: the value of f* from which gaps are measured.
        reference: the source of f_star: "declared", "certified", "computed", "given" or "least seen".
        looseness: for "L", "L0,L1" and "H0,H1", bound divided by curvature: "typical" (geometric mean) and "worst".
        cautions: warnings about the limits of this fit.
        points: a dict for each measured point, with its method, iteration, value, gap, gradient_norm and curvature.
    """

    problem: str
    H0: float
    H1: float
    L0: float
    L1: float
    L: float
    f_star: float
    reference: str
    looseness: dict[str, dict[str, float]]
    cautions: list[str]
    points: list[dict[str, Any]]
    _has_penalty: bool = dataclasses.field(default=False, kw_only=True)

    @property
    def constants(self) -> dict[str, float]:
        """The keywords for `problem.with_constants`: H0, H1, f_star unless it is known, and with a penalty L."""
        is_known = self.reference in ("declared", "certified")
        fitted = {"H0": self.H0, "H1": self.H1} | ({"L": self.L} if self._has_penalty else {})
        return fitted | ({} if is_known else {"f_star": self.f_star})

    @property
    def spec(self) -> str:
        """The spec of the problem with the fitted constants added."""
        return write(built_in("problem", "with-constants"), {"of": self.problem, **self.constants})

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the curvature and its fitted bounds, against the gap and the gradient norm.

        Example:
            >>> import hsbench
            >>> hsbench.fit("spiky").plot().savefig("curvature.pdf")
        """
        from hsbench.report.figures._probe_figures import curvature_figure

        return curvature_figure(self.points, (self.H0, self.H1), (self.L0, self.L1), self.L)

    def __repr__(self) -> str:
        return self._summary()

    def _summary(self, files: Sequence[str] | None = None, seed: int = 0) -> str:
        """Return the summary. If the command line's `files` are given, add a shell command that uses the constants."""
        rows = [
            [", ".join(f"{name} = {getattr(self, name):g}" for name in model.split(",")), *map(number, ratios.values())]
            for model, ratios in self.looseness.items()
        ]
        keywords = ", ".join(f"{name}={value!r}" for name, value in self.constants.items())
        paths, method = "L-BFGS and gradient descent", "restarted-agd"
        if self._has_penalty:
            paths, method = "two proximal methods. The curvature is that of f, and gaps are those of f + h", "fista"
        paragraphs = [
            f"The top curvature of {self.problem} at {len(self.points)} points, along {paths}. "
            + " ".join([_ORIGINS[self.reference], *self.cautions]).strip(),
            "These are estimates on the region visited, not proofs. A run that leaves that region may violate the "
            "checks descent or curvature-interval, which will report it. To use them:",
        ]
        first, second = map(paragraph, paragraphs)
        table = str(Table(["fitted bound", "over the curvature, typically", "at worst"], rows))
        uses = [f"  problem.with_constants({keywords})"]
        if files is not None:
            flags = [*(word for file in files for word in ("--load", file)), *(["--seed", str(seed)] if seed else [])]
            uses.append("  " + command_line(["hsbench", "run", self.spec, method, *flags]))
        return printable("\n".join([first, "", table, "", second, *uses]))


def _rounded_up(value: float) -> float:
    """Round up to four significant digits."""
    nearest = float(f"{value:.4g}")
    return nearest if nearest >= value else float(f"{nearest + 10.0 ** (np.floor(np.log10(value)) - 3):.4g}")


def _optimum(problem: Problem, given: float | None, least: float) -> tuple[float, str]:
    if given is not None:
        return given, "given"
    reference = declared_reference(problem)
    if reference:
        return reference.f_star, reference.origin
    with suppress(InputError):
        f_star, origin, _ = computed_reference(problem)
        return min(f_star, least), origin
    return least, "least seen"


def _cautions(flat: int, unmeasured: int, least_gap: float, line: LinearBound) -> Iterator[str]:
    if unmeasured:
        yield (
            f"At {counted(unmeasured, 'more point')} the finite differences did not converge: f has kinks "
            "there, or too few digits. The bounds may not hold at those points."
        )
    if flat:
        yield f"The ratios leave out {counted(flat, 'point')} of curvature 0, or negligible compared with the largest."
    if line.slope * least_gap > line.intercept:
        yield f"The smallest gap on the paths was {least_gap:.3g}, so H0 may be too small near the minimum."


def fit(problem: ProblemLike, seed: int = 0, f_star: float | None = None) -> Fit:
    """Estimate L, (L0,L1) and (H0,H1) from the largest curvature along the paths of two methods, and return a `Fit`.

    It uses Hessian-vector products, so it suits large problems and torch modules. The bounds are estimates for the
    visited region only. It raises `InputError` if the curvature cannot be measured, or the problem contradicts f_star.

    Args:
        problem: a spec, a `Problem`, or a function that builds one.
        seed: the seed with which the problem is built. A `Problem` object ignores it.
        f_star: the minimum or a lower bound on it. By default the problem's, a computed one, or the least value seen.

    Example:
        >>> import hsbench, numpy as np
        >>> cosh = hsbench.Problem.from_functions(lambda x: np.cosh(2 * x) - 1, lambda x: 2 * np.sinh(2 * x), [3.0])
        >>> found = hsbench.fit(cosh)
        >>> round(found.H0, 1), round(found.H1, 1)
        (4.0, 4.0)
        >>> hsbench.run(cosh.with_constants(**found.constants), "restarted-agd").status
        'reached'
    """
    given, subject = checked("f_star", f_star, float | None), problem_from(problem, seed)
    subject = to_be_fitted(subject)
    with np.errstate(all="ignore"), one_blas_thread():
        f0, _ = evaluate_start(subject)
        if doubt := doubt_about_products(subject):
            raise InputError(f"cannot fit {traits(subject).spec}: {doubt}")
        found, unmeasured = measured(subject)
        values, norms, curvatures = np.array([point[2:] for point in found]).T
        minimum, origin = _optimum(subject, given, float(values.min()))
    spec = traits(subject).spec
    if values.min() < minimum - 1e-9 * abs(f0 - minimum) - 64 * epsilon(subject.x0) * abs(minimum):
        raise InputError(f"{spec} reaches {values.min():.12g}, below f_star = {minimum:.12g}; correct f_star")
    if (
        given is not None
        and subject.x_star is not None
        and objective(subject, subject.x_star) > given + 1e-9 * (f0 - given)
    ):
        raise InputError(f"{spec} knows its minimiser, where f is above the given f_star; omit f_star")
    gaps = np.maximum(values - minimum, 0)
    lines, curved = fitted_bounds(gaps, norms, curvatures, epsilon(subject.x0))
    return Fit(
        spec,
        H0=_rounded_up(lines["H0,H1"].intercept),
        H1=_rounded_up(lines["H0,H1"].slope),
        L0=_rounded_up(lines["L0,L1"].intercept),
        L1=_rounded_up(lines["L0,L1"].slope),
        L=_rounded_up(lines["L"].intercept),
        f_star=float(minimum),
        reference=origin,
        looseness={model: {"typical": line.typical, "worst": line.worst} for model, line in lines.items()},
        cautions=list(_cautions(int((~curved).sum()), unmeasured, gaps.min(), lines["H0,H1"])),
        points=[point._asdict() | {"gap": gap} for point, gap in zip(found, gaps.tolist(), strict=True)],
        _has_penalty=bool(traits(subject).penalty),
    )
