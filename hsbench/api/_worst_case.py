"""`hsbench.worst_case`, which computes a fixed-step method's exact worst case from its unchanged code."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hsbench.api._names import MethodLike, method_from
from hsbench.api._refute import replay_command
from hsbench.core._errors import InputError, counted, paragraph, printable
from hsbench.core._problem import Problem
from hsbench.core._registry import Choice
from hsbench.core._spec import BelowOne, Count, checked
from hsbench.core._threads import one_blas_thread
from hsbench.report.tables._table import Table
from hsbench.worstcase._bounds import Question, certified, claim_varies, hardest, with_exact_searches, witness
from hsbench.worstcase._certificate import Certificate
from hsbench.worstcase._program import Measure, solve
from hsbench.worstcase._tracing import LARGE_DIMENSION, MOST_ITERATIONS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The two bounds meet if they differ by at most this fraction.
_EXACT = 1e-4
_MOST_ROWS = 12


@dataclasses.dataclass(repr=False)
class WorstCase:
    """The result of `worst_case`, for L = 1 and ‖x0 − x*‖ = 1. Printing it shows a summary.

    Attributes:
        method: the spec of the method that was analysed.
        iterations: N, the number of iterations.
        mu: the constant of strong convexity.
        measure: "gap", "gradient-norm" or "distance", at the last iterate. The norms are not squared.
        upper: a bound for every function of the class, which `certificate` proves; or None if none was verified.
        lower: the measure after a real run on `problem`; or None if no run rose above rounding.
        exact: whether the two agree to 1e-4 of their size.
        claimed: the bound on the gap that the method's claimed checks give on `problem`; or None.
        violated: the claimed checks that the run on `problem` violates.
        problem: the function that attains `lower`, as a `Problem` whose `str` is its spec; or None.
        certificate: the `Certificate` of `upper`; or None.
        command: the `hsbench run` command that gives `lower`, or None if the method is not in a file that it can load.
        notes: sentences about what is missing or assumed.
    """

    method: str
    iterations: int
    mu: float
    measure: str
    upper: float | None
    lower: float | None
    exact: bool
    claimed: float | None
    violated: list[str]
    problem: Problem | None
    certificate: Certificate | None
    command: str | None
    notes: list[str]
    _question: Question

    @functools.cached_property
    def _by_iterations(self) -> list["WorstCase"]:
        counts = np.arange(1, self.iterations)
        if len(counts) >= _MOST_ROWS:
            counts = np.unique(np.geomspace(1, self.iterations, _MOST_ROWS).round()[:-1]).astype(int)
        return [*(_analysed(self._question._replace(iterations=n)) for n in counts.tolist()), self]

    @functools.cached_property
    def _claim_varies(self) -> bool:
        return self.claimed is not None and claim_varies(self._question, self.claimed)

    def table(self) -> Table:
        """Return the bounds after up to twelve numbers of iterations, beside the claimed bound and how loose that is.

        Example:
            >>> import hsbench
            >>> hsbench.worst_case("gd", 2).table().rows[-1][:4]
            ['2', '0.1', '0.1', 'exact']
        """
        has_claims = any(own.claimed is not None for own in self._by_iterations)
        rows = [
            [str(own.iterations), _shown(own.lower), _shown(own.upper), "exact" if own.exact else "open"]
            for own in self._by_iterations
        ]
        for row, own in zip(rows, self._by_iterations, strict=True) if has_claims else ():
            row += [_shown(own.claimed), own._looseness()]
        has_violations = any(own.violated for own in self._by_iterations)
        for row, own in zip(rows, self._by_iterations, strict=True) if has_violations else ():
            row.append(", ".join(own.violated) or "–")
        optional = ["claimed", "claimed / worst"] * has_claims + ["VIOLATED"] * has_violations
        return Table(["N", "lower", "upper", "bounds", *optional], rows)

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the worst case against the number of iterations, beside the claimed bound.

        Example:
            >>> import hsbench
            >>> hsbench.worst_case("frozen-fgm", 3).plot().savefig("worst-case.pdf")
        """
        from hsbench.report.figures._probe_figures import worst_case_figure

        rows = [[own.iterations, own.lower, own.upper, own.claimed] for own in self._by_iterations]
        return worst_case_figure(np.array(rows, float), self.method, self.measure, self._claim_varies)

    def _is_claim_false(self) -> bool:
        return self.claimed is not None and self.lower is not None and self.lower > self.claimed * (1 + 1e-9)

    def _looseness(self) -> str:
        if self.claimed is None or self.lower is None:
            return "–"
        ratio = f"{self.claimed / self.lower:.{9 if self._is_claim_false() else 4}g}"
        if self._is_claim_false():
            return f"{ratio}, FALSE"
        return f"{ratio} on this f" if self._claim_varies else ratio if self.exact else f"at most {ratio}"

    def __repr__(self) -> str:
        return printable(self._summary())

    def _summary(self) -> str:
        kind = f"{self.mu:g}-strongly convex" if self.mu else "convex"
        setting = (
            f"{self.method} after {counted(self.iterations, 'iteration')}, on 1-smooth {kind} functions from distance 1"
        )
        if self.exact:
            fraction = f", or 1/{1 / self.upper:.5g}" if self.upper and self.upper < 1 else ""
            found = f"the worst {self.measure} is exact: {_shown(self.upper)}{fraction}."
        else:
            sides = [f"at least {_shown(self.lower)}"] * (self.lower is not None)
            sides += [f"at most {_shown(self.upper)}"] * (self.upper is not None)
            found = f"the worst {self.measure} is {' and '.join(sides) or 'unknown'}."
        sentences = [f"For {setting}, {found}", *self.notes]
        if self._is_claim_false():
            sentences.append(f"The claimed bound {_shown(self.claimed)} is FALSE: a real run ends above it.")
        elif self._claim_varies:
            sentences.append(
                f"The claimed bound depends on the function, and is {_shown(self.claimed)} on this one. That does not "
                "show that it holds on the others; refute searches them."
            )
        elif self.claimed is not None:
            sentences.append(f"The claimed bound {_shown(self.claimed)} is {self._looseness()} times the worst case.")
        if self.violated:
            sentences.append(f"That run VIOLATES {' and '.join(self.violated)}.")
        replay = [f"To run the method on its worst function:\n  {self.command}"] if self.command else []
        return "\n".join([paragraph(" ".join(sentences)), *replay])


def _shown(value: float | None) -> str:
    return "–" if value is None else f"{value:.5g}"


def _analysed(question: Question, also_large: bool = False) -> WorstCase:
    method, iterations, mu, measure = question
    steps = question.steps(also_large)
    with one_blas_thread():
        proof, solutions = certified(question, steps, solve(steps, mu, measure))
        problem = hardest(question, steps, solutions)
        found = witness(question, steps, problem) if problem else None
    upper, lower = proof.bound if proof else None, found.level if found else None
    if proof and found and found.level > proof.bound * (1 + 1e-9):
        raise InputError(
            f"a real run of {method.spec} exceeds the bound for its traced steps, so those are not its own"
        )
    limits = ["--measure", measure, "--target", "0", "--max-iterations", str(iterations)]
    is_exact = proof is not None and found is not None and found.level >= (1 - _EXACT) * proof.bound
    has_searches = any(point.start is not None for point in steps.points)
    return WorstCase(
        str(method.spec),
        iterations,
        mu,
        measure,
        upper,
        lower,
        is_exact,
        found.claimed if found and measure == "gap" and math.isfinite(found.claimed) else None,
        found.violated if found else [],
        problem,
        proof,
        found and replay_command(method, str(problem), limits),
        [*_assumptions(method), *_notes(proof is not None, found is not None, is_exact, has_searches)],
        question,
    )


def _assumptions(method: Choice) -> Iterator[str]:
    names = getattr(getattr(method.entry.function, "__code__", None), "co_names", ())
    if not method.entry.built_in and {"shape", "shapes", "size", "len"} & set(names):
        yield (
            "Its code may read the dimension. It took the same steps in the dimensions that were tried, up to "
            f"{LARGE_DIMENSION:,}, and the bound assumes that it always does."
        )


def _notes(has_upper: bool, has_lower: bool, is_exact: bool, has_searches: bool) -> Iterator[str]:
    if has_searches:
        yield "This is for an exact segment search, and not for one that stops at a tolerance."
    if not has_upper:
        yield "There is no upper bound, because none of the solver's answers could be verified."
    if not has_lower:
        yield "There is no lower bound, because on every function that was found the run ends at the level of rounding."
    if has_upper and has_lower and not is_exact:
        cause = "a search is described only by necessary conditions" if has_searches else "the solver lacks the digits"
        yield f"The bounds do not meet, because {cause}."


def worst_case(
    method: MethodLike,
    iterations: int,
    mu: float = 0,
    measure: str = "gap",
    *,
    options: Mapping[str, Any] | None = None,
) -> WorstCase:
    """Return a method's worst case over all 1-smooth, μ-strongly convex functions and all starts at distance 1.

    The method's points must be fixed linear combinations of x0 and its gradients. For other constants, multiply the gap
    by L·R², the gradient norm by L·R and the distance by R, and give μ/L as `mu`.

    Args:
        method: a spec, or the method's function.
        iterations: N, at most 40.
        mu: the constant of strong convexity, from 0 to below 1.
        measure: "gap", "gradient-norm" or "distance", at iterate N.
        options: the method's options, as a dict.

    Raises:
        InputError: if an argument is invalid, or the method adapts to the function. The message names the line.

    Example:
        >>> import hsbench
        >>> found = hsbench.worst_case("gd", 20)
        >>> found.exact, round(1 / found.upper, 3)
        (True, 82.0)
    """
    return _analysed(question_of(method, iterations, mu, measure, options), also_large=True)


def question_of(
    method: MethodLike, iterations: int, mu: float, measure: str, options: Mapping[str, Any] | None = None
) -> Question:
    if checked("`iterations`", iterations, Count) > MOST_ITERATIONS:
        raise InputError(
            f"`iterations` must be at most {MOST_ITERATIONS}, since the time to solve grows like its sixth power"
        )
    choice = with_exact_searches(method_from(method, options))
    if "constants" in choice.variations:
        raise InputError(f"{choice.spec} has no exact worst case, since fitted constants depend on the function")
    return Question(choice, int(iterations), checked("`mu`", mu, BelowOne), checked("`measure`", measure, Measure))
