"""`hsbench.minimize`, which runs any registered method behind scipy's interface."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hsbench.core._arrays import Array, is_finite
from hsbench.core._budget import Stop
from hsbench.core._errors import InputError, Missing
from hsbench.core._oracle import Oracle
from hsbench.core._portable import signature
from hsbench.core._registry import Choice, choose
from hsbench.core._spec import Index, NonNegative, checked
from hsbench.core._step import Step
from hsbench.minimize._differences import Differences
from hsbench.minimize._objective import Evaluation, Objective
from hsbench.trial._driving import drive
from hsbench.trial._settings import DEFAULT_MAX_CALLS

_OPTIONS = ("gtol", "maxiter", "maxfun", "maxcor", "eps", "finite_diff_rel_step", "constants", "method", "disp")
_SCHEMES = ("2-point", "3-point", "cs")
_ENDINGS = {
    "reached": (0, "The largest entry of the gradient is at most gtol."),
    "budget": (1, "The budget, maxiter or maxfun, is spent."),
    "stopped": (2, "No more progress. The cause may be rounding, the edge of f's domain, a kink, or a wrong jac."),
    "diverged": (3, "f is unbounded below, or the iterate is not finite."),
    "callback": (99, "The callback raised StopIteration."),
}
# A function that has fallen by this many times its first slope and value is taken to be unbounded.
_UNBOUNDED = 1e100


class _Search:
    """Watches a method. It keeps the lowest iterate, and ends the run at a solution that is no higher."""

    def __init__(self, objective: Objective, gtol: float, maxiter: int, callback: Callable[[Evaluation], None]) -> None:
        self._objective, self._gtol, self._maxiter, self._callback = objective, gtol, maxiter, callback
        self.best, self.nit = objective.at(objective.x0), 0
        self._lowest = objective.value_at(self.best)
        if self._lowest == math.inf or not np.isfinite(g := objective.gradient_at(self.best)).all():
            raise InputError("fun or its gradient is not finite at x0; start where both are")
        self._floor = self._lowest - _UNBOUNDED * (abs(self._lowest) + float(np.abs(g).max()))

    def run(self, method: Choice, max_calls: int) -> Stop:
        try:
            self._objective.gradient_at(self.best)
            self._judge()
            end = drive(method, Oracle(self._objective, 0, max_calls, self._report), self.best.x)
            if end.status == "stopped":
                self._judge()
        except Stop as stop:
            end = stop
        # Where forward differences were too coarse, the method starts again with central ones.
        if end.status == "sharpened" or (end.status == "stopped" and self._objective.sharpen(self.best)):
            return self.run(method, max_calls)
        return end

    def _report(self, step: Array | Step) -> None:
        x = np.asarray(step.x if isinstance(step, Step) else step, float)
        if not is_finite(x):
            raise Stop("diverged")
        point = self._objective.at(x)
        f, self.nit = self._objective.value_at(point), self.nit + 1
        if f <= self._lowest:
            self.best, self._lowest = point, f
        self._callback(point)
        if f < self._floor:
            raise Stop("diverged")
        self._judge()

    def _judge(self) -> None:
        objective = self._objective
        point, objective.candidate = objective.candidate, None
        if point and objective.value_at(point) <= self._lowest:
            was_coarse = objective.sharpen(point)
            self.best, self._lowest = point, objective.value_at(point)
            if np.abs(objective.gradient_at(point)).max() + point.error <= self._gtol:
                raise Stop("reached")
            if was_coarse:
                raise Stop("sharpened")
        if self.nit >= self._maxiter:
            raise Stop("budget")


def _gradient_source(jac: Any, given: Mapping[str, Any], gtol: float) -> Any:
    if callable(jac) or (isinstance(jac, bool | np.bool_) and jac):
        return jac if callable(jac) else True
    if jac and jac not in _SCHEMES:
        raise InputError(f"jac must be a function, True, or one of {', '.join(_SCHEMES)}, not {jac!r}")
    steps = [given.get(name) for name in ("eps", "finite_diff_rel_step")]
    if any(step is not None and not np.all(np.asarray(step, float) > 0) for step in steps):
        raise InputError("eps and finite_diff_rel_step must be above 0")
    return Differences(jac or None, steps[0], steps[1], gtol)


def minimize(
    fun: Callable[..., Any],
    x0: Array,
    args: Any = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> Any:
    """Minimise a smooth function, and return a `scipy.optimize.OptimizeResult`. It also serves as scipy's `method=`.

    `success` means that the gradient's largest entry is at most `gtol` at `x`, and that no iterate was lower. Otherwise
    `x` is the lowest iterate, and `status` is 1 for a spent budget, 2 for no progress, 3 for an unbounded function.
    Invalid input raises `InputError`. An exception from `fun` propagates, but `OverflowError` counts as infinity.

    Args:
        fun: `fun(x, *args)`, a number. It may be infinite or NaN outside its domain.
        x0: the start, a vector.
        args: further arguments of `fun` and `jac`.
        method: the spec of a registered method, by default "certified-lbfgs".
        jac: `jac(x, *args)`; True if `fun` returns (value, gradient); or "2-point", the default, "3-point" or "cs".
            Near a solution, central differences replace forward ones, which rounding makes unreliable.
        hess: not used.
        hessp: not used.
        bounds: not supported.
        constraints: not supported.
        tol: the default of `gtol`.
        callback: `callback(x)` or `callback(intermediate_result)` after each iteration; it may raise StopIteration.
        options: `gtol` (1e-5), `maxiter`, `maxfun` (evaluations of `fun`), `maxcor`, `eps`, `finite_diff_rel_step` and
            `disp`, as for scipy's L-BFGS-B; `method`; and `constants`, a dict of the constants that the method needs.
        **more_options: the same, as keywords.

    Example:
        >>> import hsbench, numpy as np
        >>> hsbench.minimize(lambda x: np.cosh(x - 1).sum(), [0, 0], jac=lambda x: np.sinh(x - 1)).x.round(4)
        array([1., 1.])
    """
    from scipy.optimize import OptimizeResult, OptimizeWarning

    given = {key: value for key, value in {**(options or {}), **more_options}.items() if value is not None}
    if others := sorted(given.keys() - _OPTIONS):
        # scipy asks a custom method to accept options that it does not know, and its own methods warn of them.
        text = f"hsbench.minimize ignores {', '.join(others)}; it takes {', '.join(_OPTIONS)}"
        warnings.warn(text, OptimizeWarning, stacklevel=2)
    if bounds is not None or constraints:
        raise InputError("hsbench.minimize is for unconstrained problems; leave out bounds and constraints")
    if hess is not None or hessp is not None:
        warnings.warn("hsbench.minimize does not use the Hessian", RuntimeWarning, stacklevel=2)
    memory = {"memory": given["maxcor"]} if "maxcor" in given else {}
    choice = choose("method", given.get("method", method or "certified-lbfgs"), memory)
    gtol = checked("gtol", given.get("gtol", 1e-5 if tol is None else tol), NonNegative)
    maxfun, maxiter = (_limit(name, given) for name in ("maxfun", "maxiter"))
    arguments = args if isinstance(args, tuple) else (args,)
    objective = Objective(fun, _gradient_source(jac, given, gtol), arguments, x0, gtol, given.get("constants", {}))
    wants_result = callback is not None and _parameters(callback) == {"intermediate_result"}

    def tell(point: Evaluation) -> None:
        try:
            if callback and wants_result:
                callback(intermediate_result=OptimizeResult(x=point.x.copy(), fun=point.f))
            elif callback:
                callback(point.x.copy())
        except StopIteration:
            raise Stop("callback") from None

    with np.errstate(all="ignore"):
        try:
            search = _Search(objective, gtol, maxiter, tell)
        except Stop:
            raise InputError("fun is -inf at or beside x0; start where it is finite") from None
        objective.maxfun = maxfun
        # The limit on calls ends a method that asks only for gradients and never yields.
        end = search.run(choice, 100 * maxfun + 100)
        if isinstance(end.error, Missing):
            raise InputError(f"{choice.spec} {end.message}; pass it in constants={{...}}")
        if end.error:
            raise end.error
        best, (status, message) = search.best, _ENDINGS[end.status]
        try:
            g = objective.gradient_at(best)
        except Stop:
            g = np.full_like(best.x, np.nan)
    if given.get("disp"):
        print(message)
    counts = {"nit": search.nit, "nfev": objective.nfev, "njev": objective.njev}
    return OptimizeResult(x=best.x, fun=best.f, jac=g, **counts, status=status, success=status == 0, message=message)


def _limit(name: str, given: Mapping[str, Any]) -> int:
    limit = given.get(name, DEFAULT_MAX_CALLS)
    return 2**62 if limit == math.inf else checked(name, limit, Index)


def _parameters(function: Callable[..., Any]) -> set[str]:
    try:
        return set(signature(function).parameters)
    except ValueError:
        # Some built-in functions have no signature.
        return set()
