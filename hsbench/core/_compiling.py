"""The decorator that compiles a function with numba and caches the result."""

import functools
from collections.abc import Callable
from typing import Any

import numba


def compiled(*arguments: Any, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile for these types at once, so that no trial pays for it."""

    def compile_now(function: Callable[..., Any]) -> Any:
        jit = functools.partial(numba.njit, [arguments], nogil=True, error_model="numpy", **options)
        try:
            return jit(cache=True)(function)
        except Exception:
            # The cache is damaged or cannot be written. A fault of the code itself is raised again here.
            return jit()(function)

    return compile_now
