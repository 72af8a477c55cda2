"""Problems given by a formula, one family a file."""

from hsbench.problems.synthetic import (  # noqa: F401
    _cosh,
    _interpolant,
    _log_sum_exp,
    _pieces,
    _separating,
    _worst_cosh,
    _worst_quadratic,
)
