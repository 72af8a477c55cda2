import math

import numpy as np
import pytest

import hsbench


def exponential(**more):
    def value(x):
        return sum(math.exp(t) - t for t in x)

    def gradient(x):
        return np.array([math.exp(t) - 1 for t in x])

    given = {"partial": lambda x, i: math.exp(x[i]) - 1, "n": 1, "batch": lambda x, rows: (value(x), gradient(x))}
    return hsbench.Problem.from_functions(value, gradient, [-3000.0, 1.0], **given, **more)


def test_an_overflow_in_any_of_a_users_functions_is_infinite():
    problem, far = exponential(f_star=2), np.array([1000.0, 1.0])
    assert problem.value(far) == problem.gradient(far)[0] == problem.partial(far, 0) == math.inf
    assert problem._batch(np.array([0])).value(far) == math.inf
    assert hsbench.run(problem, "certified-lbfgs").status == "reached"


@pytest.mark.parametrize("spec", ["chain-cosh:d=5", "classification"])
def test_a_constant_that_is_taken_away_stays_away(spec):
    problem = hsbench.load_problem(spec).with_constants(f_star=None, distance=None)
    for subject in (problem, problem.with_start(problem.x0 + 0.1), problem.with_constants(L=9)):
        assert (hsbench.run(subject, "gd-polyak").status, subject.constants.has("distance")) == ("skipped", False)
        assert hsbench.run(subject, "lbfgs").status == "reached"
    assert problem.with_constants(f_star=-1).constants.f_star == -1
