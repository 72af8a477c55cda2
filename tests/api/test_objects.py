"""Functions, problems and dicts where names and specs go."""

import numpy as np
import pytest
from conftest import cli
from helpers import compare, quadratic

import hsbench
from hsbench.core._registry import choose


def descent(share):
    def steps(oracle, x, scale=1.0):
        while True:
            x = x - share * scale * oracle.gradient(x) / oracle.constants.L
            yield x

    return steps


def test_two_functions_of_one_name_stay_two_methods():
    results, _ = compare(methods=[descent(1), descent(0.5), (descent(1), {"scale": np.float32(0.1)})], seeds=1)
    assert [result.method for result in results] == ["steps", "steps-2", "steps-3:scale=0.1"]
    alone = [hsbench.run("chain-cosh:d=4", descent(1), options={"scale": scale}) for scale in (1, 0.5, 0.1)]
    assert [result.iterations for result in results] == [result.iterations for result in alone]


def test_a_function_does_not_take_a_built_in_name():
    def sgd(oracle, x):
        yield x

    assert (hsbench.run("chain-cosh", sgd).method, choose("method", "sgd").entry.built_in) == ("sgd-2", True)


def test_a_problem_object_is_never_served_stale():
    for top, runs in [(2, 1), (2, 0), (20, 1)]:
        problem = quadratic([1, top], [1, 1])
        [result], count = compare({"bowl": problem}, seeds=1)
        assert (result.problem, result.iterations, count) == ("bowl", hsbench.run(problem, "gd").iterations, runs)


def test_a_loaded_problem_travels_with_its_constants(data):
    problem = hsbench.load_problem("classification", data=data("a1a"))
    problems = [problem, problem.with_constants(L=3 * problem.constants.L)]
    results, _ = compare(problems, seeds=1)
    assert [result.iterations for result in results] == [hsbench.run(own, "gd").iterations for own in problems]
    assert len({result.problem for result in results}) == 2


@pytest.mark.parametrize(
    "given",
    [
        {"methods": f"gd-warmup:scale={list(np.array([0.5, 1]))}"},
        {"methods": "gd-warmup", "options": {"scale": np.linspace(0.5, 1, 2)}},
        {"methods": ["gd-warmup"], "options": {"gd-warmup": {"scale": [np.float64(0.5), np.int64(1)]}}},
    ],
)
def test_numpys_numbers_make_a_grid(given):
    assert [result.method for result in compare(**given, seeds=1)[0]][:2] == [
        "gd-warmup:scale=0.5",
        "gd-warmup:scale=1",
    ]


def test_the_rule_none_is_not_the_default():
    results, _ = compare(methods=["restarted-agd", "restarted-agd:restart=none"], seeds=1)
    assert [result.restart for result in results] == ["certified", "none"]
    unset = hsbench.run("chain-cosh", "restarted-agd", options={"restart": None})
    assert (unset.method, unset.restart) == ("restarted-agd", "certified")
    assert "restart, unset by default" in cli("list", "restarted-agd").stdout


def test_a_message_names_the_keyword_in_python_and_the_flag_in_a_shell():
    assert "`max_calls`" in hsbench.run("chain-cosh", "gd", max_calls=3).message
    assert "raise --max-calls" in cli("run", "chain-cosh", "gd", "--max-calls", 3).stdout


def test_the_list_fits_a_terminal_and_dir_has_the_public_names():
    assert max(map(len, cli("list").stdout.splitlines())) <= 80
    assert [name for name in dir(hsbench) if not name.startswith("__")] == sorted(hsbench.__all__)


def test_a_measure_named_like_a_cost_does_not_take_its_column():
    def gradients(problem, x):
        return abs(problem.gradient(x)).max()

    result = hsbench.run("chain-cosh", "gd", record=gradients, max_iterations=3)
    assert (list(result.trace["gradients"]), list(result.measures)) == ([0, 1, 2, 3], ["gap", "gradients-2"])


def test_a_run_on_a_problem_object_does_not_make_it_another():
    problem = quadratic([1, 2], [1, 1])
    compare(problem, seeds=1)
    hsbench.run(problem, "gd")
    assert compare(problem, seeds=1)[1] == 0
