"""Matrix variables, shared work, constants of one's own, and a start from a spec."""

import numpy as np
import pytest

import hsbench
from hsbench import InputError, Problem

A, B = np.random.default_rng(0).normal(size=(2, 9, 3))
B = B[:, :2]
SOLUTION = np.linalg.lstsq(A, B)[0]


def value(X):
    return ((A @ X - B) ** 2).sum() / 2


def gradient(X):
    return A.T @ (A @ X - B)


def fit(**more):
    return Problem.from_functions(value, gradient, np.zeros((3, 2)), **more)


def test_a_matrix_problem_is_solved_in_a_study():
    (result,) = hsbench.compare({"fit": fit(x_star=SOLUTION)}, "lbfgs", seeds=1, jobs=1, target=1e-12)
    np.testing.assert_allclose(result.x.reshape(3, 2), SOLUTION, atol=1e-5)
    assert fit().with_start(SOLUTION).x0.tolist() == SOLUTION.ravel().tolist()


def test_autograd_agrees_on_a_matrix(torch):
    a, b, x = torch.as_tensor(A), torch.as_tensor(B), np.arange(6.0)
    problem = Problem.from_torch(lambda X: ((a @ X - b) ** 2).sum() / 2, torch.zeros(3, 2, dtype=torch.float64))
    np.testing.assert_allclose(problem.gradient(x), gradient(x.reshape(3, 2)).ravel())


def test_a_transposed_gradient_or_minimiser_is_refused():
    with pytest.raises(InputError, match=r"shape \(2, 3\), but x0 has \(3, 2\)"):
        hsbench.run(Problem.from_functions(value, lambda X: gradient(X).T, np.zeros((3, 2))), "adgd")
    with pytest.raises(InputError, match="x_star has shape"):
        fit(x_star=SOLUTION.T)


def test_a_method_sees_the_shapes_and_the_users_constants():
    seen = []

    def look(oracle, x):
        seen.append((oracle.shapes, x.shape, oracle.constants.L_inf))
        yield x

    result = hsbench.run(fit(extra={"L_inf": 3}).with_constants(L_inf=4), look)
    assert (seen, result.constants) == ([([(3, 2)], (6,), 4.0)], ["L_inf"])
    assert hsbench.run(fit(extra={"L_inf": 3}).with_constants(L_inf=None), look).status == "skipped"


def step_by_own(oracle, x):
    yield x - oracle.gradient(x) / oracle.constants.L_inf


def test_a_changed_constant_of_ones_own_is_never_served_stale():
    studies = (hsbench.compare({"fit": fit(extra={"L_inf": L})}, step_by_own, seeds=1, jobs=1) for L in (20, 40))
    one, other = (next(iter(study)).x for study in studies)
    np.testing.assert_allclose(one, 2 * other)


@pytest.mark.parametrize("extra", [{"L": 1}, {"a b": 1}, {"has": 1}, {"c": "one"}, {"c": np.nan}, [1]])
def test_a_bad_constant_of_ones_own_is_refused(extra):
    with pytest.raises(InputError, match=r"constant|extra"):
        fit(extra=extra)


def test_value_and_gradient_is_used_and_must_agree():
    calls = []
    problem = fit(value_and_gradient=lambda X: (calls.append(X.shape) or value(X), gradient(X)))
    assert (problem.value_and_gradient(np.zeros(6))[0], calls) == (value(np.zeros((3, 2))), [(3, 2)])
    with pytest.raises(InputError, match="disagrees"):
        hsbench.run(fit(value_and_gradient=lambda X: (value(X), 2 * gradient(X))), "adgd")


def test_a_spec_gives_any_problem_a_start():
    assert hsbench.load_problem("with-start:of=chain-cosh,d=2,x0=3").x0.tolist() == [3, 3]
    moved = hsbench.load_problem('with-start:of=chain-cosh,d=2,x0="1 -2"')
    assert moved.x0.tolist() == [1, -2]
    assert moved.constants.distance == pytest.approx(np.linalg.norm(moved.x0 - moved.x_star))
    assert hsbench.load_problem("with-start:of=chain-cosh,d=900,x0=0,spread=2").x0.std() == pytest.approx(2, rel=0.1)
    with pytest.raises(InputError, match="3 entries"):
        hsbench.load_problem('with-start:of=chain-cosh,d=2,x0="1 2 3"')
