"""Classification and regression, as registered problems."""

from __future__ import annotations

import functools
import math
from typing import Annotated, Any, Literal

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._batches import Uploads
from hsbench.core._errors import InputError
from hsbench.core._penalty import L1AndBounds
from hsbench.core._problem import Problem, set_traits
from hsbench.core._registry import problem
from hsbench.core._spec import Dimension, Fraction, NonNegative, Within
from hsbench.problems.linear import _losses
from hsbench.problems.linear._losses import Loss
from hsbench.problems.linear._model import SMALL, LinearModel
from hsbench.problems.linear._softmax import SoftmaxModel
from hsbench.problems.linear._source import Column, Designs, Source
from hsbench.problems.linear._task import Task
from hsbench.problems.linear._theory import declare, regularisation

Data = str | Any
Weight = NonNegative | str
MissingValues = Literal["error", "drop", "mean"]
TextColumns = Literal["error", "one-hot", "drop"]

_GENERATED_CLASSES = 3
_MOST_WEIGHTS = 100_000_000

_CLASSIFIERS = {
    "capped-exp": Loss(_losses.capped_exp, most_curvature=1, classifies=True),
    "logistic": Loss(_losses.logistic, most_curvature=1 / 4, classifies=True),
    "exponential": Loss(_losses.exponential, classifies=True),
}


def _is_worth_compiling(model: LinearModel, template: Array) -> bool:
    return type(template) is np.ndarray and template.dtype == float and model.n * model.x0.shape[0] > SMALL


def _on_back_end(model: LinearModel, template: Array) -> LinearModel:
    if _is_worth_compiling(model, template):
        from hsbench.problems.linear._compiled import CompiledModel

        return CompiledModel(model)
    return model.with_matrices(template)


def _softmax_on_back_end(model: LinearModel, template: Array) -> LinearModel:
    if _is_worth_compiling(model, template):
        from hsbench.problems.linear._softmax_compiled import CompiledSoftmaxModel

        return CompiledSoftmaxModel(model)
    return SoftmaxModel(model).with_matrices(template)


def _penalty(l1: float, lower: float | None, upper: float | None) -> L1AndBounds | None:
    penalty = L1AndBounds(l1, -math.inf if lower is None else lower, math.inf if upper is None else upper)
    if not (penalty.lower <= penalty.upper and penalty.lower < math.inf and penalty.upper > -math.inf):
        raise InputError(f"no number lies between lower={penalty.lower:g} and upper={penalty.upper:g}")
    return None if penalty == (0, -math.inf, math.inf) else penalty


@functools.lru_cache(1)
def _uploads_of(key: str) -> Uploads:
    """The latest data file stays on its device, so that each run that names it need not upload it again."""
    return Uploads()


def _model(designs: Designs, loss: Loss, lam: float | str, penalty: L1AndBounds | None) -> Problem:
    place = _softmax_on_back_end if loss.outputs > 1 else _on_back_end
    model = LinearModel(designs.train, loss, regularisation(lam, designs.train, loss), place)
    held_out = designs.test and LinearModel(designs.test, loss, 0.0, place)
    validation = designs.validation and LinearModel(designs.validation, loss, 0.0, place)
    uploads = _uploads_of(repr(designs.key)) if designs.key else Uploads()
    for role, own in {"train": model, "test": held_out, "validation": validation}.items():
        if own:
            own.uploads, own.role = uploads, role
    set_traits(model, held_out=held_out, validation=validation, data_files=designs.files, penalty=penalty)
    # The start is the feasible point nearest to 0.
    model.x0 = model.prox(model.x0, 0.0)
    declare(model, designs.key)
    return model._placed(np.empty(0))


def _with_noise(signal: Array, rng: np.random.Generator) -> Array:
    return signal + 0.1 * rng.normal(size=len(signal))


def _softmax(
    source: Source, classes: int | None, lam: float | str, penalty: L1AndBounds | None, rng: np.random.Generator
) -> Problem:
    if classes and source.data is not None:
        raise InputError("classes applies only to generated data; given data has as many classes as distinct labels")
    generated = (classes or _GENERATED_CLASSES) if source.data is None else None
    task = Task(classifies=True, is_multiclass=True, classes=generated)
    # Adding Gumbel noise and taking the largest draws each class with its softmax probability.
    designs = source.designs(task, rng, lambda signal: np.argmax(3 * signal + rng.gumbel(size=signal.shape), axis=1))
    d = designs.train.shape[1]
    if d * designs.classes > _MOST_WEIGHTS:
        raise InputError(
            f"{d:,} features and {designs.classes:,} classes need more than the limit of {_MOST_WEIGHTS:,} weights; "
            "check that the labels are classes"
        )
    loss = Loss(
        _losses.cross_entropy,
        growth=2,
        most_curvature=1 / 2,
        p=float(designs.classes),
        classifies=True,
        diagonal_fraction=1 / 2,
    )
    return _model(designs, loss, lam, penalty)


@problem("classification")
def classification(
    rng: np.random.Generator,
    data: Data = None,
    loss: Literal["capped-exp", "logistic", "exponential", "softmax"] = "capped-exp",
    lam: Weight = 1e-2,
    label: Column | None = None,
    drop: list[Column] | None = None,
    positive: str | float | bool | None = None,
    n: Dimension | None = None,
    d: Dimension | None = None,
    scale: bool = True,
    intercept: bool = True,
    features: Dimension | None = None,
    header: bool | None = None,
    test: Any = None,
    density: Fraction | None = None,
    validation: Any = None,
    missing: MissingValues = "error",
    text: TextColumns = "error",
    classes: Annotated[int, Within("of at least 2", lambda classes: classes >= 2)] | None = None,
    l1: NonNegative = 0.0,
    lower: float | None = None,
    upper: float | None = None,
) -> Problem:
    """A regularised linear classifier on a named set, a file, arrays, or generated data."""
    penalty = _penalty(l1, lower, upper)
    source = Source(
        data, test, label, drop, header, features, scale, intercept, n, d, density, validation, missing, text
    )
    if loss == "softmax":
        if positive is not None:
            raise InputError("loss=softmax keeps all classes apart, so it has no positive one; leave out positive")
        return _softmax(source, classes, lam, penalty, rng)
    if classes:
        raise InputError(f"loss={loss} has two classes; use loss=softmax with classes={classes}")
    task = Task(classifies=True, positive=None if positive is None else str(positive))
    designs = source.designs(task, rng, lambda signal: np.where(3 * signal > rng.logistic(size=len(signal)), 1, -1))
    return _model(designs, _CLASSIFIERS[loss], lam, penalty)


@problem("covtype")
def covtype(
    rng: np.random.Generator,
    lam: Weight = 1e-2,
    scale: bool = True,
    intercept: bool = True,
    test: Any = None,
    validation: Any = None,
    l1: NonNegative = 0.0,
    lower: float | None = None,
    upper: float | None = None,
) -> Problem:
    """`classification` with the capped exponential loss on the paper's data: 581,012 rows of 54 features."""
    from hsbench.data._named import NAMED

    return classification(
        rng,
        NAMED["covtype"].file,
        lam=lam,
        scale=scale,
        intercept=intercept,
        test=test,
        validation=validation,
        l1=l1,
        lower=lower,
        upper=upper,
    )


@problem("poisson")
def poisson(
    rng: np.random.Generator,
    data: Data = None,
    lam: Weight = 1e-2,
    label: Column | None = None,
    drop: list[Column] | None = None,
    n: Dimension | None = None,
    d: Dimension | None = None,
    scale: bool = True,
    intercept: bool = True,
    features: Dimension | None = None,
    header: bool | None = None,
    test: Any = None,
    validation: Any = None,
    missing: MissingValues = "error",
    text: TextColumns = "error",
    l1: NonNegative = 0.0,
    lower: float | None = None,
    upper: float | None = None,
) -> Problem:
    """Regularised Poisson regression, with the loss exp(m) − b·m for a count b. It has no global L."""
    penalty = _penalty(l1, lower, upper)
    source = Source(data, test, label, drop, header, features, scale, intercept, n, d, None, validation, missing, text)
    designs = source.designs(Task(classifies=False, least=0), rng, lambda signal: rng.poisson(np.exp(signal)))
    responses = designs.train.responses
    counts = responses[responses > 0]
    # exp(m) ≤ 2·ℓ + 2b·(ln(2b) − 1), with equality at m = ln(2b).
    offset = float(np.sum(2 * counts * (np.log(2 * counts) - 1))) / len(responses)
    return _model(designs, Loss(_losses.poisson, offset, growth=2), lam, penalty)


@problem("p-norm")
def p_norm(
    rng: np.random.Generator,
    data: Data = None,
    p: Annotated[float, Within("of at least 2", lambda p: p >= 2)] = 4.0,
    lam: Weight = 1e-2,
    label: Column | None = None,
    drop: list[Column] | None = None,
    n: Dimension | None = None,
    d: Dimension | None = None,
    scale: bool = True,
    intercept: bool = True,
    features: Dimension | None = None,
    header: bool | None = None,
    test: Any = None,
    validation: Any = None,
    missing: MissingValues = "error",
    text: TextColumns = "error",
    l1: NonNegative = 0.0,
    lower: float | None = None,
    upper: float | None = None,
) -> Problem:
    """Regularised regression with the loss |m − b|^p/p. It has no global L unless p = 2."""
    penalty = _penalty(l1, lower, upper)
    source = Source(data, test, label, drop, header, features, scale, intercept, n, d, None, validation, missing, text)
    designs = source.designs(Task(classifies=False), rng, lambda signal: _with_noise(signal, rng))
    # Young's inequality gives |r|^(p−2) ≤ 2/p + (p − 2)·|r|^p/p.
    return _model(
        designs, Loss(_losses.power, 2 * (p - 1) / p, (p - 1) * (p - 2), 1 if p == 2 else math.inf, p), lam, penalty
    )


@problem("least-squares")
def least_squares(
    rng: np.random.Generator,
    data: Data = None,
    lam: Weight = 1e-2,
    label: Column | None = None,
    drop: list[Column] | None = None,
    n: Dimension | None = None,
    d: Dimension | None = None,
    scale: bool = True,
    intercept: bool = True,
    features: Dimension | None = None,
    header: bool | None = None,
    test: Any = None,
    validation: Any = None,
    missing: MissingValues = "error",
    text: TextColumns = "error",
    l1: NonNegative = 0.0,
    lower: float | None = None,
    upper: float | None = None,
) -> Problem:
    """Ridge regression, ‖Ax − b‖²/(2n) + λ‖x‖²/2, or with lam=0 least squares; add l1 for the lasso."""
    penalty = _penalty(l1, lower, upper)
    source = Source(data, test, label, drop, header, features, scale, intercept, n, d, None, validation, missing, text)
    designs = source.designs(Task(classifies=False), rng, lambda signal: _with_noise(signal, rng))
    return _model(designs, Loss(_losses.squared, offset=1, growth=0, most_curvature=1, is_quadratic=True), lam, penalty)
