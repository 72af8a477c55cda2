"""Tests a user's prox and Hessian-vector products at the start, since measures would go wrong with them in silence."""

import numpy as np

from hsbench.core._arrays import Array, epsilon, norm, to_numpy
from hsbench.core._errors import Missing, one_line
from hsbench.core._problem import Problem, is_built_in, traits
from hsbench.numerics._hessian import product_fault, sample
from hsbench.numerics._prox_test import prox_faults


def doubt_about_prox(problem: Problem, g0: Array) -> str:
    """Return a warning if the prox does not belong to the penalty, or else ""."""
    if is_built_in(problem) or not traits(problem).penalty:
        return ""
    step = (1 + norm(problem.x0)) / (norm(g0) or 1.0)
    for _, fault in prox_faults(problem, to_numpy(problem.x0), step):
        return f"{fault}. With a wrong prox, methods and the measure gradient-norm are about another objective"
    return ""


def doubt_about_products(problem: Problem) -> str:
    """Return a warning if the Hessian-vector products are not those of the gradient, or else ""."""
    if is_built_in(problem):
        return ""
    start, eps = sample(problem, to_numpy(problem.x0).astype(float)), epsilon(problem.x0)
    u, size = np.random.default_rng(0).normal(size=len(start.x)), 1 + norm(start.x)
    try:
        with np.errstate(all="ignore"):
            fault = product_fault(problem, start, u / norm(u), size, eps**0.45 * size, 8 * eps**0.5 * norm(start.g))
    except Missing:
        return ""
    except Exception as error:
        fault = f"fails with {one_line(error)}"
    return fault and f"at x0, hessian_vector(x, v) {fault}; correct it, since curvatures are computed with it"
