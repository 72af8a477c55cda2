"""Runs tasks in a pool of local threads or of dask workers. Each thread drives one process of _sandbox.py."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

from hsbench.core._errors import InputError
from hsbench.study import _sandbox

_Label = TypeVar("_Label")

# The command stops, and can be resumed later, if the cluster has no workers for this many seconds.
PATIENCE = 60.0
_CONNECT_SECONDS = 10


class Pool(NamedTuple):
    executor: Executor
    # Returns how many tasks can currently run in parallel.
    capacity: Callable[[], int]

    def finish(
        self, calls: Iterable[tuple[_Label, Callable[[], Any]]], watch: Callable[[list[_Label]], None] | None = None
    ) -> Iterator[tuple[_Label, Future[Any]]]:
        """Yield each label and future as it completes. Few calls are submitted ahead, which bounds the memory used.

        `watch` is called with the labels of the running calls, oldest first.
        """
        waiting, running = iter(calls), dict[Future[Any], _Label]()
        capacity, asked = self.capacity(), time.monotonic()
        last_worker = asked
        while True:
            while len(running) < 2 * max(capacity, 1) and (call := next(waiting, None)):
                running[self.executor.submit(call[1])] = call[0]
            if not running:
                return
            if watch:
                watch(list(running.values())[:capacity])
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future
            if time.monotonic() > asked + 1:
                capacity, asked = self.capacity(), time.monotonic()
                last_worker = asked if capacity else last_worker
                if asked > last_worker + PATIENCE:
                    raise InputError(
                        f"the scheduler has had no worker for {PATIENCE:g} s; start one and run this again"
                    )


@contextmanager
def local_pool(jobs: int, command: str) -> Iterator[Pool]:
    executor = ThreadPoolExecutor(jobs)
    try:
        yield Pool(executor, lambda: jobs)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
        _sandbox.close(command)


@contextmanager
def dask_pool(address: str, command: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("`scheduler` needs dask; add it with `pip install distributed`, or the extra [dask]") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a dask scheduler at {address}: {error}") from None

    def capacity() -> int:
        try:
            return sum(client.nthreads().values())
        except Exception:
            raise InputError(f"lost the dask scheduler at {address}; start it and run this again") from None

    try:
        yield Pool(client.get_executor(pure=False), capacity)
    finally:
        with suppress(Exception):
            client.run(_sandbox.close, command, on_error="ignore", callback_timeout=_CONNECT_SECONDS)
        client.close()
