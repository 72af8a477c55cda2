"""The computed minimum and the largest curvature, on functions whose own are known."""

import os
import subprocess
import sys

import numpy as np
import pytest

import hsbench
from hsbench.numerics._hessian import hessian_product, largest_curvature, sample
from hsbench.numerics._minimum import minimum

problem_of = hsbench.Problem.from_functions


@pytest.mark.parametrize(("x0", "zero"), [([3.0], 0.1), ([3.0, 4.0], 1.0)])
def test_a_gradient_that_vanishes_beside_the_minimum_is_refused(x0, zero):
    assert minimum(problem_of(lambda x: x @ x / 2, lambda x: x, x0)).value == pytest.approx(0, abs=1e-20)
    with pytest.raises(hsbench.InputError, match="gradient"):
        minimum(problem_of(lambda x: x @ x / 2, lambda x: x - zero, x0))


@pytest.mark.parametrize("x0", [[3.0], [3.0, 2.5]])
def test_the_error_covers_a_gap_that_cancellation_hides(x0):
    def gap(x):
        return np.sum((x - 1) ** 4)

    found = minimum(problem_of(lambda x: (1e4 + gap(x)) - 1e4, lambda x: 4 * (x - 1) ** 3, x0))
    # The values are all 0 around this point. The Newton decrement of x⁴ is 4/3 of its gap, and the error twice that.
    assert (found.value, gap(found.x) > 1e-20) == (0, True)
    assert gap(found.x) <= found.error <= 4 * gap(found.x)


@pytest.mark.parametrize(
    ("value", "gradient"),
    [
        (lambda x: np.abs(x).sum() + x @ x, lambda x: np.where(x >= 0, 1, -1) + 2 * x),
        (lambda x: abs(x @ x - 2), lambda x: 2 * x * (1 if x @ x >= 2 else -1)),
    ],
)
def test_a_minimum_at_a_kink_is_refused(value, gradient):
    with pytest.raises(hsbench.InputError):
        minimum(problem_of(value, gradient, [3.0]))


def test_a_product_with_the_hessian_is_the_closed_forms():
    x, u = np.array([0.5, -1.0, 2.0]), np.array([0.6, 0.0, -0.8])
    problem = problem_of(lambda x: np.cosh(x).sum(), np.sinh, x)
    assert hessian_product(problem, sample(problem, x), u, 1.0) == pytest.approx(np.cosh(x) * u, rel=1e-7)


@pytest.mark.parametrize("extreme", [7.0, -7.0])
def test_the_largest_curvature_is_the_hessians_norm_whatever_its_sign(extreme):
    diagonal = np.array([1.0, extreme, 3.0, -2.0])
    problem = problem_of(lambda x: diagonal @ x**2 / 2, lambda x: diagonal * x, np.ones(4))
    assert largest_curvature(problem, problem.x0) == (pytest.approx(7, rel=1e-4), True)


def test_the_first_minimum_of_a_process_does_not_depend_on_the_number_of_threads():
    code = """
import numpy as np, hsbench
from hsbench.numerics._minimum import minimum
s = np.linspace(1, 50, 30000)
f, g = lambda x: (s * np.cosh(x - 1) + x).sum(), lambda x: s * np.sinh(x - 1) + 1
print(minimum(hsbench.Problem.from_functions(f, g, np.cos(9 * s))).x.tolist())
"""
    environments = (os.environ | {"OPENBLAS_NUM_THREADS": threads} for threads in "12")
    assert len({subprocess.check_output([sys.executable, "-c", code], env=own) for own in environments}) == 1
