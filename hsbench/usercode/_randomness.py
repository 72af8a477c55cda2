"""The global generators of Python, NumPy and torch: seeded while a user's code runs, and restored afterwards."""

import functools
import importlib.util
import itertools
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import numpy as np


class Stream(IntEnum):
    """Each part of a trial draws from a stream of its own, so that their draws are independent."""

    PROBLEM = 0
    METHOD = 1
    LOADING = 2
    MEASURE = 3


@functools.lru_cache(64)
def _seeds(seed: int, stream: Stream) -> tuple[int, int, int]:
    """Return the seeds of Python, NumPy and torch."""
    # The 7 keeps these apart from the streams of `oracle.rng` and of a problem's `rng`.
    python, numpy, torch = np.random.SeedSequence([seed, 7, stream]).generate_state(3).tolist()
    # Stored studies hold problems that were drawn with the plain seed.
    return (seed, seed % 2**32, torch) if stream is Stream.PROBLEM else (python, numpy, torch)


class SeededGlobals:
    """A context in which the global generators are seeded. Afterwards, `was_used` says whether any was drawn from.

    Built-in code never uses them, so `is_needed=False` saves the time.
    """

    def __init__(self, seed: int, stream: Stream, is_needed: bool = True) -> None:
        self._seed, self._stream, self._is_needed = seed, stream, is_needed
        self.was_used = self._is_finding = False
        self._torch_before: Any = None

    def __enter__(self) -> "SeededGlobals":
        if self._is_needed:
            python, numpy, _ = _seeds(self._seed, self._stream)
            self._before = random.getstate(), np.random.get_state(legacy=False)
            random.seed(python)
            np.random.seed(numpy)
            if "torch" in sys.modules:
                self._seed_torch()
            else:
                sys.meta_path.insert(0, self)
        return self

    def __exit__(self, *_: object) -> None:
        if not self._is_needed:
            return
        if self in sys.meta_path:
            sys.meta_path.remove(self)
        # Comparing one more draw is much quicker than comparing the states.
        self.was_used = _next_draws() != _first_draws(self._seed, self._stream)
        random.setstate(self._before[0])
        np.random.set_state(self._before[1])
        if self._torch_before is not None:
            torch = sys.modules["torch"]
            now = _torch_states(torch)
            self.was_used |= len(now) != len(self._torch_seeded) or not all(map(torch.equal, now, self._torch_seeded))
            host, *devices = self._torch_before
            torch.set_rng_state(host)
            if (accelerator := _accelerator(torch)) and not devices:
                # It had not started, so it goes back to the seed that `torch.manual_seed` last gave to all devices.
                accelerator.manual_seed_all(torch.initial_seed())
            for index, state in enumerate(devices):
                accelerator.set_rng_state(state, index)

    def _seed_torch(self) -> None:
        torch, seed = sys.modules["torch"], _seeds(self._seed, self._stream)[2]
        self._torch_before = _torch_states(torch)
        # `torch.manual_seed` also visits every kind of device, which takes longer than a short run.
        (torch if _accelerator(torch) else torch.default_generator).manual_seed(seed)
        self._torch_seeded = _torch_states(torch)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        """As an import hook, seed torch if the user's code imports it only when it runs."""
        if name != "torch" or self._is_finding:
            return None
        self._is_finding = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._is_finding = False
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def execute_and_seed(module: Any) -> None:
                del spec.loader.exec_module
                execute(module)
                self._seed_torch()

            spec.loader.exec_module = execute_and_seed
        return spec


def _accelerator(torch: Any) -> Any:
    """Return the module of this machine's kind of device, such as `torch.cuda`, or None."""
    return (
        torch.get_device_module(torch.accelerator.current_accelerator()) if torch.accelerator.is_available() else None
    )


def _torch_states(torch: Any) -> list[Any]:
    """Return the state of the host's generator, and those of the devices unless asking would start their driver."""
    accelerator = _accelerator(torch)
    has_started = accelerator and getattr(accelerator, "is_initialized", lambda: True)()
    devices = range(accelerator.device_count()) if has_started else ()
    return [torch.get_rng_state(), *(accelerator.get_rng_state(index) for index in devices)]


def _next_draws() -> tuple[float, float]:
    return random.random(), np.random.random_sample()


@functools.lru_cache(64)
def _first_draws(seed: int, stream: Stream) -> tuple[float, float]:
    """Return what `_next_draws` gives right after seeding. This disturbs the generators, so restore them next."""
    python, numpy, _ = _seeds(seed, stream)
    random.seed(python)
    np.random.seed(numpy)
    return _next_draws()


@contextmanager
def repeatable_loading() -> Iterator[None]:
    """Make what the top of a module draws the same in every process, even from `default_rng()` without a seed."""
    module: Any = np.random.bit_generator
    original, counter = module.randbits, itertools.count(2**100)
    module.randbits = lambda bits: next(counter)
    try:
        with SeededGlobals(0, Stream.LOADING):
            yield
    finally:
        module.randbits = original
