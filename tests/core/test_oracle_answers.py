"""What an oracle answers about noise, rows, segments and constants."""

import numpy as np
import pytest

import hsbench
from hsbench.core._oracle import Oracle


def square(x0=(1.0, 2.0), **more):
    """3 + ‖x‖²."""
    return hsbench.Problem.from_functions(lambda x: 3 + x @ x, lambda x: 2 * x, x0, **more)


def oracle_of(problem, seed=0):
    return Oracle(problem, seed, 10**9, None)


def noisy(tail, d=4):
    return hsbench.load_problem(f"noisy:of=worst-quadratic:d={d},sigma=3,tail={tail}")


@pytest.mark.parametrize("tail", ["gaussian", 5])
def test_the_noise_follows_the_seed(tail):
    problem = noisy(tail)
    first, again, other = (oracle_of(problem, seed).sample(1).gradient(problem.x0) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert (first != other).all()


def test_a_gradient_has_the_same_noise_when_it_comes_with_its_value():
    problem = noisy(5)
    sample, x = oracle_of(problem).sample(2), problem.x0
    value, gradient = sample.value_and_gradient(x)
    assert value == pytest.approx(problem.value(x))
    assert gradient == pytest.approx(sample.gradient(x))
    assert (gradient != problem.gradient(x)).all()


@pytest.mark.parametrize("size", [1, 3, 4, 7])
def test_heavy_tailed_noise_is_the_mean_of_as_many_draws_as_are_charged(size):
    # In this dimension the draws are made three at a time. A Student variable has the variance ν/(ν − 2).
    problem = noisy(10, d=2000)
    noise = oracle_of(problem).sample(size).gradient(problem.x0) - problem.gradient(problem.x0)
    assert noise.var() == pytest.approx(3**2 * 10 / 8 / size, rel=0.12)


@pytest.mark.parametrize("row", [-1, 5])
def test_a_row_just_out_of_range_is_refused(row):
    oracle = oracle_of(square(n=5, batch=lambda x, rows: (3 + x @ x, 2 * x)))
    oracle.rows([0, 4])
    with pytest.raises(IndexError):
        oracle.rows([2, row])


def test_a_segment_ends_exactly_at_its_two_points():
    v, x = np.array([1e16, 0.7]), np.array([1.0, 0.1])
    segment = oracle_of(square()).segment(v, x)
    assert (segment.point(0).tolist(), segment.point(1).tolist()) == (v.tolist(), x.tolist())


def test_only_a_bound_on_the_hessian_stands_in_for_those_of_the_coordinates():
    constants = oracle_of(square(H0=2, H1=3, L=4, L0=5, L1=6)).constants
    assert [list(bounds) for bounds in (constants.H0_i, constants.H1_i, constants.L_i)] == [[2, 2], [3, 3], [4, 4]]
    assert (constants.has("L0_i"), constants.has("L1_i")) == (False, False)


def test_the_radius_of_another_start_comes_from_its_gap_and_not_its_value():
    assert square(f_star=3, mu=2).with_start([3, 4]).constants.radius == pytest.approx(5)


def test_a_constant_that_was_taken_away_and_given_back_follows_the_start_again():
    problem = square(x_star=[0, 0]).with_constants(distance=None).with_constants(distance=10)
    assert problem.with_start([30, 40]).constants.distance == pytest.approx(50)
