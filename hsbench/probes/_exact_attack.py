"""The worker's side of the first stage of `refute`: runs a method with fixed steps on its exact worst cases."""

import contextlib
import itertools
from typing import get_args

from hsbench.core._budget import Stop
from hsbench.core._errors import InputError
from hsbench.core._registry import Choice
from hsbench.probes._attack import PATIENCE, SearchResult, TrialInput, WorstFunction, judged
from hsbench.study._worker import interrupted_after
from hsbench.worstcase._bounds import Question, hardest
from hsbench.worstcase._program import Measure, solve

_MOST_ITERATIONS = 20
_MUS = (0.0, 0.1, 0.01)


def classes(method: Choice) -> list[tuple[float, Measure]]:
    """Return each μ and measure for which the method's first steps can be traced."""
    found = []
    with contextlib.suppress(Stop), interrupted_after(PATIENCE):
        for mu, measure in itertools.product(_MUS, get_args(Measure)):
            with contextlib.suppress(InputError):
                Question(method, 1, mu, measure).steps()
                found.append((mu, measure))
    return found


def search(method: Choice, mu: float, measure: Measure) -> SearchResult:
    """Judge the method on its worst function for each number of iterations, until a check is violated."""
    found = SearchResult()
    for iterations in range(1, _MOST_ITERATIONS + 1):
        question = Question(method, iterations, mu, measure)
        try:
            with interrupted_after(PATIENCE):
                steps = question.steps()
        except (InputError, Stop):
            break
        if problem := hardest(question, steps, [solve(steps, mu, measure)]):
            found.merge(judged(method, TrialInput(WorstFunction(str(problem)), iterations)))
        if found.violation or found.failure:
            break
    found.worst_cases = found.draws
    return found
