"""Limits the threads of native libraries, whose number would otherwise show in the rounding of long sums."""

import functools
import sys
from contextlib import AbstractContextManager
from typing import Any


def one_blas_thread() -> AbstractContextManager[Any]:
    """Return a context in which each BLAS library that is loaded by now uses one thread."""
    return _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas")


def one_thread() -> AbstractContextManager[Any]:
    """The same for OpenMP too, which torch uses."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@functools.lru_cache(1)
def _thread_pools(modules: int) -> Any:
    """Finding them takes milliseconds, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
