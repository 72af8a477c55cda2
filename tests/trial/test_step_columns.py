"""What happens inside a method can be recorded: the fields of its steps, its bound and its iterates."""

import numpy as np
import pytest

import hsbench
from hsbench.core._registry import built_in_entries

BOWL = hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, [1.0, 2.0], x_star=[0.0, 0.0], L=2.0)


def shrink(oracle, x):
    for k in range(1, 100):
        x = x - oracle.gradient(x) / (4 * k)
        yield hsbench.Step(x, eta=1 / (4 * k), **({"even": k} if k % 2 == 0 else {}))


def test_fields_and_iterates_line_up_with_the_rows_of_the_trace():
    result = hsbench.run(BOWL, shrink, record=["step.eta", "step.even", "x"], max_iterations=4)
    np.testing.assert_array_equal(result.trace["step.eta"], [np.nan, 1 / 4, 1 / 8, 1 / 12, 1 / 16])
    np.testing.assert_array_equal(result.trace["step.even"], [np.nan, np.nan, 2, np.nan, 4])
    shares = np.cumprod([1, 1 / 2, 3 / 4, 5 / 6, 7 / 8])
    np.testing.assert_allclose(result.iterates, np.outer(shares, [1, 2]))


def test_thinning_keeps_them_in_line():
    result = hsbench.run(BOWL, shrink, record=["step.eta", "x"], max_iterations=7, every=3)
    assert result.trace["iterations"].tolist() == [0, 3, 6, 7]
    np.testing.assert_allclose(result.trace["step.eta"][1:], 1 / (4 * np.array([3, 6, 7])))
    np.testing.assert_allclose((result.iterates**2).sum(axis=1), result.trace["gap"])


def test_an_unknown_field_is_answered_with_those_that_there_are():
    with pytest.raises(hsbench.InputError, match=r"step\.eta.*step\.even"):
        hsbench.run(BOWL, shrink, record="step.etta", max_iterations=4)


@pytest.mark.parametrize("method", ["gd", "gd-polyak", "gd-warmup", "adgd", "gd-normalized", "gd-armijo"])
def test_the_step_size_of_a_built_in_method_is_the_one_that_it_took(method):
    problem = hsbench.load_problem("chain-cosh:d=5")
    result = hsbench.run(problem, method, record=["step.eta", "x"], max_iterations=10)
    gradients = np.array([problem.gradient(x) for x in result.iterates[:-1]])
    taken = result.trace["step.eta"][1:, None] * gradients
    np.testing.assert_allclose(result.iterates[:-1] - taken, result.iterates[1:], atol=1e-12)


def test_every_built_in_method_reports_a_step_size_unless_it_has_none():
    def has_step_size(method):
        result = hsbench.run("classification:loss=logistic", method, record="step.eta", max_iterations=3, checks=False)
        return np.isfinite(result.trace["step.eta"]).any() or result.status == "skipped"

    lacking = {entry.name for entry in built_in_entries("method") if not has_step_size(entry.name)}
    assert lacking == {"lbfgs", "certified-lbfgs", "cg", "newton-cg"}


@pytest.mark.parametrize("method", ["gd", "ogm", "restarted-agd"])
def test_the_bound_lies_above_the_gap_and_recording_changes_no_count(method):
    plain, result = (hsbench.run("chain-cosh", method, max_iterations=60, record=r) for r in ((), ["bound", "x"]))
    assert (result.trace["bound"][1:] >= result.trace["gap"][1:]).all()
    assert result.trace["bound"][-1] < result.trace["bound"][1:].max()
    assert (result.calls, result.measures["gap"]) == (plain.calls, plain.measures["gap"])


def test_the_store_keeps_all_of_it():
    arguments = {"record": ["step.eta", "bound", "x"], "max_iterations": 5}
    hsbench.compare("chain-cosh:d=3", "gd", seeds=1, jobs=1, out="study", **arguments)
    (stored,), direct = hsbench.load_study("study"), hsbench.run("chain-cosh:d=3", "gd", **arguments)
    np.testing.assert_array_equal(stored.iterates, direct.iterates)
    for name in ("step.eta", "bound"):
        np.testing.assert_array_equal(stored.trace[name], direct.trace[name])
