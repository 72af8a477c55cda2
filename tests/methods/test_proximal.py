"""The proximal methods and Newton-CG, against their authors' code and their theorems."""

import numpy as np
import pytest
from helpers import violations
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import hsbench

PROXIMAL = ["ista", "fista", "fista:restart=true", "adgd2", "adapgm", "ac-fgm", "universal-fgm"]
# f + h at the steps 1, 2, 5, 10, 20 and 50. That of adgd2 is from a transcription of its rule, and the others come
# from the code of bodono/apgpy, vienmai/AA-Prox and tli432/AC-FGM-Implementation.
ON_HEART = {
    "ista": [
        0.5094508436317675,
        0.470172146872398,
        0.4386871469196425,
        0.42705481883883273,
        0.42187269473929995,
        0.42036042308895716,
    ],
    "fista": [
        0.5094508436317675,
        0.470172146872398,
        0.43154458696256764,
        0.4211634077120152,
        0.4202485723636886,
        0.420076356799759,
    ],
    "ac-fgm": [
        0.5786520055168721,
        0.6010591991292066,
        0.584929021538975,
        0.5126956669943542,
        0.4411874608691518,
        0.4203421253542423,
    ],
    "universal-fgm": [
        0.4714655400529318,
        0.44526788751440466,
        0.42250406805331214,
        0.4203373217109579,
        0.4201028081069998,
        0.42007892655367923,
    ],
    "adgd2:search=false": [
        0.6912365036485394,
        0.6893444962975179,
        0.6788920562669146,
        0.6114174019094253,
        0.42232065483999376,
        0.42007644897463037,
    ],
}


@pytest.mark.parametrize("backend", ["numpy", "torch"])
@pytest.mark.parametrize("method", ON_HEART)
def test_a_trajectory_with_an_l1_penalty_is_that_of_other_code(method, backend, data, torch):
    data("heart_scale")
    problem = "classification:data=heart_scale,loss=logistic,lam=1e-3,l1=0.01,scale=false,intercept=false"
    result = hsbench.run(problem, method, target=0, max_iterations=50, record="value", backend=backend)
    assert result.trace["value"][[1, 2, 5, 10, 20, 50]] == pytest.approx(ON_HEART[method], rel=1e-10, abs=0)
    assert result.trace["value"] - result.gaps == pytest.approx(0.42007507395730326, rel=1e-13)
    assert (result.reference, violations(result)) == ("certified", {})


def test_adapgm_follows_its_authors_code():
    def differences(x):
        return np.diff(x, prepend=0)

    chain = hsbench.Problem.from_functions(
        lambda x: np.log(np.cosh(differences(x))).sum(),
        lambda x: -np.diff(np.tanh(differences(x)), append=0),
        1 + 2 * np.cos(np.arange(1, 13)),
        f_star=0,
    )
    gaps = hsbench.run(chain, "adapgm:first=0.25", target=0, max_iterations=50).gaps
    expected = [7.0151845638487424, 4.202356941108844, 0.06894903122529046, 0.022344114956323678]
    assert gaps[[1, 2, 10, 50]] == pytest.approx(expected, rel=1e-10, abs=0)


def test_fista_restarts_when_its_momentum_opposes_the_step():
    problem = hsbench.load_problem("least-squares:lam=0,l1=1e-3")
    L, x, y, t, restarts = problem.constants.L, problem.x0, problem.x0, 1, 0
    for _ in range(60):
        z = y - problem.gradient(y) / L
        x, previous = np.sign(z) * np.maximum(abs(z) - 1e-3 / L, 0), x
        if (y - x) @ (x - previous) > 0:
            y, t, restarts = x, 1, restarts + 1
        else:
            t, before = (1 + (1 + 4 * t * t) ** 0.5) / 2, t
            y = x + (before - 1) / t * (x - previous)
    result = hsbench.run(problem, "fista:restart=true", target=0, max_iterations=60)
    assert result.x == pytest.approx(x, abs=1e-12)
    assert result.restarts == restarts > 0


@given(
    st.sampled_from(["least-squares", "classification:loss=logistic", "classification:loss=softmax"]),
    st.sampled_from(PROXIMAL),
    st.sampled_from([{"l1": 1e-3}, {"l1": 0.02, "lower": 0}, {"lower": 0.3, "upper": 0.7}, {"upper": -1, "lam": 0.1}]),
    st.integers(0, 1000),
)
def test_every_proximal_method_converges_within_its_guarantee(family, method, options, seed):
    problem = hsbench.load_problem(family, seed, n=40, d=6, **{"lam": 0} | options)
    result = hsbench.run(problem, method, target=1e-5, max_calls=200_000)
    assert (result.status, result.warnings, violations(result)) == ("reached", [], {})
    assert method == "adgd2" or result.iterations < 3 or all(check.steps for check in result.checks.values())


@pytest.mark.parametrize("method", PROXIMAL)
@pytest.mark.parametrize("options", ["l1=100", "lower=50,upper=50.5", "l1=0.01"])
def test_a_method_that_has_arrived_stays(method, options):
    result = hsbench.run(f"least-squares:n=30,d=4,{options}", method, target=0, max_iterations=3000)
    assert result.status in ("budget", "stopped")
    assert result.gaps[-1] <= 1e-9 * result.gaps[0] + result.reference_error
    assert violations(result) == {}


@pytest.mark.parametrize("method", ["adgd2", "adapgm", "ac-fgm", "universal-fgm"])
def test_a_gradient_of_0_is_no_reason_to_stop_when_there_is_a_penalty(method):
    problem = hsbench.Problem.from_functions(
        lambda x: (x - 2) @ (x - 2) / 2,
        lambda x: x - 2,
        [2.0],
        penalty=lambda x: abs(x).sum(),
        prox=lambda x, step: x - x.clip(-step, step),
    )
    assert hsbench.run(problem, method, target=1e-8).x == pytest.approx([1], abs=1e-3)


def test_newton_cg_takes_scipys_steps_and_pays_for_each_product():
    problem, products = hsbench.load_problem("classification:loss=logistic,lam=1e-4"), []

    def hessp(x, v):
        products.append(v)
        return problem.hessian_vector(x, v)

    options = {"maxiter": 4, "xtol": 0}
    theirs = minimize(
        problem.value_and_gradient, problem.x0, jac=True, hessp=hessp, method="Newton-CG", options=options
    )
    ours = hsbench.run(problem, "newton-cg", target=0, max_iterations=4)
    assert ours.x == pytest.approx(theirs.x, rel=1e-12)
    assert ours.queries["hessian_vector"] == len(products)
    assert ours.costs["gradients"] == ours.calls.gradient + len(products)
