"""Searches exact worst cases and the family `pieces` for a violated check, in processes that may hang or die."""

import bisect
import itertools
import uuid
from collections.abc import Callable
from typing import Any

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError
from hsbench.core._registry import Choice
from hsbench.core._source import source_digest
from hsbench.probes import _attack, _exact_attack
from hsbench.probes._attack import Fault, SearchResult
from hsbench.study import _sandbox
from hsbench.study._execute import Progress, cores
from hsbench.study._executors import local_pool
from hsbench.study._worker import CannotRun
from hsbench.usercode._shipping import Shipper

_ROUNDS, _WORK_A_ROUND = 18, 220_000
# For a hang in compiled code, which cannot be interrupted.
_SECONDS_A_CALL = 6 * _attack.PATIENCE


class _Search:
    def __init__(self, method: Choice, seed: int) -> None:
        shipper = Shipper([method], ())
        self.context = _sandbox.Context(uuid.uuid4().hex, source_digest(), shipper.shipment, None)
        self._method, self._parcel, self._seed = method, shipper.parcel([method]), seed

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return _sandbox.call(self.context, _SECONDS_A_CALL, self._parcel, function, *arguments)
        except CannotRun as error:
            raise InputError(f"{self._method.spec} cannot be run in a process of its own: {error}") from None

    def classes(self) -> list[tuple[float, str]]:
        try:
            return self.call(_exact_attack.classes)
        except (TimeoutError, _sandbox.WorkerDied):
            return []

    def exact_round(self, mu: float, measure: str) -> SearchResult:
        try:
            return self.call(_exact_attack.search, mu, measure)
        except (TimeoutError, _sandbox.WorkerDied):
            # The random rounds can name the function on which that happens.
            return SearchResult()

    def round(self, index: int) -> SearchResult:
        arguments = self._seed, index, _WORK_A_ROUND
        try:
            return self.call(_attack.search, *arguments)
        except (TimeoutError, _sandbox.WorkerDied) as error:
            is_hang = isinstance(error, TimeoutError)
            status, message = ("timeout", "it could not be interrupted") if is_hang else ("error", str(error))

        def is_lost(draws: int) -> bool:
            try:
                self.call(_attack.search, *arguments, draws)
            except (TimeoutError, _sandbox.WorkerDied):
                return True
            return False

        # A round repeats, so the draw that ends its process is found by stopping short of it.
        enough = next((2**n for n in range(13) if is_lost(2**n)), None)
        if not enough:
            raise InputError(f"{self._method.spec} lost its worker once, but not when it was rerun: {message}")
        survived = bisect.bisect_left(range(enough), True, lo=enough // 2, key=lambda draws: is_lost(draws + 1))
        return SearchResult(failure=Fault(self.call(_attack.search, *arguments, survived), None, status, message))

    def witness(self, fault: Fault) -> Fault:
        """Shrunk, and seen again with the method's code loaded anew, as a replay will load it."""
        for case in (self.call(_attack.shrunk, fault), fault.case):
            if again := self.call(_attack.judged, case).violation:
                return again
        raise InputError(
            f"{self._method.spec} violated {fault.check} on {fault.case.draw.spec}, but not when it ran there again; "
            "draw from oracle.rng, and keep no state between runs"
        )


def refutation(
    method: Choice, seed: int, effort: float, progress: Progress
) -> tuple[SearchResult, tuple[Array, Array] | None]:
    """Return the findings and the history on the witness. Rounds merge in order, whatever the number of workers."""
    search, found, rounds = _Search(method, seed), SearchResult(), max(round(effort * _ROUNDS), 1)
    with local_pool(cores(), search.context.command) as pool:
        futures = [pool.executor.submit(search.exact_round, *asked) for asked in search.classes()]
        futures += [pool.executor.submit(search.round, index) for index in range(rounds)]
        for done, future in zip(itertools.count(1), futures):
            found.merge(new := future.result())
            progress(done, len(futures))
            # A round that a hang or a death cut short took long, and so would the next.
            if found.violation or (new.failure and (new.failure.status == "timeout" or not new.draws)):
                break
        for future in futures:
            future.cancel()
        if not found.violation:
            return found, None
        found.violation = search.witness(found.violation)
        return found, search.call(_attack.history, found.violation)
