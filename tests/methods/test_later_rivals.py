"""More methods of other papers against their authors' code, and the options that make variants of any method."""

import numpy as np
import pytest
from helpers import quadratic, violations
from hypothesis import given, settings
from hypothesis import strategies as st

import hsbench
from hsbench.core._registry import find

# f after 1, 2, 10 and 50 iterations on `log_cosh`, from the authors' code.
TRAJECTORIES = {
    "adgd-accel": [9.492084480170627, 2.185092033166459, 0.07194508045051215, 0.011627581204239314],
    "acc-polyak": [7.0151845638487424, 4.189489296658312, 0.07834862169859587, 0.00476193349005578],
    "acc-polyak:variant=2": [7.0151845638487424, 4.189489296658312, 0.07774086474314812, 0.0045717737500329545],
    "fgm-gap-restart": [7.0151845638487424, 4.964552212867057, 0.12055142923059473, 0.01851547487060447],
    "momo": [2.502267276526935, 2.415558815752685, 1.5452638190787333, 0.12042838318216277],
    "prodigy": [9.492089621251482, 9.492053275106745, 9.397727305051415, 0.3600299518553952],
    "sign-momentum:step=0.05": [9.066711343350196, 8.644947331533773, 5.488147322392681, 0.19741168893568475],
    "muon:step=0.1": [9.023710814816157, 8.571889964148538, 5.367618718239632, 0.7560355868391032],
}


def log_cosh():
    def differences(x):
        return np.diff(x.ravel(), prepend=0)

    def gradient(x):
        return -np.diff(np.tanh(differences(x)), append=0).reshape(3, 4)

    start = (1 + 2 * np.cos(np.arange(1, 13))).reshape(3, 4)
    return hsbench.Problem.from_functions(
        lambda x: np.log(np.cosh(differences(x))).sum(), gradient, start, f_star=0, L=4
    )


def iterates(problem, method, count, **more):
    return hsbench.run(problem, method, measure="value", record="x", max_iterations=count, every=1, **more).iterates


@pytest.mark.parametrize("method", TRAJECTORIES)
def test_a_trajectory_is_that_of_its_authors_code(method):
    result = hsbench.run(log_cosh(), method, target=0, max_iterations=50)
    assert result.gaps[[1, 2, 10, 50]] == pytest.approx(TRAJECTORIES[method], rel=1e-10)


def test_muon_treats_a_tall_matrix_and_a_vector_as_its_authors_do(torch):
    model, X = torch.nn.Linear(2, 5).double(), torch.linspace(-1, 2, 12).reshape(6, 2).double() ** 2
    problem = hsbench.Problem.from_module(model, torch.nn.CrossEntropyLoss(), X, [0, 1, 2, 3, 4, 0])
    g, move = problem.gradient(problem.x0), -np.diff(iterates(problem, "muon:step=1", 1), axis=0)[0]
    for part, shape, scale in [(slice(10), (5, 2), 2.5**0.5), (slice(10, 15), (1, 5), 1)]:
        left, sizes, right = np.linalg.svd(g[part].reshape(shape) / np.linalg.norm(g[part]), full_matrices=False)
        for _ in range(5):
            sizes = 3.4445 * sizes - 4.775 * sizes**3 + 2.0315 * sizes**5
        assert move[part] == pytest.approx(scale * (left * sizes @ right).ravel(), abs=2e-3)


@pytest.mark.parametrize(("method", "expected"), [("gd:step=0.25", [4, 2]), ("gd-clipped:step=0.5,clip=4", [6, 4])])
def test_a_free_step_reads_no_constant_and_claims_no_check(method, expected):
    result = hsbench.run(quadratic([2], [8]), method, record="x", max_iterations=2)
    assert (result.iterates[1:, 0].tolist(), result.constants, result.checks) == (expected, [], {})


def test_adgd2_moves_by_the_last_step_that_it_tested_when_its_search_reaches_the_cap():
    result = hsbench.run(quadratic([1e-3], [1]), "adgd2", record="step.eta", max_iterations=4)
    assert result.trace["step.eta"][1:3] == pytest.approx([10, 100])
    assert not violations(result)


@pytest.mark.parametrize("momentum", [1, 1.05])
def test_the_momentum_energy_allows_a_momentum_up_to_1(momentum):
    @hsbench.method("coasting", claims="momentum-energy")
    def coasting(oracle, x):
        previous = x
        while True:
            y = x + momentum * (x - previous)
            x, previous = y - oracle.gradient(y), x
            yield x

    result = hsbench.run("interpolant:slopes=[1e-4]", coasting, max_iterations=60)
    assert bool(result.checks["momentum-energy"].violations) == (momentum > 1)


@pytest.mark.parametrize("name", ["svrg", "l-svrg"])
@pytest.mark.parametrize("rows", [200, 230])
def test_stored_gradients_make_a_step_cost_one_batch_and_keep_the_linear_rate(name, rows):
    problem = f"least-squares:n={rows},d=3,lam=0.1"
    assert hsbench.run(problem, f"{name}:store=true,batch=20", target=1e-12, max_cost=400).status == "reached"
    first = [
        hsbench.run(problem, f"svrg:store={own},batch=20", max_iterations=10).costs["calls"] for own in (False, True)
    ]
    assert first == pytest.approx([1 + 400 / rows, 1 + 200 / rows], rel=0.03)


@settings(max_examples=10)
@given(st.integers(0, 999))
def test_the_shared_restart_is_the_one_that_fista_has_itself(seed):
    def accelerated(oracle, x):
        y, t = x, 1.0
        while True:
            x, previous = oracle.prox(y - oracle.gradient(y) / oracle.constants.L, 1 / oracle.constants.L), x
            oracle.report(x)
            t_next = (1 + (1 + 4 * t * t) ** 0.5) / 2
            y, t = x + (t - 1) / t_next * (x - previous), t_next

    problem = hsbench.load_problem("least-squares:n=30,d=8,lam=0,l1=0.01", seed)
    found = iterates(problem, accelerated, 25, options={"restart": True})
    assert found == pytest.approx(iterates(problem, "fista:restart=true", 25), abs=1e-9)


def test_the_shared_average_is_the_one_that_dog_has_itself():
    path, mean = iterates("chain-cosh", "dog", 12), iterates("chain-cosh", "dog:average=true", 12)

    def replaying(oracle, x):
        yield from path[1:]

    assert iterates("chain-cosh", replaying, 12, options={"average": True}) == pytest.approx(mean)


def test_fitted_constants_are_those_of_fit_and_cost_nothing():
    told = []

    @hsbench.method("reading", claims="monotonicity")
    def reading(oracle, x):
        told.append([getattr(oracle.constants, name) for name in ("H0", "H1", "L", "L0", "L1")])
        yield x

    result, found = hsbench.run("poisson", "reading:constants=fitted", seed=3), hsbench.fit("poisson", 3)
    assert told[0] == pytest.approx([found.H0, found.H1, found.L, found.L0, found.L1], rel=1e-3)
    assert (result.calls.total, result.checks) == (0, {})


def test_a_variant_that_cannot_be_made_is_skipped_with_its_cause():
    linear = hsbench.Problem.from_functions(lambda x: x[0], np.ones_like, [1.0])
    assert "no curvature" in hsbench.run(linear, "gd:constants=fitted", measure="value").message
    assert "no full gradient" in hsbench.run("chain-cosh", "acdm:restart=true").message


def test_a_shared_option_is_an_option_like_any_other_in_a_study():
    study = hsbench.compare("chain-cosh", ["ogm:restart=[false,true]", "gd", "gd:average=false"], seeds=1, jobs=1)
    assert len(study.ranking().rows) == 2
    assert study.tuning().rows[0][2] == "restart=true"


def test_a_method_that_begins_uphill_still_gains_from_restarts_and_they_are_counted():
    starts = []

    def counting(oracle, x):
        starts.append(x)
        return find("method", "ac-fgm").function(oracle, x)

    plain = hsbench.run("chain-cosh", "ac-fgm", target=1e-8)
    for options in ({"restart": True}, {"restart": True, "average": True}):
        starts.clear()
        restarted = hsbench.run("chain-cosh", counting, options=options, target=1e-8)
        assert (restarted.restart, restarted.restarts) == ("gradient", len(starts) - 1)
        assert restarted.iterations < 1.5 * plain.iterations


def test_the_papers_method_restarts_when_its_gradient_points_along_its_move():
    plain, restarted = (
        hsbench.run(
            "worst-quadratic:d=16", f"restarted-agd:segment=one-sided,restart={rule}", target=1e-10, checks="all"
        )
        for rule in ("none", "gradient")
    )
    assert (restarted.status, restarted.restarts > 0, plain.restarts, violations(restarted)) == (
        "reached",
        True,
        0,
        violations(plain),
    )
