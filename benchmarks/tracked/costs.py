"""Wall-clock and memory."""

import tempfile
from collections.abc import Iterator
from typing import Any

from . import cases

# The version of the memory benchmarks. Their figures include numba, which every process inherits.
_WITH_KERNELS_LOADED = "2"


class Trials(cases.Timed):
    params, param_names = (cases.FAMILIES, cases.PAPER_METHODS), ("problem", "method")
    # The longest trials take seconds, and one run of each is enough.
    number, min_run_count, repeat = 1, 1, (1, 20, 0.1)

    def setup(self, problem: str, method: str) -> None:
        self.prepare(problem, method)

    def time_to_target(self, problem: str, method: str) -> None:
        self.run()

    def peakmem_to_target(self, problem: str, method: str) -> None:
        self.run()

    peakmem_to_target.version = _WITH_KERNELS_LOADED


class Run(cases.Timed):
    """The fixed cost of `hsbench.run`, as seen in a trial of one iteration."""

    params, param_names = (["built-in", "user"],), ("code",)

    def setup(self, code: str) -> None:
        import numpy as np

        import hsbench

        @hsbench.method("halve")
        def halve(oracle: Any, x: Any) -> Iterator[Any]:
            yield x - oracle.gradient(x) / 4

        cases.skip_if_unavailable("")
        bowl = hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, np.ones(8), f_star=0)
        self.arguments = ("chain-cosh", "gd") if code == "built-in" else (bowl, "halve")
        self.time_one_iteration(code)

    def time_one_iteration(self, code: str) -> None:
        cases.solve(*self.arguments, max_iterations=1)


class Oracles(cases.Timed):
    """Twenty queries of one kind, with nothing of a run's fixed cost around them."""

    version = "2"
    params = (
        [*cases.PROBLEMS, "exp-square", "pieces", cases.SPARSE],
        ["value", "gradient", "value_and_gradient", "partial", "slope"],
    )
    param_names = ("problem", "query")

    def setup(self, problem: str, query: str) -> None:
        import hsbench

        cases.skip_if_unavailable(problem)
        captured = []

        @hsbench.method("capture")
        def capture(oracle: Any, x: Any) -> Iterator[Any]:
            # This is how every release hands out an oracle on any back end. It still answers after the trial.
            captured.append((oracle, x))
            yield x

        cases.solve(cases.load(problem), "capture", checks=False, max_calls=10**12)
        oracle, x = captured[-1]
        # The points differ, so that no query is answered from what the one before it left behind.
        points = [x + (k + 1) / 100 for k in range(20)]
        if query == "slope":
            self.query, self.arguments = oracle.segment(x + 1, x).slope, [(k / 20,) for k in range(20)]
        else:
            self.query = getattr(oracle, query)
            self.arguments = [(point, 0) if query == "partial" else (point,) for point in points]
        self.query(*self.arguments[-1])

    def time_queries(self, problem: str, query: str) -> None:
        for arguments in self.arguments:
            answer = self.query(*arguments)
        # Reading a number waits for a device that queues its work.
        float(answer[0] if query in ("gradient", "value_and_gradient") else answer)


class Scaling(cases.Timed):
    """Ten iterations of restarted-agd as the dimension d or the number of rows n grows."""

    params = (
        [f"chain-cosh:d={d}" for d in (1000, 30_000, 1_000_000)]
        + [f"classification:n={n}" for n in (2000, 20_000, 200_000)],
    )
    param_names = ("problem",)

    def setup(self, problem: str) -> None:
        self.prepare(problem, "restarted-agd", max_iterations=10)

    def time_ten_iterations(self, problem: str) -> None:
        self.run()

    def peakmem_ten_iterations(self, problem: str) -> None:
        self.run()

    peakmem_ten_iterations.version = _WITH_KERNELS_LOADED


class Sparse(cases.Timed):
    """Fifty steps on sparse rows, with the full gradient and with batches."""

    params, param_names = (["gd", "sgd:batch=1", "sgd:batch=100"],), ("method",)

    def setup(self, method: str) -> None:
        self.prepare(cases.SPARSE, method, measure="value", target=0, max_iterations=50, every=50)

    def time_fifty_steps(self, method: str) -> None:
        self.run()


class Minimize(cases.Timed):
    def setup(self) -> None:
        cases.minimize()

    def time_minimize(self) -> None:
        cases.minimize()


class Report(cases.Timed):
    """Writing the report of a stored study."""

    def setup(self) -> None:
        import hsbench

        if not hasattr(self, "folder"):
            self.folder = tempfile.TemporaryDirectory()
            hsbench.compare(["chain-cosh"], ["restarted-agd", "gd"], seeds=2, out=self.folder.name)
            self.time_report()

    def time_report(self) -> None:
        import hsbench

        hsbench.load_study(self.folder.name).report(self.folder.name)


class Import:
    version, repeat, rounds = cases.VERSION, 5, 1

    def timeraw_import(self) -> str:
        return "import hsbench"
