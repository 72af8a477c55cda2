"""Inequalities that are tested along a run, allowing for rounding. Private: use checks through their names."""

from hsbench.checks import _competitors, _local, _phases, _potential  # noqa: F401
