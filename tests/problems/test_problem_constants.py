"""Declared constants against dense linear algebra and closed forms. An audit sees only those that are too small."""

from math import acosh, cosh, log, sqrt

import numpy as np
import pytest

import hsbench
from hsbench.core._constants import NAMES
from hsbench.core._registry import entries

HERE = {"chain-cosh", "chain-cosh-far", "separable-cosh", "worst-quadratic", "log-sum-exp"}
HERE |= {"classification", "poisson", "p-norm", "least-squares", "spiky", "spiky-bounded", "exp-square"}
# covtype is `classification` on one file, and test_linear_models.py holds its numbers.
TESTED_ELSEWHERE = {"covtype", "noisy", "pieces", "with-constants", "with-start"}
TESTED_ELSEWHERE |= {"interpolant", "worst-cosh"}

SLOPES = np.array([0.0, 0.5, 3.0])


def assert_declares(problem, **expected):
    """These constants and no others; `ell` is given by its values at SLOPES."""
    constants = problem.constants
    assert {name for name in NAMES if constants.has(name)} == set(expected)
    for name, value in expected.items():
        found = [constants.ell(s) for s in SLOPES] if name == "ell" else getattr(constants, name)
        assert found == pytest.approx(value, rel=1e-7, abs=1e-12), name


def hessian(problem, x, h=1e-5):
    return np.array([(problem.gradient(x + e) - problem.gradient(x - e)) / (2 * h) for e in h * np.eye(len(x))])


def top(matrix):
    return np.linalg.eigvalsh(matrix)[-1]


def chain(d):
    return 2 * np.eye(d) - np.eye(d, k=1) - np.eye(d, k=-1)


def smooth(L, L_i):
    """What a problem with a bounded Hessian declares."""
    return {"L": L, "L0": L, "L1": 0, "L_i": L_i, "L0_i": L_i, "L1_i": 0}


def test_every_built_in_problem_is_covered():
    assert {entry.name for entry in entries("problem") if entry.built_in} == HERE | TESTED_ELSEWHERE


@pytest.mark.parametrize(
    ("spec", "d", "H1"),
    [
        ("chain-cosh", 32, 4),
        ("chain-cosh:d=5,H1=9", 5, 9),
        ("chain-cosh:d=1,H1=0.3", 1, 0.3),
        ("chain-cosh-far", 32, 4),
        ("chain-cosh-far:d=6,H1=3,ratio=50", 6, 3),
    ],
)
def test_chain_cosh_declares_the_curvature_at_its_cutoff(spec, d, H1):
    problem = hsbench.load_problem(spec, seed=1)
    x0, Q, u = problem.x0, chain(d), np.ones(d) / sqrt(d)
    F0 = x0 @ Q @ x0 / 16 + (cosh(sqrt(H1) * u @ x0) - 1) / (2 * H1)
    cutoff = acosh(1 + 2 * H1 * F0) / sqrt(H1)
    steepest, w = Q / 8 + cosh(sqrt(H1) * cutoff) / 2 * np.outer(u, u), np.linalg.solve(Q, u)
    assert hessian(problem, 2 * cutoff * u, h=1e-2) == pytest.approx(steepest, rel=1e-7)
    assert_declares(
        problem,
        **smooth(top(steepest), np.diag(steepest)) | {"L0": 1, "L1": sqrt(H1) * np.linalg.norm(w) / (u @ w)},
        f_star=0,
        H0=1,
        H1=H1,
        H0_i=np.diag(hessian(problem, 0 * u)),
        H1_i=H1 * u**2,
        mu=np.linalg.eigvalsh(Q / 8)[0],
        radius=sqrt(2 * F0 / np.linalg.eigvalsh(Q / 8)[0]),
        distance=np.linalg.norm(x0),
    )


def test_the_far_start_is_the_near_one_moved_along_u_to_its_ratio():
    near, far = (hsbench.load_problem(f"{name}d=6,H1=3").x0 for name in ("chain-cosh:", "chain-cosh-far:ratio=50,"))
    assert far - far.mean() == pytest.approx(near - near.mean())
    assert (cosh(sqrt(3) * far.sum() / sqrt(6)) - 1) / 2 == pytest.approx(50)


@pytest.mark.parametrize(("spec", "d"), [("separable-cosh", 24), ("separable-cosh:d=3", 3)])
def test_separable_cosh_declares_each_coordinates_own_curvature(spec, d):
    problem = hsbench.load_problem(spec, seed=1)
    H0 = np.where(np.arange(d) < 4, 1, 0.01)
    H1 = 2 * H0
    F0 = np.sum(H0 / H1 * (np.cosh(np.sqrt(H1) * problem.x0) - 1))
    # The curvature is H0_i at the minimiser and L_i beyond the cutoff.
    flattest, steepest = (np.diag(hessian(problem, np.full(d, t), h)) for t, h in [(0.0, 1e-5), (100.0, 1.0)])
    assert (flattest, steepest) == (pytest.approx(H0), pytest.approx(H0 + H1 * F0))
    whole = {"H0": 1, "H1": 2, "L": steepest.max(), "L0": 1, "L1": sqrt(2), "mu": H0[-1]}
    each = {"H0_i": H0, "H1_i": H1, "L_i": steepest, "L0_i": H0, "L1_i": np.sqrt(H1)}
    assert_declares(
        problem, **whole, **each, f_star=0, radius=sqrt(2 * F0 / H0[-1]), distance=np.linalg.norm(problem.x0)
    )


@pytest.mark.parametrize(("spec", "d"), [("worst-quadratic", 64), ("worst-quadratic:d=3", 3)])
def test_the_worst_quadratic_declares_the_limit_of_its_largest_eigenvalue(spec, d):
    problem, A, b = hsbench.load_problem(spec), chain(d) / 4, np.eye(d)[0] / 4
    x_star = np.linalg.solve(A, b)
    assert hessian(problem, problem.x0) == pytest.approx(A)
    assert (problem.x_star, problem.value(x_star)) == (pytest.approx(x_star), pytest.approx(-b @ x_star / 2))
    assert 1 - 2.5 / d**2 < top(A) < 1
    assert_declares(
        problem,
        **smooth(1, np.diag(A)),
        f_star=-b @ x_star / 2,
        H0=1,
        H1=0,
        mu=np.linalg.eigvalsh(A)[0],
        H0_i=np.diag(A),
        H1_i=0,
        radius=sqrt(b @ x_star / np.linalg.eigvalsh(A)[0]),
        distance=np.linalg.norm(x_star),
    )


@pytest.mark.parametrize(
    ("spec", "n", "d", "rho"), [("log-sum-exp", 200, 20, 0.1), ("log-sum-exp:n=7,d=3,rho=3", 7, 3, 3)]
)
def test_log_sum_exp_declares_the_bounds_of_a_covariance(spec, n, d, rho):
    problem, rng = hsbench.load_problem(spec, seed=1), np.random.default_rng(1)
    rows, x0, weights = rng.normal(size=(n, d)) / sqrt(d), rng.normal(size=d), rng.dirichlet(np.ones(n))
    rows -= np.average(rows, axis=0, weights=weights)
    assert problem.value(problem.x0) == pytest.approx(rho * log(weights @ np.exp(rows @ x0 / rho)))
    assert hessian(problem, 0 * x0, h=1e-6) == pytest.approx(rows.T * weights @ rows / rho, abs=1e-7)
    L, L_i = max(row @ row for row in rows) / rho, ((rows.max(axis=0) - rows.min(axis=0)) / 2) ** 2 / rho
    assert_declares(problem, **smooth(L, L_i), f_star=0, H0=L, H1=0, H0_i=L_i, H1_i=0, distance=np.linalg.norm(x0))


# The second column is mostly zero, so that it is stored apart from the others.
FEATURES = np.array([[1, 0, 2], [-2, 0, 0.5], [0.5, 3, -1], [1.5, 0, 1], [-1, 0, -2], [0.2, 0, 0.7]])
SIGNS, COUNTS = np.array([1.0, -1, 1, -1, -1, 1]), np.array([0.0, 3, 1, 0, 5, 2])


def capped_exp(m):
    e = np.exp(-m)
    return np.where(m >= 0, [e, -e, e], [1 - m + m * m / 2, m - 1, 1 + 0 * m])


def logistic(m):
    q = 1 / (1 + np.exp(m))
    return np.log(1 + np.exp(-m)), -q, q * (1 - q)


def power(p):
    def loss(m):
        r = m - COUNTS
        return abs(r) ** p / p, np.sign(r) * abs(r) ** (p - 1), (p - 1) * abs(r) ** (p - 2)

    return loss


# The loss with its two derivatives; α and β of ℓ″ ≤ α + β·ℓ; and the largest ℓ″, if there is one.
LOSSES = {
    "classification": (capped_exp, 0, 1, 1),
    "classification:loss=logistic": (logistic, 0, 1, 1 / 4),
    "classification:loss=exponential": (lambda m: np.outer([1, -1, 1], np.exp(-m)), 0, 1, None),
    "poisson": (
        lambda m: (np.exp(m) - COUNTS * m, np.exp(m) - COUNTS, np.exp(m)),
        sum(2 * b * (log(2 * b) - 1) for b in (3, 1, 5, 2)) / 6,
        2,
        None,
    ),
    "p-norm": (power(4), 3 / 2, 6, None),
    "p-norm:p=2.5": (power(2.5), 6 / 5, 3 / 4, None),
    "p-norm:p=2": (power(2), 1, 0, 1),
}


@pytest.mark.parametrize("lam", [None, 0.3])
@pytest.mark.parametrize("spec", LOSSES)
def test_a_linear_model_declares_what_its_loss_and_its_rows_give(spec, lam):
    (loss, alpha, beta, most), signed = LOSSES[spec], spec.startswith("classification")
    problem = hsbench.load_problem(spec, data=(FEATURES, SIGNS if signed else COUNTS), **{"lam": lam} if lam else {})
    A, lam, x = np.column_stack([FEATURES, np.ones(6)]), lam or 0.01, np.zeros(4)
    A *= (SIGNS[:, None] if signed else 1) / np.linalg.norm(A, axis=1).max()
    for _ in range(80):
        # Half of Newton's step, which is safe from this start.
        _, slopes, curvatures = loss(A @ x)
        x -= np.linalg.solve(A.T * curvatures @ A / 6 + lam * np.eye(4), slopes @ A / 6 + lam * x) / 2
    f_star, f0 = np.mean(loss(A @ x)[0]) + lam * x @ x / 2, np.mean(loss(np.zeros(6))[0])
    H0, squares = lam + alpha + beta * f_star, (A**2).max(axis=0)
    assert problem.x_star == pytest.approx(x, rel=1e-6)
    assert_declares(
        problem,
        **smooth(lam + most * top(A.T @ A / 6), lam + most * (A**2).mean(axis=0)) if most else {},
        **{"L_max": lam + most} if most else {},
        f_star=f_star,
        H0=H0,
        H1=beta,
        mu=lam,
        H0_i=lam + squares * (H0 - lam),
        H1_i=squares * beta,
        ell=H0 + beta * SLOPES**2 / (2 * lam),
        radius=sqrt(2 * (f0 - f_star) / lam),
        distance=np.linalg.norm(x),
    )


@pytest.mark.parametrize("lam", [0.01, 0.3])
def test_least_squares_declares_its_constant_hessian(lam):
    problem = hsbench.load_problem("least-squares", data=(FEATURES, COUNTS), lam=lam, scale=False, intercept=False)
    H = FEATURES.T @ FEATURES / 6 + lam * np.eye(3)
    x = np.linalg.solve(H, COUNTS @ FEATURES / 6)
    f_star = np.sum((FEATURES @ x - COUNTS) ** 2) / 12 + lam * x @ x / 2
    assert problem.x_star == pytest.approx(x, rel=1e-10)
    assert_declares(
        problem,
        **smooth(top(H), np.diag(H)),
        L_max=lam + (FEATURES**2).sum(axis=1).max(),
        f_star=f_star,
        H0=top(H),
        H1=0,
        mu=lam,
        H0_i=np.diag(H),
        H1_i=0,
        ell=[top(H)] * 3,
        radius=sqrt(2 * (COUNTS @ COUNTS / 12 - f_star) / lam),
        distance=np.linalg.norm(x),
    )


def softmax_derivatives(A, labels, W, lam):
    """Return the value, the gradient and the dense Hessian, summed row by row."""
    f, g, H = lam * np.sum(W**2) / 2, lam * W.ravel(), lam * np.eye(W.size)
    for a, label in zip(A, labels, strict=True):
        p = np.exp(a @ W) / np.exp(a @ W).sum()
        f -= log(p[label]) / len(A)
        g += np.kron(a, p - np.eye(len(p))[label]) / len(A)
        H += np.kron(np.outer(a, a), np.diag(p) - np.outer(p, p)) / len(A)
    return f, g, H


@pytest.mark.parametrize("lam", [0.01, 0.3])
def test_softmax_declares_bounds_that_its_dense_hessian_obeys(lam):
    labels, A, W = [0, 2, 1, 0, 3, 2], FEATURES, np.zeros((3, 4))
    problem = hsbench.load_problem("classification:loss=softmax,scale=false,intercept=false", data=(A, labels), lam=lam)
    for _ in range(100):
        f_star, g, H = softmax_derivatives(A, labels, W, lam)
        W -= np.linalg.solve(H, g).reshape(3, 4) / 2
    S, squares = (A**2).sum(axis=1).max(), np.repeat((A**2).max(axis=0), 4)
    assert problem.x_star == pytest.approx(W.ravel(), rel=1e-6)
    assert_declares(
        problem,
        **smooth(lam + top(A.T @ A / 6) / 2, lam + np.repeat((A**2).mean(axis=0), 4) / 4),
        L_max=lam + S / 2,
        f_star=f_star,
        H0=lam + 2 * S * f_star,
        H1=2 * S,
        mu=lam,
        H0_i=lam + squares * f_star,
        H1_i=squares,
        ell=lam + 2 * S * f_star + S * SLOPES**2 / lam,
        radius=sqrt(2 * (log(4) - f_star) / lam),
        distance=np.linalg.norm(W),
    )
    known, rng = problem.constants, np.random.default_rng(0)
    for reach in np.geomspace(0.01, 10, 100):
        f, _, H = softmax_derivatives(A, labels, W + reach * rng.normal(size=W.shape), lam)
        assert top(H) <= min(known.L, known.H0 + known.H1 * (f - f_star))
        assert (np.diag(H) <= np.minimum(known.L_i, known.H0_i + known.H1_i * (f - f_star))).all()


def test_no_softmax_constant_can_be_lowered():
    spec = "classification:loss=softmax,intercept=false,lam=0"
    problem = hsbench.load_problem(spec, data=([[1.0], [-1.0]], [0, 1]))
    known, far = problem.constants, np.array([4.0, -4.0])
    at_start, per_loss = hessian(problem, problem.x0), hessian(problem, far) / problem.value(far)
    assert [top(at_start), *np.diag(at_start)] == pytest.approx([known.L, *known.L_i])
    assert [top(per_loss), *np.diag(per_loss)] == pytest.approx([known.H1, *known.H1_i], rel=1e-3)


@pytest.mark.parametrize("spec", ["classification:loss=logistic", "p-norm:p=2", "least-squares"])
def test_generated_data_attains_its_smoothness_at_the_start(spec):
    problem = hsbench.load_problem(spec)
    at_start = hessian(problem, problem.x0)
    assert at_start.shape == (21, 21)
    assert top(at_start) == pytest.approx(problem.constants.L)
    assert np.diag(at_start) == pytest.approx(problem.constants.L_i)


@pytest.mark.parametrize(("spec", "p", "d"), [("spiky", 2, 1), ("spiky:p=1.5,d=3", 1.5, 3)])
def test_spiky_declares_the_papers_constants(spec, p, d):
    problem = hsbench.load_problem(spec)
    distance = np.linalg.norm(problem.x0)
    # Both H0 and ell(0) are attained at the minimiser.
    assert np.diag(hessian(problem, np.zeros(d))) == pytest.approx([2, 1, 1][:d])
    assert_declares(
        problem,
        f_star=0,
        H0=2,
        H1=2,
        mu=1,
        ell=2 + SLOPES**p,
        H0_i=[2, 1, 1][:d],
        H1_i=[2, 0, 0][:d],
        radius=distance if d == 1 else sqrt(2 * problem.value(problem.x0)),
        distance=distance,
    )


def test_spiky_bounded_declares_the_papers_constants():
    problem = hsbench.load_problem("spiky-bounded")
    distance = abs(problem.x0[0])
    assert_declares(problem, f_star=0, H0=3, H1=1, H0_i=3, H1_i=1, radius=distance, distance=distance)


def test_exp_square_declares_ell_and_only_the_pair_that_it_is_given():
    problem = hsbench.load_problem("exp-square")
    x = problem.x0[0]
    own = {"f_star": 0, "mu": 2, "ell": 2 + 1.5 * SLOPES**2, "radius": abs(x), "distance": abs(x)}
    assert hessian(problem, problem.x0).item() == pytest.approx((2 + 4 * x * x) * np.exp(x * x))
    assert_declares(problem, **own)
    assert_declares(hsbench.load_problem("exp-square:H0=5,H1=7"), **own, H0=5, H1=7, H0_i=5, H1_i=7)


@pytest.mark.parametrize(
    ("spec", "low", "high"), [("spiky", 10.5, 12.5), ("spiky-bounded", 10.5, 12.5), ("exp-square", 2, 3)]
)
def test_a_separating_example_starts_anywhere_in_its_range_on_either_side(spec, low, high):
    starts = np.array([hsbench.load_problem(spec, seed=seed).x0[0] for seed in range(60)])
    assert low <= abs(starts).min() < low + 0.2 < high - 0.2 < abs(starts).max() <= high
    assert starts.min() < 0 < starts.max()


def test_the_last_spike_is_at_1000():
    def rise(m):
        return (problem.gradient(np.array([m + 0.5])) - problem.gradient(np.array([m - 0.5]))).item()

    # Over one period the base curvature adds 1 to the slope, and a narrow spike 1/√π.
    problem = hsbench.load_problem("spiky")
    assert (rise(1000), rise(1001)) == pytest.approx((1 + 1 / sqrt(np.pi), 1), rel=1e-5)


def test_a_declared_minimum_is_trusted_to_four_units_in_its_last_place():
    result = hsbench.run("worst-quadratic:d=3", "gd", max_iterations=1)
    assert result.reference_error == pytest.approx(4 * 2.0**-52 * 3 / 32, rel=1e-9, abs=0)
