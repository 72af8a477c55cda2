"""Exact Hessian-vector products agree with differences of the gradient, and are skipped where there are none."""

import numpy as np
import pytest
from scipy import sparse

import hsbench
from hsbench.core._arrays import like, to_numpy
from hsbench.study._suites import SUITES

LARGE = "n=900,d=40"
SPECS = [*SUITES["full"].problems, "exp-square", "least-squares", "pieces:turn=1", "classification:loss=softmax"]
SPECS += ["worst-cosh:H1=100", "interpolant:start=[0.3,0.1],slopes=[1,1,-1,2],mu=0.1"]
SPECS += [f"classification:{LARGE},loss={loss},density={d}" for loss in ("logistic", "softmax") for d in (0.05, 1)]
SPECS += [f"poisson:{LARGE}", f"p-norm:p=3,{LARGE}", "with-start:of=separable-cosh,x0=30"]


def assert_exact(problem, template=None):
    rng = np.random.default_rng(0)
    placed = problem if template is None else problem._placed(template)
    for reach in (0.3, 1):
        x, v = problem.x0 + reach * rng.normal(size=len(problem.x0)), rng.normal(size=len(problem.x0))
        expected = (problem.gradient(x + 1e-6 * v) - problem.gradient(x - 1e-6 * v)) / 2e-6
        found = to_numpy(placed.hessian_vector(like(x, placed.x0), like(v, placed.x0)))
        assert found == pytest.approx(expected, abs=1e-6 * np.linalg.norm(expected) + 1e-8)


@pytest.mark.parametrize("spec", SPECS)
def test_a_built_in_product_is_the_derivative_of_the_gradient(spec, torch):
    problem = hsbench.load_problem(spec)
    assert_exact(problem)
    assert_exact(problem, torch.empty(0, dtype=torch.float64))


def test_wide_sparse_softmax_has_exact_products():
    rng = np.random.default_rng(0)
    data = sparse.random_array((60, 40_000), density=0.001, rng=rng).tocsr(), np.arange(60) % 3
    assert_exact(hsbench.load_problem("classification:loss=softmax", data=data))


def test_torch_functions_and_modules_have_exact_products(torch):
    assert_exact(hsbench.Problem.from_torch(lambda X: (X @ X.T).cosh().sum(), np.eye(2, 3) / 2))
    assert_exact(hsbench.Problem.from_torch(lambda x: x.sum(), np.ones(2)))
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(3, 4), torch.nn.Tanh(), torch.nn.Linear(4, 2)).double()
    X, y = torch.randn(9, 3).double(), torch.arange(9) % 2
    assert_exact(hsbench.Problem.from_module(model, torch.nn.CrossEntropyLoss(), X, y, lam=0.1))


def test_a_backward_that_leaves_torch_is_not_taken_for_a_curvature_of_0(torch):
    class Square(torch.autograd.Function):
        @staticmethod
        def forward(x):
            return x * x

        @staticmethod
        def setup_context(context, inputs, output):
            context.save_for_backward(*inputs)

        @staticmethod
        def backward(context, slope):
            return 2 * context.saved_tensors[0].detach() * slope

    problem = hsbench.Problem.from_torch(lambda x: Square.apply(x).sum(), [1.0, 2.0], f_star=0)
    assert hsbench.run(problem, "newton-cg").status == "skipped"
    assert hsbench.run(problem, "adgd", record="curvature").trace["curvature"][0] == pytest.approx(2)


def cosh(**more):
    return hsbench.Problem.from_functions(lambda x: np.cosh(x).sum(), np.sinh, [1.0, -2.0], f_star=2, **more)


def test_a_users_product_serves_newton_and_without_one_newton_is_skipped():
    assert hsbench.run(cosh(hessian_vector=lambda x, v: np.cosh(x) * v), "newton-cg").status == "reached"
    for problem in (cosh(), "noisy"):
        assert hsbench.run(problem, "newton-cg").status == "skipped"
    wrong = hsbench.run(cosh(hessian_vector=lambda x, v: np.diag(np.cosh(x))), "newton-cg")
    assert "hessian_vector(x, v) returned shape (2, 2)" in wrong.message


@pytest.mark.parametrize(("factor", "status"), [(1, "not refuted"), (1.01, "refuted")])
def test_the_audit_tests_a_users_product(factor, status):
    findings = hsbench.audit(cosh(hessian_vector=lambda x, v: factor * np.cosh(x) * v))
    assert {finding.name: finding.status for finding in findings}["hessian_vector"] == status


def test_the_curvature_is_exact_where_products_are():
    # Far from 0, differences in float32 have no digits left.
    centre = np.float32(1e5)
    far = hsbench.Problem.from_functions(
        lambda x: np.cosh(x - centre).sum(),
        lambda x: np.sinh(x - centre),
        np.float32([centre + 2]),
        hessian_vector=lambda x, v: np.cosh(x - centre) * v,
    )
    result = hsbench.run(far, "adgd", measure="curvature", max_iterations=0)
    assert result.measures["curvature"] == pytest.approx(np.cosh(2), rel=1e-6)


def test_wrong_products_are_pointed_out_wherever_they_are_used():
    def cosh(product):
        return hsbench.Problem.from_functions(lambda x: np.cosh(x).sum(), np.sinh, [3.0, -1.0], hessian_vector=product)

    right, swapped = cosh(lambda x, v: np.cosh(x) * v), cosh(lambda v, x: np.cosh(x) * v)
    for method, record in (("lbfgs", "curvature"), ("newton-cg", ())):
        with pytest.warns(UserWarning, match="away from a difference of gradients"):
            hsbench.run(swapped, method, record=record, max_iterations=2)
        assert hsbench.run(right, method, record=record, max_iterations=2).warnings == []
    with pytest.raises(hsbench.InputError, match="hessian_vector"):
        hsbench.fit(swapped)
