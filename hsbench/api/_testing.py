"""Tests of what a problem declares, and of how a method behaves."""

from collections.abc import Iterable

from hsbench.api._names import MethodLike, ProblemLike, method_from, problem_from, problem_specs
from hsbench.probes._audit import Finding, findings
from hsbench.probes._conformance import faults_of


def audit(problem: ProblemLike, seed: int = 0) -> list[Finding]:
    """Search for a point that contradicts the problem's gradient, convexity, optimum or constants.

    Each finding has a `name`; a `status`, which is "refuted", "not refuted" or "not declared"; a `message`; the `ratio`
    of the most seen to what is allowed; and a `witness`. Finding none proves nothing.

    Args:
        problem: a spec, a `Problem`, or a function that builds one.
        seed: draws the problem, unless it is built already.

    Example:
        >>> import hsbench
        >>> bowl = hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, [1, 2], L=1)
        >>> [finding.name for finding in hsbench.audit(bowl) if finding.status == "refuted"]
        ['L', 'L_i']
    """
    return findings(problem_from(problem, seed))


def conformance(
    method: MethodLike, problems: Iterable[ProblemLike] | None = None, max_iterations: int = 200
) -> list[str]:
    """What is wrong with a method; an empty list if nothing is.

    It must raise nothing, not begin with NaN, lower f on some problem, supply and satisfy the checks that it claims,
    and repeat for the same seed.

    Args:
        method: a spec, or the method's function.
        problems: what to run it on; by default the full suite, and four functions that attain their constants.
        max_iterations: the length of each run.

    Example:
        >>> import hsbench
        >>> hsbench.conformance("gd-armijo", ["chain-cosh"])
        []
    """
    return faults_of(method_from(method), None if problems is None else problem_specs(problems), max_iterations)
