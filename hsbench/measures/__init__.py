"""Measures of an iterate's quality, such as the gap. Private: use them through their registered names."""

from hsbench.measures import _built_in  # noqa: F401
