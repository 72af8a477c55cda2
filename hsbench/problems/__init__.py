"""The built-in problems. Private: reach them through their registered names."""

from hsbench.problems import _wrappers, linear, synthetic  # noqa: F401
