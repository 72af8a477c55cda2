"""Objectives f + h: their optima against other libraries, and that nothing is measured on f alone."""

import csv
import math
import warnings
from pathlib import Path

import array_api_strict as strict
import numpy as np
import pytest
from conftest import cli_json, write
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, nnls
from sklearn.datasets import load_digits, load_svmlight_file
from sklearn.linear_model import ElasticNet, LogisticRegression, lars_path

import hsbench
from hsbench.cli._main import main
from hsbench.core._backends import Placement
from hsbench.core._problem import objective
from hsbench.problems.linear._penalised import duality_gap
from hsbench.study._suites import SUITES

RAW = {"scale": False, "intercept": False}
PROXIMAL = ["ista", "fista", "fista:restart=true", "adgd2", "adapgm", "ac-fgm", "universal-fgm"]
LASSO, NNLS = "least-squares:lam=0,l1=1e-3", "least-squares:lam=0,lower=0"
RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(30, 8)), RNG.normal(size=30)
POSITIVE = {"penalty": lambda x: 0 if (x >= 0).all() else math.inf, "prox": lambda x, step: np.maximum(x, 0)}
BALL = {
    "penalty": lambda x: 0 if np.linalg.norm(x) <= 0.1 else math.inf,
    "prox": lambda x, step: x / max(1, np.linalg.norm(x) / 0.1),
}


def l1(weight=1.0, in_prox=None):
    threshold = in_prox or (lambda step: weight * step)
    return {
        "penalty": lambda x: weight * abs(x).sum(),
        "prox": lambda x, step: x - x.clip(-threshold(step), threshold(step)),
    }


def squares(matrix=A, start=0.0, **more):
    return hsbench.Problem.from_functions(
        lambda x: ((matrix @ x - B) ** 2).sum() / 2,
        lambda x: matrix.T @ (matrix @ x - B),
        np.full(matrix.shape[1], start),
        L=np.linalg.norm(matrix, 2) ** 2,
        **more,
    )


def reference(problem):
    result = hsbench.run(problem, "ista", target=0, max_iterations=0, record="value")
    return result.measures["value"] - result.measures["gap"], result.reference, result.reference_error


def descent(oracle, x):
    while True:
        x = x - oracle.gradient(x) / oracle.constants.L
        yield x


@pytest.mark.parametrize(("name", "lam"), [("housing_scale", 0), ("sonar_scale", 0), ("heart_scale", 0.01)])
def test_the_lasso_and_the_elastic_net_have_scikit_learns_optimum(name, lam, data):
    X, y = load_svmlight_file(data(name))
    net = ElasticNet(alpha=0.01 + lam, l1_ratio=0.01 / (0.01 + lam), fit_intercept=False, tol=1e-14, max_iter=10**6)
    w = net.fit(X.toarray(), y).coef_
    theirs = np.mean((X @ w - y) ** 2) / 2 + lam * w @ w / 2 + 0.01 * abs(w).sum()
    ours, origin, error = reference(hsbench.load_problem("least-squares", data=name, lam=lam, l1=0.01, **RAW))
    assert (ours, origin) == (pytest.approx(theirs, rel=1e-12), "certified")
    assert error < 1e-10 * ours


def test_a_lasso_that_nearly_interpolates_has_the_optimum_of_the_exact_path():
    X, y = (part[:30] for part in load_digits(return_X_y=True))
    w = lars_path(X, y.astype(float), method="lasso", alpha_min=1e-4)[2][:, -1]
    found = reference(hsbench.load_problem("least-squares", data=(X, y), lam=0, l1=1e-4, **RAW))
    assert found[:2] == (pytest.approx(np.mean((X @ w - y) ** 2) / 2 + 1e-4 * abs(w).sum(), rel=1e-5), "certified")


@pytest.mark.parametrize("name", ["heart_scale", "sonar_scale"])
def test_sparse_logistic_regression_has_liblinears_optimum(name, data):
    X, y = load_svmlight_file(data(name))
    model = LogisticRegression(C=100 / len(y), l1_ratio=1, solver="liblinear", fit_intercept=False, tol=1e-9)
    with warnings.catch_warnings(action="ignore"):
        # Older releases of scikit-learn choose the penalty by this other parameter.
        w = (
            model.set_params(**dict.fromkeys({"penalty"} & model.get_params().keys(), "l1"))
            .fit(X.toarray(), y)
            .coef_[0]
        )
    theirs = np.logaddexp(0, -y * (X @ w)).mean() + 0.01 * abs(w).sum()
    ours, origin, _ = reference(hsbench.load_problem("classification:loss=logistic", data=name, lam=0, l1=0.01, **RAW))
    assert (ours, origin) == (pytest.approx(theirs, rel=1e-10), "certified")


@pytest.mark.parametrize(("bounds", "origin"), [((0, None), "computed"), ((-0.1, 0.2), "certified")])
@pytest.mark.parametrize("name", ["housing_scale", "australian"])
def test_bounded_least_squares_has_scipys_optimum(name, bounds, origin, data):
    X, y = load_svmlight_file(data(name))
    theirs = lsq_linear(X.toarray(), y, (bounds[0], bounds[1] or np.inf), method="bvls", tol=1e-15).cost / len(y)
    problem = hsbench.load_problem("least-squares", data=name, lam=0, lower=bounds[0], upper=bounds[1], **RAW)
    assert reference(problem)[:2] == (pytest.approx(theirs, rel=1e-11), origin)


@given(
    st.sampled_from(["least-squares", "poisson", "p-norm", "classification", "classification:loss=softmax"]),
    st.sampled_from([{"l1": 0.01}, {"lower": -1, "upper": 2}, {"lower": 0.5, "lam": 0.1}, {"l1": 1e-3, "upper": 0}]),
    st.integers(0, 1000),
    st.sampled_from([1e-6, 1e-2, 3]),
)
def test_the_duality_gap_is_never_below_the_true_gap(family, options, seed, reach):
    problem = hsbench.load_problem(family, seed, n=20, d=4, **{"lam": 0} | options)
    near = hsbench.run(problem, "adapgm", target=1e-9).x
    x = problem.prox(near + reach * np.random.default_rng(seed).normal(size=len(near)), 0)
    true_gap = objective(problem, x) - objective(problem, near)
    assert true_gap - 1e-13 <= duality_gap(problem, x, *problem.value_and_gradient(x)) < math.inf


def reference_or_none(problem):
    try:
        return reference(problem)
    except hsbench.InputError as rejection:
        if "need scaling" not in str(rejection):
            raise
    return None


@pytest.mark.parametrize("decades", [0, 2, 4, 8, 14])
def test_a_users_optimum_is_right_or_rejected(decades):
    found = reference_or_none(squares(A * np.logspace(0, -decades, 8), **POSITIVE))
    if found or decades <= 4:
        assert found[:2] == (pytest.approx(nnls(A, B)[1] ** 2 / 2, abs=found[2] + 1e-14), "computed")


@pytest.mark.parametrize("unit", [1e-6, 1e-10, 1e-14])
def test_a_variable_in_tiny_units_is_not_overlooked(unit):
    scales = np.array([1, unit])
    functions = (lambda x: ((scales * x - 1) ** 2).sum(), lambda x: 2 * scales * (scales * x - 1))
    found = reference_or_none(hsbench.Problem.from_functions(*functions, [0, 0], L=2, **POSITIVE))
    assert found is None or found[0] < 1e-9


def test_an_unbounded_objective_has_no_reference():
    with pytest.raises(hsbench.InputError, match="no minimum"):
        reference(hsbench.Problem.from_functions(lambda x: -x.sum(), lambda x: -np.ones(2), [0, 0], **POSITIVE))


def test_the_nuclear_norm_of_a_matrix_variable_has_its_known_optimum():
    def shrink(X, step):
        U, s, Vt = np.linalg.svd(X, full_matrices=False)
        return U * np.maximum(s - 4 * step, 0) @ Vt

    functions = (lambda X: ((X - A) ** 2).sum() / 2, lambda X: X - A)
    nuclear = {"penalty": lambda X: 4 * np.linalg.norm(X, "nuc"), "prox": shrink}
    s = np.linalg.svd(A, compute_uv=False)
    expected = np.where(s > 4, 4 * s - 8, s * s / 2).sum()
    assert reference(hsbench.Problem.from_functions(*functions, 0 * A, **nuclear))[0] == pytest.approx(expected, 1e-12)


WRONG_PROXES = {
    "a step that is ignored": l1(in_prox=lambda step: 1.0),
    "a weight that is 1% off": l1(in_prox=lambda step: 1.01 * step),
    "a smaller set": POSITIVE | {"prox": lambda x, step: x.clip(0, 0.05)},
    "a larger set": POSITIVE | {"prox": lambda x, step: np.maximum(x, -1)},
    "a rescaling into a box": {
        "penalty": lambda x: 0 if abs(x).max() <= 0.1 + 1e-12 else math.inf,
        "prox": lambda x, step: x / max(1, 10 * abs(x).max()),
    },
    "a rescaling into an l1 ball": {
        "penalty": lambda x: 0 if abs(x).sum() <= 0.1 + 1e-12 else math.inf,
        "prox": lambda x, step: x / max(1, 10 * abs(x).sum()),
    },
    "a feasible point that is not the nearest": POSITIVE | {"prox": lambda x, step: abs(x)},
}


@pytest.mark.parametrize("name", WRONG_PROXES)
def test_a_prox_that_is_not_the_penaltys_is_refuted_and_gives_no_reference(name):
    problem = squares(**WRONG_PROXES[name])
    with pytest.raises(hsbench.InputError, match="prox"):
        reference(problem)
    assert [finding.name for finding in hsbench.audit(problem) if finding.status == "refuted"] == ["prox"]


@pytest.mark.parametrize("problem", [LASSO, NNLS, "poisson:l1=0.01,upper=1", squares(**l1()), squares(**BALL)])
def test_a_true_composite_problem_passes_its_audit(problem):
    statuses = {finding.name: finding.status for finding in hsbench.audit(problem)}
    assert statuses["prox"] == "not refuted"
    assert "refuted" not in statuses.values()


def test_the_audit_holds_f_star_against_the_whole_objective():
    smooth_minimum = np.linalg.lstsq(A, B)[1][0] / 2
    findings = hsbench.audit(squares(f_star=smooth_minimum, **l1()))
    assert [finding.name for finding in findings if finding.status == "refuted"] == ["f_star"]


def test_measures_are_of_the_whole_objective():
    problem = squares(start=1.0, **l1(2))
    result = hsbench.run(problem, "fista", record=["value", "gradient-norm"], target=1e-12)
    z = result.x - problem.gradient(result.x)
    assert result.trace["value"][0] == pytest.approx(problem.value(problem.x0) + 16)
    assert result.measures["gradient-norm"] == pytest.approx(np.linalg.norm(result.x - z + z.clip(-2, 2)), abs=1e-14)
    assert result.measures["gradient-norm"] < 1e-4 < np.linalg.norm(problem.gradient(result.x))


@pytest.mark.parametrize("method", PROXIMAL)
def test_a_set_that_is_tested_without_a_tolerance_just_works(method):
    result = hsbench.run(squares(**BALL), method, target=1e-9)
    assert (result.status, result.warnings, result.failed) == ("reached", [], False)


def test_a_start_outside_the_domain_is_an_error_and_a_built_in_start_is_feasible():
    for problem in (squares(start=-1.0, **POSITIVE), "with-start:of=least-squares,lower=0,x0=-1"):
        with pytest.raises(hsbench.InputError, match="outside the domain of its penalty"):
            hsbench.run(problem, "fista")
    assert set(hsbench.load_problem("least-squares:lower=2").x0) == {2}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: squares(prox=POSITIVE["prox"]), "needs two functions"),
        (lambda: squares(penalty=0.1, prox=POSITIVE["prox"]), "needs two functions"),
        (lambda: squares(**POSITIVE | {"prox": lambda x: x}), "penalty or the prox.*takes 1 positional"),
        (lambda: squares(**POSITIVE | {"prox": lambda x, step: None}), r"prox\(x, step\) returned None"),
        (lambda: squares(**POSITIVE | {"penalty": lambda x: (x >= 0).all()}), "returned true or false"),
        (lambda: "least-squares:lower=1,upper=0", "no number lies between lower=1 and upper=0"),
        (lambda: "least-squares:l1=-1", "l1"),
    ],
)
def test_a_slip_in_a_penalty_gets_one_clear_error(build, message):
    with pytest.raises(hsbench.InputError, match=message):
        hsbench.run(build(), "fista")


def test_a_built_in_method_without_a_prox_is_skipped_and_a_users_is_warned():
    skipped = hsbench.run(LASSO, "lbfgs")
    assert (skipped.status, skipped.calls.total) == ("skipped", 0)
    assert "fista" in skipped.message
    with pytest.warns(UserWarning, match="never asked for oracle.prox"):
        result = hsbench.run(LASSO, descent, max_iterations=500)
    assert (result.status, result.relative_gap > 1e-4) == ("budget", True)


def test_an_iterate_outside_the_domain_has_an_infinite_gap_and_the_trial_goes_on():
    def overshoots(oracle, x):
        yield x - 1
        while True:
            x = oracle.prox(x - oracle.gradient(x) / oracle.constants.L, 1)
            yield x

    with pytest.warns(UserWarning, match="1 iterate lay outside the domain"):
        result = hsbench.run(NNLS, overshoots)
    assert (result.status, result.gaps[1]) == ("reached", math.inf)


def test_a_check_that_assumes_smoothness_is_not_judged_but_a_users_own_is():
    hsbench.check("falls")(lambda t: (t.gap(t.after.x), t.gap(t.before.x)))

    @hsbench.method("mine", claims=["descent", "falls", "monotonicity"])
    def mine(oracle, x):
        while True:
            x = oracle.prox(x - oracle.gradient(x) / oracle.constants.L, 1 / oracle.constants.L)
            yield hsbench.Step(x, M=oracle.constants.L)

    result = hsbench.run(LASSO, "mine")
    assert "assumes a smooth objective" in result.checks["descent"].message
    assert [check.steps for check in result.checks.values()] == [0, result.iterations, result.iterations]
    assert not result.failed


def test_an_understated_l_violates_the_proximal_checks():
    problem = hsbench.load_problem(LASSO)
    result = hsbench.run(problem.with_constants(L=0.45 * problem.constants.L), "ista", max_iterations=100)
    assert all(check.violations for check in result.checks.values())


def test_steps_that_grow_without_regard_to_the_curvature_violate_adapgms_energy():
    @hsbench.method("reckless", claims="adapgm-energy")
    def reckless(oracle, x):
        for step in 1.3 ** np.arange(40):
            x = oracle.prox(x - step * oracle.gradient(x), step)
            yield hsbench.Step(x, M=1 / step)

    assert hsbench.run(LASSO, "reckless", target=0).checks["adapgm-energy"].violations


def asks_everything(oracle, x):
    while True:
        g = oracle.sample(50).gradient(x)
        x = oracle.prox(x - g, 1.0)
        oracle.penalty(x), oracle.penalty(x), oracle.hessian_vector(x, g)
        yield x


def test_the_new_queries_are_counted_and_budgeted():
    result = hsbench.run(LASSO, asks_everything, target=0, max_calls=52)
    assert result.calls == (0, 11, 0, 0, 52, 0)
    assert result.other_calls == {"hessian_vector": 10, "prox": 11, "penalty": 20}
    assert (result.costs["calls"], result.costs["prox"]) == (11 / 4 + 10, 11)
    assert hsbench.run(LASSO, asks_everything, target=0, cost="prox", max_cost=300).trace["prox"][-1] == 300
    assert hsbench.run(LASSO, asks_everything, target=0, max_cost=100).iterations == 80


def test_without_a_penalty_the_prox_is_the_identity_and_free():
    assert hsbench.run("least-squares", asks_everything, target=0, max_iterations=3).other_calls == {
        "hessian_vector": 3
    }
    assert hsbench.run("chain-cosh", "ista").gaps == pytest.approx(hsbench.run("chain-cosh", "gd").gaps)


def test_a_noisy_problem_gives_its_prox():
    def proximal_sgd(oracle, x):
        while True:
            x = oracle.prox(x - oracle.sample(10).gradient(x), 1.0)
            yield x

    result = hsbench.run(f"noisy:of={LASSO},sigma=0.01", proximal_sgd, target=0, max_calls=1001)
    assert (result.status, result.iterations, result.queries["prox"]) == ("budget", 500, 500)


def test_a_study_stores_ranks_and_draws_the_prox():
    study = hsbench.compare(LASSO, ["fista", "universal-fgm", "gd"], seeds=1, jobs=1, cost="prox", out="study")
    expected = {method: hsbench.run(LASSO, method).queries for method in ("fista", "universal-fgm", "gd")}
    for stored in (hsbench.load_study("study"), hsbench.load_study(study.save("board.jsonl"))):
        assert {result.method: result.queries for result in stored} == expected
    assert study.plot("prox").axes[0].lines[0].get_xdata()[-1] == expected["fista"]["prox"]
    study.report("study")
    assert Path("study/convergence-prox.pdf").is_file()
    columns = next(csv.reader(Path("study/results.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert columns[-5:] == ["final_gap", "prox", "calls_hessian_vector", "calls_prox", "calls_penalty"]


def test_a_method_with_its_own_prox_does_not_win_on_that_cost():
    def inline(oracle, x):
        while True:
            x = x - oracle.gradient(x) / oracle.constants.L
            yield (x := x - x.clip(-1e-3 / oracle.constants.L, 1e-3 / oracle.constants.L))

    study = hsbench.compare(LASSO, [inline, "ista"], seeds=1, jobs=1)
    assert [row[1] for row in study.ranking("prox").rows] == ["ista", "inline"]


def test_conformance_tries_a_proximal_method_on_a_penalty():
    @hsbench.method("inverted", claims="prox-descent")
    def inverted(oracle, x):
        M = oracle.constants.L
        while True:
            yield hsbench.Step(x := oracle.prox(x - oracle.gradient(x) / M, M), M=M)

    assert any("l1=" in fault and "prox-descent violated" in fault for fault in hsbench.conformance("inverted"))


def test_a_changed_penalty_is_another_problem():
    for weight in (1.0, 2.0):
        (result,) = hsbench.compare({"mine": squares(**l1(weight))}, "ista", seeds=1, jobs=1, out="study")
        assert result.gaps[0] == pytest.approx(hsbench.run(squares(**l1(weight)), "ista").gaps[0])


def test_a_measure_may_still_be_called_prox():
    hsbench.measure("prox")(lambda problem, x: 7.0)
    result = hsbench.run(LASSO, "ista", record="prox")
    assert (set(result.trace["prox"]), result.costs["prox"]) == ({7}, result.iterations)


@pytest.mark.parametrize("method", PROXIMAL)
def test_a_penalty_works_on_every_back_end(method, torch, monkeypatch):
    spec = "classification:loss=logistic,l1=0.003,lower=-1,upper=0.5"
    expected = hsbench.run(spec, method, max_iterations=6).gaps
    assert hsbench.run(spec, method, max_iterations=6, backend="torch").gaps == pytest.approx(expected)
    problem, template = (
        hsbench.load_problem(spec),
        strict.zeros(0, dtype=strict.float64, device=strict.Device("device1")),
    )
    monkeypatch.setattr(Placement, "template", lambda self, x: template)
    assert hsbench.run(problem, method, max_iterations=6).gaps == pytest.approx(expected)


@pytest.mark.parametrize("backend", ["numpy", "torch"])
def test_a_torch_function_takes_a_penalty_of_tensors(backend, torch):
    shrink = {"penalty": lambda x: x.abs().sum(), "prox": torch.nn.functional.softshrink}
    problem = hsbench.Problem.from_torch(lambda x: ((x - torch.tensor([3, 0.5])) ** 2).sum() / 2, [0, 0], **shrink)
    assert hsbench.run(problem, "adapgm", backend=backend, target=1e-12).x == pytest.approx([2, 0], abs=1e-5)


def test_fit_gives_what_a_proximal_method_needs():
    problem = squares(**l1()).with_constants(L=None)
    found = hsbench.fit(problem)
    assert (found.L, found.f_star) == pytest.approx((np.linalg.norm(A, 2) ** 2, reference(problem)[0]), rel=3e-3)
    assert hsbench.run(problem.with_constants(**found.constants), "fista").status == "reached"


def test_the_suite_runs_from_a_shell(data):
    data()
    write("few.toml", 'suite = "composite"\nmethods = ["fista:restart=true"]')
    results = cli_json("compare", "few.toml", "--target", "1e-3", "--out", "out")
    assert [result["status"] for result in results] == ["reached"] * len(SUITES["composite"].problems)


@pytest.mark.parametrize(("constants", "measure"), [({}, "gradient-norm"), ({"f_star": 0.0}, "gap")])
def test_a_wrong_prox_is_pointed_out_where_no_reference_is_computed(constants, measure):
    def run(penalty):
        given = {**penalty, **constants}
        problem = hsbench.Problem.from_functions(lambda x: (x - 3) @ (x - 3), lambda x: 2 * (x - 3), [0, 0], **given)
        return hsbench.run(problem, "adgd2", measure=measure, max_iterations=3)

    with pytest.warns(UserWarning, match="the prox is wrong"):
        run(l1(0.5, in_prox=lambda step: step))
    assert run(l1(0.5)).warnings == []


@pytest.mark.parametrize("problem", [NNLS, "least-squares:lam=0,upper=0"])
def test_a_start_on_the_edge_of_the_domain_can_be_tracked(problem):
    write("edge.toml", f'problems = ["{problem}"]\nmethods = ["fista"]\nseeds = 1\ntarget = 1e-3')
    assert [main(["baseline", action, "edge.toml", "--jobs=1"]) for action in ("update", "check")] == [0, 0]
