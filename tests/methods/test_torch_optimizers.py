"""`torch_method` does what torch's own training loop does."""

import functools
import subprocess
import sys
import warnings

import numpy as np
import pytest

import hsbench

torch = pytest.importorskip("torch")
CENTRE = np.array([3.0, -4.0])
_GENERATOR = torch.Generator().manual_seed(0)
X = torch.randn(24, 6, generator=_GENERATOR, dtype=torch.float64)
Y = (X[:, 0] * X[:, 1] > 0).long()
LOSS = torch.nn.CrossEntropyLoss()


def network():
    torch.manual_seed(0)
    return torch.nn.Sequential(torch.nn.Linear(6, 4), torch.nn.Tanh(), torch.nn.Linear(4, 2)).double()


def bowl():
    return hsbench.Problem.from_functions(lambda x: (x - CENTRE) @ (x - CENTRE) / 2, lambda x: x - CENTRE, [0, 0])


def steps(spec, count, problem=None):
    result = hsbench.run(problem or bowl(), spec, measure="value", max_iterations=count)
    assert result.status == "budget", result.message
    return result


def plain_loop(make, count, use_closure=False, schedule=None):
    """Return the parameters after torch's own loop."""
    model = network()
    made = make(model)
    optimizers = made if isinstance(made, list) else [made]
    after_step = schedule and schedule(optimizers[0])

    def closure():
        model.zero_grad()
        with torch.enable_grad():
            loss = LOSS(model(X), Y)
            loss.backward()
        return loss.detach()

    for _ in range(count):
        loss = closure()
        for optimizer in optimizers:
            optimizer.step(closure) if use_closure else optimizer.step()
        after_step and after_step(loss)
    return torch.nn.utils.parameters_to_vector(model.parameters()).detach().numpy()


def assert_follows_the_loop(factory, count=8, use_closure=False, **defaults):
    hsbench.torch_method("theirs", factory, **defaults)
    result = steps("theirs", count, hsbench.Problem.from_module(network(), LOSS, X, Y))
    expected = plain_loop(lambda model: factory(list(model.parameters()), **defaults), count, use_closure)
    assert result.x == pytest.approx(expected, rel=1e-9, abs=1e-12)
    return result


REAL = (
    "AdaBelief AdaBound Adan AdaFactor CAME DAdaptAdam DiffGrad Lamb LARS Lion MADGRAD Prodigy Ranger Shampoo SOAP Yogi"
)


@pytest.mark.parametrize("name", REAL.split())
def test_a_class_of_pytorch_optimizer_takes_its_own_steps_for_one_gradient_each(name):
    import pytorch_optimizer

    result = assert_follows_the_loop(getattr(pytorch_optimizer, name))
    assert (result.calls.gradient, result.calls.value) == (8, 0)


def test_real_wrappers_and_closures_take_their_own_steps():
    import pytorch_optimizer as real

    assert_follows_the_loop(lambda params: real.Lookahead(torch.optim.Adam(params, 0.1), k=3))
    sam = assert_follows_the_loop(lambda params: real.SAM(params, torch.optim.SGD, rho=0.5, lr=0.1), use_closure=True)
    assert (sam.calls.gradient, sam.calls.value) == (16, 0)
    polyak = assert_follows_the_loop(lambda params: real.AliG(params, max_lr=0.5), use_closure=True)
    assert (polyak.calls.gradient, polyak.calls.value) == (8, 8)


class Late(torch.optim.SGD):
    """Plain steps at first; later Polyak's steps, or with `looks_ahead` the gradient of a point ahead."""

    def __init__(self, params, looks_ahead=False, zeroes=False):
        super().__init__(params, lr=0.1)
        self.count, self.looks_ahead, self.zeroes = 0, looks_ahead, zeroes

    @torch.no_grad()
    def step(self, closure=None):
        params, self.count = self.param_groups[0]["params"], self.count + 1
        if self.count > 5 and self.looks_ahead:
            moves = [0.5 * p.grad for p in params]
            torch._foreach_add_([p.data for p in params], moves)
            closure()
            torch._foreach_sub_([p.data for p in params], moves)
        elif closure:
            if self.zeroes:
                self.zero_grad(set_to_none=False)
            loss = closure()
            if self.count > 5 and loss is not None:
                self.param_groups[0]["lr"] = float(loss / sum((p.grad**2).sum() for p in params)) / 100
        torch._foreach_add_(params, [p.grad for p in params], alpha=-self.param_groups[0]["lr"])


@pytest.mark.parametrize(
    ("options", "gradients", "values"), [({}, 8, 3), ({"zeroes": True}, 8, 3), ({"looks_ahead": True}, 11, 0)]
)
def test_an_optimizer_that_changes_its_ways_late_pays_for_what_it_uses(options, gradients, values):
    result = assert_follows_the_loop(Late, use_closure=True, **options)
    assert (result.calls.gradient, result.calls.value) == (gradients, values)


@pytest.mark.parametrize("place", ["hook", "subclass"])
def test_clipping_before_the_step_is_kept(place):
    class Clipping(torch.optim.SGD):
        def step(self, closure=None):
            torch.nn.utils.clip_grad_norm_(self.param_groups[0]["params"], 0.01)
            return super().step(closure)

    def hooked(params):
        optimizer = Late(params)
        optimizer.count = -100
        optimizer.register_step_pre_hook(lambda *_: torch.nn.utils.clip_grad_norm_(params, 0.01) and None)
        return optimizer

    assert_follows_the_loop(hooked if place == "hook" else functools.partial(Clipping, lr=1.0))


@pytest.mark.parametrize("optimizer", [functools.partial(torch.optim.SGD, lr=0.1, weight_decay=0.1), Late])
@pytest.mark.parametrize("change", ["hook", "hook after accumulation", "frozen"])
def test_what_is_done_to_the_parameters_is_kept(change, optimizer):
    def changed(params):
        if change == "hook":
            params[0].register_hook(lambda g: g.clamp(-0.002, 0.002))
        elif change == "frozen":
            params[0].requires_grad_(False)
        else:
            params[0].register_post_accumulate_grad_hook(lambda p: [p.grad.mul_(3), None][1])
        return optimizer(params[1:] if optimizer is Late and change == "frozen" else params)

    assert_follows_the_loop(changed, use_closure=True)


def test_an_optimizer_that_moves_before_it_asks_pays_only_for_its_closure():
    class Ahead(torch.optim.SGD):
        @torch.no_grad()
        def step(self, closure=None):
            self.zero_grad()
            torch._foreach_mul_(self.param_groups[0]["params"], 0.9)
            closure()
            super().step()

    assert assert_follows_the_loop(Ahead, use_closure=True, lr=0.1).calls.gradient == 8


def test_a_schedulers_loss_does_not_make_the_closures_loss_count():
    from pytorch_optimizer import SAM

    plateau = torch.optim.lr_scheduler.ReduceLROnPlateau
    hsbench.torch_method("theirs", lambda params: SAM(params, torch.optim.SGD, lr=0.1), scheduler=plateau)
    assert steps("theirs", 8).calls[:2] == (8, 16)


def test_an_optimizer_may_call_backward_itself():
    class Own(torch.optim.SGD):
        def step(self, closure):
            self.zero_grad()
            closure().backward()
            super().step()

    hsbench.torch_method("own", Own, lr=0.5)
    assert steps("own", 2).x == pytest.approx(0.75 * CENTRE)


def test_parameter_groups_and_a_pair_of_optimizers():
    def grouped(params):
        return torch.optim.AdamW([{"params": params[:2], "lr": 0.1}, {"params": params[2:], "weight_decay": 0.5}])

    def paired(params):
        matrices, others = ([p for p in params if (p.ndim == 2) is wanted] for wanted in (True, False))
        return [getattr(torch.optim, "Muon", torch.optim.Adam)(matrices, lr=0.05), torch.optim.AdamW(others, lr=0.01)]

    assert_follows_the_loop(grouped)
    assert assert_follows_the_loop(paired).calls.gradient == 8


def test_a_function_can_choose_parameters_by_name():
    hsbench.torch_method(
        "head", lambda named_parameters: torch.optim.SGD([p for n, p in named_parameters if n[0] == "2"])
    )
    result = steps("head", 5, hsbench.Problem.from_module(network(), LOSS, X, Y))
    assert result.x == pytest.approx(plain_loop(lambda model: torch.optim.SGD(model[2].parameters()), 5))


@pytest.mark.parametrize("kind", ["torch's", "own", "counting"])
def test_a_scheduler_gets_the_metric_that_it_takes(kind):
    class Own:
        def __init__(self, optimizer):
            self.group = optimizer.param_groups[0]

        def step(self, score):
            self.group["lr"] = float(score)

    class Counting(Own):
        def step(self, epoch, metric=None):
            self.group["lr"] = float(metric) / epoch

    plateau = functools.partial(torch.optim.lr_scheduler.ReduceLROnPlateau, patience=0, threshold=0.5)
    make = {"torch's": plateau, "own": Own, "counting": Counting}[kind]

    def by_hand(optimizer):
        scheduler, counts = make(optimizer), iter(range(1, 9))
        return lambda loss: scheduler.step(*([next(counts)] if kind == "counting" else []), loss)

    hsbench.torch_method("scheduled", torch.optim.SGD, lr=0.5, scheduler=make)
    result = steps("scheduled", 6, hsbench.Problem.from_module(network(), LOSS, X, Y))
    assert result.x == pytest.approx(plain_loop(lambda m: torch.optim.SGD(m.parameters(), 0.5), 6, schedule=by_hand))
    assert result.calls.value == 6


@pytest.mark.parametrize("place", ["default", "partial", "closure"])
def test_a_rate_that_is_a_tensor_starts_afresh_in_each_run(place):
    rate, decay = torch.tensor(0.3), functools.partial(torch.optim.lr_scheduler.ExponentialLR, gamma=0.7)
    factories = {"partial": functools.partial(torch.optim.SGD, lr=rate), "closure": lambda p: torch.optim.SGD(p, rate)}
    hsbench.torch_method(
        "decayed", factories.get(place, torch.optim.SGD), scheduler=decay, **{"lr": rate} if place == "default" else {}
    )
    assert steps("decayed", 5).x.tolist() == steps("decayed", 5).x.tolist()
    assert rate == torch.tensor(0.3)


@pytest.mark.parametrize("option", ["nesterov=no", "foreach=off", "maximize=False_"])
def test_a_switch_takes_no_word_that_would_count_as_true(option):
    hsbench.torch_method("mine", torch.optim.SGD, lr=0.1, momentum=0.9)
    with pytest.raises(hsbench.InputError, match="must be true or false"):
        steps(f"mine:{option}", 1)
    assert (
        steps("mine:nesterov=1", 3).x.tolist()
        == steps("mine:nesterov=true", 3).x.tolist()
        != steps("mine", 3).x.tolist()
    )


def test_an_optimizer_given_as_a_method_points_to_torch_method():
    for given in (
        torch.optim.Adam,
        functools.partial(torch.optim.Adam, lr=1),
        torch.optim.Adam(network().parameters()),
    ):
        with pytest.raises(hsbench.InputError, match="torch_method"), warnings.catch_warnings(action="ignore"):
            hsbench.run("classification", given)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("cudnn.deterministic", True),
        ("cudnn.allow_tf32", False),
        ("cuda.matmul.allow_tf32", True),
        ("cuda.matmul.fp32_precision", "tf32"),
        ("cudnn.conv.fp32_precision", "ieee"),
        ("fp32_precision", "ieee"),
    ],
)
def test_a_switch_of_torch_reaches_a_studys_trials(path, value):
    if "fp32" in path and not hasattr(torch.backends, "fp32_precision"):
        pytest.skip("this release of torch lacks the switch")
    script = f"""
import torch, hsbench
torch.backends.{path} = {value!r}

def peek(oracle, x):
    yield 0 * x + (torch.backends.{path} == {value!r})

(trial,) = hsbench.compare("chain-cosh:d=1", peek, seeds=1, jobs=1)
assert trial.x == 1, trial
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_schedule_free_closure_is_charged_only_for_its_calls():
    import schedulefree

    hsbench.torch_method("theirs", schedulefree.AdamWScheduleFreeClosure, lr=0.1)
    assert steps("theirs", 20).calls.gradient == 20


def test_a_wrapped_schedule_free_optimizer_is_measured_at_its_evaluation_point():
    import schedulefree
    from pytorch_optimizer import Lookahead

    hsbench.torch_method("bare", schedulefree.AdamWScheduleFree, lr=0.1)
    hsbench.torch_method("wrapped", lambda params: Lookahead(schedulefree.AdamWScheduleFree(params, lr=0.1), k=99))
    assert steps("wrapped", 10).x == pytest.approx(steps("bare", 10).x, rel=1e-12)


def test_a_required_closure_sets_the_gradients_anew_after_a_hook():
    def clipped_lbfgs(params):
        optimizer = torch.optim.LBFGS(params, max_iter=4, line_search_fn="strong_wolfe")
        optimizer.register_step_pre_hook(lambda *_: torch.nn.utils.clip_grad_value_(params, 1e-3))
        return optimizer

    assert_follows_the_loop(clipped_lbfgs, count=3, use_closure=True)
