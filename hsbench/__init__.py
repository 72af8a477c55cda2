"""Benchmarks for first-order convex optimization under (H0,H1)-smoothness, ‖∇²f‖ ≤ H0 + H1·(f − f*).

`run` makes one trial and `compare` a study, which has a ranking, figures and a report. `method`, `problem`, `measure`
and `check` register your own. `fit` estimates a problem's constants, `refute` looks for a counterexample to a
method's theorem, and `worst_case` proves its exact rate. In a shell, `hsbench list` shows the built-in names.

The names in `__all__` are the whole public interface. Every submodule is private and may change.
"""

import importlib as _importlib
import typing as _typing

from hsbench import checks, measures, methods, problems  # noqa: F401 - importing them registers the built-in names
from hsbench.api import _result_plot
from hsbench.api._run import run
from hsbench.core._errors import InputError
from hsbench.core._oracle import Oracle
from hsbench.core._problem import Problem
from hsbench.core._registry import check, measure, method, problem
from hsbench.core._result import Result
from hsbench.core._step import Step
from hsbench.methods.wrappers._optax import optax_method
from hsbench.methods.wrappers._torch_optim import torch_method
from hsbench.minimize._minimize import minimize
from hsbench.problems import _functions, _jax, _module
from hsbench.trial._prepare import load_problem

if _typing.TYPE_CHECKING:
    from hsbench.api._compare import compare
    from hsbench.api._fit import fit
    from hsbench.api._refute import refute
    from hsbench.api._study import Study, load_study
    from hsbench.api._testing import audit, conformance
    from hsbench.api._worst_case import worst_case
    from hsbench.tracking._asv_benchmarks import asv_benchmarks
    from hsbench.worstcase._certificate import Certificate

__all__ = [
    "Certificate",
    "InputError",
    "Oracle",
    "Problem",
    "Result",
    "Step",
    "Study",
    "asv_benchmarks",
    "audit",
    "check",
    "compare",
    "conformance",
    "fit",
    "load_problem",
    "load_study",
    "measure",
    "method",
    "minimize",
    "optax_method",
    "problem",
    "refute",
    "run",
    "torch_method",
    "worst_case",
]

# These methods need higher layers than their classes, and are attached here so that no import points upwards.
Problem.from_functions = staticmethod(_functions.from_functions)
Problem.from_torch = staticmethod(_functions.from_torch)
Problem.from_module = staticmethod(_module.from_module)
Problem.from_jax = staticmethod(_jax.from_jax)
Result.plot, Result.paths = _result_plot.plot, _result_plot.paths

# Imported on first use, which keeps `import hsbench` light.
_HOMES = {
    "Certificate": "worstcase._certificate",
    "Study": "api._study",
    "asv_benchmarks": "tracking._asv_benchmarks",
    "audit": "api._testing",
    "compare": "api._compare",
    "conformance": "api._testing",
    "fit": "api._fit",
    "load_study": "api._study",
    "refute": "api._refute",
    "worst_case": "api._worst_case",
}


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hsbench' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"hsbench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
