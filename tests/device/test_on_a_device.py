"""Users' code on a second device: CUDA where there is one, and else a simulated device in a process of its own."""

import os
import subprocess
import sys

import numpy as np
import pytest
from conftest import DATA, ROOT, write

import hsbench
from benchmarks.tracked import device as simulated
from benchmarks.tracked import waits

on_gpu = pytest.mark.cuda


def test_every_test_for_cuda_passes_on_the_simulated_device(torch):
    if not torch.__version__.startswith("2.13."):
        pytest.skip("the simulated device relies on private parts of torch 2.13")
    environment = os.environ | {"HSBENCH_SIMULATED_DEVICE": "1", "HSBENCH_DATA": str(DATA or "")}
    command = [sys.executable, "-m", "pytest", "-q", "-m", "cuda", "--tb=short"]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    assert "skipped" not in done.stdout or not os.environ.get("HSBENCH_STRICT"), done.stdout[-2000:]


@pytest.fixture
def where(gpu):
    return {"backend": "torch", "device": gpu}


@pytest.fixture
def counted(gpu):
    if gpu != simulated.NAME:
        pytest.skip("only the simulated device counts")
    return simulated.counts


@pytest.fixture
def rows(torch):
    torch.manual_seed(0)
    X = torch.randn(40, 3)
    return X, (X[:, 0] * X[:, 1] > 0).long()


def network(torch):
    torch.manual_seed(1)
    return torch.nn.Sequential(torch.nn.Linear(3, 4), torch.nn.Tanh(), torch.nn.Linear(4, 2))


def values(problem, method="adam:step=0.05,batch=8", **where):
    result = hsbench.run(problem, method, measure="value", max_iterations=40, every=4, **where)
    assert result.status == "budget", result.message
    return pytest.approx(result.trace["value"], rel=1e-3)


@on_gpu
@pytest.mark.parametrize("kind", ["host", "device", "weights in a closure", "weights on the device", "default device"])
def test_a_module_trains_wherever_its_parts_were_made(kind, rows, gpu, where, torch):
    def problem(model_device, weight_device, data_device):
        weights = torch.tensor([1.0, 3.0], device=weight_device)

        def loss(output, y):
            return torch.nn.functional.cross_entropy(output, y, weight=weights, reduction="none").mean()

        X, y = (tensor.to(data_device) for tensor in rows)
        return hsbench.Problem.from_module(model.to(model_device), loss, X, y, lam=0.01, test=(X, y))

    model = network(torch)
    expected = values(problem("cpu", "cpu", "cpu")).expected
    places = {
        "host": "cpu cpu cpu",
        "weights in a closure": f"{gpu} cpu cpu",
        "weights on the device": f"cpu {gpu} cpu",
    }
    if kind == "default device":
        torch.set_default_device(gpu)
    made = problem(*places.get(kind, f"{gpu} {gpu} {gpu}").split())
    assert expected == values(made, record="test-error", **where)
    assert expected == values(made)


@on_gpu
def test_a_forward_that_names_its_device_runs_and_is_fitted(rows, gpu, where, torch):
    class Net(torch.nn.Linear):
        def forward(self, inputs):
            return super().forward(inputs + torch.zeros(3, device=gpu))

    X = rows[0]
    problem = hsbench.Problem.from_module(Net(3, 1).to(gpu), torch.nn.MSELoss(), X, X[:, 0])
    assert values(problem).expected == values(problem, **where)
    design = np.c_[X.numpy(), np.ones(40)]
    assert pytest.approx(np.linalg.eigvalsh(design.T @ design / 20)[-1], rel=0.01) == hsbench.fit(problem).L


@on_gpu
def test_a_tensor_function_with_data_on_the_device_runs_and_is_fitted(gpu, where, torch):
    weights = torch.tensor([1.0, 4.0], dtype=torch.float64, device=gpu)
    problem = hsbench.Problem.from_torch(lambda x: (weights * x * x).sum() / 2, weights + 1)
    assert pytest.approx(4, rel=0.01) == hsbench.fit(problem).L
    assert [hsbench.run(problem, "adgd", **own).status for own in (where, {})] == ["reached"] * 2


@on_gpu
@pytest.mark.parametrize("name", ["AdamW", "SGD", "LBFGS"])
def test_an_optimizer_takes_the_hosts_steps(name, rows, where, torch):
    hsbench.torch_method("theirs", getattr(torch.optim, name), lr=0.01, **{"max_iter": 1} if name == "LBFGS" else {})
    problem = hsbench.Problem.from_module(network(torch).double(), torch.nn.CrossEntropyLoss(), *rows)
    assert values(problem, "theirs:batch=20").expected == values(problem, "theirs:batch=20", **where)


@on_gpu
@pytest.mark.parametrize("method", ["sgd:batch=7", "svrg:batch=7", "fista", "newton-cg"])
@pytest.mark.parametrize(
    "options", ["", "n=600,d=80,density=0.02", "loss=softmax", "n=600,d=80,density=0.02,loss=softmax"]
)
def test_batches_and_products_are_the_hosts(method, options, where):
    spec = f"classification:lam=1e-3,{options}".rstrip(",")
    one, other = (hsbench.run(spec, method, target=0, max_calls=80, every=5, **own) for own in (where, {}))
    assert one.gaps[:3] == pytest.approx(other.gaps[:3], abs=1e-9)
    assert method == "newton-cg" or one.x == pytest.approx(other.x, abs=1e-9)


@on_gpu
def test_noise_on_the_device_is_fresh_at_each_step_and_the_users_seed_survives(gpu, where, torch):
    def wander(oracle, x):
        while True:
            x = x + torch.randn_like(x)
            yield x

    hsbench.measure("mine")(lambda problem, x: float(x.sum()))
    torch.manual_seed(5)
    expected = torch.rand(2, device=gpu).cpu()
    torch.manual_seed(5)
    results = [hsbench.run("chain-cosh", wander, record=["x", "mine"], max_iterations=4, **where) for _ in range(2)]
    assert torch.equal(torch.rand(2, device=gpu).cpu(), expected)
    assert np.array_equal(results[0].iterates, results[1].iterates)
    assert len(set(np.diff(results[0].iterates[:, 0]).round(6))) == 4


@on_gpu
def test_numpys_numbers_reach_the_device_through_the_oracle(where):
    def jacobi(oracle, x, is_converted=True):
        scales = oracle.asarray(oracle.constants.L_i) if is_converted else oracle.constants.L_i
        while True:
            x = x - oracle.gradient(x) / scales
            yield x

    assert hsbench.run("separable-cosh", jacobi, **where).status == "reached"
    assert "oracle.asarray" in hsbench.run("separable-cosh", jacobi, options={"is_converted": False}, **where).message


@on_gpu
def test_a_divergence_between_measurements_is_found(where):
    result = hsbench.run("poisson", "sgd:step=1e9", every=50, max_iterations=20, **where)
    assert result.status == "diverged"


@on_gpu
def test_a_study_runs_on_the_device(gpu, monkeypatch):
    write("site/sitecustomize.py", "from benchmarks.tracked import device\ndevice.install()" * (gpu == simulated.NAME))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([os.path.abspath("site"), str(ROOT)]))  # noqa: PTH100
    study = hsbench.compare(
        "classification", ["adgd", "restarted-agd"], seeds=1, backend="torch", device=gpu, repeats=2
    )
    for result in study:
        assert result.iterations == pytest.approx(hsbench.run("classification", result.method).iterations, abs=1)
        assert (np.diff(result.trace["seconds"]) > 0).all()
    assert set(study.frame().device) == {gpu}


@on_gpu
@pytest.mark.parametrize("is_timed", [False, True])
@pytest.mark.parametrize("problem", ["dense", "sparse", "logistic"])
@pytest.mark.parametrize(("method", "by_hand"), [("gd", 6), ("sgd", 7), ("adam", 13)])
def test_a_simple_method_does_not_wait_between_measurements(method, by_hand, problem, is_timed, counted):
    found = waits.per_iteration(waits.problem(problem), method, is_timed)
    assert found["waits"] <= 0.25
    assert found["operations"] <= 2 * by_hand


@on_gpu
def test_a_line_search_waits_about_once_for_each_number(where, counted):
    problem = waits.problem("dense")
    result = hsbench.run(problem, "gd-armijo", target=0, max_iterations=20, checks=False, **where)
    # Besides its values, it needs the norm of each gradient.
    numbers = (result.calls.value + result.calls.gradient) / result.iterations
    assert waits.per_iteration(problem, "gd-armijo", True, 10)["waits"] <= 1.25 * numbers


@on_gpu
@pytest.mark.parametrize("kind", ["object", "file", "module"])
def test_data_is_uploaded_once_and_a_method_is_warmed_up_once(kind, where, counted, data, torch):
    starts = []

    def descent(oracle, x):
        starts.append(1)
        yield x - oracle.gradient(x)

    problem = {
        "object": lambda: hsbench.load_problem("classification:n=500"),
        "file": lambda: f"classification:data={data('sonar_scale').name}",
        "module": lambda: hsbench.Problem.from_module(
            network(torch), torch.nn.MSELoss(), *torch.ones(5, 5000).T.split(3, 1)
        ),
    }[kind]()
    uploaded = []
    for _ in range(2):
        counted.clear()
        hsbench.run(problem, descent, measure="value", **where)
        uploaded.append(counted["uploaded"])
    assert uploaded[1] < 2000 < 50_000 < uploaded[0]
    assert len(starts) <= 3


@pytest.mark.parametrize(
    ("device", "message"), [("gpu", "cannot use the device 'gpu'"), ("meta", "cannot use the device"), ("cuda:99", "")]
)
def test_a_device_that_cannot_compute_is_named(device, message, torch):
    with pytest.raises(hsbench.InputError, match=message or "CUDA is not available|cannot use the device"):
        hsbench.run("chain-cosh", "gd", backend="torch", device=device)
    with pytest.raises(hsbench.InputError, match="float32 only"):
        hsbench.run("chain-cosh", "gd", backend="torch", device="mps", dtype="float64")
