"""A torch module, a loss and data, as a finite sum over the module's parameters."""

import copy
import warnings
from typing import Any, Self

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._backends import import_torch
from hsbench.core._batches import Objective
from hsbench.core._errors import InputError, Missing, one_line
from hsbench.core._problem import Problem, set_traits
from hsbench.core._spec import NonNegative, checked
from hsbench.problems._autograd import times_hessian

_PROBED_ROWS, _PROBES = 64, 24


def from_module(model: Any, loss: Any, X: Any, y: Any, lam: float = 0.0, test: Any = None, **constants: Any) -> Problem:
    """Return the mean loss of a torch model on some rows, plus (λ/2)‖x‖², as a function of its parameters x.

    Args:
        model: a `torch.nn.Module`. A copy in eval mode is used, so yours stays as it is.
        loss: `loss(model(X), y)`, which must be a mean over the rows.
        X: the inputs, one row for each example.
        y: their targets.
        lam: λ, the weight of the regulariser.
        test: a pair (X, y) of held-out data, for the measures test-loss and test-error.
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
    return ModuleProblem(model, loss, X, y, lam, test, **constants)


class ModuleProblem(Problem):
    """It works on a copy of the model in eval mode, since dropout or a batch's statistics would make f no function."""

    def __init__(self, model: Any, loss: Any, X: Any, y: Any, lam: float, test: Any, **constants: Any) -> None:
        torch = import_torch()
        if not isinstance(model, torch.nn.Module) or not any(p.requires_grad for p in model.parameters()):
            raise InputError("model must be a torch.nn.Module with parameters to train")
        self._loss, self._lam = copy.deepcopy(loss), checked("lam", lam, NonNegative)
        self._use(copy.deepcopy(model).eval().cpu())
        start = torch.cat([p.detach().reshape(-1) for p in self._parameters])
        super().__init__(start if start.dtype == torch.float64 else start.float(), **constants)
        self._use(self._model.to(torch.as_tensor(self.x0).dtype))
        set_traits(self, shapes=tuple(tuple(p.shape) for p in self._parameters))
        self._take(X, y)
        set_traits(self, is_convex=self._seems_convex())
        self._cut = self._boundary()
        if test is not None:
            if not isinstance(test, tuple | list) or len(test) != 2:
                raise InputError("test must be a pair (X, y)")
            held_out = copy.copy(self)
            held_out._lam = 0.0
            held_out._take(_in_the_order_of(X, test[0]), test[1])
            set_traits(self, held_out=held_out)

    def _use(self, model: Any) -> None:
        self._model, self._parameters = model, [p for p in model.parameters() if p.requires_grad]
        self._sizes = [p.numel() for p in self._parameters]
        self._flat = self._parameters[0].new_empty(sum(self._sizes))

    def _take(self, X: Any, y: Any) -> None:
        torch = import_torch()
        x0 = torch.as_tensor(self.x0)
        try:
            tensors = (data if torch.is_tensor(data) else torch.as_tensor(np.array(data)) for data in (X, y))
            self._X, self._y = (_cast(tensor.detach().clone(), x0) for tensor in tensors)
            if len(self._X) != len(self._y) or not len(self._X):
                raise InputError(f"X has {len(self._X)} rows and y has {len(self._y)}; give a target for each row")
            set_traits(self, rows=len(self._X))
            output = self._output(x0, self._X[:1])
            if output.numel() == 1:
                # The targets keep their shape, unless the loss would broadcast them against a column of outputs.
                self._y = self._y.to(x0.dtype)
                if self._broadcasts(x0):
                    self._y = self._y.reshape(-1, *output.shape[1:])
            if self._loss(self._output(x0, self._X[[0, 0]]).detach(), self._y[[0, 0]]).requires_grad:
                raise InputError(
                    "loss(output, y) reads trainable parameters directly, and those would not be updated; "
                    "penalise weights with `lam`, or write all of f for Problem.from_torch"
                )
            if self._is_a_mean():
                return
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"loss(model(X), y) fails: {one_line(error)}") from error
        raise InputError(
            "loss(output, y) must be the mean over the rows, as with reduction='mean'; with class weights or ignored "
            "rows, take the mean of reduction='none' yourself"
        )

    def _broadcasts(self, x: Any) -> bool:
        """Whether the loss of seven rows makes a table of 7 × 7, or objects to the shape of the targets."""
        torch, rows, sizes = import_torch(), [0] * 7, set[int]()

        class Watch(torch.overrides.TorchFunctionMode):  # type: ignore[misc,name-defined]
            def __torch_function__(self, function: Any, types: Any, arguments: Any = (), options: Any = None) -> Any:
                result = function(*arguments, **(options or {}))
                sizes.add(result.numel() if torch.is_tensor(result) else 0)
                return result

        output = self._output(x, self._X[rows])
        try:
            with warnings.catch_warnings(action="error", category=UserWarning), Watch():
                self._loss(output, self._y[rows])
        except (RuntimeError, ValueError, UserWarning):
            return True
        return 49 in sizes

    def _is_a_mean(self) -> bool:
        """Whether the loss of some unlike rows is the mean of their own losses, at a point where outputs differ."""
        torch, y = import_torch(), self._y
        x = torch.as_tensor(self.x0 + np.random.default_rng(0).normal(0, 0.05, len(self.x0)).astype(self.x0.dtype))
        unlike = np.unique(y.reshape(len(y), -1)[:, 0].numpy(), return_index=True)[1]
        rows = [*unlike[:: len(unlike) // 8 + 1].tolist(), *np.linspace(0, len(y) - 1, 4).astype(int).tolist()]
        with torch.no_grad():
            whole, *each = (self._loss(self._output(x, self._X[at]), y[at]) for at in [rows, *([i, i] for i in rows)])
        # A loss that is not finite at all gets its own error when f is first evaluated.
        return whole.numel() == 1 and (not whole.isfinite() or torch.allclose(whole, sum(each) / len(each), rtol=1e-4))

    def _seems_convex(self) -> bool:
        """Whether the output is affine in the parameters and the loss convex in it, as far as some chords show."""
        torch = import_torch()
        x0, rng = torch.as_tensor(self.x0), np.random.default_rng(0)
        rows = np.linspace(0, len(self._X) - 1, _PROBED_ROWS).astype(int)
        X, y, slack = self._X[rows], self._y[rows], 1e3 * torch.finfo(x0.dtype).eps
        with torch.no_grad():
            for reach in np.geomspace(0.1, 1000, _PROBES):
                centre, move = (torch.as_tensor(reach * rng.normal(size=len(x0)), dtype=x0.dtype) for _ in range(2))
                a, middle, b = outputs = [self._output(x0 + centre + t * move, X).clone() for t in (-1, 0, 1)]
                if not (a + b - 2 * middle).abs().max() <= slack * (a.abs() + b.abs()).max():
                    return False
                f_a, f_middle, f_b = (float(self._loss(output, y)) for output in outputs)
                if f_middle > (f_a + f_b) / 2 + slack * abs(f_middle):
                    return False
        return True

    def _boundary(self) -> float:
        """Between two classes: 1/2 if the loss draws a single output to 0 and 1, and 0 if to either side of that."""
        torch, y = import_torch(), self._y[:2]
        output = self._output(torch.as_tensor(self.x0), self._X[:2]).detach()

        def gains(label: int, start: float, end: float) -> bool:
            try:
                before, after = (
                    self._loss(torch.full_like(output, at), torch.full_like(y, label)) for at in (start, end)
                )
            except Exception:
                # A loss on probabilities may refuse a negative one in any way.
                return False
            return bool(after < before)

        return 0.5 if gains(1, 0.25, 0.75) and not gains(-1 if self._y.min() < 0 else 0, 0.0, -0.25) else 0.0

    def _placed(self, template: Array) -> Self:
        torch, placed = import_torch(), super()._placed(template)
        where = torch.as_tensor(template)
        placed._use(copy.deepcopy(self._model).to(where))
        if isinstance(self._loss, torch.nn.Module):
            placed._loss = copy.deepcopy(self._loss).to(where)
        placed._X, placed._y = _cast(self._X, where), _cast(self._y, where)
        return placed

    def _batch(self, rows: Array) -> Objective:
        batch, chosen = object.__new__(ModuleProblem), import_torch().from_numpy(rows).to(self._X.device)
        vars(batch).update(vars(self))
        batch._X, batch._y = self._X.index_select(0, chosen), self._y.index_select(0, chosen)
        return batch

    def _tensor(self, x: Array) -> Any:
        return import_torch().as_tensor(x, dtype=self._flat.dtype)

    def __getstate__(self) -> dict[str, Any]:
        # The parameters hold the last point that was asked for, which must not make this look like another problem.
        self._set_parameters(self._tensor(self.x0))
        return vars(self)

    def _output(self, x: Any, X: Any) -> Any:
        self._set_parameters(x)
        return self._model(X)

    def _set_parameters(self, x: Any) -> None:
        # The parameters are views of one vector, so that one copy sets them all. Pickling unties them.
        if self._parameters[0].data_ptr() != self._flat.data_ptr():
            for parameter, piece in zip(self._parameters, self._flat.split(self._sizes), strict=True):
                parameter.data = piece.view(parameter.shape)
        self._flat.copy_(x)

    def _ridge(self, x: Any) -> float:
        return self._lam / 2 * float(x @ x) if self._lam else 0.0

    def value(self, x: Array) -> float:
        x = self._tensor(x)
        with import_torch().no_grad():
            return float(self._loss(self._output(x, self._X), self._y)) + self._ridge(x)

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        torch, flat = import_torch(), self._tensor(x)
        with torch.enable_grad():
            loss = self._loss(self._output(flat, self._X), self._y)
            parts = torch.autograd.grad(loss, self._parameters, materialize_grads=True)
        g = torch.cat([part.reshape(-1) for part in parts])
        if self._lam:
            g.add_(flat, alpha=self._lam)
        return loss.item() + self._ridge(flat), g.numpy() if isinstance(x, np.ndarray) else g

    def hessian_vector(self, x: Array, v: Array) -> Array:
        flat, direction = self._tensor(x), self._tensor(v)
        pieces = [piece.view(p.shape) for piece, p in zip(direction.split(self._sizes), self._parameters, strict=True)]
        parts = times_hessian(lambda: self._loss(self._output(flat, self._X), self._y), self._parameters, pieces)
        product = import_torch().cat([part.reshape(-1) for part in parts]) + self._lam * direction
        return product.numpy() if isinstance(x, np.ndarray) else product

    def _error_rate(self, x: Array) -> float:
        torch, y = import_torch(), self._y
        with torch.no_grad():
            output = self._output(self._tensor(x), self._X)
        if output.ndim == 2 and output.shape[1] > 1 and not y.is_floating_point():
            # A negative class is torch's mark of a row to ignore.
            is_right = (output.argmax(1) == y)[y >= 0]
        elif output.numel() == len(y) and set(y.unique().tolist()) <= {-1, 0, 1}:
            score = (output - self._cut).reshape(y.shape)
            is_right = torch.where(y > 0, score > 0, score < 0)
        else:
            raise Missing("needs classes as targets: integers with one model output per class, or 0 and 1, or ±1")
        return 1 - int(is_right.sum()) / is_right.numel()


def _in_the_order_of(train: Any, test: Any) -> Any:
    """Return `test` with its columns in the order of `train`, if both are data frames."""
    from hsbench.data._dataset import column_order

    names, own = (list(getattr(frame, "columns", ())) for frame in (train, test))
    if names == own or not {*names} & {*own}:
        return test
    if column_order(own, names) is None:
        raise InputError("the test data must have the columns of X, each once")
    return test[names]


def _cast(tensor: Any, where: Any) -> Any:
    """Whole numbers, which are classes or tokens, stay so."""
    return tensor.to(where) if tensor.is_floating_point() else tensor.to(where.device).long()
