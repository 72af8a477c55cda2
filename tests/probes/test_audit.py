from types import SimpleNamespace

import numpy as np
import pytest
from helpers import quadratic, restated

import hsbench

CHAIN = hsbench.load_problem("chain-cosh:d=8,H1=16")
SEPARABLE = hsbench.load_problem("separable-cosh")
SPIKY, BOUNDED = hsbench.load_problem("spiky:d=5"), hsbench.load_problem("spiky-bounded")
FLAT = SimpleNamespace(value=lambda beta: 0.0, slope=lambda beta: 0.0)


def of(value, gradient, x0=(1.0, 2.0), **constants):
    return hsbench.Problem.from_functions(value, gradient, x0, **constants)


def refuted(problem):
    return {finding.name: finding for finding in hsbench.audit(problem) if finding.status == "refuted"}


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("gradient", of(lambda x: x @ x, lambda x: 2.01 * x)),
        ("partial", restated(CHAIN, partial=lambda x, i: CHAIN.partial(x, i) * (i != 5))),
        ("segment", restated(CHAIN, segment=lambda v, x: FLAT)),
        ("convexity", of(lambda x: np.log1p(x @ x), lambda x: 2 * x / (1 + x @ x))),
        ("f_star", restated(CHAIN, f_star=1e-4, x_star=None, H0=2, H0_i=1)),
        ("f_star", restated(CHAIN, f_star=-1e-4, x_star=None)),
        ("f_star", restated(CHAIN, x_star=np.full(8, 0.01))),
        ("radius", restated(SEPARABLE, radius=0.9 * SEPARABLE.constants.radius)),
        ("distance", restated(CHAIN, distance=0.1)),
        ("L", restated(CHAIN, L=0.95 * CHAIN.constants.L)),
        ("H0,H1", restated(CHAIN, H1=8)),
        ("L0,L1", restated(CHAIN, L1=2)),
        ("H0_i,H1_i", restated(SEPARABLE, H0_i=SEPARABLE.constants.H0_i * np.where(np.arange(24) == 17, 0.9, 1))),
        ("L_i", restated(CHAIN, L_i=0.3)),
        ("L0_i,L1_i", restated(SEPARABLE, L1_i=SEPARABLE.constants.L1_i / 10)),
        # Only a narrow spike shows these.
        ("L0,L1", restated(SPIKY, L0=200, L1=20)),
        ("ell", restated(BOUNDED, ell=lambda s: 30 + s)),
        ("L", restated(BOUNDED, L=30, L_i=1e6)),
    ],
)
def test_the_audit_refutes_just_what_is_wrong(name, problem):
    found = refuted(problem)
    assert list(found) == [name]
    assert len(found[name].witness) == len(problem.x0)


@pytest.mark.parametrize("reach", [1e-1, 1e-2, 1e-4])
def test_terms_that_cancel_refute_nothing(reach):
    centre, Q = np.full(3, 100.0), np.diag([1.0, 2, 3])
    cosh = of(lambda x: (np.cosh(x) - 1).sum(), np.sinh, np.full(3, reach), f_star=0, x_star=np.zeros(3), H0=1, H1=1)
    expanded = of(
        lambda x: x @ Q @ x / 2 - centre @ Q @ x + 3e4, lambda x: Q @ (x - centre), centre + 10 * reach, f_star=0, L=3
    )
    assert refuted(cosh) == refuted(expanded) == {}


def test_a_witness_is_one_by_the_closed_form():
    [x] = refuted("exp-square:H0=50,H1=50")["H0,H1"].witness
    assert (2 + 4 * x * x) * np.exp(x * x) > 50 + 50 * np.expm1(x * x)


def test_one_stiff_direction_among_many_is_found():
    diagonal = np.r_[np.ones(4999), 3.0]
    [finding] = [f for f in hsbench.audit(quadratic(diagonal, np.r_[np.ones(4999), 0], L=2)) if f.name == "L"]
    assert (finding.status, finding.ratio) == ("refuted", pytest.approx(1.5, rel=1e-3))


def test_what_is_not_declared_is_not_passed():
    statuses = {finding.name: finding.status for finding in hsbench.audit(of(lambda x: x @ x, lambda x: 2 * x, L=2))}
    assert (statuses["L"], statuses["H0,H1"], statuses["f_star"]) == ("not refuted", "not declared", "not declared")
