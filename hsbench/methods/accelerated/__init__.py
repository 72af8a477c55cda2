"""Accelerated methods of other authors."""

from hsbench.methods.accelerated import (  # noqa: F401
    _agd_tyurin,
    _agmsdr,
    _anderson,
    _estimated_momentum,
    _fast_gradient,
    _graal,
    _parameter_free,
    _proximal,
    _stm,
)
