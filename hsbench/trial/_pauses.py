"""Takes out of a trial's time what is not the method's work: computing an optimum, set-up, and JAX's compilation."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any


class Pauses:
    def __init__(self, refund: Callable[[float], None]) -> None:
        """`refund(seconds)` takes that many seconds off the clock."""
        self._refund = refund
        # The start and the length of the pauses so far. A pause that encloses others replaces them.
        self._spans: list[tuple[float, float]] = []

    @contextmanager
    def paused(self) -> Iterator[None]:
        began = perf_counter()
        yield
        self._add(perf_counter() - began)

    @contextmanager
    def while_jax_compiles(self) -> Iterator[None]:
        monitoring = sys.modules.get("jax.monitoring")
        if not monitoring:
            yield
            return

        def listen(event: str, seconds: float, **_: Any) -> None:
            if event.startswith("/jax/core/compile/"):
                self._add(seconds)

        monitoring.register_event_duration_secs_listener(listen)
        try:
            yield
        finally:
            monitoring.unregister_event_duration_listener(listen)

    def _add(self, seconds: float) -> None:
        """Note a pause that has just ended."""
        began, enclosed = perf_counter() - seconds, 0.0
        while self._spans and self._spans[-1][0] + self._spans[-1][1] / 2 >= began:
            enclosed += self._spans.pop()[1]
        self._spans.append((began, max(seconds, enclosed)))
        self._refund(max(seconds - enclosed, 0.0))
