import math
import shlex
from pathlib import Path

import numpy as np
import pytest
from conftest import cli, cli_json, write
from helpers import quadratic, violations
from hypothesis import given, settings
from hypothesis import strategies as st

import hsbench
from hsbench.trial._curvature import tightest_line


def wall(H0, H1, start, **constants):
    """f″ = H0 + H1·f everywhere."""
    k = H1**0.5
    return hsbench.Problem.from_functions(
        lambda x: H0 / H1 * 2 * np.sinh(k * x / 2) ** 2, lambda x: H0 / k * np.sinh(k * x), [start / k], **constants
    )


@settings(max_examples=10)
@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(1, 25), st.sampled_from([{}, {"f_star": 0}]))
def test_an_attained_bound_is_recovered(log_H0, log_H1, start, declared):
    found = hsbench.fit(wall(10**log_H0, 10**log_H1, start, **declared))
    assert [np.log10(found.H0), np.log10(found.H1)] == pytest.approx([log_H0, log_H1], abs=0.005)
    assert found.looseness["H0,H1"]["worst"] < 1.01 < found.looseness["L"]["worst"]
    for point in found.points:
        bounds = found.L, found.H0 + found.H1 * point["gap"], found.L0 + found.L1 * point["gradient_norm"]
        assert point["curvature"] <= min(bounds)


@pytest.mark.parametrize("d", [1, 5, 300])
def test_a_quadratic_has_no_slope(d):
    found = hsbench.fit(quadratic(np.geomspace(7, 0.01, d), np.ones(d)))
    assert (found.H1, found.L1, found.H0, found.L0) == (0, 0, found.L, found.L)
    assert 7 <= found.L <= 7.02


@given(st.integers(0, 999))
def test_no_line_above_the_points_is_tighter(seed):
    t, curvatures = np.random.default_rng(seed).lognormal(size=(2, 12))
    line = tightest_line(t, curvatures, curvatures > 0, 1e-9)
    assert (line.intercept + line.slope * t >= curvatures).all()
    for slope in np.geomspace(1e-3, 1e3, 200):
        other = max((curvatures - slope * t).max(), 0) + slope * t
        assert line.typical <= np.exp(np.log(other / curvatures).mean()) * (1 + 1e-6)


def test_a_run_that_leaves_the_fitted_region_is_told():
    near, far = (hsbench.load_problem(f"pieces:H1=0,start=[{start}],right=[0.01/1/1]") for start in (0.5, 5))
    constants = hsbench.fit(near).constants
    assert violations(hsbench.run(near.with_constants(**constants), "restarted-agd")) == {}
    assert "fitted" in violations(hsbench.run(far.with_constants(**constants), "restarted-agd"))["descent"]


def test_a_network_is_fitted_from_the_least_value_seen_or_a_bound(torch):
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.Tanh(), torch.nn.Linear(2, 1))
    X, y = torch.randn(20, 2), torch.randn(20, 1)
    found = hsbench.fit(hsbench.Problem.from_module(model, torch.nn.MSELoss(), X, y, lam=0.1))
    assert (found.reference, "least value seen" in " ".join(str(found).split())) == ("least seen", True)

    def f(x):
        hidden = torch.tanh(X.double() @ x[:4].view(2, 2).T + x[4:6])
        return ((hidden @ x[6:8] + x[8] - y[:, 0]) ** 2).mean() + 0.05 * x @ x

    start = torch.cat([p.detach().ravel() for p in model.parameters()]).double()
    top = float(torch.linalg.eigvalsh(torch.autograd.functional.hessian(f, start)).abs().max())
    assert found.points[0]["curvature"] == pytest.approx(top, rel=1e-3)


def test_what_cannot_be_fitted_is_refused():
    with pytest.raises(hsbench.InputError, match="below f_star"):
        hsbench.fit("chain-cosh", f_star=0.1)
    with pytest.raises(hsbench.InputError, match="no curvature"):
        hsbench.fit(hsbench.Problem.from_functions(np.sum, np.ones_like, [1.0, 2.0]))


def test_the_line_that_the_command_prints_runs():
    write(
        "mine.py",
        """
        import numpy as np, hsbench
        @hsbench.problem("bare")
        def bare(rng, k=1, d=2):
            return hsbench.Problem.from_functions(lambda x: np.cosh(x).sum(), np.sinh, k * rng.normal(size=d))
        """,
    )
    line = cli("fit", "bare:k=3,d=4", "--load", "mine.py", "--seed", 2).stdout.splitlines()[-1]
    result = cli_json(*shlex.split(line)[1:])
    assert (result["status"], result["seed"], result["constants"]) == ("reached", 2, ["H0", "H1", "f_star"])
    assert Path("results/fit/curvature.pdf").read_bytes().startswith(b"%PDF")
    assert {"H0", "H1", "L0", "L1", "L", "points"} < cli_json("fit", "spiky").keys()


@pytest.mark.parametrize(
    ("scales", "centre", "dtype"),
    [([1e-3, 1e3], 1, float), ([1, 1], 1e6, float), ([1, 1], 1e8, float), ([1, 1], 1e3, "f")],
)
def test_the_length_of_x_does_not_blur_the_curvature(scales, centre, dtype):
    S = np.array(scales, dtype)
    start = (S * (centre + np.array([6, 1]))).astype(dtype)
    problem = hsbench.Problem.from_functions(
        lambda x: np.cosh(x / S - centre).sum(), lambda x: np.sinh(x / S - centre) / S, start
    )
    found, unit = hsbench.fit(problem), S[0] ** -2
    assert pytest.approx([unit * np.cosh(6), unit, unit], rel=0.1) == [found.L, found.H0, found.H1]


def test_a_function_may_raise_outside_its_domain():
    found = hsbench.fit(hsbench.Problem.from_functions(lambda x: x[0] - math.log(x[0]), lambda x: 1 - 1 / x, [5.0]))
    assert (found.f_star, found.H0 >= 1) == (pytest.approx(1), True)


def test_points_at_a_kink_are_left_out_and_not_misread():
    c = np.array([1, 0.1, 3])
    lasso = hsbench.Problem.from_functions(
        lambda x: (x - c) @ (x - c) + abs(x).sum(), lambda x: 2 * (x - c) + np.sign(x), [3.0, 2, 1]
    )
    found = hsbench.fit(lasso)
    assert [point["curvature"] for point in found.points] == pytest.approx([2] * len(found.points), rel=1e-3)
    assert any("kinks" in caution for caution in found.cautions)


def test_points_that_the_ratios_leave_out_are_counted():
    found = hsbench.fit(hsbench.Problem.from_functions(lambda x: x[0] ** 4, lambda x: 4 * x**3, [3.0], f_star=0))
    flat = sum(point["curvature"] < 1e-12 * 108 for point in found.points)
    assert f"leave out {flat} points" in " ".join(found.cautions)


def test_a_fit_on_next_to_no_points_is_refused():
    steep = hsbench.Problem.from_functions(
        lambda x: (np.cosh(50 * (x - 100)) - 1).sum(),
        lambda x: 50 * np.sinh(50 * (x - 100)),
        np.float32([100.125, 100.05]),
    )
    with pytest.raises(hsbench.InputError, match="too few digits"):
        hsbench.fit(steep)
