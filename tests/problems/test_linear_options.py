"""Linear models as papers set them up."""

import numpy as np
import pandas
import pytest
from conftest import write
from scipy import sparse

import hsbench
from hsbench.core._problem import traits
from hsbench.problems.linear import _theory

PLAIN = {"loss": "logistic", "scale": False, "intercept": False}
# Shape, L without λ, and f* at λ = 1e-4, computed without hsbench.
SETS = {
    "a9a": ((32561, 123), 1.5719197, 0.32450692471),
    "w8a": ((49749, 300), 0.661199384, 0.14239859065),
    "sonar_scale": ((208, 60), 3.22335244, 0.23019223322),
    "news20": ((15935, 62061), 9.40975321, 0.04085455946),
    "mushrooms": ((8124, 112), 2.58621423, 0.0126536205),
}


def sample(n=60, d=4):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(n, d)) * [1, 3, 0.2, 1][:d]
    return features, np.where(features[:, 0] + rng.normal(size=n) > 0, 1, -1)


@pytest.mark.parametrize("name", SETS)
def test_the_fields_sets_are_golden(name, data):
    data()
    problem = hsbench.load_problem(
        "classification", data=name, lam=1e-4, positive=1 if name == "news20" else None, **PLAIN
    )
    shape, L, f_star = SETS[name]
    assert (problem.design.shape, problem.constants.L - 1e-4) == (shape, pytest.approx(L, rel=1e-8))
    assert problem.constants.f_star == pytest.approx(f_star, abs=1e-10)


@pytest.mark.parametrize("values", ["ones", "any"])
@pytest.mark.parametrize("d", [40, 70_000])
@pytest.mark.parametrize(("scale", "intercept"), [(False, False), (True, False), (False, True)])
def test_sparse_data_follows_the_formula(values, d, scale, intercept):
    rng = np.random.default_rng(0)
    A = sparse.random_array((700, d), density=5 / d, rng=rng, format="csr")
    A.data = np.ones(A.nnz) if values == "ones" else A.data
    y = rng.choice([-1, 1], 700)
    problem = hsbench.load_problem("classification", data=(A, y), loss="logistic", scale=scale, intercept=intercept)
    A = sparse.hstack([A, np.ones((700, 1))]) if intercept else A
    A = A / np.sqrt(A.power(2).sum(axis=1).max()) if scale else A
    x = rng.normal(size=A.shape[1])
    value, g = problem.value_and_gradient(x)
    assert value == pytest.approx(np.logaddexp(0, -y * (A @ x)).mean() + 0.005 * x @ x, rel=1e-14)
    assert abs(g - (-A.T @ (y / (1 + np.exp(y * (A @ x)))) / 700 + 0.01 * x)).max() < 1e-15
    assert problem.partial(x, 3) == pytest.approx(g[3], rel=1e-12)


def test_the_compiled_logistic_loss_is_as_good_as_the_librarys():
    from hsbench.problems.linear import _kernels, _losses

    along, zero = _kernels.kernels_for(_losses.logistic).along, np.zeros(1)
    margins = np.random.default_rng(0).normal(size=3000) * np.repeat([0.1, 3, 100], 1000)
    found = np.array([along(0, 1, zero, 0.0, zero, np.array([m]), 1.0)[0] for m in margins])
    assert found == pytest.approx(np.logaddexp(0, -margins), rel=1e-15, abs=0)


@pytest.mark.parametrize("lam", [0, 1e-3])
@pytest.mark.parametrize(
    "spec", ["classification", "classification:loss=exponential", "poisson", "p-norm", "p-norm:p=2", "least-squares"]
)
def test_constants_of_unscaled_rows_pass_the_audit_and_the_checks(spec, lam):
    features, signs = sample()
    problem = hsbench.load_problem(spec, data=(features, signs + 1), lam=lam, scale=False, intercept=False)
    findings = {finding.name: finding.status for finding in hsbench.audit(problem)}
    assert "refuted" not in findings.values()
    assert (findings["H0,H1"], findings["mu"]) == ("not refuted", "not refuted" if lam else "not declared")
    result = hsbench.run(problem, "restarted-agd", target=1e-3)
    assert (result.status, result.failed, result.reference) == ("reached", False, "certified" if lam else "computed")


@pytest.mark.parametrize("spec", ["chain-cosh:d=8", "worst-quadratic:d=8", "separable-cosh", "exp-square"])
def test_the_audit_refutes_a_mu_that_is_too_large(spec):
    problem = hsbench.load_problem(spec)
    factor = 30 if spec.startswith("chain") else 1.05
    assert hsbench.audit(problem.with_constants(mu=factor * problem.constants.mu))[-1][:2] == ("mu", "refuted")


@pytest.mark.parametrize(
    ("lam", "of_n", "of_L"), [("1/n", 1, 0), ("0.5/n", 0.5, 0), ("L/n", 0, 1), ("0.1*L/n", 0, 0.1), ("L/(10n)", 0, 0.1)]
)
def test_lam_as_a_multiple(lam, of_n, of_L):
    features, signs = sample()
    L = np.linalg.norm(features, 2) ** 2 / 60 / 4
    problem = hsbench.load_problem(f"classification:lam={lam}", data=(features, signs), **PLAIN)
    assert problem.constants.mu == pytest.approx((of_n + of_L * L) / 60)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("lam=-1", "lam must be"),
        ("lam=n", "lam must be"),
        ("lam=L/n,loss=exponential", "has none"),
        ("features=3", "more than features=3"),
        ("test=1", "between 0 and 1"),
        ("test=0.0001", "none to test on"),
        ("header=true", "give data=FILE"),
    ],
)
def test_a_wrong_option_is_named(options, words):
    with pytest.raises(hsbench.InputError, match=words):
        hsbench.load_problem(f"classification:{options}")


def test_separable_data_runs_without_a_gap_and_says_why():
    features, _ = sample()
    problem = hsbench.load_problem("classification", data=(features, features[:, 0] > 0), lam=0, **PLAIN)
    with pytest.raises(hsbench.InputError, match=r"separable.*no minimiser.*measure value"):
        hsbench.run(problem, "gd")
    assert hsbench.run(problem, "lbfgs", measure="gradient-norm").status == "reached"
    assert hsbench.run(problem, "gd-polyak", measure="value").status == "skipped"


def test_the_optimum_is_sought_only_for_the_gap_or_a_method_that_reads_it(monkeypatch):
    searches, solve = [], _theory._solve
    monkeypatch.setattr(_theory, "_solve", lambda model: searches.append(__import__("time").sleep(0.3)) or solve(model))
    results = [hsbench.run("classification", name, measure="value", max_iterations=3) for name in ("gd", "gd-polyak")]
    assert (len(searches), [result.iterations for result in results]) == (1, [3, 3])
    assert results[1].seconds < 0.3


def test_held_out_rows_are_measured_with_the_training_datas_scale_classes_and_features():
    write("train", "2 0:3 2:4\n7 1:1\n7 2:-2\n")
    write("held-out", "2 1:1 9:5\n2 2:1\n")
    spec = "classification:data=train,test=held-out,loss=logistic,intercept=false,features=5"
    result = hsbench.run(spec, "gd", measure="test-loss", record="test-error", max_iterations=5)
    margins = -result.x[1:3] / 5
    assert len(result.x) == 5
    assert result.measures == pytest.approx({"test-loss": np.logaddexp(0, -margins).mean(), "test-error": 0.5})


def test_a_share_of_the_rows_is_held_out_alike_for_every_seed():
    problems = [hsbench.load_problem("classification", seed, data=sample(), test=0.25, lam="1/n") for seed in (0, 1)]
    assert [(p.n, traits(p).held_out.n, p.lam) for p in problems] == [(45, 15, 1 / 45)] * 2
    assert problems[0].value(np.ones(5)) == problems[1].value(np.ones(5))
    whole = hsbench.load_problem("classification", data=sample(), lam=0, **PLAIN)
    split = hsbench.load_problem("classification", data=sample(), lam=0, test=0.25, **PLAIN)
    assert 0.75 * split.value(np.ones(4)) + 0.25 * traits(split).held_out.value(np.ones(4)) == pytest.approx(
        whole.value(np.ones(4))
    )


def test_a_test_table_is_matched_by_the_names_of_its_columns():
    write("train.csv", "a,b,y\n1,0,1\n0,2,0\n")
    write("same.csv", "y,b,a\n1,0,1\n0,2,0\n")
    write("other.csv", "y,b,c\n1,0,1\n0,2,0\n")
    problem = hsbench.load_problem("classification:data=train.csv,test=same.csv,lam=0")
    assert traits(problem).held_out.value(np.arange(3.0)) == problem.value(np.arange(3.0))
    with pytest.raises(hsbench.InputError, match="differ in a, c"):
        hsbench.load_problem("classification:data=train.csv,test=other.csv")


def test_a_test_frame_is_matched_by_the_names_of_its_columns():
    features, signs = sample()
    frame = pandas.DataFrame(features, columns=list("abcd"))
    problem = hsbench.load_problem("classification", data=(frame, signs), test=(frame[list("dacb")], signs), lam=0)
    assert traits(problem).held_out.value(np.arange(5.0)) == problem.value(np.arange(5.0))


def test_the_suites_rivals_on_unscaled_data_have_its_budget():
    study = hsbench.compare("classification:scale=false,lam=1", seeds=1, target=0.5, jobs=1)
    assert {record.settings.max_cost for record in study._records()} == {20_000}
