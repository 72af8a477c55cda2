"""A name that hsbench adds later must not break a program that already uses it."""

import pytest
from helpers import compare, quadratic

import hsbench
from hsbench.core import _registry
from hsbench.core._reserved import RESERVED_FROM_FUNCTIONS
from hsbench.study._suites import SUITES


def halving(oracle, x):
    move = oracle.gradient(x)
    while not oracle.value(x - move) <= oracle.value(x):
        move = move / 2
    yield x - move


def test_hsbenchs_own_lists_mean_the_built_in_names():
    for name in ("pieces", "noisy", "with-constants"):
        hsbench.problem(name)(lambda rng: quadratic([1], [1]))
    hsbench.method("sgd")(halving)
    assert hsbench.conformance(halving, max_iterations=3) == []
    assert "hsbench.sgd" in SUITES["regression"].method_specs()
    assert hsbench.load_problem(SUITES["regression"].problem_specs()[-1]).x0.shape == (32,)
    assert hsbench.load_problem(hsbench.fit("spiky").spec).constants.H0 > 0
    results, _ = compare("chain-cosh", ["sgd", "hsbench.sgd"], seeds=1, max_iterations=5)
    assert [result.iterations for result in results] == [1, 5]


def test_refute_searches_the_built_in_family_and_prints_only_a_command_that_replays():
    hsbench.problem("pieces")(lambda rng: quadratic([1], [1]))

    @hsbench.method("anderson", claims="monotonicity")
    def overshoot(oracle, x):
        yield -2 * x

    found = hsbench.refute(overshoot, effort=0.05)
    assert (found.refuted, found.command) == (True, None)
    assert eval(str(found).splitlines()[-1]).failed


def test_a_function_or_a_dict_keeps_its_name_when_a_later_release_takes_it(monkeypatch):
    monkeypatch.setitem(RESERVED_FROM_FUNCTIONS, "method", [])
    monkeypatch.setitem(RESERVED_FROM_FUNCTIONS, "problem", [])

    def dog(oracle, x):
        yield 0 * x

    results, _ = compare({"pieces": quadratic([1], [1])}, [dog, "dog"], seeds=1)
    assert [(result.problem, result.method) for result in results] == [("pieces", "dog-2"), ("pieces", "dog")]
    _registry.withdraw(_registry.find("method", "dog-2"))
    assert hsbench.run("spiky", dog).method == "dog"


def test_a_torch_optimizer_given_as_a_method_points_to_torch_method(torch):
    with pytest.raises(hsbench.InputError, match="torch_method"):
        hsbench.run("spiky", torch.optim.Adam)
