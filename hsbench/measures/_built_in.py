"""The built-in measures. A new one is one function here."""

from hsbench.core._arrays import Array, namespace, norm
from hsbench.core._errors import Missing
from hsbench.core._problem import Problem, objective, traits
from hsbench.core._registry import measure
from hsbench.numerics._hessian import largest_curvature


def _true_norm(u: Array) -> float:
    """Also where the squares underflow, which would reach any target."""
    if not (length := norm(u)) < 1e-15:
        return length
    largest = float(namespace(u).max(abs(u)))
    return largest and largest * norm(u / largest)


@measure("gap")
def gap(problem: Problem, x: Array) -> float:
    """f(x) − f*. Where the problem declares no f*, hsbench computes one. With a penalty, of f + h."""
    return objective(problem, x) - problem.constants.f_star


@measure("value", target=0)
def value(problem: Problem, x: Array) -> float:
    """f(x), plus the penalty if there is one."""
    return objective(problem, x)


@measure("gradient-norm")
def gradient_norm(problem: Problem, x: Array) -> float:
    """‖∇f(x)‖; with a penalty, ‖x − prox(x − ∇f(x), 1)‖."""
    g, penalty = problem.gradient(x), traits(problem).penalty
    return _true_norm(x - penalty.prox(x - g, 1.0) if penalty else g)


@measure("distance")
def distance(problem: Problem, x: Array) -> float:
    """‖x − x*‖, for a problem that declares x*."""
    if problem.x_star is None:
        raise Missing("needs x_star, which the problem does not declare")
    return _true_norm(x - problem.x_star)


@measure("curvature")
def curvature(problem: Problem, x: Array) -> float:
    """‖∇²f(x)‖, by Lanczos steps on exact Hessian-vector products, or else on differences of the gradient."""
    return largest_curvature(problem, x)[0]


def _held_out(problem: Problem) -> Problem:
    held_out = traits(problem).held_out
    if not held_out:
        raise Missing("needs held-out data; give the problem a test set, as in test=0.2")
    return held_out


def _validation(problem: Problem) -> Problem:
    validation = traits(problem).validation
    if not validation:
        raise Missing("needs validation data; give the problem some, as in validation=0.2")
    return validation


@measure("validation-loss", target=0)
def validation_loss(problem: Problem, x: Array) -> float:
    """The mean loss on the validation rows, without the regulariser."""
    return _validation(problem).value(x)


@measure("validation-error", target=0)
def validation_error(problem: Problem, x: Array) -> float:
    """The fraction of validation rows that are classified wrongly, or lie on the boundary."""
    return _validation(problem)._error_rate(x)


@measure("test-loss", target=0)
def test_loss(problem: Problem, x: Array) -> float:
    """The mean loss on held-out data, without the regulariser."""
    return _held_out(problem).value(x)


@measure("test-error", target=0)
def test_error(problem: Problem, x: Array) -> float:
    """The fraction of held-out rows that are classified wrongly, or lie on the boundary."""
    return _held_out(problem)._error_rate(x)
