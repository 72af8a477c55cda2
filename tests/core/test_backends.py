import sys

import array_api_strict as strict
import numpy as np
import pytest
from helpers import steps_of, violations

import hsbench
from benchmarks.tracked import device as simulated
from hsbench.core._backends import BACKENDS, Placement
from hsbench.study._suites import built_in_methods
from hsbench.trial import _recorder

PROBLEMS = ["chain-cosh:d=6", "separable-cosh:d=6", "classification:loss=logistic", "poisson", "p-norm", "log-sum-exp"]
PROBLEMS += ["worst-quadratic:d=9", "spiky:d=3", "spiky-bounded", "exp-square", "chain-cosh-far", "classification"]


@pytest.fixture
def on_torch(device):
    return {"backend": "torch", "device": device}


@pytest.fixture(scope="module")
def problems():
    return [hsbench.load_problem(spec) for spec in PROBLEMS]


def assert_alike(one, other):
    assert (one.status, violations(one)) == (other.status, {}), one.message
    assert one.gaps == pytest.approx(other.gaps, rel=1e-4, abs=1e-9 * other.gaps[0]), one.problem


@pytest.mark.parametrize("method", built_in_methods(stochastic=True))
def test_torch_gives_numpys_gaps(method, on_torch, problems):
    # Conjugate gradients without a preconditioner magnify rounding, so Newton's later steps drift apart.
    steps = 1 if method == "newton-cg" else 8
    # The simulated device is slow, so each method runs a third of the problems on it, picked by its name.
    is_simulated = on_torch["device"] == simulated.NAME
    for problem in problems[len(method) % 3 :: 3] if is_simulated else problems:
        assert_alike(*(hsbench.run(problem, method, max_iterations=steps, **where) for where in (on_torch, {})))


@pytest.mark.parametrize("method", built_in_methods(stochastic=True))
def test_no_array_leaves_its_device(method, monkeypatch, problems):
    # Arrays on this device refuse to mix with any other, and to turn into NumPy's.
    template = strict.zeros(0, dtype=strict.float64, device=strict.Device("device1"))
    for problem in problems[:8]:
        expected = hsbench.run(problem, method, max_iterations=4)
        with monkeypatch.context() as patch:
            patch.setattr(Placement, "template", lambda self, x: template)
            assert_alike(hsbench.run(problem, method, max_iterations=4), expected)


@pytest.mark.parametrize("method", ["restarted-agd", "frozen-fgm", "gd-warmup", "agmsdr"])
def test_torch_gives_numpys_counts(method, on_torch):
    one, other = (hsbench.run("chain-cosh", method, **where) for where in (on_torch, {}))
    assert one.iterations == pytest.approx(other.iterations, rel=0.05 if method == "agmsdr" else 0)
    assert one.calls.total == pytest.approx(other.calls.total, rel=0.17 if method == "agmsdr" else 0.02)


@pytest.mark.parametrize("name", ["small_train.dat", "mushrooms"])
def test_real_data_on_torch(name, on_torch, data):
    problem = hsbench.load_problem("classification", data=data(name))
    assert_alike(*(hsbench.run(problem, "restarted-agd", max_iterations=15, **where) for where in (on_torch, {})))


@pytest.mark.parametrize(("method", "most"), [("frozen-fgm", 1.1), ("restarted-agd", 10), ("restarted-acd", 10)])
def test_an_iteration_reads_few_scalars_back(method, most, torch, monkeypatch):
    reads, original = [], torch.Tensor.__float__
    monkeypatch.setattr(torch.Tensor, "__float__", lambda self: reads.append(1) or original(self))
    steps = steps_of(hsbench.load_problem("chain-cosh")._placed(torch.zeros(0, dtype=torch.float64)), method)
    for _ in range(50):
        next(steps)
    assert 50 <= len(reads) <= 50 * most


def test_the_clock_is_read_only_after_the_device_has_finished(monkeypatch):
    events = []
    monkeypatch.setattr(BACKENDS["numpy"], "synchronizer", lambda x: lambda: events.append("wait"))
    monkeypatch.setattr(_recorder, "perf_counter", lambda: events.append("clock") or 0.0)
    hsbench.run("chain-cosh", "gd", max_iterations=3)
    # Once before the clock starts, and then at each iterate and at the end, where the wait itself is timed.
    assert " ".join(events).startswith("wait clock")
    assert " ".join(events).count("clock wait clock") == 4


def test_a_differentiable_function_is_a_problem(on_torch, torch):
    problem = hsbench.Problem.from_torch(
        lambda x: (torch.cosh(x) - 1).sum(), torch.tensor([1.0, -2.0]).double(), f_star=0, H0=1, H1=1
    )
    assert problem.gradient(np.array([1.0, 2.0])) == pytest.approx(np.sinh([1, 2]))
    one, other = (hsbench.run(problem, "restarted-agd", **where) for where in (on_torch, {}))
    assert_alike(one, other)
    assert one.status == "reached"


def test_a_torch_optimizer_is_a_method(on_torch, torch):
    hsbench.torch_method("sgd", torch.optim.SGD, lr=1.0)
    hsbench.torch_method("torch-lbfgs", torch.optim.LBFGS, line_search_fn="strong_wolfe")
    problem = hsbench.load_problem("chain-cosh")
    expected = hsbench.run(problem, "gd", max_iterations=20)
    for where in (on_torch, {}):
        result = hsbench.run(problem, f"sgd:lr={1 / problem.constants.L}", max_iterations=20, **where)
        assert_alike(result, expected)
        assert result.calls == expected.calls
    calls = hsbench.run(problem, "torch-lbfgs", **on_torch).calls
    assert 20 < calls.value == calls.gradient < 100
    with pytest.raises(hsbench.InputError, match="did you mean momentum"):
        hsbench.run(problem, "sgd:momentun=0.9")


def test_what_is_missing_is_named(monkeypatch, torch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(hsbench.InputError, match="CUDA is not available"):
        hsbench.run("chain-cosh", "gd", backend="torch", device="cuda")
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(hsbench.InputError, match="torch is not installed"):
        hsbench.run("chain-cosh", "gd", backend="torch")
