"""Batches, noise, torch modules and torch optimizers."""

import copy
import functools
import itertools

import numpy as np
import pandas
import pytest
from conftest import write
from helpers import compare, quadratic
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import hsbench
from hsbench.core._batches import batches
from hsbench.core._oracle import Oracle
from hsbench.core._queries import spent_from


def oracle_of(problem, seed=0):
    return Oracle(problem, seed, 10**9, None)


@functools.cache
def model(kind, n):
    rng = np.random.default_rng(0)
    d = {"small": 5, "compiled": 30_000}[kind]
    A = sparse.hstack([sparse.random_array((n, d), density=2 / d, rng=rng), rng.normal(size=(n, 1))]).tocsr()
    return A, hsbench.load_problem("p-norm", data=(A, np.arange(n)), scale=False, intercept=False, lam=0.1)


@given(st.sampled_from(["small", "compiled"]), st.integers(1, 6), st.integers(0, 99))
def test_a_batch_is_unbiased_and_the_full_one_is_f(kind, size, seed):
    A, problem = model(kind, 6)
    oracle, x = oracle_of(problem), np.random.default_rng(seed).normal(size=len(problem.x0))
    f, g = problem.value_and_gradient(x)
    values, gradients = zip(
        *(oracle.rows(rows).value_and_gradient(x) for rows in itertools.combinations(range(6), size)), strict=True
    )
    assert np.mean(values) == pytest.approx(f, rel=1e-12)
    assert abs(np.mean(gradients, axis=0) - g).max() < 1e-10
    assert np.array_equal(oracle.sample(5 + size).gradient(x), g)
    assert oracle.rows([size - 1]).value(x) == pytest.approx(((A @ x)[size - 1] - size + 1) ** 4 / 4 + 0.05 * x @ x)


@pytest.mark.parametrize("size", [2, 5])
def test_every_set_of_distinct_rows_is_as_likely(size):
    drawn = [tuple(sorted(rows)) for rows in itertools.islice(batches(0, 7, size), 4200)]
    counts = [drawn.count(rows) for rows in itertools.combinations(range(7), size)]
    assert (sum(counts), stats.chisquare(counts).pvalue > 1e-3) == (4200, True)


@pytest.mark.parametrize("kind", ["small", "compiled"])
def test_batches_on_torch_are_numpys(kind, torch):
    one, other = (
        hsbench.run(model(kind, 40)[1], "sgd:step=1e-4,batch=7", max_iterations=9, backend=name)
        for name in ("numpy", "torch")
    )
    assert (one.iterations, one.x) == (9, pytest.approx(other.x))


def finite_sum(seen):
    def batch(x, rows):
        seen.append(list(rows))
        return ((x[0] - rows) ** 2).mean() / 2, x - rows.mean()

    whole = lambda x: ((x[0] - np.arange(100)) ** 2).mean() / 2  # noqa: E731
    return hsbench.Problem.from_functions(whole, lambda x: x - 49.5, [0.0], n=100, batch=batch, x_star=[49.5])


def test_all_methods_of_a_seed_see_the_same_batches():
    def seen(method, seed):
        hsbench.run(finite_sum(rows := []), f"{method}:batch=3,step=0.1", seed=seed, max_iterations=5)
        return [batch for batch, _ in itertools.groupby(rows)]

    assert seen("sgd", 0) == seen("adam", 0) == seen("l-svrg", 0) != seen("sgd", 1)


def test_epochs_are_a_budget_and_are_measured_ten_times_each():
    result = hsbench.run(finite_sum([]), "sps-max:batch=2", target=0, cost="epochs", max_cost=3, repeats=1)
    assert (result.status, result.iterations, result.calls.gradient) == ("budget", 150, 150)
    assert result.trace["epochs"] == pytest.approx(np.arange(31) / 10)
    assert (result.costs["gradients"], result.costs["calls"]) == (3, 6)
    assert len(hsbench.run(finite_sum([]), "sgd:batch=2,step=0.01", every=1, max_iterations=9).gaps) == 10


@given(st.lists(st.integers(1, 150), min_size=1, max_size=4), st.floats(0.1, 400))
def test_no_mix_of_queries_overdraws_a_budget_or_stops_short_of_it(sizes, budget):
    @hsbench.method("mixed")
    def mixed(oracle, x):
        for size in itertools.cycle(sizes):
            (oracle if size > 120 else oracle.sample(size)).gradient(x)

    spent = itertools.accumulate(min(size, 100) for size in itertools.cycle(sizes))
    expected = max(itertools.takewhile(lambda rows: rows / 100 <= budget, spent), default=0) / 100
    assert hsbench.run(finite_sum([]), "mixed", cost="epochs", max_cost=budget).costs["gradients"] == expected


def test_a_study_stores_epochs_and_tunes_on_other_batches():
    study = hsbench.compare(
        "classification", "sgd:batch=10,step=[1,9]", target=0, cost="epochs", max_cost=2, seeds=1, jobs=1
    )
    frame = hsbench.load_study("results/compare").frame()
    assert (set(frame.gradients), set(frame.role)) == ({2}, {"ranking", "tuning"})
    assert next(iter(study)).trace["gradients"][-1] == 2


@pytest.mark.parametrize(
    ("problem", "ask", "status", "words"),
    [
        ("classification", lambda o: o.sample(0), "error", "at least 1, not 0"),
        ("classification", lambda o: o.sample(2.5), "error", "whole number"),
        ("classification", lambda o: o.rows([3, 200]), "error", "no row 200; they run from 0 to 199"),
        ("classification", lambda o: o.rows([-1]), "error", "no row -1"),
        ("classification", lambda o: o.rows([]), "error", "one or more"),
        ("chain-cosh", lambda o: o.rows([0]), "skipped", "needs the rows of a finite sum"),
        ("noisy", lambda o: o, "skipped", "answers only samples"),
    ],
)
def test_a_wrong_query_gets_a_clear_answer(problem, ask, status, words):
    hsbench.method("asks")(lambda oracle, x: ask(oracle).gradient(x))
    result = hsbench.run(problem, "asks")
    assert (result.status, words in result.message) == (status, True)


@pytest.mark.parametrize(("tail", "size", "law"), [("gaussian", 4, stats.norm(0, 1.5)), (2.5, 1, stats.t(2.5, 0, 3))])
def test_noise_has_its_law_and_is_fixed_within_a_sample(tail, size, law):
    problem = hsbench.load_problem(f"noisy:of=worst-quadratic:d=4000,sigma=3,tail={tail}")
    oracle = oracle_of(problem)
    sample = oracle.sample(size)
    one, other = (sample.gradient(x) - problem.gradient(x) for x in (problem.x0, problem.x_star))
    assert (abs(one - other).max() < 1e-9, stats.kstest(one, law.cdf).pvalue > 1e-3) == (True, True)
    assert spent_from(0, 0, oracle._counters(), oracle.n)["passes_gradient"] == 2 * size


def test_a_users_problem_under_noise_is_never_served_stale():
    text = "import hsbench\nhsbench.problem('mine')(lambda rng: hsbench.load_problem('worst-quadratic:d={}'))"
    for d in (2, 3):
        [result], _ = compare("noisy:of=mine", "sgd", files=write("mine.py", text.format(d)), seeds=1, max_iterations=3)
        assert (result.dimension, result.iterations) == (d, 3)


def test_a_users_name_replaces_a_built_in_one_that_came_later(capsys):
    hsbench.method("sgd")(lambda oracle, x: iter([0 * x]))
    assert [result.iterations for result in compare(methods="sgd", seeds=1)[0]] == [1]
    assert "takes the place of the built-in" in capsys.readouterr().err
    with pytest.raises(hsbench.InputError, match="taken by hsbench"):
        hsbench.method("gd")(lambda oracle, x: x)


def test_another_start_brings_its_own_distance_and_radius():
    moved = quadratic([1, 4], [1, 1], mu=1).with_start([3, 4])
    assert (moved.constants.distance, moved.constants.radius) == pytest.approx((5, 73**0.5))
    assert hsbench.run(moved, "gd", max_iterations=0).gaps[0] == 36.5


@pytest.fixture
def network(torch):
    torch.manual_seed(0)
    layers = torch.nn.Linear(4, 6), torch.nn.BatchNorm1d(6), torch.nn.Tanh(), torch.nn.Dropout(), torch.nn.Linear(6, 3)
    X = torch.randn(30, 4)
    return torch.nn.Sequential(*layers), torch.nn.CrossEntropyLoss(), X, X[:, :3].argmax(1)


@pytest.mark.parametrize("where", [{}, {"backend": "torch"}, {"dtype": "float64", "repeats": 1}])
def test_a_module_follows_a_plain_torch_loop_and_stays_as_it_was(network, torch, where):
    net, loss, X, y = network
    before, plain = copy.deepcopy(net.state_dict()), copy.deepcopy(net).eval()
    problem = hsbench.Problem.from_module(net, loss, X, y, lam=0.1, test=(X[:10], y[:10]))
    result = hsbench.run(
        problem, "adam:step=0.05", measure="value", record=["test-loss", "test-error"], max_iterations=8, **where
    )
    optimizer = torch.optim.Adam(plain.parameters(), lr=0.05, weight_decay=0.1)
    for _ in range(8):
        optimizer.zero_grad()
        loss(plain(X), y).backward()
        optimizer.step()
    assert result.x == pytest.approx(torch.nn.utils.parameters_to_vector(plain.parameters()).detach().numpy(), abs=1e-4)
    assert result.measures["test-loss"] == pytest.approx(loss(plain(X[:10]), y[:10]).item(), rel=1e-4)
    assert result.measures["test-error"] == pytest.approx((plain(X[:10]).argmax(1) != y[:10]).float().mean().item())
    assert net.training
    assert all(torch.equal(tensor, before[name]) for name, tensor in net.state_dict().items())
    assert all(parameter.grad is None for parameter in net.parameters())


def test_only_a_convex_module_has_a_gap_and_checks(network, torch):
    net, loss, X, y = network
    with pytest.raises(hsbench.InputError, match="not known to be convex, so it has no gap"):
        hsbench.run(hsbench.Problem.from_module(net, loss, X, y), "adgd")
    bounded = hsbench.run(hsbench.Problem.from_module(net, loss, X, y, f_star=0), "gd-armijo", max_iterations=3)
    assert {check.message for check in bounded.checks.values()} == {
        "did not apply: the problem is not known to be convex"
    }
    linear = hsbench.Problem.from_module(torch.nn.Linear(4, 1).double(), torch.nn.MSELoss(), X, y)
    residual = np.linalg.lstsq(np.c_[X.double(), np.ones(30)], y.numpy())[1][0] / 30
    assert hsbench.run(linear, "lbfgs", record="value", target=1e-10).measures["value"] == pytest.approx(residual)
    with pytest.raises(hsbench.InputError, match="reduction='mean'"):
        hsbench.Problem.from_module(net, torch.nn.CrossEntropyLoss(reduction="sum"), X, y)


def test_adam_is_torchs_on_the_same_batches_with_a_list_that_is_no_grid(torch):
    hsbench.torch_method("theirs", functools.partial(torch.optim.Adam, lr=0.1), batch=20)
    methods = ["adam:step=0.1,beta1=0.8,beta2=0.99,batch=20", "theirs:betas=[0.8,0.99]"]
    (ours, theirs), _ = compare("classification", methods, seeds=1, max_iterations=30)
    assert (ours.x, ours.costs["calls"]) == (pytest.approx(theirs.x, abs=1e-12), theirs.costs["calls"])


def test_schedule_free_is_the_real_packages(torch):
    import schedulefree

    hsbench.torch_method("theirs", schedulefree.SGDScheduleFree, lr=2.0, warmup_steps=4)
    hsbench.torch_method("adamw", schedulefree.AdamWScheduleFree, lr=0.5)
    ours, theirs = (
        hsbench.run("classification", name, max_iterations=30)
        for name in ("schedule-free:step=2,warmup=4,batch=20", "theirs:batch=20")
    )
    assert ours.x == pytest.approx(theirs.x, abs=1e-12)
    assert hsbench.run("classification", "adamw", target=1e-3).status == "reached"


def test_an_optimizer_that_reads_the_loss_is_charged_for_it(torch):
    import momo

    hsbench.torch_method("momo", momo.Momo, lr=1.0)
    result = hsbench.run("chain-cosh", "momo", target=1e-3)
    assert (result.status, result.calls.value) == ("reached", result.iterations)


def test_a_factory_with_a_scheduler(torch):
    halving = functools.partial(torch.optim.lr_scheduler.ExponentialLR, gamma=0.5)
    hsbench.torch_method("mine", lambda tensors, lr=0.5: torch.optim.SGD(tensors, lr), scheduler=halving)
    assert hsbench.run(quadratic([1], [8]), "mine", max_iterations=3).x[0] == 8 * 0.5 * 0.75 * 0.875


def test_an_optimizer_gets_a_modules_own_tensors(torch):
    net = torch.nn.Sequential(torch.nn.Linear(3, 4, bias=False), torch.nn.Tanh(), torch.nn.Linear(4, 1, bias=False))
    hsbench.torch_method("muon", torch.optim.Muon, lr=0.05)
    problem = hsbench.Problem.from_module(net, torch.nn.MSELoss(), torch.eye(3), torch.ones(3))
    values = hsbench.run(problem, "muon", measure="value", max_iterations=10).trace["value"]
    assert values[10] < values[0]


@pytest.mark.parametrize("spelling", ["class", "squeezed", "column", "broadcast"])
def test_a_loss_is_the_same_problem_however_it_is_spelled(spelling, torch):
    losses = {
        "class": torch.nn.MSELoss(),
        "squeezed": lambda out, y: ((out.squeeze() - y) ** 2).mean(),
        "column": lambda out, y: ((out - y[:, None]) ** 2).mean(),
        "broadcast": lambda out, y: ((out - y) ** 2).mean(),
    }
    X = np.random.default_rng(0).normal(size=(30, 2))
    y, x = (X[:, 0] > 0).astype(float), np.array([0.4, 0.1, 0.5])
    problem = hsbench.Problem.from_module(torch.nn.Linear(2, 1).double(), losses[spelling], X, y)
    fitted = X @ x[:2] + x[2]
    assert problem.value(x) == pytest.approx(np.mean((fitted - y) ** 2))
    assert problem._error_rate(x) == pytest.approx(np.mean((fitted > 0.5) != y))


def test_what_is_no_mean_over_the_rows_is_refused(torch):
    X, classes = torch.eye(4), torch.tensor([0, 0, 0, 1])
    weighted, plain = torch.nn.CrossEntropyLoss(weight=torch.tensor([1.0, 9.0])), torch.nn.CrossEntropyLoss()
    for loss, y in [(weighted, classes), (plain, torch.tensor([0, -100, 1, 1]))]:
        with pytest.raises(hsbench.InputError, match="mean over the rows"):
            hsbench.Problem.from_module(torch.nn.Linear(4, 2), loss, X, y)
    summed = {"n": 5, "batch": lambda x, rows: (len(rows) * x @ x, len(rows) * 2 * x)}
    with pytest.raises(hsbench.InputError, match="is not f"):
        hsbench.run(hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, [1.0], **summed), "sgd:step=1")


@pytest.mark.parametrize("kind", ["weighted logits", "probabilities", "squares", "squares of signs", "perceptron"])
def test_a_single_output_is_cut_where_its_loss_implies(kind, torch):
    loss, low, cut = {
        "weighted logits": (torch.nn.BCEWithLogitsLoss(pos_weight=torch.tensor(9.0)), 0, 0),
        "probabilities": (torch.nn.BCELoss(), 0, 0.5),
        "squares": (torch.nn.MSELoss(), 0, 0.5),
        "squares of signs": (torch.nn.MSELoss(), -1, 0),
        "perceptron": (lambda output, y: (-y * output).relu().mean(), -1, 0),
    }[kind]
    model = torch.nn.Sequential(torch.nn.Linear(1, 1), torch.nn.Sigmoid())
    for parameter in model.parameters():
        torch.nn.init.zeros_(parameter).data -= 1
    # Every output is 0.27.
    X, y = torch.zeros(4, 1), torch.tensor([[1.0], [1], [1], [low]])
    problem = hsbench.Problem.from_module(model, loss, X, y, test=(X, y))
    result = hsbench.run(problem, "adgd", measure="test-error", max_iterations=0)
    assert result.measures["test-error"] == (0.75 if cut else 0.25)


def test_a_modules_held_out_frame_is_matched_by_name(torch):
    frame, y = pandas.DataFrame({"a": [1.0, 2], "b": [5.0, -7]}), torch.ones(2, 1)
    model, loss = torch.nn.Linear(2, 1), torch.nn.MSELoss()
    problem = hsbench.Problem.from_module(model, loss, frame, y, test=(frame[["b", "a"]], y))
    result = hsbench.run(problem, "adgd", measure="value", record="test-loss", max_iterations=0)
    assert result.measures["test-loss"] == result.measures["value"]
    with pytest.raises(hsbench.InputError, match="columns of X"):
        hsbench.Problem.from_module(model, loss, frame, y, test=(frame.rename(columns={"b": "c"}), y))


@pytest.mark.parametrize("keeps_sampling", [False, True])
def test_a_method_that_mixes_batches_with_other_work_is_still_measured(keeps_sampling):
    def mixed(oracle, x):
        x = x - oracle.sample(10).gradient(x)
        for i in itertools.cycle(range(len(x))):
            if keeps_sampling:
                oracle.sample(1).value(x)
            x[i] -= oracle.partial(x, i) / oracle.constants.L_i[i]
            yield x

    exact, found = (hsbench.run("classification", mixed, max_cost=200, every=every) for every in (1, None))
    assert exact.status == found.status == "reached"
    assert found.costs["calls"] - exact.costs["calls"] <= (1.1 if keeps_sampling else 0)


def test_against_measures_a_sampling_method_as_its_board_did():
    settings = {"target": 0, "cost": "gradients", "max_cost": 2}
    board = hsbench.compare("classification", "gd", seeds=1, jobs=1, **settings).save("board.jsonl")
    found, _ = hsbench.compare(methods="sgd:batch=1", against=board, jobs=1, out="new")
    assert len(found.gaps) == len(hsbench.run("classification", "sgd:batch=1", **settings).gaps) == 21
