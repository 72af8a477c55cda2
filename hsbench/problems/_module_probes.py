"""Tries a model and its loss on a few rows, to learn what they are and to reject what is no finite sum."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._backends import import_torch
from hsbench.core._errors import InputError, Missing

_PROBED_ROWS, _CHORDS = 64, 24


class Probe(NamedTuple):
    """`forward(x, X)` is the model's output with the parameters x. It and `loss` leave their arguments as they are."""

    forward: Callable[[Any, Any], Any]
    loss: Callable[[Any, Any], Any]
    x0: Any
    X: Any
    y: Any

    def rows(self) -> list[int]:
        return np.linspace(0, len(self.X) - 1, _PROBED_ROWS).astype(int).tolist()

    def moved_start(self, reach: float, rng: np.random.Generator) -> Any:
        return self.x0 + self.x0.new_tensor(reach * rng.normal(size=len(self.x0)))

    def require_a_function(self) -> None:
        """Reject a model or a loss that answers the same question in two ways."""
        torch, x = import_torch(), self.moved_start(0.05, np.random.default_rng(0))
        X, y = self.X[self.rows()], self.y[self.rows()]
        with torch.no_grad():
            first, *others = (self.loss(self.forward(x, X), y) for _ in range(3))
        if not all(
            torch.allclose(first, own, rtol=20 * torch.finfo(x.dtype).eps, atol=0, equal_nan=True) for own in others
        ):
            raise InputError(
                "the loss differs when the same rows are evaluated twice, so the model or the loss is random or keeps "
                "state. In eval mode both must be functions; give functional dropout training=self.training"
            )

    def require_a_mean(self) -> None:
        """Reject a loss on unlike rows that is not the mean of their own losses, at a point where outputs differ."""
        torch, y, x = import_torch(), self.y, self.moved_start(0.05, np.random.default_rng(0))
        unlike = np.unique(y.reshape(len(y), -1)[:, 0].cpu().numpy(), return_index=True)[1]
        rows = [*unlike[:: len(unlike) // 8 + 1].tolist(), *np.linspace(0, len(y) - 1, 4).astype(int).tolist()]
        with torch.no_grad():
            outputs = [(self.forward(x, self.X[at]), y[at]) for at in [rows, *([i, i] for i in rows)]]
            whole, *each = (self.loss(*pair) for pair in outputs)
        # A loss that is not finite at all gets its own error when f is first evaluated.
        if whole.numel() == 1 and (not whole.isfinite() or torch.allclose(whole, sum(each) / len(each), rtol=1e-4)):
            return
        together, *alone = (next(iter(tensors_in(output)), whole) for output, _ in outputs)
        if together.shape[:1] == (len(rows),) and not all(
            torch.allclose(row, own[0], rtol=1e-3, atol=1e-5) for row, own in zip(together, alone, strict=True)
        ):
            raise InputError(
                "the model's output for one row depends on the other rows, so f is not a mean over the rows. A "
                "sequence layer without batch_first=True does that, as does batch normalisation with no running "
                "statistics"
            )
        raise InputError(
            "loss(output, y) must be the mean over the rows, as with reduction='mean'; with class weights or ignored "
            "rows, take the mean of reduction='none' yourself"
        )

    def require_unclipped_gradients(self, parameters: Sequence[Any]) -> None:
        """Reject a backward pass that is not linear, as when a hook on a layer or an activation clips."""
        torch, rows, gradients = import_torch(), self.rows(), []
        x = self.moved_start(0.05, np.random.default_rng(0))
        for scale in (2.0**-10, 2.0**30):
            with torch.enable_grad():
                loss = scale * self.loss(self.forward(x, self.X[rows]), self.y[rows])
            parts = torch.autograd.grad(loss, parameters, materialize_grads=True)
            gradients.append(
                torch.cat([(own.to_dense() if own.is_sparse else own).reshape(-1) for own in parts]) / scale
            )
        small, large = gradients
        if large.isfinite().all() and (small - large).norm() > 1e-2 * small.norm():
            raise InputError(
                "the model's backward pass clips or normalises, so it does not give the loss's gradient. Remove that "
                "hook, and clip in the function that you give to torch_method"
            )

    def require_none_of(self, originals: dict[int, str]) -> None:
        """Reject code that reaches the user's own parameters, by their ids, where it should reach their copies."""
        with import_torch().enable_grad():
            waiting, seen = [self.loss(self.forward(self.x0, self.X[[0, 0]]), self.y[[0, 0]]).grad_fn], set()
        if waiting == [None]:
            raise InputError("the loss does not depend on the model's parameters in a way that torch can differentiate")
        while waiting:
            if (node := waiting.pop()) is not None and node not in seen:
                seen.add(node)
                waiting += [earlier for earlier, _ in node.next_functions]
                if id(getattr(node, "variable", None)) in originals:
                    raise InputError(
                        "the model or the loss reads trainable parameters through a global name, as it does "
                        f"{originals[id(node.variable)]}, but hsbench trains a copy. Reach them through self or an "
                        "enclosing function's variable, or penalise weights with `lam`"
                    )

    def broadcasts(self) -> bool:
        """Whether the loss of seven rows makes a table of 7 × 7, or objects to the shape of the targets."""
        torch, rows, sizes = import_torch(), [0] * 7, set[int]()

        class Watch(torch.overrides.TorchFunctionMode):  # type: ignore[misc,name-defined]
            def __torch_function__(self, function: Any, types: Any, arguments: Any = (), options: Any = None) -> Any:
                result = function(*arguments, **(options or {}))
                sizes.add(result.numel() if torch.is_tensor(result) else 0)
                return result

        output = self.forward(self.x0, self.X[rows])
        try:
            with warnings.catch_warnings(action="error", category=UserWarning), Watch():
                self.loss(output, self.y[rows])
        except (RuntimeError, ValueError, UserWarning):
            return True
        return 49 in sizes

    def seems_convex(self) -> bool:
        """Whether the output is affine in the parameters and the loss convex in it, as far as some chords show."""
        torch, rng = import_torch(), np.random.default_rng(0)
        X, y, slack = self.X[self.rows()], self.y[self.rows()], 1e3 * torch.finfo(self.x0.dtype).eps
        with torch.no_grad():
            for reach in np.geomspace(0.1, 1000, _CHORDS):
                centre, move, values, outputs = (
                    self.moved_start(reach, rng),
                    self.moved_start(reach, rng) - self.x0,
                    [],
                    [],
                )
                for t in (-1, 0, 1):
                    output = self.forward(centre + t * move, X)
                    if not (parts := tensors_in(output)):
                        return False
                    outputs.append(torch.cat([part.reshape(-1) for part in parts]))
                    if t == 1 and not _is_affine(outputs, slack):
                        return False
                    try:
                        values.append(float(self.loss(output, y)))
                    except (RuntimeError, ValueError):
                        return False
                if values[1] > (values[0] + values[2]) / 2 + slack * abs(values[1]):
                    return False
        return True

    def error_rate(self, output: Any) -> float:
        """Return the fraction of the rows that this output for all of them puts in the wrong class."""
        torch, y = import_torch(), self.y
        if not torch.is_tensor(output) and (parts := tensors_in(output)):
            # The first tensor holds the scores, and the loss gets the others as they are.
            def loss(scores: Any, targets: Any) -> Any:
                return self.loss(_replaced(output, parts[0], scores), targets)

            return self._replace(loss=loss).error_rate(parts[0])
        is_table = torch.is_tensor(output) and output.ndim == 2 and output.shape[1] > 1
        if torch.is_tensor(output) and output.numel() == len(y) and set(y.cpu().unique().tolist()) <= {-1, 0, 1}:
            margin = (output - self._boundary(output)).reshape(y.shape)
            is_right = torch.where(y > 0, margin > 0, margin < 0)
        elif is_table and (_are_probabilities(y) or (y.numel() == len(y) and not y.is_floating_point())):
            columns, sign = self._columns(output)
            is_right = ((sign * output).argmax(1) == columns)[columns >= 0]
        else:
            raise Missing(
                "needs one class for each row: integers or probabilities with one model output per class, or 0 and 1, "
                "or ±1"
            )
        return 1 - int(is_right.sum()) / is_right.numel()

    def _columns(self, scores: Any) -> tuple[Any, int]:
        """Return the output that stands for each row's class, or −1 for a row that the loss ignores, and a sign.

        Labels need not count from 0, so the loss is asked: a row's output is the one that it most wants to raise. If
        there is none, it is the one that it most wants to lower, as with distances, and the sign is −1.
        """
        torch = import_torch()
        with torch.enable_grad():
            even = torch.full_like(scores, 1 / scores.shape[1], requires_grad=True)
            (slopes,) = torch.autograd.grad(self.loss(even, self.y), even)
        is_ignored = (slopes == 0).all(1)
        for sign in (1, -1):
            steepest, columns = (sign * slopes).min(1)
            is_tied = (sign * slopes == steepest[:, None]).sum(1) > 1
            if not (is_tied & ~is_ignored).any() and not is_ignored.all():
                return torch.where(is_ignored, -1, columns), sign
        raise Missing("needs a loss that favours one of the model's outputs for each label")

    def _boundary(self, output: Any) -> float:
        """Between two classes: 1/2 if the loss draws a single output to 0 and 1, and 0 if to either side of that."""
        torch, y = import_torch(), self.y

        def gains(label: int, start: float, end: float) -> bool:
            try:
                before, after = (
                    self.loss(torch.full_like(output, at), torch.full_like(y, label)) for at in (start, end)
                )
            except Exception:
                # A loss on probabilities may refuse a negative one in any way.
                return False
            return bool(after < before)

        return 0.5 if gains(1, 0.25, 0.75) and not gains(-1 if self.y.min() < 0 else 0, 0.0, -0.25) else 0.0


def _are_probabilities(y: Any) -> bool:
    return y.ndim == 2 and bool((y >= 0).all() and ((y.sum(1) - 1).abs() < 1e-4).all())


def _replaced(output: Any, old: Any, new: Any) -> Any:
    from torch.utils._pytree import tree_map

    return tree_map(lambda part: new if part is old else part, output)


def _is_affine(outputs: list[Any], slack: float) -> bool:
    a, middle, b = outputs
    return bool((a + b - 2 * middle).abs().max() <= slack * (a.abs() + b.abs()).max())


def tensors_in(output: Any) -> list[Any]:
    """Return the tensors of an output, which may be nested in tuples, lists and dicts."""
    if isinstance(output, dict | tuple | list):
        return [
            tensor for part in (output.values() if isinstance(output, dict) else output) for tensor in tensors_in(part)
        ]
    return [output] if import_torch().is_tensor(output) else []
