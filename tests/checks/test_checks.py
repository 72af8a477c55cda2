"""Every check is shown to fail on a method or a problem that deserves it, and to stay silent on the rest."""

import itertools
import math

import numpy as np
import pytest
from helpers import quadratic, restated, violations
from hypothesis import given
from hypothesis import strategies as st

import hsbench
from hsbench.checks._judge import judge_over_seeds
from hsbench.checks._rounded import Rounded
from hsbench.core._registry import choose, entries
from hsbench.methods._segments import Bisection, fixed
from hsbench.study._suites import built_in_methods


def algorithm_2(oracle, x, fault="none"):
    """The paper's inner method as a user would write it, with one fault."""
    H0, H1 = oracle.constants.H0, oracle.constants.H1
    solver, v, A = Bisection(oracle), x, 0.0
    while True:
        y = solver.relax(v, x, fixed(1e-2 if fault == "lying solver" else 1e-10)).y
        y = {"no search": x, "takes v": v, "off the segment": 0.99 * y}.get(fault, y)
        f, g = oracle.value_and_gradient(y)
        M = max(2 * (H0 + H1 * f), np.linalg.norm(g) * math.sqrt((18 + 12 * 2**0.5) * H1))
        M *= {"small M": 0.02, "slightly small M": 0.999, "large M": 100}.get(fault, 1)
        theta = {"large theta": 4, "small weight": 0.2}.get(fault, 1)
        a = np.roots([M, -theta, -theta * A]).max()
        x, v, A = y + (g if fault == "wrong sign" else -g) / M, v + (a if fault == "v's sign" else -a) * g, A + a
        yield hsbench.Step(x, y=y, v=v, A=A, M=M, delta=1e-10)


def algorithm_3(oracle, x, fault="none"):
    d, solver, v, A = len(x), Bisection(oracle), x, 0.0
    while True:
        y = solver.relax(v, x, fixed(1e-12)).y
        M = (19 + 12 * 2**0.5) * (oracle.constants.H0 + oracle.constants.H1 * oracle.value(y))
        a = np.roots([(1 if fault == "no d in the weight" else d * d) * M, -1, -A]).max()
        i = int(oracle.rng.integers(d))
        g = oracle.partial(y, i) * (np.arange(d) == i)
        x, v, A = y - g / M, v - (1 if fault == "no d in v" else d) * a * g, A + a
        yield hsbench.Step(x, y=y, v=v, A=A, M=M, p=np.full(d, 1 / d), i=i, delta=1e-12)


def swapped_coupling(oracle, x):
    v, A, L = x, 0.0, oracle.constants.L
    while True:
        a = np.roots([L, -1, -A]).max()
        g = oracle.gradient(y := (a * x + A * v) / (A + a))
        x, v, A = y - g / L, v - a * g, A + a
        yield hsbench.Step(x, y=y, v=v, A=A, M=L)


def tampered(spec, change):
    """A built-in method whose steps pass through `change(step, k, x0)` on their way out."""
    choice = choose("method", spec)

    def method(oracle, x):
        for k, step in enumerate(choice.entry.function(oracle, x, **choice.options), 1):
            yield hsbench.Step(**vars(step) | change(step, k, x))

    return method


def stalled(spec):
    return tampered(spec, lambda step, k, x0: {"x": x0})


def faulty(fault, method=algorithm_2):
    return lambda oracle, x: method(oracle, x, fault)


def untouched(spec):
    return tampered(spec, lambda *_: {})


def scaled_steps(spec, factor):
    def method(oracle, x):
        gradient = oracle.gradient
        both = oracle.value_and_gradient
        oracle.gradient = lambda x: factor * gradient(x)
        oracle.value_and_gradient = lambda x: (lambda f, g: (f, factor * g))(*both(x))
        return untouched(spec)(oracle, x)

    return method


CHAIN = hsbench.load_problem("chain-cosh:d=8")
LONG = hsbench.load_problem("chain-cosh")
SMALL = hsbench.load_problem("chain-cosh:d=2")
FAR = hsbench.load_problem("chain-cosh-far:d=8,ratio=1000")
BROKEN = [
    ("descent", faulty("small M"), CHAIN),
    ("descent", faulty("wrong sign"), CHAIN),
    ("descent", tampered("gd", lambda step, k, x0: {"M": -step.M}), CHAIN),
    ("potential", swapped_coupling, LONG),
    ("descent", untouched("restarted-agd"), restated(FAR, H1=0.001)),
    ("descent", untouched("rcdm"), restated(CHAIN, L_i=0.2)),
    ("step-radius", faulty("slightly small M"), FAR),
    ("curvature-interval", faulty("slightly small M"), CHAIN),
    ("curvature-interval", faulty("large M"), CHAIN),
    ("monotonicity", faulty("wrong sign"), CHAIN),
    ("monotonicity", faulty("takes v"), LONG),
    ("segment-residual", faulty("lying solver"), LONG),
    ("segment-residual", faulty("off the segment"), CHAIN),
    ("coupling", faulty("no search"), CHAIN),
    ("potential", faulty("large theta"), quadratic([1, 1], [1, 2])),
    ("potential", faulty("v's sign"), CHAIN),
    ("potential", faulty("no d in the weight", algorithm_3), quadratic([1] * 8, [1] * 8)),
    ("potential", faulty("no d in v", algorithm_3), CHAIN),
    ("potential", tampered("certified-lbfgs", lambda step, k, x0: {"slack": step.slack + k}), CHAIN),
    ("potential", tampered("certified-lbfgs", lambda step, k, x0: {"slack": -k}), CHAIN),
    ("weight-growth", faulty("small weight"), CHAIN),
    ("one-run-estimate", stalled("restarted-agd"), CHAIN),
    ("phase-contraction", untouched("restarted-agd"), restated(CHAIN, radius=0.01)),
    (
        "phase-contraction",
        tampered("restarted-agd:restart=doubling,N0=1", lambda s, k, x0: {"level": s.level / k}),
        CHAIN,
    ),
    ("iteration-bound", untouched("restarted-agd"), restated(CHAIN, radius=0.001)),
    (
        "doubling-overhead",
        tampered("restarted-agd:restart=none", lambda s, k, x0: {"x": x0, "restart": "doubling", "length": 1}),
        SMALL,
    ),
    ("restart-free-rate", stalled("restarted-agd:restart=none"), SMALL),
    ("rate", scaled_steps("gd", 0.01), CHAIN),
    ("rate", scaled_steps("ogm", 0.1), CHAIN),
    ("frozen-rate", scaled_steps("frozen-fgm", 0.01), CHAIN),
    ("potential-bound", untouched("stm-l0l1"), restated(CHAIN, L0=0.01, L1=0)),
    ("potential-bound", tampered("graal", lambda step, k, x0: {"A": 100 * step.A}), CHAIN),
    ("armijo-step", tampered("gd-armijo", lambda step, k, x0: {"M": 100 * step.M}), CHAIN),
    ("polyak-distance", scaled_steps("gd-polyak", 0.2), CHAIN),
    ("normalized-rate", stalled("gd-normalized:horizon=200"), CHAIN),
    ("adgd-energy", untouched("gd"), restated(CHAIN, L=0.3)),
]


def held_to(name, method, problem, **settings):
    hsbench.method("suspect", claims=[name])(method)
    result = hsbench.run(problem, "suspect", **{"max_iterations": 600, **settings})
    assert result.status != "error", result.message
    return result.checks[name]


@pytest.mark.parametrize(("name", "method", "problem"), BROKEN, ids=[case[0] for case in BROKEN])
def test_a_check_catches_its_fault(name, method, problem):
    outcome = held_to(name, method, problem)
    assert outcome.violations > 0
    assert outcome.worst > 0
    assert outcome.message.startswith("iteration ")
    assert " > " in outcome.message
    assert "; " in outcome.message


IN_TEST_RIVALS = {"linear-rate", "adanag-energy", "adgd2-energy", "nonmonotone-descent", "momentum-energy"}
IN_TEST_COMPOSITE = {"prox-descent", "adapgm-energy"}


def test_every_check_has_a_fault():
    assert {case[0] for case in BROKEN} | IN_TEST_RIVALS | IN_TEST_COMPOSITE == {
        entry.name for entry in entries("check")
    }


@pytest.mark.parametrize("name", choose("method", "restarted-agd").entry.claimed({})[:9])
@pytest.mark.parametrize("method", [algorithm_2, algorithm_3])
def test_the_same_methods_pass_without_their_faults(name, method):
    outcome = held_to(name, method, CHAIN, max_iterations=60)
    assert outcome.steps or outcome.draws
    assert outcome.violations == 0


def test_a_check_that_lacks_its_inputs_is_no_pass():
    bare = held_to("potential", lambda oracle, x: iter([x / 2]), CHAIN)
    no_optimum = held_to("potential", algorithm_2, restated(CHAIN, x_star=None))
    assert (bare.steps, bare.worst, bare.message) == (0, None, "did not apply: needs steps that carry A")
    assert (no_optimum.steps, "needs x_star" in no_optimum.message) == (0, True)


@pytest.mark.parametrize("method", [*built_in_methods(), "restarted-agd:restart=none", "restarted-acd:restart=early"])
def test_whatever_a_problem_leaves_out_no_check_breaks(method):
    for absent in (["x_star"], ["radius"], ["x_star", "radius"], ["H0", "H1"], ["H0_i", "H1_i"], ["L", "L0", "L1"]):
        result = hsbench.run(restated(SMALL, **dict.fromkeys(absent)), method, max_iterations=150)
        assert not result.failed, result.message


def test_a_check_of_the_wrong_form_is_named():
    hsbench.check("yes-or-no")(lambda t: t.k > 0)
    hsbench.method("mine", claims=["yes-or-no"])(algorithm_2)
    assert "the check yes-or-no must return or yield tuples" in hsbench.run(CHAIN, "mine").message


def test_a_method_is_held_to_its_claims_alone():
    assert "curvature-interval" not in hsbench.run(CHAIN, "agmsdr").checks
    assert hsbench.run(CHAIN, "agmsdr", checks=False).checks == {}


def test_the_potential_is_an_expectation_and_a_costly_check_is_sampled():
    seen = []

    @hsbench.check("along-the-path")
    def along_the_path(t):
        seen.append([step.A * t.gap(step.x) + t.distance(step.v, t.x_star) ** 2 / 2 for step in (t.after, t.before)])
        return tuple(seen[-1])

    assert held_to("along-the-path", algorithm_3, CHAIN).violations > 0
    sampled, everywhere = (held_to("potential", algorithm_3, CHAIN, checks=mode) for mode in (True, "all"))
    assert (sampled.violations, everywhere.violations, everywhere.steps) == (0, 0, len(seen))
    assert 16 < sampled.steps < 40


@pytest.mark.parametrize(
    ("name", "spec"),
    [("rate", "nu-acdm"), ("one-run-estimate", "restarted-acd:restart=none"), ("phase-contraction", "restarted-acd")],
)
def test_a_bound_in_expectation_is_judged_over_seeds_only(name, spec):
    def outcomes(method):
        return [held_to(name, method, SMALL, seed=seed, target=1e-300, max_iterations=300) for seed in range(45)]

    honest, stuck = outcomes(untouched(spec)), outcomes(stalled(spec))
    assert {(outcome.steps, outcome.violations) for outcome in honest + stuck} == {(0, 0)}
    assert all(outcome.draws for outcome in honest)
    assert judge_over_seeds([outcome.draws for outcome in honest]) == ""
    assert "over 45 seeds" in judge_over_seeds([outcome.draws for outcome in stuck])


def test_one_unlucky_seed_refutes_nothing():
    assert judge_over_seeds([[1e12]]) == judge_over_seeds([[500.0], [0.5], [0.9]]) == ""


def test_the_sweeps_diagnostics_follow_their_definitions():
    problem, steps = hsbench.load_problem("chain-cosh"), []
    method = tampered("restarted-agd:delta=1e-2", lambda step, k, x0: steps.append(step) or {})
    found = held_to("potential", method, problem, max_iterations=5000).diagnostics
    potentials = [problem.x0 @ problem.x0 / 2] + [s.A * problem.value(s.x) + s.v @ s.v / 2 for s in steps]
    assert found["potential_error"] == pytest.approx(potentials[-1] - potentials[0])
    assert found["allowance"] == pytest.approx(sum(1e-2 * step.A for step in steps))
    assert found["max_violation"] == 0 < found["potential_error"]


def shifted_cosh(shift=100.0, reach=1.0):
    """f* is 0, but cosh − 1 cancels, and the optimum is far from the origin."""
    centre, constants = np.full(4, shift), {"f_star": 0, "H0": 1, "H1": 1, "L0": 1, "L1": 1, "L": 4, "radius": 3}
    value, gradient = lambda x: (np.cosh(x - centre) - 1).sum(), lambda x: np.sinh(x - centre)
    return hsbench.Problem.from_functions(
        value, gradient, centre + reach * np.array([1, -0.5, 0.2, 0.7]), x_star=centre, **constants
    )


@pytest.mark.parametrize("method", built_in_methods())
def test_rounding_raises_no_false_alarm(method):
    model = hsbench.load_problem("classification:n=40,d=3")
    cases = [(p, {"target": 1e-12}) for p in (model, restated(model, 1e6), restated(CHAIN, 1e-6), shifted_cosh())]
    cases += [(CHAIN, {"target": 1e-10, "dtype": "float32"}), (model, {"target": 1e-5, "dtype": "float32"})]
    cases += [(quadratic([1, 1], [1, 2]), {"target": 1e-200}), (shifted_cosh(0.0, 1e-3), {"target": 1e-12})]
    for number, (problem, settings) in enumerate(cases):
        result = hsbench.run(problem, method, max_iterations=1000, max_calls=10_000, **settings)
        is_refused = number == 7 and "cannot resolve the target" in result.message
        assert (number, violations(result), result.status == "error") == (number, {}, is_refused)


@pytest.mark.parametrize("method", ["restarted-agd", "agmsdr:delta=1e-13", "certified-lbfgs"])
def test_covtype_raises_no_false_alarm(method, data):
    data()
    result = hsbench.run("covtype", method, target=1e-12, max_iterations=250)
    assert (violations(result), result.relative_gap < 1e-9) == ({}, True)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_fault_is_still_seen_at_a_gap_of_1e_10(scale):
    def late(oracle, x):
        for k in itertools.count():
            x = x * (1.001 if k == 17 else 0.5)
            yield x

    outcome = held_to("monotonicity", late, quadratic([scale], [1]), target=1e-12)
    assert (outcome.violations, outcome.message[:12]) == (1, "iteration 18")


@given(*[st.floats(0.1, 10)] * 2, *[st.floats(-1, 1)] * 2)
def test_error_bounds_enclose_the_true_result(a, b, off_a, off_b):
    def formula(a, b):
        return (2 - a) * b**2 / (a + b) ** 0.5 - 3 / abs(-b)

    bounded = formula(Rounded(a, 1e-3), Rounded(b, 1e-3))
    assert abs(formula(a + 1e-3 * off_a, b + 1e-3 * off_b) - bounded.value) <= bounded.error < 2


def test_rounded_gradients_long_after_convergence_are_no_violation():
    result = hsbench.run("classification:n=30,d=3,lam=0.1", "graal", target=0, max_calls=4000, dtype="float32")
    assert (result.checks["potential-bound"].steps > 1000, result.failed) == (True, False)
