"""`from_module` computes what the user's model computes, or rejects it and names the true cause."""

import numpy as np
import pandas
import pytest
from scipy import sparse

import hsbench

torch = pytest.importorskip("torch")
nn, functional = torch.nn, torch.nn.functional
_GENERATOR = torch.Generator().manual_seed(0)
X, TOKENS = torch.randn(24, 3, generator=_GENERATOR), torch.randint(0, 6, (24, 2), generator=_GENERATOR)
Y = (X[:, 0] * X[:, 1] > 0).long()
LOSS = nn.CrossEntropyLoss()
SHARED = nn.Linear(3, 3)


class Net(nn.Module):
    """Two layers, with the forward pass given as a function of the model and its input."""

    def __init__(self, forward=None, setup=None):
        super().__init__()
        torch.manual_seed(1)
        self.hidden, self.head, self.run = nn.Linear(3, 3), nn.Linear(3, 2), forward
        if setup:
            setup(self)

    def forward(self, inputs):
        return self.run(self, inputs) if self.run else self.head(self.hidden(inputs).tanh())


def assert_agrees(model, loss=LOSS, inputs=X, targets=Y, given=None):
    """Compare with the model itself, at the start and at a point to which its own parameters are then moved."""
    problem = hsbench.Problem.from_module(model, loss, inputs if given is None else given, targets)
    parameters = list(model.eval().parameters())
    for x in (problem.x0, problem.x0 + np.float32(0.3), problem.x0):
        nn.utils.vector_to_parameters(torch.tensor(x), parameters)
        value = loss(model(inputs.clone()), targets.clone())
        parts = torch.autograd.grad(value, parameters, materialize_grads=True)
        gradient = torch.cat([part.to_dense().reshape(-1) for part in parts]).numpy()
        assert problem.value(x) == pytest.approx(value.item(), rel=1e-5)
        assert problem.gradient(x) == pytest.approx(gradient, abs=1e-5)
    assert (
        hsbench.run(problem, "sgd:step=0.1,batch=8", measure="value", max_iterations=3, backend="torch").iterations == 3
    )
    return problem


def through_a_lambda(model):
    model.block = lambda inputs: model.hidden(inputs).tanh()


def through_a_default(model):
    model.block = lambda inputs, layer=model.hidden: layer(inputs).tanh()


def through_a_hook(model):
    model.block = nn.Identity()
    model.block.register_forward_hook(lambda _, inputs, output: model.hidden(output))


def untie(model, inputs):
    model.head.weight.data = model.head.weight.data.clone()
    return model.head(model.hidden(inputs))


def scale_in_place(model, inputs):
    inputs /= 3
    return model.head(inputs)


def scale_unseen(model, inputs):
    inputs.numpy()[:] /= 3
    return model.head(inputs)


def prune(model):
    from torch.nn.utils import prune

    prune.l1_unstructured(model.hidden, "weight", 0.25)


def recur(model):
    model.hidden = nn.GRU(3, 3, 2, dropout=0.5, batch_first=True)


MODELS = {
    **{
        setup.__name__: lambda setup=setup: Net(lambda model, inputs: model.head(model.block(inputs)), setup)
        for setup in (through_a_lambda, through_a_default, through_a_hook)
    },
    **{forward.__name__: lambda forward=forward: Net(forward) for forward in (untie, scale_in_place, scale_unseen)},
    "a first layer in place": lambda: nn.Sequential(nn.LeakyReLU(inplace=True), nn.Linear(3, 2)),
    "pruned": lambda: Net(setup=prune),
    "parametrized": lambda: Net(setup=lambda model: nn.utils.parametrizations.weight_norm(model.hidden)),
    "tied": lambda: nn.Sequential(layer := nn.Linear(3, 3), nn.Tanh(), layer),
    "scripted": lambda: torch.jit.script(nn.Linear(3, 2)),
    "a traced layer": lambda: nn.Sequential(torch.jit.trace(nn.Linear(3, 3), X), nn.Tanh(), nn.Linear(3, 2)),
    "a hook that only looks": lambda: Net(setup=lambda model: model.head.weight.register_hook(lambda g: None)),
    "recurrent": lambda: Net(lambda model, inputs: model.head(model.hidden(inputs[:, None])[0][:, 0]), recur),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_computes_here_what_it_computes_itself(name):
    assert_agrees(MODELS[name]())


@pytest.mark.parametrize("layer", [lambda: nn.Embedding(6, 2, sparse=True), lambda: nn.EmbeddingBag(6, 4, sparse=True)])
def test_a_sparse_gradient_is_made_dense(layer):
    assert_agrees(nn.Sequential(layer(), nn.Flatten(), nn.Linear(4, 2)), inputs=TOKENS)


def test_a_transformer_with_padding_has_the_value_that_it_is_trained_on():
    def encode(model):
        model.embed = nn.Embedding(6, 4)
        model.encoder = nn.TransformerEncoder(nn.TransformerEncoderLayer(4, 2, 8, batch_first=True), 1)

    tokens = torch.cat([TOKENS.clamp(min=1), TOKENS[:, :1] % 2], 1)
    model = Net(lambda own, rows: own.encoder(own.embed(rows), src_key_padding_mask=rows == 0).mean(1), encode)
    assert_agrees(model, inputs=tokens)


def test_a_loss_may_read_the_models_weights_or_change_its_targets():
    model = Net()
    assert_agrees(model, lambda output, y: LOSS(output, y) + model.head.weight.square().sum())
    assert_agrees(Net(), lambda output, y: LOSS(output, y.sub_(1)), targets=Y + 1)


@pytest.mark.parametrize("form", ["tuple", "dict", "distribution"])
def test_an_output_may_have_parts(form):
    wrap, loss = {
        "tuple": (lambda m, s: (m, s), lambda out, y: functional.gaussian_nll_loss(out[0], y, out[1])),
        "dict": (lambda m, s: {"m": m, "s": s}, lambda out, y: functional.gaussian_nll_loss(out["m"], y, out["s"])),
        "distribution": (torch.distributions.Normal, lambda out, y: -out.log_prob(y).mean()),
    }[form]
    model = Net(lambda model, inputs: wrap(model.head(inputs)[:, 0], model.head(inputs)[:, 1].exp()))
    assert_agrees(model, loss, targets=X[:, 0] * 2)


@pytest.mark.parametrize("form", ["floats and booleans", "booleans", "integers", "sparse"])
def test_ordinary_tables_are_inputs(form):
    signs = (X > 0).numpy()
    given = {
        "floats and booleans": pandas.DataFrame({"a": X[:, 0].numpy(), "b": signs[:, 1], "c": signs[:, 2]}),
        "booleans": pandas.DataFrame(signs),
        "integers": 2 * signs.astype(np.uint8),
        "sparse": sparse.csr_array(X.numpy() * signs),
    }[form]
    inputs = torch.tensor(np.array(given.toarray() if form == "sparse" else given, np.float32))
    assert_agrees(Net(), inputs=inputs, given=given)


def count_calls(model, inputs):
    model.calls = getattr(model, "calls", 0) + 1
    return model.head(inputs) * model.calls


def keep_a_view(model):
    model.view = model.hidden.weight.t()


def share(model):
    model.hidden = SHARED


REJECTED = {
    "dropout": (lambda: Net(lambda model, inputs: model.head(functional.dropout(inputs, 0.4))), "random"),
    "noise": (lambda: Net(lambda model, inputs: model.head(inputs + 1e-2 * torch.randn_like(inputs))), "random"),
    "state": (lambda: Net(count_calls), "keeps state"),
    "batch statistics": (
        lambda: nn.Sequential(nn.BatchNorm1d(3, track_running_stats=False), nn.Linear(3, 2)),
        "other rows",
    ),
    "a global layer": (lambda: Net(lambda model, inputs: model.head(SHARED(inputs)), share), "global name.*hidden"),
    "a stored view": (
        lambda: Net(lambda model, inputs: model.head(inputs @ model.view), keep_a_view),
        "view of.*hidden",
    ),
    "rows as a sequence": (
        lambda: Net(lambda model, inputs: model.head(model.hidden(inputs)[0]), recur),
        "batch_first",
    ),
    "max_norm": (
        lambda: Net(
            lambda model, inputs: model.head(
                functional.embedding(inputs[:, 0].gt(0).long(), model.hidden.weight, max_norm=9)
            )
        ),
        "rewrites its parameter hidden.weight",
    ),
    "a clipping hook": (
        lambda: Net(setup=lambda model: model.head.bias.register_hook(lambda g: g.clamp(-9, 9))),
        "hook changes the gradient of the parameter head.bias",
    ),
    "a clipping hook on a layer": (
        lambda: Net(
            lambda model, inputs: model.head(model.hidden(inputs)),
            lambda model: model.head.register_full_backward_hook(lambda _, into, out: (into[0].clamp(-9, 9),)),
        ),
        "backward pass clips",
    ),
    "detached": (lambda: Net(lambda model, inputs: model.head(inputs).detach()), "does not depend"),
    "lazy": (lambda: nn.LazyLinear(2), "lazy layer"),
}


@pytest.mark.parametrize("name", REJECTED)
def test_what_cannot_be_right_is_rejected_for_its_true_cause(name):
    make, cause = REJECTED[name]
    with pytest.raises(hsbench.InputError, match=cause):
        hsbench.Problem.from_module(make(), LOSS, X, Y)


def test_a_column_of_text_is_named():
    with pytest.raises(hsbench.InputError, match=r"X must be one array of numbers.*'red'"):
        hsbench.Problem.from_module(Net(), LOSS, pandas.DataFrame({"a": [1.0], "b": [2], "c": ["red"]}), Y[:1])


@pytest.mark.parametrize("labels", [(0, 1), (1, 2), (-1, 1), (7, 3)])
def test_the_loss_says_which_output_a_label_stands_for(labels):
    model, y = nn.Linear(1, 2), torch.tensor(labels).repeat_interleave(2)
    nn.utils.vector_to_parameters(torch.tensor([-1.0, 1, 0, 0]), model.parameters())
    inputs = torch.tensor([[-1.0], [2.0], [1.0], [2.0]])
    problem = hsbench.Problem.from_module(
        model,
        lambda out, y: LOSS(out, (y == labels[1]).long()),
        inputs,
        y,
        test=(inputs, y),
        validation=(inputs[2:], y[2:]),
    )
    found = hsbench.run(problem, "adgd", measure="test-error", max_iterations=0).measures
    assert (found["test-error"], found["validation-error"]) == (0.25, 0)


@pytest.mark.parametrize("form", ["a tuple", "distances", "one-hot", "soft"])
def test_the_test_error_of_other_classifiers(form):
    classes, model = X.argmax(1), Net(lambda model, inputs: (model.hidden(inputs), model.head(inputs)))
    expected = (model(X)[0].argmax(1) != classes).double().mean().item()
    forward, loss, y = {
        "a tuple": (model.run, lambda out, y: LOSS(out[0], y) + out[1].square().mean(), classes),
        "distances": (lambda own, inputs: -own.hidden(inputs), lambda out, y: LOSS(-out, y), classes),
        "one-hot": (lambda own, inputs: own.hidden(inputs), LOSS, functional.one_hot(classes).float()),
        "soft": (lambda own, inputs: own.hidden(inputs), LOSS, X.softmax(1)),
    }[form]
    problem = hsbench.Problem.from_module(Net(forward), loss, X, y, test=(X, y))
    found = hsbench.run(problem, "adgd", measure="test-error", max_iterations=0).measures["test-error"]
    assert 0 < expected < 1
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("cast", [lambda model, x: model.head(x.float()), lambda model, x: model.head(x).float()])
def test_fit_takes_a_model_that_insists_on_float32(cast):
    problem = hsbench.Problem.from_module(Net(cast), nn.MSELoss(), X, X[:, :2] + 1)
    design = np.c_[X.numpy(), np.ones(24)]
    assert pytest.approx(np.linalg.eigvalsh(design.T @ design / 24)[-1], rel=0.02) == hsbench.fit(problem).L


def test_a_model_with_a_lambda_trains_in_a_study_as_in_a_run():
    problem = hsbench.Problem.from_module(MODELS["through_a_lambda"](), LOSS, X, Y)
    settings = {"measure": "value", "max_iterations": 5}
    (found,) = hsbench.compare({"net": problem}, "adam:step=0.1", seeds=1, jobs=1, **settings)
    assert found.x == pytest.approx(hsbench.run(problem, "adam:step=0.1", **settings).x, rel=1e-5)
    assert (found.x != problem.x0).all()
