"""Compares the timed asv benchmarks of two commits, and fails if one became slower.

    python -m benchmarks.timings BASE HEAD [PATTERN ...]

Two asv runs, minutes apart, differ by more than the slow-downs worth finding. Here one process for each commit stays
alive, the two take turns on one core every few milliseconds, and they count CPU time. A process can also be lucky or
unlucky as a whole, through its memory layout, so a case is flagged only if it is slower in several fresh pairs.
"""

import contextlib
import gc
import io
import itertools
import json
import math
import os
import re
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
# A case is flagged above this ratio, which is halfway to the 30% that must be found.
LIMIT = 1.15
# A case above this ratio in one pair of processes is measured again in the next.
_SUSPICIOUS, _PAIRS = 1.08, 5
_SAMPLE_SECONDS, _SECONDS_FOR_A_CASE, _FEWEST_TURNS = 0.004, 0.25, 3
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


class Worker:
    """A process that has imported one commit's hsbench, and times the checkout's benchmarks on request."""

    def __init__(self, tree: Path) -> None:
        # The caches are kept apart because each commit would otherwise discard the other's entries.
        variables = _ONE_THREAD | {"PYTHONPATH": f"{tree}{os.pathsep}{ROOT}", "HSBENCH_CACHE": str(tree / "cache")}
        variables |= {"HSBENCH_DATA": _data_folder(), "PYTHONHASHSEED": "0"}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", "from benchmarks.timings import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | variables,
        )

    def send(self, *request: Any) -> None:
        print(json.dumps(request), file=self._process.stdin, flush=True)

    def receive(self) -> Any:
        answer = self._process.stdout.readline() if self._process.stdout else ""
        if not answer:
            sys.exit("A timing process ended early; its error is above.")
        return json.loads(answer)

    def ask(self, *request: Any) -> Any:
        self.send(*request)
        return self.receive()

    def close(self) -> None:
        self._process.communicate()


def _data_folder() -> str:
    from hsbench.data._files import data_folder

    return str(data_folder().resolve())


def _cases() -> dict[str, tuple[Any, str, tuple[Any, ...]]]:
    """Return the class, the method's name and the parameters of each timed case, by the name that asv gives it."""
    from benchmarks.tracked import costs

    return {
        f"costs.{owner.__name__}.{name}({', '.join(map(repr, parameters))})": (owner, name, parameters)
        for owner in vars(costs).values()
        if isinstance(owner, type) and owner.__module__ == costs.__name__
        for name in dir(owner)
        if name.startswith(("time_", "timeraw_"))
        for parameters in itertools.product(*getattr(owner, "params", ()))
    }


def _prepared(case: str) -> Callable[[], Any]:
    owner, name, parameters = _cases()[case]
    benchmark = owner()
    if name.startswith("timeraw_"):
        return lambda: subprocess.run([sys.executable, "-P", "-c", getattr(benchmark, name)()], check=True)
    benchmark.setup(*parameters)
    return lambda: getattr(benchmark, name)(*parameters)


def _cpu_seconds() -> float:
    return time.process_time() + os.times().children_user + os.times().children_system


def serve() -> None:
    """Answer a `Worker`'s requests: "prepare" a case and say why it cannot run, or "time" it a number of times."""
    answers, sys.stdout = sys.stdout, sys.stderr
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
    run: Callable[[], Any] = tuple
    for line in sys.stdin:
        request, argument = json.loads(line)
        if cores:
            # Both commits prepare at once. They are timed on the same core, since two cores can differ in speed.
            os.sched_setaffinity(0, cores if request == "prepare" else {max(cores)})
        answer: Any = None
        if request == "prepare":
            try:
                run = _prepared(argument)
            except Exception as error:
                answer = {"is_skip": isinstance(error, NotImplementedError), "reason": f"{error!r}"}
            gc.collect()
        else:
            began = _cpu_seconds()
            for _ in range(argument):
                run()
            answer = (_cpu_seconds() - began) / argument
        print(json.dumps(answer), file=answers, flush=True)


def _ratio(base: Worker, head: Worker) -> float:
    """Return the median ratio of the prepared case's times, over turns in which the commits alternate."""
    first = [worker.ask("time", 1) for worker in (base, head)]
    if min(first) > _SECONDS_FOR_A_CASE:
        # So long a sample needs no warming up, and fresh pairs will repeat it if it is suspicious.
        return first[1] / first[0]
    once = max(min(worker.ask("time", 1) for worker in (base, head)), 1e-6)
    number = math.ceil(_SAMPLE_SECONDS / once)
    ratios = []
    for turn in range(max(_FEWEST_TURNS, round(_SECONDS_FOR_A_CASE / (2 * number * once)))):
        seconds = {worker: worker.ask("time", number) for worker in ((base, head) if turn % 2 else (head, base))}
        ratios.append(seconds[head] / max(seconds[base], 1e-9))
    return statistics.median(ratios)


@contextlib.contextmanager
def _exported(commit: str) -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", commit, "hsbench"], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def measure(base_tree: Path, head_tree: Path, cases: Sequence[str]) -> tuple[dict[str, list[float]], list[str]]:
    """Return each case's ratio in every pair of processes that measured it, and the cases that broke at the head."""
    ratios: dict[str, list[float]] = {}
    broken = []
    for _ in range(_PAIRS):
        with contextlib.closing(Worker(base_tree)) as base, contextlib.closing(Worker(head_tree)) as head:
            for case in cases:
                for worker in (base, head):
                    worker.send("prepare", case)
                at_base, at_head = base.receive(), head.receive()
                if not at_base and not at_head:
                    ratios.setdefault(case, []).append(_ratio(base, head))
                elif at_head and not (at_base and at_head["is_skip"]):
                    broken.append(f"{case}: {at_head['reason']}")
        cases = [case for case in cases if case in ratios and statistics.median(ratios[case]) > _SUSPICIOUS]
        if not cases:
            break
    return ratios, broken


def main(base: str, head: str, *patterns: str) -> int:
    cases = [case for case in _cases() if not patterns or any(re.search(pattern, case) for pattern in patterns)]
    with _exported(base) as base_tree, _exported(head) as head_tree:
        ratios, broken = measure(base_tree, head_tree, cases)
    slower = {case: own for case, own in ratios.items() if statistics.median(own) > LIMIT}
    for case, own in slower.items():
        print(f"SLOWER: {case} takes {statistics.median(own):.2f} times as long ({min(own):.2f} to {max(own):.2f})")
    for case in broken:
        print(f"BROKEN: {case}")
    mean = statistics.geometric_mean(map(statistics.median, ratios.values())) if ratios else math.nan
    print(f"{len(ratios)} of {len(cases)} cases were timed at both commits; the geometric mean ratio is {mean:.3f}.")
    print(f"{len(slower)} became slower by more than {LIMIT - 1:.0%}.")
    return int(bool(slower or broken))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 2 else __doc__)
