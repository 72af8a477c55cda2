"""`hsbench.audit` and `hsbench.conformance`, which test a problem's declarations and a method's behaviour."""

from collections.abc import Iterable

from hsbench.api._names import MethodLike, ProblemLike, method_from, problem_from, problem_specs
from hsbench.probes._audit import Finding, findings
from hsbench.probes._conformance import faults_of


def audit(problem: ProblemLike, seed: int = 0) -> list[Finding]:
    """Search for a point that contradicts the problem's derivatives, convexity, optimum, constants or prox.

    It returns a list of findings, each with a `name`, a `status` ("refuted", "not refuted" or "not declared"), a
    `message`, the largest `ratio` of observed to allowed, and a `witness` point. Refuting nothing is not a proof. It
    raises `InputError` if the problem cannot be built or evaluated.

    Args:
        problem: a spec, a `Problem`, or a function that builds one.
        seed: the seed with which the problem is built. A `Problem` object ignores it.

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
    """Test a method, and return a list with one message for each fault. An empty list means that it passed.

    The method must not raise or begin with NaN. It must lower f on some problem, support and satisfy its claimed
    checks, and give the same run for the same seed. An invalid argument raises `InputError`.

    Args:
        method: a spec, or the method's function.
        problems: the problems to run it on; by default the full suite, four functions that attain their constants,
            and for a method that asks for the prox two with a penalty. The first runs with the seed 0, the next with
            1, and so on.
        max_iterations: the length of each run.

    Example:
        >>> import hsbench
        >>> hsbench.conformance("gd-armijo", ["chain-cosh"])
        []
    """
    return faults_of(method_from(method), None if problems is None else problem_specs(problems), max_iterations)
