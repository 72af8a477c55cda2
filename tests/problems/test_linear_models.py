import os
import subprocess
import sys

import golden
import numba
import numpy as np
import pytest
from conftest import write
from scipy import sparse

import hsbench
from hsbench.data._read import read
from hsbench.problems.linear._compiled import CompiledModel

LOSSES = {
    "classification": lambda m, b: np.where(b * m >= 0, np.exp(-b * m), 1 - b * m + m * m / 2),
    "classification:loss=logistic": lambda m, b: np.logaddexp(0, -b * m),
    "classification:loss=exponential": lambda m, b: np.exp(-b * m),
    "poisson": lambda m, b: np.exp(m) - b * m,
    "p-norm:p=3": lambda m, b: abs(m - b) ** 3 / 3,
    "least-squares": lambda m, b: (m - b) ** 2 / 2,
}


def mixed_data(n, d=30, seed=0):
    """Some full columns and some nearly empty ones, with labels that suit every loss."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, d)) * (rng.random((n, d)) < np.linspace(0.02, 1, d)), rng.integers(0, 2, n)


@pytest.mark.parametrize("name", golden.DATA_SETS)
def test_real_data_is_golden(name, data):
    case, columns = golden.DATA_SETS[name], {"label": "diagnosis", "drop": ["id"]} if name.endswith("csv") else {}
    features = read(data(name), **columns).features
    assert (*features.shape, features.nnz) == (case["rows"], case["features"], case["nonzeros"])
    problem = hsbench.load_problem("classification", data=name, **columns)
    assert problem.constants.f_star == pytest.approx(case["f_star"], abs=1e-12)
    assert case.get("L", problem.constants.L) == pytest.approx(problem.constants.L, rel=1e-8)


@pytest.mark.parametrize("n", [50, 5000])
@pytest.mark.parametrize("spec", LOSSES)
def test_plain_and_compiled_models_follow_the_formula(spec, n):
    features, labels = mixed_data(n)
    problem = hsbench.load_problem(spec, data=(features, labels), lam=0.1)
    assert isinstance(problem, CompiledModel) == (n > 50)
    rows = np.column_stack([features, np.ones(n)])
    rows /= np.linalg.norm(rows, axis=1).max()
    responses = 2 * labels - 1 if spec.startswith("class") else labels

    def f(x):
        return LOSSES[spec](rows @ x, responses).mean() + 0.05 * x @ x

    x = 10 * np.random.default_rng(1).normal(size=31)
    value, g = problem.value_and_gradient(x)
    assert (value, problem.value(x), problem.segment(-x, x).value(1)) == pytest.approx([f(x)] * 3, rel=1e-13)
    assert g == pytest.approx(
        [(f(x + e) - f(x - e)) / 2e-5 for e in 1e-5 * np.eye(31)], rel=1e-5, abs=1e-9 * value + 1e-6
    )
    assert [problem.partial(x, i) for i in range(31)] == pytest.approx(g, rel=1e-11)
    assert np.linalg.norm(problem.gradient(problem.x_star)) < 1e-12


def test_the_compiled_exponential_is_as_good_as_the_librarys():
    from hsbench.problems.linear import _kernels, _losses

    along, zero = _kernels.kernels_for(_losses.exponential).along, np.zeros(1)
    margins = np.append(np.random.default_rng(0).uniform(-700, 700, 2000), [0, 1e-300, -709.5, 800, -800, np.inf])
    found = np.array([along(0, 1, zero, 0.0, zero, np.array([m]), 1.0)[0] for m in margins])
    assert found[:-4] == pytest.approx(np.exp(-margins[:-4]), rel=5e-16, abs=0)
    assert list(found[-4:]) == [np.inf, 0, np.inf, 0]


@pytest.mark.parametrize("n", [2, 30_000])
@pytest.mark.parametrize("loss", ["capped-exp", "logistic", "exponential"])
def test_huge_margins_give_no_nan_and_no_warning(loss, n):
    features = np.tile([[1.0, 0.0], [1.0, 1.0]], (n // 2, 1))
    problem = hsbench.load_problem("classification", data=(features, [0, 1] * (n // 2)), loss=loss)
    x = np.array([1000 * 3**0.5, 0, 0])
    value, g = problem.value_and_gradient(x)
    assert (value == problem.value(x) == np.inf) if loss == "exponential" else np.isfinite([value, *g]).all()
    assert not np.isnan([*g, problem.segment(0 * x, x).slope(1.0)]).any()
    assert hsbench.run(problem, "gd-armijo:first=1e7").status == "reached"


def test_wide_data_stays_sparse():
    features = sparse.random_array((300, 200_000), density=1e-4, rng=0)
    problem = hsbench.load_problem("classification", data=(features, np.arange(300) % 2))
    assert sum(part.nbytes for part in problem.design) < 5e6
    assert (
        hsbench.run(problem, "gd").status
        == hsbench.run(problem, "gd", dtype="float32", target=1e-2).status
        == "reached"
    )


def test_a_target_that_the_reference_cannot_resolve_is_refused():
    with pytest.raises(hsbench.InputError, match="finer than the reference optimum"):
        hsbench.run("classification", "gd", target=1e-17)


def test_kept_margins_survive_whatever_a_method_does():
    fresh = hsbench.load_problem("classification", data=mixed_data(1000))
    kept, rng = fresh._with_own_memory(), np.random.default_rng(0)
    v, x = rng.normal(size=(2, 31))
    segment, middle = kept.segment(v, x), fresh.value((v + x) / 2)
    y = segment.point(0.5)
    for array in (v, x, y, kept.gradient(y)):
        array[3] += 1
    assert segment.value(0.5) == pytest.approx(middle, rel=1e-14)
    for entry in (1e150, np.nan, np.inf, 1e9, 0.5):
        y[7] = entry
        assert kept.value(y) == pytest.approx(fresh.value(y), rel=1e-14, nan_ok=True)
    with pytest.raises(ValueError, match="shape"):
        kept.value(np.zeros(5))


def test_kept_margins_do_not_drift_over_many_coordinate_steps():
    fresh = hsbench.load_problem("classification", data=mixed_data(700))
    kept, rng, x = fresh._with_own_memory(), np.random.default_rng(0), np.ones(31)
    for i, entry in zip(rng.integers(15, 31, 10**5).tolist(), rng.normal(size=10**5).tolist(), strict=True):
        x[i] = entry
        [measured] = kept._measure(x)
    assert abs(measured.margins - fresh._measure(x)[0].margins).max() < 1e-14


@pytest.mark.parametrize("method", ["restarted-agd", "restarted-acd", "acdm"])
def test_kept_margins_change_no_count(method, monkeypatch):
    problem = hsbench.load_problem("classification", data=mixed_data(1000))
    with_memory = hsbench.run(problem, method, target=1e-3)
    monkeypatch.setattr(CompiledModel, "_with_own_memory", lambda self: self)
    without = hsbench.run(problem, method, target=1e-3)
    assert (with_memory.calls, with_memory.failed) == (without.calls, False)
    assert with_memory.gaps == pytest.approx(without.gaps, rel=1e-8)


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    problem, runs = hsbench.load_problem("classification:n=120000"), []
    assert len(problem._parts) > 3
    for threads in (1, 2, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        runs.append(list(hsbench.run(problem, "restarted-agd", max_iterations=8).gaps))
    assert runs[0] == runs[1] == runs[2]
    code = "import hsbench; print(hsbench.run('chain-cosh:d=200000', 'restarted-agd', max_iterations=5).gaps.tolist())"
    outputs = {
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"OPENBLAS_NUM_THREADS": n})
        for n in "12"
    }
    assert len(outputs) == 1


def test_a_damaged_or_unwritable_cache_changes_nothing(tmp_path, monkeypatch):
    write("rows", "1 1:1 2:2\n-1 1:3\n1 2:1 9:1\n-1 3:4\n")
    monkeypatch.setenv("HSBENCH_CACHE", str(tmp_path / "cache"))

    def load():
        return hsbench.load_problem("classification", data="rows")

    expected = load().constants.f_star
    assert isinstance(load().design.dense.base, np.memmap)
    for damage in (lambda b: b[:-3] + b"\x7f\x7f\x7f", lambda b: b[: len(b) // 2], lambda b: b""):
        for file in (tmp_path / "cache").rglob("*.npy"):
            content = file.read_bytes()
            file.unlink()
            file.write_bytes(damage(content))
        assert load().constants.f_star == expected
    monkeypatch.setenv("HSBENCH_CACHE", str(tmp_path / "rows" / "not a folder"))
    assert load().constants.f_star == expected
    write("rows", "1 1:1 2:2\n-1 1:5\n1 2:1 9:1\n-1 3:4\n")
    assert load().constants.f_star != expected
