import functools
import itertools

import golden
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import hsbench
from hsbench.core._registry import entries

SPECS = [entry.name for entry in entries("problem") if entry.name != "covtype"]
SPECS += ["classification:loss=logistic", "classification:loss=exponential", "chain-cosh:H1=0,d=2", "spiky:p=1.5,d=3"]
SPECS += ["chain-cosh:d=1", "p-norm:p=2", "p-norm:p=2.5", "classification:n=1500"]
SPECS += ["classification:loss=softmax", "classification:loss=softmax,classes=5,n=900,d=6,density=0.2"]


@functools.cache
def loaded(spec):
    return hsbench.load_problem(spec)._with_own_memory()


@pytest.mark.parametrize("case", golden.CHAIN_COSH)
def test_chain_cosh_is_golden(case):
    problem = hsbench.load_problem("chain-cosh", seed=case["seed"], d=case["d"], H1=case["H1"])
    found = problem.x0[0], problem.value(problem.x0), problem.psi.cutoff, problem.constants.L, problem.constants.radius
    assert found == pytest.approx([case[key] for key in ("x0[0]", "F0", "cutoff", "L", "radius")], rel=1e-12)


def test_separable_cosh_is_golden():
    problem, case = hsbench.load_problem("separable-cosh"), golden.SEPARABLE_COSH
    found = problem.value(problem.x0), problem.constants.radius, np.linalg.norm(problem.gradient(problem.x0))
    assert found == pytest.approx([case["F0"], case["radius"], case["gradient_norm"]], rel=1e-12)
    assert np.sqrt(problem.constants.H0_i).sum() == pytest.approx(6)
    assert np.sqrt(problem.constants.H1_i).sum() == pytest.approx(6 * 2**0.5)


@pytest.mark.parametrize("case", golden.SPIKY + golden.SPIKY_BOUNDED)
def test_spikes_are_golden(case):
    problem = hsbench.load_problem(f"spiky:p={case['p']}" if "p" in case else "spiky-bounded")
    value, g = problem.value_and_gradient(np.array([case["x"]]))
    assert (value, g[0]) == pytest.approx((case["value"], case["derivative"]), rel=1e-10)


@pytest.mark.parametrize("x", [1e-6, 0.49, 3.01, 17.5, 29.99999, 30.0])
@pytest.mark.parametrize(
    ("spec", "power", "sharpness"), [("spiky", 2, 2), ("spiky:p=1.2", 1.2, 2), ("spiky-bounded", 1, 6)]
)
def test_spikes_agree_with_adaptive_quadrature(spec, power, sharpness, x):
    def q(t):
        a = (1 + t * t) ** (power / 2)
        return (np.cosh(t) ** -2 if sharpness == 6 else 1) + a * np.exp(-(a**sharpness) * np.sin(np.pi * t) ** 2)

    edges = np.unique(np.clip([m + s * 4.0**-j for m in range(31) for s in (-0.5, 0.5) for j in range(9)], 0, x))

    def integral(f):
        return sum(quad(f, a, b, epsabs=1e-14, epsrel=1e-11)[0] for a, b in itertools.pairwise(edges))

    value, g = hsbench.load_problem(spec).value_and_gradient(np.array([-x]))
    assert (value, -g[0]) == pytest.approx((integral(lambda t: (x - t) * q(t)), integral(q)), rel=1e-10, abs=0)


@pytest.mark.parametrize("spec", SPECS)
@given(seed=st.integers(0, 1000), reach=st.sampled_from([0.1, 1.0, 3.0]))
def test_all_queries_agree_with_finite_differences(spec, seed, reach):
    problem = loaded(spec)
    rng, h = np.random.default_rng(seed), 1e-7
    v, x = reach * rng.normal(size=(2, len(problem.x0)))
    beta, i = rng.random(), int(rng.integers(len(x)))
    segment = problem.segment(v, x)
    y = segment.point(beta)
    value, g = problem.value_and_gradient(y)
    slope = (problem.value(y + h * (x - v)) - problem.value(y - h * (x - v))) / (2 * h)
    assert y == pytest.approx(v + beta * (x - v))
    assert (problem.value(y), segment.value(beta)) == pytest.approx((value, value), rel=1e-9)
    assert g @ (x - v) == pytest.approx(slope, rel=1e-5, abs=1e-7 * (1 + abs(value)))
    assert (segment.slope(beta), problem.partial(y, i)) == pytest.approx((g @ (x - v), g[i]), rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("spec", SPECS)
def test_every_built_in_problem_passes_its_audit(spec):
    assert [finding for finding in hsbench.audit(spec) if finding.status == "refuted"] == []


def test_the_limit_of_no_growth_is_a_quadratic():
    problem = hsbench.load_problem("chain-cosh", H1=0, d=3)
    x, Q = np.array([1.0, -2.0, 40.0]), 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)
    assert problem.value(x) == pytest.approx(x @ Q @ x / 16 + x.sum() ** 2 / 12, rel=1e-14)
    assert np.linalg.eigvalsh(Q / 8 + 1 / 6)[-1] == pytest.approx(problem.constants.L)


def test_the_far_start_is_dominated_by_the_gap():
    problem = hsbench.load_problem("chain-cosh-far")
    assert problem.constants.H1 * problem.value(problem.x0) / problem.constants.H0 == pytest.approx(1e6, rel=1e-4)


@pytest.mark.parametrize("method", ["restarted-agd", "ogm", "lbfgs", "certified-lbfgs"])
def test_no_method_beats_nesterovs_lower_bound(method):
    result = hsbench.run("worst-quadratic:d=41", method, max_iterations=20)
    gradients = result.trace["calls_gradient"]
    assert (result.gaps >= (1 / (gradients + 1) - 1 / 42) / 8 - 1e-15).all()
