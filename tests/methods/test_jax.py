"""optax's optimizers, problems in JAX, and methods that ask the oracle from inside jitted code."""

import functools
import subprocess
import sys
import time

import numpy as np
import pytest
from conftest import write

import hsbench

jax, optax = pytest.importorskip("jax"), pytest.importorskip("optax")
jnp = jax.numpy
# JAX warns of every fork, also of one that at once starts another program.
pytestmark = pytest.mark.filterwarnings("ignore:os.fork")
WEIGHTS = np.array([1.0, 3.0, 0.2])


def in_jax(**more):
    return hsbench.Problem.from_jax(lambda x: WEIGHTS @ (jnp.cosh(x) - 1), [1, -2, 3], f_star=0, **more)


def in_numpy(asked=None):
    def note(kind, answer):
        asked is None or asked.append(kind)
        return answer

    value, gradient = (lambda x: note("f", WEIGHTS @ (np.cosh(x) - 1))), (lambda x: note("g", WEIGHTS * np.sinh(x)))
    return hsbench.Problem.from_functions(value, gradient, [1, -2, 3], f_star=0)


PROBLEMS = pytest.mark.parametrize("problem", [in_jax, in_numpy])


@pytest.mark.parametrize("problem", ["classification", "classification:loss=softmax"])
def test_optaxs_adam_follows_ours(problem):
    hsbench.optax_method("theirs", optax.adam, learning_rate=0.1, batch=20)
    ours, theirs = (
        hsbench.run(problem, m, max_iterations=40) for m in ("adam:step=0.1,beta1=0.8,batch=20", "theirs:b1=0.8")
    )
    assert (theirs.x, theirs.calls) == (pytest.approx(ours.x, abs=1e-12), ours.calls)
    assert not jax.config.jax_enable_x64


@PROBLEMS
def test_optaxs_lbfgs_takes_its_own_steps_and_pays_for_its_search(problem):
    with jax.enable_x64(True):
        f, optimizer = (lambda x: WEIGHTS @ (jnp.cosh(x) - 1)), optax.lbfgs()
        x = jnp.array([1.0, -2, 3])
        state, evaluations = optimizer.init(x), 1

        @jax.jit
        def update(x, state):
            value, g = optax.value_and_grad_from_state(f)(x, state=state)
            return optimizer.update(g, state, x, value=value, grad=g, value_fn=f)

        for _ in range(6):
            updates, state = update(x, state)
            x, evaluations = x + updates, evaluations + int(optax.tree_utils.tree_get(state, "num_linesearch_steps"))
    hsbench.optax_method("theirs", optax.lbfgs)
    result = hsbench.run(problem(), "theirs", target=0, max_iterations=6, repeats=1)
    assert result.x == pytest.approx(np.asarray(x), rel=1e-9)
    assert (result.status, result.calls.value, result.calls.gradient) == ("budget", evaluations, evaluations)


@PROBLEMS
@pytest.mark.parametrize("calls", [3, 4, 9])
def test_a_budget_that_ends_inside_a_line_search_is_no_error(problem, calls, capfd):
    hsbench.optax_method("theirs", optax.lbfgs)
    result = hsbench.run(problem(), "theirs", max_calls=calls)
    assert (result.status, result.calls.total) == ("budget", calls)
    assert np.isfinite(result.gaps).all()
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("optimizer", "reads_values"),
    [
        (optax.sgd(0.05, momentum=0.5), False),
        (optax.polyak_sgd, True),
        (functools.partial(optax.contrib.schedule_free_sgd, 0.1), False),
        (optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(20)), True),
        (lambda rate=0.05: optax.inject_hyperparams(optax.sgd)(optax.linear_schedule(rate, 0.2, 10)), False),
    ],
)
def test_other_optimizers_converge_and_pay_for_values_only_if_they_read_them(optimizer, reads_values):
    hsbench.optax_method("theirs", optimizer)
    result = hsbench.run(in_numpy(), "theirs", target=1e-4, max_calls=5000)
    assert (result.status, result.calls.value > 0) == ("reached", reads_values), result.message


def test_an_optax_function_given_as_a_method_points_to_optax_method():
    for given in (optax.adam, optax.adam(0.1)):
        with pytest.raises(hsbench.InputError, match="optax_method"):
            hsbench.run("chain-cosh", given)


@PROBLEMS
@pytest.mark.parametrize("stores", [False, True])
def test_a_backtracking_search_pays_for_no_gradient_at_a_point_that_it_rejects(problem, stores):
    search = optax.scale_by_backtracking_linesearch(30, store_grad=stores)
    hsbench.optax_method("theirs", optax.chain(optax.sgd(8.0), search))
    calls = hsbench.run(problem(), "theirs", target=0, max_iterations=5).calls
    assert calls.gradient == 5 + stores < calls.value - 5


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_a_mask_finds_parameters_by_their_names(library):
    if library == "jax":
        problem = hsbench.Problem.from_jax(lambda p: p["weight"].sum() + p["bias"], {"weight": [1, 2], "bias": 3})
        is_weight = [0, 1, 1]
    else:
        nn = pytest.importorskip("torch").nn
        problem = hsbench.Problem.from_module(nn.Linear(2, 1), nn.MSELoss(), np.eye(2), [1.0, 2.0])
        is_weight = [1, 1, 0]
    hsbench.optax_method(
        "theirs", optax.multi_transform({0: optax.set_to_zero(), 1: optax.sgd(0.1)}, {"weight": 1, "bias": 0})
    )
    moved = hsbench.run(problem, "theirs", measure="value", max_iterations=1).x
    assert moved == pytest.approx(problem.x0 - 0.1 * np.array(is_weight) * problem.gradient(problem.x0))


def stepwise(oracle, x):
    step = jax.jit(lambda x: x - 0.05 * oracle.gradient(x))
    while True:
        x = step(x)
        yield hsbench.Step(x, eta=jnp.asarray(0.05))


def by_autodiff(oracle, x):
    step = jax.jit(lambda x: x - 0.05 * jax.grad(oracle.value)(x))
    while True:
        yield (x := step(x))


def eager(oracle, x):
    x = jnp.asarray(x)
    while True:
        yield (x := x.at[:].add(-0.05 * oracle.gradient(x)))


def compiled_whole(oracle, x):
    def body(x):
        oracle.report(x := x - 0.05 * oracle.gradient(x))
        return x

    jax.jit(lambda x: jax.lax.while_loop(lambda x: jnp.linalg.norm(x) > 0, body, x))(x)


@PROBLEMS
@pytest.mark.parametrize("method", [stepwise, by_autodiff, eager, compiled_whole])
def test_each_query_of_jitted_code_is_counted(method, problem):
    def plain(oracle, x):
        while True:
            yield (x := x - 0.05 * oracle.gradient(x))

    expected, found = (hsbench.run(problem(), own, target=1e-2) for own in (plain, method))
    assert (found.status, found.iterations, found.calls.gradient) == ("reached", *[expected.iterations] * 2)
    assert found.gaps == pytest.approx(expected.gaps, rel=1e-4)
    assert hsbench.run(problem(), method, max_calls=10).status == "budget"


def test_a_loop_that_ignores_nan_still_ends_at_its_budget():
    def endless(oracle, x):
        yield jax.lax.while_loop(lambda x: True, lambda x: x - oracle.gradient(x), x)

    assert hsbench.run(in_numpy(), endless, max_calls=5).status == "budget"


def test_what_goes_wrong_inside_jitted_code_keeps_its_status():
    def newton(oracle, x):
        yield jax.jit(lambda x: x - oracle.hessian_vector(x, x))(x)

    def frozen(oracle, x):
        yield jax.jit(lambda x: x - oracle.sample(5).gradient(x))(x)

    assert hsbench.run(in_numpy(), newton).status == "skipped"
    assert "query it outside jit" in hsbench.run("classification", frozen).message


def test_compilation_is_not_timed():
    def slow_to_trace(oracle, x):
        @jax.jit
        def step(x):
            time.sleep(0.5)
            return x - 0.05 * oracle.gradient(x)

        yield step(x)

    # The margin is that of the sleep, and so does not depend on the machine's speed.
    assert all(hsbench.run(in_numpy(), slow_to_trace, repeats=repeats).seconds < 0.5 for repeats in (None, 1))


def test_a_jax_problem_has_float64_derivatives_without_64_bit_mode():
    problem, x, v = in_jax(), np.array([0.1, 0.2, 0.3]), np.array([1.0, -1, 2])
    assert problem.value(x) == pytest.approx(WEIGHTS @ (np.cosh(x) - 1), rel=1e-13)
    assert problem.gradient(x) == pytest.approx(WEIGHTS * np.sinh(x), rel=1e-14)
    assert problem.hessian_vector(x, v) == pytest.approx(WEIGHTS * np.cosh(x) * v, rel=1e-14)
    assert hsbench.Problem.from_jax(jnp.sum, jnp.ones(2)).x0.dtype == np.float32


def test_a_pytree_with_a_penalty_is_a_problem_in_a_study():
    def f(tree):
        return ((tree["W"] - 3) ** 2).sum() / 2 + (tree["b"] - 0.5) ** 2 / 2

    problem = hsbench.Problem.from_jax(
        f,
        {"W": np.zeros((2, 2)), "b": 0.0},
        penalty=lambda tree: sum(abs(leaf).sum() for leaf in jax.tree.leaves(tree)),
        prox=lambda tree, step: jax.tree.map(lambda leaf: leaf - leaf.clip(-step, step), tree),
        L=1,
    )
    (result,) = hsbench.compare({"tree": problem}, "ista", seeds=1, jobs=1)
    assert (result.status, result.x) == ("reached", pytest.approx([2, 2, 2, 2, 0]))


def test_an_optax_optimizer_is_tracked_and_runs_in_a_study():
    test = """
        import hsbench, optax

        hsbench.optax_method("mine", optax.adam, learning_rate={})

        def test_mine(convergence):
            result = convergence("chain-cosh:d=4", "mine", target=1e-3)
            (stored,) = hsbench.compare("chain-cosh:d=4", "mine", target=1e-3, seeds=1, jobs=1)
            assert stored.calls == result.calls
    """
    for rate, flags, code in [(0.1, ["--hsbench-update"], 0), (0.1, [], 0), (0.01, [], 1)]:
        write("test_mine.py", test.format(rate))
        done = subprocess.run([sys.executable, "-B", "-m", "pytest", "-q", *flags], capture_output=True, text=True)
        assert done.returncode == code, done.stdout
    assert "regression" in done.stdout


@pytest.mark.parametrize(
    "wrap",
    [
        lambda inner: optax.chain(optax.clip_by_global_norm(1e9), inner),
        lambda inner: optax.apply_if_finite(inner, 3),
        lambda inner: optax.partition({"all": inner, "none": optax.sgd(1.0)}, {"a": "all", "b": "none"}),
    ],
)
def test_a_wrapped_schedule_free_optimizer_is_measured_at_its_evaluation_point(wrap):
    problem = hsbench.Problem.from_jax(lambda p: jnp.cosh(p["a"]).sum() + p["b"] ** 2, {"a": [3.0, 1.0], "b": 0.0})
    hsbench.optax_method("bare", optax.contrib.schedule_free_adamw(0.1))
    hsbench.optax_method("wrapped", wrap(optax.contrib.schedule_free_adamw(0.1)))
    bare, wrapped = (hsbench.run(problem, name, measure="value", max_iterations=20).x for name in ("bare", "wrapped"))
    assert wrapped == pytest.approx(bare, rel=1e-6)
