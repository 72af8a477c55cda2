"""Methods that sample batches."""

from hsbench.methods.stochastic import _deep_learning, _momentum, _sgd, _variance_reduced  # noqa: F401
