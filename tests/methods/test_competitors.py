import numpy as np
import pytest
from helpers import violations

import hsbench
from hsbench.core._registry import entries
from hsbench.study._suites import SUITES, built_in_methods


def huber(knee):
    return hsbench.Problem.from_functions(
        lambda x: np.where(abs(x) <= knee, x * x / 2, knee * abs(x) - knee * knee / 2).sum(),
        lambda x: np.clip(x, -knee, knee),
        [1.0],
        f_star=0,
        x_star=[0],
        L=1,
    )


@pytest.mark.parametrize(
    "method",
    [*built_in_methods(stochastic=True), *(f"gd-l0l1:step={s}" for s in ("simplified", "clipped", "gorbunov"))],
)
def test_every_method_conforms_on_every_problem(method):
    assert hsbench.conformance(method, [*SUITES["full"].problems, "exp-square"], max_iterations=120) == []


def test_the_full_suite_has_every_problem_that_needs_no_file():
    in_suite = {spec.partition(":")[0] for spec in SUITES["full"].problems}
    assert {entry.name for entry in entries("problem")} - in_suite == {
        "covtype",
        "exp-square",
        "least-squares",
        "noisy",
        "interpolant",
        "pieces",
        "worst-cosh",
        "with-constants",
        "with-start",
    }


def test_conformance_finds_faults():
    @hsbench.method("restless", claims=["monotonicity"])
    def restless(oracle, x):
        while True:
            yield x + np.random.default_rng().normal(size=len(x))

    hsbench.method("raises")(lambda oracle, x: 1 / 0)
    faults = " ".join(hsbench.conformance("restless", ["chain-cosh"]) + hsbench.conformance("raises", ["spiky"]))
    assert all(
        words in faults for words in ("two runs with one seed differ", "monotonicity violated", "ZeroDivisionError")
    )
    hsbench.method("bare", claims=["descent"])(lambda oracle, x: [x / 2])
    assert "needs steps that carry M" in hsbench.conformance("bare", ["spiky"])[0]
    assert "applies to no problem" in hsbench.conformance("gd", ["spiky"])[0]


@pytest.mark.parametrize("n", [1, 2, 5, 10])
def test_gradient_descent_attains_its_worst_case(n):
    assert hsbench.run(huber(1 / (2 * n + 1)), "gd", max_iterations=n).gaps[-1] == pytest.approx(1 / (4 * n + 2))


@pytest.mark.parametrize(("n", "worst"), [(1, 0.125), (2, 0.06189418), (5, 0.01858814), (10, 0.00628648)])
def test_ogm_attains_its_worst_case(n, worst):
    # The worst cases are those that PEPit computes; a Huber function attains them.
    result = hsbench.run(huber(2 * worst), f"ogm:horizon={n}")
    assert result.gaps[-1] == pytest.approx(worst, rel=1e-5)
    assert (result.iterations, violations(result)) == (n, {})
    assert result.checks["rate"].tightness[-1][1] == pytest.approx(1, rel=1e-5)


# Medians of independent transcriptions over 20 starts of chain-cosh, to gap 1e-8.
@pytest.mark.parametrize(
    ("method", "median"),
    {
        "lbfgs": 34,
        "cg": 52,
        "agmsdr-l0l1": 60,
        "fgm-backtracking:restart=true": 58,
        "fgm-backtracking": 109,
        "gd-polyak": 108,
        "adgd": 191,
        "gd-armijo": 202,
        "graal": 461,
        "agd-tyurin": 572,
        "stm-l0l1": 1224,
    }.items(),
)
def test_medians_are_near_those_of_independent_code(method, median):
    counts = [hsbench.run("chain-cosh", method, seed=seed, target=1e-8, checks=False).iterations for seed in range(20)]
    assert np.median(counts) == pytest.approx(median, rel=0.15)


@pytest.mark.parametrize("entry", entries("method"), ids=lambda entry: entry.name)
def test_a_docstring_says_what_is_true(entry):
    fields = dict(line.split(": ", 1) for line in entry.doc.rpartition("\n\n")[2].splitlines())
    assert list(fields)[:4] == ["Needs", "Guarantee", "Source", "Standing"]
    read = hsbench.run("separable-cosh", entry.name, max_iterations=5).constants
    assert all(name in fields["Needs"] for name in read)
    assert (fields["Needs"] == "nothing.") == (not read)
    assert fields["Guarantee"].startswith("none") == (not entry.claimed({}))


def test_conformance_finds_a_crash_that_the_first_seed_escapes():
    def unlucky(oracle, x):
        if oracle._seed == 2:
            raise ValueError("a bad draw")
        yield x - 1e-3 * oracle.gradient(x)

    [fault] = hsbench.conformance(unlucky, ["chain-cosh:d=2", "chain-cosh:d=3", "chain-cosh:d=4"])
    assert fault.startswith("chain-cosh:d=4, seed 2: ValueError: a bad draw")
