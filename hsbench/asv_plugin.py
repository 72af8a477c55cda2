"""The asv plug-in. Name it in asv.conf.json as `"plugins": [".hsbench.asv_plugin"]`; it has no other interface.

It describes the machine so that a first run asks no questions, keeps one series for each machine name, and makes the
published site treat counts as exact. It replaces parts of asv 0.6.6, which is why the extra `bench` pins that version.
"""

import functools
import itertools
import os
import re
from collections.abc import Iterator
from typing import Any

from asv.commands.publish import Publish
from asv.environment import ExistingEnvironment
from asv.graph import Graph
from asv.machine import Machine, MachineCollection
from asv.util import UserError, is_na

from hsbench.tracking._asv_gate import exact_benchmarks

# These change from job to job on a hosted runner, or with the way that asv is started. None makes another machine.
_INCIDENTAL_FACTS = ("arch", "cpu", "num_cpu", "os", "ram", "asv_runner", "pip+asv_runner")


def setup() -> None:
    """asv calls this when it has read its configuration."""
    _describe_machine()
    _patch_publish()
    # asv files the results of `--python=same` under the interpreter's path, which would start a series of its own.
    ExistingEnvironment.python = property(_python_version)


def _python_version(environment: Any) -> str:
    return environment.run(["-c", "import sys; print(*sys.version_info[:2], sep='.')"]).strip()


def _describe_machine() -> None:
    # A hosted runner gets a new host name for each job.
    Machine.hardcoded_machine_name = os.environ.get("HSBENCH_MACHINE")
    name = Machine.get_unique_machine_name()
    try:
        # If asv knows only one machine, it returns that one for any host name.
        is_known = MachineCollection.load(name)["machine"] == name
    except UserError:
        is_known = False
    if not is_known:
        MachineCollection.save(name, Machine.get_defaults() | {"machine": name})


@functools.cache
def _patch_publish() -> None:
    publish, stored_results, fitted_steps = Publish.run, Publish.iter_results, Graph.get_steps
    exact: set[str] = set()

    def run(conf: Any, *arguments: Any, **options: Any) -> Any:
        """Report any rise of a count. By default asv ignores one of less than 5%."""
        exact.update(exact_benchmarks(conf))
        conf.regressions_thresholds = {rf"{re.escape(name)}\b": 1e-9 for name in exact} | conf.regressions_thresholds
        return publish(conf, *arguments, **options)

    def iter_results(*arguments: Any, **options: Any) -> Iterator[Any]:
        """asv starts a new graph whenever a fact changes, and does not see a regression between two graphs."""
        for results in stored_results(*arguments, **options):
            for fact in _INCIDENTAL_FACTS:
                results.params.pop(fact, None)
            yield results

    def get_steps(graph: Graph) -> Any:
        """asv fits steps as if there were noise, and so overlooks a count that rises a little at each commit."""
        if graph.benchmark_name not in exact:
            return fitted_steps(graph)
        data = graph.get_data()
        if graph.scalar_series:
            return _plateaus([(revision, count) for revision, count, _ in data])
        return [_plateaus([(revision, counts[i]) for revision, counts, _ in data]) for i in range(graph.n_series)]

    def detect_steps(graph: Graph, *arguments: Any, **options: Any) -> None:
        if graph.benchmark_name not in exact:
            fit_steps(graph, *arguments, **options)

    fit_steps = Graph.detect_steps
    Publish.run, Publish.iter_results = staticmethod(run), staticmethod(iter_results)
    Graph.get_steps, Graph.detect_steps = get_steps, detect_steps


def _plateaus(points: list[tuple[int, float | None]]) -> list[tuple[Any, ...]]:
    """Return the steps in asv's form: the first revision, the one after the last, the median, the least, the noise."""
    measured = (point for point in points if not is_na(point[1]))
    runs = (list(run) for _, run in itertools.groupby(measured, key=lambda point: point[1]))
    return [(run[0][0], run[-1][0] + 1, run[0][1], run[0][1], 0.0) for run in runs]
