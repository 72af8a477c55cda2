"""scipy's solvers, with their own stopping rules switched off."""

from typing import Any

from hsbench.core._arrays import Array, like, to_numpy
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method, preloads
from hsbench.core._spec import Count

_NO_LIMIT = 2**31 - 1


def _solve(oracle: Oracle, x: Array, name: str, hessp: Any = None, **options: Any) -> Any:
    from scipy.optimize import minimize

    def evaluate(point: Array) -> tuple[float, Array]:
        value, g = oracle.value_and_gradient(like(point, x))
        return value, to_numpy(g).astype(float, copy=False)

    return minimize(
        evaluate,
        to_numpy(x).astype(float),
        jac=True,
        hessp=hessp,
        method=name,
        callback=lambda point: oracle.report(like(point, x)),
        options={"maxiter": _NO_LIMIT, **options},
    )


@method("lbfgs")
@preloads("scipy.optimize")
def lbfgs(oracle: Oracle, x: Array, memory: Count = 10) -> None:
    """scipy's L-BFGS-B.

    Needs: nothing.
    Guarantee: none on this class.
    Source: scipy.optimize.minimize.
    Standing: scipy's own code.
    """
    _solve(oracle, x, "L-BFGS-B", gtol=0, ftol=0, maxfun=_NO_LIMIT, maxcor=memory)


@method("cg")
@preloads("scipy.optimize")
def cg(oracle: Oracle, x: Array) -> None:
    """scipy's nonlinear conjugate gradients (Polak-Ribière).

    Needs: nothing.
    Guarantee: none on this class.
    Source: scipy.optimize.minimize.
    Standing: scipy's own code.
    """
    _solve(oracle, x, "CG", gtol=0)


@method("newton-cg")
@preloads("scipy.optimize")
def newton_cg(oracle: Oracle, x: Array) -> None:
    """scipy's truncated Newton method, which solves for each step by conjugate gradients on Hessian-vector products.

    Needs: nothing.
    Guarantee: none on this class.
    Source: scipy.optimize.minimize.
    Standing: scipy's own code.
    """

    def times_hessian(point: Array, v: Array) -> Array:
        return to_numpy(oracle.hessian_vector(like(point, x), like(v, x))).astype(float, copy=False)

    if not _solve(oracle, x, "Newton-CG", times_hessian, xtol=0).nit:
        # Where the start shows no curvature, scipy gives up, and the start is its answer.
        oracle.report(x)
