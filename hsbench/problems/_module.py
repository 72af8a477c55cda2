"""A torch module, a loss and data, as a finite sum over the module's parameters."""

import contextlib
import copy
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from hsbench.core._arrays import Array, read
from hsbench.core._backends import backend_of, import_torch
from hsbench.core._batches import Objective, Uploads, in_blocks
from hsbench.core._errors import InputError, one_line
from hsbench.core._problem import Problem, set_traits, traits
from hsbench.core._spec import NonNegative, checked
from hsbench.problems._autograd import times_hessian
from hsbench.problems._module_probes import Probe
from hsbench.problems._torch_copy import moved_copy, reject_gradient_hooks


def from_module(
    model: Any,
    loss: Any,
    X: Any,
    y: Any,
    lam: float = 0.0,
    test: Any = None,
    *,
    validation: Any = None,
    **constants: Any,
) -> Problem:
    """Return the mean loss of a torch model on some rows, plus (λ/2)‖x‖², as a function of its parameters x.

    Args:
        model: a `torch.nn.Module`. A copy in eval mode is used, so yours stays as it is.
        loss: `loss(model(X), y)`, which must be a mean over the rows.
        X: the inputs, one row for each example.
        y: their targets.
        lam: λ, the weight of the regulariser.
        test: a pair (X, y) of held-out data, for the measures test-loss and test-error.
        validation: another such pair, on which a grid is tuned.
        **constants: as for `Problem`. Unless f is convex, it has a gap only if f_star is given.

    Raises:
        InputError: if the model, the loss and the data do not fit together.

    Example:
        >>> import hsbench, torch
        >>> X = torch.eye(3)
        >>> problem = hsbench.Problem.from_module(torch.nn.Linear(3, 1), torch.nn.MSELoss(), X, [1.0, 2.0, 3.0])
        >>> hsbench.run(problem, "adam:batch=2", measure="value", max_iterations=5).iterations
        5
    """
    return ModuleProblem(model, loss, X, y, lam, {"test": test, "validation": validation}, **constants)


class _Network:
    """A copy of a model and its loss in eval mode, since dropout or a batch's statistics would make f no function."""

    def __init__(self, model: Any, loss: Any, where: Any) -> None:
        torch = import_torch()
        self.model, self.loss = moved_copy(model, loss, where)
        self.model.eval()
        for layer in self.model.modules():
            if isinstance(layer, torch.nn.RNNBase):
                # cuDNN differentiates a recurrent layer only in training mode, which differs by its dropout alone.
                layer.training, layer.dropout = True, 0.0
        self.parameters = [p for p in self.model.parameters() if p.requires_grad]
        self.flat = torch.cat([p.detach().reshape(-1) for p in self.parameters])
        self._start, self._addresses = self.flat.clone(), list[int]()

    def __getstate__(self) -> dict[str, Any]:
        # The parameters hold the last point that was asked for, which must not make this look like another problem.
        self.set(self._start)
        return vars(self) | {"_addresses": []}

    def pieces(self, vector: Any) -> list[Any]:
        parts = vector.split([p.numel() for p in self.parameters])
        return [part.view(p.shape) for part, p in zip(parts, self.parameters, strict=True)]

    def set(self, x: Any) -> None:
        # The parameters are views of one vector, so that one copy sets them all. Pickling or the model may untie them.
        if [p.data_ptr() for p in self.parameters] != self._addresses:
            for parameter, piece in zip(self.parameters, self.pieces(self.flat), strict=True):
                parameter.data = piece
            self._addresses = [p.data_ptr() for p in self.parameters]
        self.flat.copy_(x)


class ModuleProblem(Problem):
    # Whether the model or the loss changes its data in place, and so must get copies.
    _changes_data = True

    def __init__(self, model: Any, loss: Any, X: Any, y: Any, lam: float, held_out: Any, **constants: Any) -> None:
        torch = import_torch()
        trained = (
            {name: p for name, p in model.named_parameters() if p.requires_grad}
            if isinstance(model, torch.nn.Module)
            else {}
        )
        if not trained:
            raise InputError("model must be a torch.nn.Module with parameters to train")
        if any(p.is_complex() for p in trained.values()):
            raise InputError("the model has complex parameters; keep their real and imaginary parts as real ones")
        for name, parameter in trained.items():
            reject_gradient_hooks(name, parameter)
        is_double = any(p.dtype == torch.float64 for p in trained.values())
        where = torch.empty(
            0, dtype=torch.float64 if is_double else torch.float32, device=next(iter(trained.values())).device
        )
        self._network, self._lam = _Network(model, loss, where), checked("lam", lam, NonNegative)
        super().__init__(self._network.flat, **constants)
        set_traits(self, shapes=tuple(tuple(p.shape) for p in trained.values()), names=tuple(trained))
        self._take(X, y, {id(p): name for name, p in trained.items()})
        set_traits(self, is_convex=self._probe().seems_convex())
        parts = {}
        for name, pair in ((name, pair) for name, pair in held_out.items() if pair is not None):
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError(f"{name} must be a pair (X, y)")
            parts[name] = copy.copy(self)
            parts[name]._lam = 0.0
            parts[name]._take(_in_the_order_of(X, pair[0]), pair[1], {})
        set_traits(self, held_out=parts.get("test"), validation=parts.get("validation"))

    def _probe(self) -> Probe:
        return Probe(self._output, self._loss, self._tensor(self.x0), self._X, self._y)

    def _take(self, X: Any, y: Any, originals: dict[int, str]) -> None:
        """Adopt some rows, and reject them unless the model and the loss make a finite sum of them."""
        flat, self._uploads, self._changes_data = self._network.flat, Uploads(), True
        self._X, self._y = (_cast(_as_tensor(name, data), flat) for name, data in (("X", X), ("y", y)))
        if len(self._X) != len(self._y) or not len(self._X):
            raise InputError(f"X has {len(self._X)} rows and y has {len(self._y)}; give a target for each row")
        set_traits(self, rows=len(self._X))
        try:
            output = self._first_output()
            if import_torch().is_tensor(output) and output.numel() == 1:
                # The targets keep their shape, unless the loss would broadcast them against a column of outputs.
                self._y = self._y.to(flat.dtype)
                if self._probe().broadcasts():
                    self._y = self._y.reshape(-1, *output.shape[1:])
            self._require_fixed_parameters()
            self._probe().require_a_function()
            self._probe().require_none_of(originals)
            self._probe().require_a_mean()
            self._probe().require_unclipped_gradients(self._network.parameters)
            self._changes_data = self._does_change_data()
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"loss(model(X), y) fails: {one_line(error)}") from error

    def _first_output(self) -> Any:
        """Return an output. Whole numbers may be tokens, and become floats only if the model needs that."""
        x0 = self._tensor(self.x0)
        try:
            output = self._output(x0, self._X[[0, 0]])
        except (RuntimeError, TypeError):
            if self._X.is_floating_point():
                raise
            self._X = self._X.to(x0.dtype)
            output = self._output(x0, self._X[[0, 0]])
        return self._output(x0, self._X[:1]) if import_torch().is_tensor(output) and output.numel() == 2 else output

    def _require_fixed_parameters(self) -> None:
        """Reject a model that rewrites its parameters. It is tried far away, where a bound on them would bite."""
        probe, network = self._probe(), self._network
        far = probe.moved_start(1000, np.random.default_rng(0))
        # A model may refuse such a point, as one that makes a distribution does.
        with contextlib.suppress(RuntimeError, ValueError):
            self._output(far, self._X[probe.rows()])
        for name, parameter, piece in zip(traits(self).names, network.parameters, network.pieces(far), strict=True):
            if not parameter.equal(piece):
                raise InputError(
                    f"the model rewrites its parameter {name} when it is called, as an Embedding with max_norm does, "
                    "so the loss is no function of the parameters"
                )

    def _does_change_data(self) -> bool:
        torch, rows = import_torch(), self._probe().rows()
        X, y = self._X[rows], self._y[rows]
        versions = X._version, y._version
        with torch.no_grad():
            self._network.loss(self._network.model(X), y)
        is_same = all(torch.equal(*(t.nan_to_num() for t in pair)) for pair in ((X, self._X[rows]), (y, self._y[rows])))
        return versions != (X._version, y._version) or not is_same

    def _placed(self, template: Array) -> Self:
        torch, placed = import_torch(), super()._placed(template)
        # On NumPy's back end the model stays on its own device, which its code may name.
        is_numpy = isinstance(template, np.ndarray)
        where = torch.from_numpy(template).to(self._network.flat.device) if is_numpy else template
        key = str(where.device), where.dtype
        if key != (str(self._network.flat.device), self._network.flat.dtype):
            if key not in self._uploads:
                network = _Network(self._network.model, self._network.loss, where)
                self._uploads[key] = network, _cast(self._X, where), _cast(self._y, where)
            placed._network, placed._X, placed._y = self._uploads[key]
        return placed

    def _batch(self, rows: Array) -> Objective:
        return next(self._gathered([rows]))

    def _batches(self, stream: Iterator[Array]) -> Iterator[Objective]:
        if self._X.is_cpu:
            return super()._batches(stream)
        return (batch for block in in_blocks(stream) for batch in self._gathered(block))

    def _gathered(self, block: Sequence[Array]) -> Iterator[Objective]:
        indices = (
            map(import_torch().from_numpy, block) if self._X.is_cpu else backend_of(self._X).upload(block, self._X)
        )
        for chosen in indices:
            batch = object.__new__(ModuleProblem)
            vars(batch).update(vars(self))
            batch._X, batch._y = self._X.index_select(0, chosen), self._y.index_select(0, chosen)
            yield batch

    def _tensor(self, x: Array) -> Any:
        flat = self._network.flat
        return import_torch().as_tensor(x, dtype=flat.dtype, device=flat.device)

    def _output(self, x: Any, X: Any) -> Any:
        self._network.set(x)
        # Without gradients, some of torch's layers compute another function: a transformer zeroes padded positions.
        with import_torch().enable_grad():
            return self._network.model(X.clone() if self._changes_data else X)

    def _loss(self, output: Any, y: Any) -> Any:
        return self._network.loss(output, y.clone() if self._changes_data else y)

    def _with_ridge(self, loss: Any, x: Any) -> float:
        if not self._lam:
            return loss.item()
        mean, square = read(loss.detach().reshape(()).to(x.dtype), x @ x)
        return mean + self._lam / 2 * square

    def _joined(self, parts: Sequence[Any], ridge_of: Any, like_x: Array) -> Array:
        whole = import_torch().cat([(part.to_dense() if part.is_sparse else part).reshape(-1) for part in parts])
        if self._lam:
            whole.add_(ridge_of, alpha=self._lam)
        return whole.cpu().numpy() if isinstance(like_x, np.ndarray) else whole

    def value(self, x: Array) -> float:
        x = self._tensor(x)
        with import_torch().no_grad():
            return self._with_ridge(self._loss(self._output(x, self._X), self._y), x)

    def _loss_and_gradient(self, x: Array) -> tuple[Any, Any, Array]:
        torch, flat = import_torch(), self._tensor(x)
        with torch.enable_grad():
            loss = self._loss(self._output(flat, self._X), self._y)
            parts = torch.autograd.grad(loss, self._network.parameters, materialize_grads=True)
        return loss, flat, self._joined(parts, flat, x)

    def gradient(self, x: Array) -> Array:
        return self._loss_and_gradient(x)[2]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        loss, flat, g = self._loss_and_gradient(x)
        return self._with_ridge(loss, flat), g

    def hessian_vector(self, x: Array, v: Array) -> Array:
        flat, direction, network = self._tensor(x), self._tensor(v), self._network
        parts = times_hessian(
            lambda: self._loss(self._output(flat, self._X), self._y), network.parameters, network.pieces(direction)
        )
        return self._joined(parts, direction, x)

    def _error_rate(self, x: Array) -> float:
        with import_torch().no_grad():
            return self._probe().error_rate(self._output(self._tensor(x), self._X))


def _in_the_order_of(train: Any, test: Any) -> Any:
    """Return `test` with its columns in the order of `train`, if both are data frames."""
    from hsbench.data._dataset import column_order

    names, own = (list(getattr(frame, "columns", ())) for frame in (train, test))
    if names == own or not {*names} & {*own}:
        return test
    if column_order(own, names) is None:
        raise InputError("the test data must have the columns of X, each once")
    return test[names]


def _as_tensor(name: str, data: Any) -> Any:
    """Return a new tensor from a tensor, an array, a sparse matrix, a frame or nested lists."""
    torch = import_torch()
    if torch.is_tensor(data):
        return data.detach().to_dense().clone()
    try:
        array = np.array(data.toarray() if hasattr(data, "toarray") else data)
        # A frame of several types, as from get_dummies, gives an array of objects.
        return torch.from_numpy(array.astype(float) if array.dtype.kind in "OUS" else array)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{name} must be one array of numbers, with a row for each example: {one_line(error)}"
        ) from None


def _cast(tensor: Any, where: Any) -> Any:
    """Whole numbers, which are classes or tokens, stay so."""
    return tensor.to(where) if tensor.is_floating_point() else tensor.to(where.device).long()
