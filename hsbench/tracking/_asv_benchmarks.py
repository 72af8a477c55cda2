"""Generates asv benchmarks from a study file.

hsbench's own benchmark suite loads this file from the checkout in order to measure older releases, which lack it. So
it imports nothing from hsbench at the top, and it needs only `hsbench.run` unless the study has `load`, `suite` or a
grid.
"""

import contextlib
import functools
import hashlib
import itertools
import json
import math
import os
import re
import statistics
import subprocess
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

# The count of a trial that missed its target. asv would pass a NaN, and `asv publish` never ends on an infinity.
MISS = 1_000_000
# The benchmarks `track_<name>`, and the attribute of `result.calls` that each one reports.
_CALLS = {"calls": "total", "values": "value", "gradients": "gradient", "slopes": "slope", "partials": "partial"}
# The same for the entries of `result.other_calls`, which older releases lack.
_OTHER_CALLS = {"hessian_vectors": "hessian_vector", "proxes": "prox", "penalties": "penalty"}
# The keys of a study file that say how to run or present it, and that `hsbench.run` does not take.
_NOT_SETTINGS = ("format", "baseline", "labels", "math", "repeats")
# How a trial ends when the commit lacks a module, a function or an argument that the method uses.
_LACKS_CODE = re.compile(
    r"ImportError|ModuleNotFoundError|AttributeError: module|TypeError: .* got an unexpected keyword argument"
)


def asv_benchmarks(study: str | os.PathLike[str], **overrides: Any) -> type:
    """Return a class of asv benchmarks, with one case for each problem and method of a study file.

    Assign it to a name in a module of asv's benchmark folder. asv shows it under the file's name, so suite.toml gives
    `Suite.track_calls`. The benchmarks are `track_iterations`, `track_calls`, `track_values`, `track_gradients`,
    `track_slopes`, `track_partials`, `track_hessian_vectors`, `track_proxes`, `track_penalties`, `track_violations`,
    `track_unjudged` and `time_to_target`, and with the target 0 `track_measure`. A trial that misses its target counts
    as 1,000,000. Several seeds or a grid give their mean.

    The study file is that of your working tree. The files under its `load` are those of the commit that is measured.
    A method that an older commit lacks is skipped there, but one that HEAD lacks is a failure.

    Args:
        study: the TOML file, relative to the calling module or to asv's configuration. It must list its `methods`.
        **overrides: keys of a study file, which take precedence over those in the file, such as `device="cuda"`.

    Returns:
        The class. Creating it runs none of your code, so asv finds the same cases at every commit.

    Raises:
        InputError: if the study file is missing or invalid.

    Example:
        >>> import hsbench, pathlib
        >>> _ = pathlib.Path("suite.toml").write_text('problems = ["chain-cosh"]\\nmethods = ["gd", "adgd"]')
        >>> Suite = hsbench.asv_benchmarks("suite.toml")
        >>> Suite.params
        [['chain-cosh'], ['gd', 'adgd']]
    """
    caller = Path(sys._getframe(1).f_globals.get("__file__", "module.py"))
    candidates = [Path(folder, study) for folder in (caller.parent, os.environ.get("ASV_CONF_DIR", "."))]
    tracked = _TrackedStudy(next(filter(Path.is_file, candidates), candidates[0]).resolve(), overrides)
    members: dict[str, Any] = {
        "_study": tracked,
        "params": [tracked.problems, tracked.methods],
        "version": tracked.version,
        "timeout": tracked.timeout,
    }
    for name in ("iterations", *_CALLS, *_OTHER_CALLS, "violations", "unjudged"):
        members[f"track_{name}"] = _tracker(name, "count")
    if tracked.may_lack_target:
        members["track_measure"] = _tracker("measure", "final measure")
    return type("".join(map(str.title, re.findall(r"[^\W_]+", Path(study).stem))), (_Benchmarks,), members)


def _tracker(name: str, unit: str) -> Callable[..., float]:
    def track(self: "_Benchmarks", *case: str) -> float:
        return self.counts[name]

    # asv takes a benchmark's unit from its function, and a class's unit would also be given to the timing.
    vars(track)["unit"] = unit
    return track


class _Benchmarks:
    """asv runs each benchmark of each case in a process of its own, so the first of them stores the counts on disk."""

    _study: "_TrackedStudy"
    param_names = ("problem", "method")
    # Samples shorter than 100 ms show differences that are only noise.
    sample_time, repeat, rounds = 0.1, (2, 5, 1.0), 1

    def setup_cache(self) -> str:
        """Return a folder that asv keeps while it measures one commit. All generated classes share it."""
        return str(Path.cwd())

    def setup(self, folder: str, problem: str, method: str) -> None:
        file = Path(folder, _digest(str(self._study.path), self._study.settings, problem, method))
        if not file.exists():
            try:
                file.write_text(json.dumps(self._study.counts(problem, method)))
            except NotImplementedError as reason:
                file.write_text(json.dumps(str(reason)))
        self.counts = json.loads(file.read_text())
        if isinstance(self.counts, str):
            # This is how asv is told to skip a case.
            raise NotImplementedError(self.counts)

    def time_to_target(self, folder: str, problem: str, method: str) -> None:
        if self.counts["missed"]:
            from asv_runner.benchmarks.mark import SkipNotImplemented

            # The time to a divergence would look like a gain.
            raise SkipNotImplemented("the method does not reach its target")
        self._study.run(problem, method, checks=False)


class _Absent(Exception):
    """The commit lacks a problem, a method or code that they need."""


class _TrackedStudy:
    """A study file, and how one of its cases runs at the commit that asv has installed."""

    def __init__(self, path: Path, overrides: dict[str, Any]) -> None:
        self.path, given = path, _read(path) | overrides
        if "suite" in given:
            from hsbench.study._arguments import suite_arguments

            given = suite_arguments(given) | given
        self.problems, self.methods, load = (_as_list(given.pop(key, [])) for key in ("problems", "methods", "load"))
        if not (self.problems and self.methods):
            raise _input_error(f"{path} must list its problems and methods, since asv needs the same at every commit")
        self._files = [(path.parent / name).resolve() for name in load]
        self._is_loaded = False
        # The file of each method whose file is newer than the commit.
        self._newer_methods: dict[str, Path] = {}
        self._seeds = range(given.pop("seeds", 1))
        self.timeout = max(900, given.pop("timeout", 0) * len(self._seeds))
        self.settings = {key: value for key, value in given.items() if key not in (*_NOT_SETTINGS, "suite")}
        self.may_lack_target = given.get("target", 0 if "measure" in given else None) == 0
        # Counts under other limits mean something else, and must not continue the same series.
        limits = {key: value for key, value in self.settings.items() if key not in ("backend", "device", "record")}
        self.version = _digest(limits, len(self._seeds))

    def counts(self, problem: str, method: str) -> dict[str, float]:
        """Run a case and return its counts by name. Raise NotImplementedError if there is nothing to measure."""
        try:
            results = self.run(problem, method)
            self._require_code_of_commit(method)
        except _Absent as absent:
            if self._is_at_head:
                # Otherwise a typing error, or a method that was deleted by accident, would pass as a skip.
                raise _input_error(f"{method} on {problem} is in {self.path.name}, but cannot run: {absent}") from None
            raise NotImplementedError(f"commit {self._commit:.8} cannot run {method} on {problem}: {absent}") from None
        if all(result.status == "skipped" for result in results):
            if self._is_at_head:
                self._require_any([(other, method) for other in self.problems], method, results[0].message)
                self._require_any([(problem, other) for other in self.methods], problem, results[0].message)
            raise NotImplementedError(f"{method} does not apply to {problem}: it {results[0].message}")
        each = [self._counts_of(result) for result in results if result.status != "skipped"]
        return {name: statistics.mean(counts[name] for counts in each) for name in each[0]}

    def _counts_of(self, result: Any) -> dict[str, float]:
        max_calls = self.settings.get("max_calls", math.inf if "max_cost" in self.settings else MISS)
        miss = MISS if max_calls <= MISS else MISS**2
        counts = {"iterations": result.iterations} | {name: getattr(result.calls, _CALLS[name]) for name in _CALLS}
        counts |= {name: getattr(result, "other_calls", {}).get(kind, 0) for name, kind in _OTHER_CALLS.items()}
        # Without a target, a trial is meant to spend its budget.
        succeeded = result.status == "reached" or (not result.target and result.status in ("budget", "stopped"))
        counts = {name: int(count) if succeeded else miss for name, count in counts.items()}
        counts["missed"] = int(not succeeded)
        counts["violations"] = sum(check.violations for check in result.checks.values())
        counts["unjudged"] = sum(not (check.steps or check.draws) for check in result.checks.values())
        if self.may_lack_target:
            level = result.relative_gap if result.measure == "gap" else result.measures[result.measure]
            # No processor changes four digits. Once a target is reached, how far it was overshot says nothing.
            counts["measure"] = math.nan if result.target else float(f"{level:.4g}") if succeeded else miss
        return counts

    def _require_any(self, cases: list[tuple[str, str]], name: str, reason: str) -> None:
        """A method or a problem whose cases are all skipped would look tracked, although nothing is measured."""
        # A case that cannot run at all reports that by itself.
        with contextlib.suppress(_Absent, RuntimeError):
            results = (result for case in cases for result in self.run(*case, max_iterations=1))
            if all(result.status == "skipped" for result in results):
                raise _input_error(f"every case of {name} in {self.path.name} is skipped; one of them {reason}")

    def run(self, problem: str, method: str, **settings: Any) -> list[Any]:
        """Return a result for each seed and grid point of a case."""
        import hsbench

        # A spec may name a data file relative to the repository, while asv works in a temporary folder.
        with contextlib.chdir(self._root):
            try:
                self._load_files()
                trials = itertools.product(_grid("problem", problem), _grid("method", method), self._seeds)
                results = [hsbench.run(p, m, seed=seed, **self.settings | settings) for p, m, seed in trials]
            except hsbench.InputError as error:
                raise _Absent(error) from None
            except TypeError as error:
                if "run() got an unexpected keyword" not in str(error):
                    raise
                raise _Absent(f"its hsbench lacks a setting: {error}") from None
        for result in results:
            if result.status == "error":
                raise (_Absent if _LACKS_CODE.match(result.message) else RuntimeError)(result.message)
        return results

    @functools.cached_property
    def _root(self) -> Path:
        return Path(_git(self.path.parent, "rev-parse", "--show-toplevel") or Path.cwd()).resolve()

    @property
    def _commit(self) -> str | None:
        """The commit that asv installed, or None if it runs the working tree in an existing environment."""
        return os.environ.get("ASV_COMMIT") if "ASV_ENV_DIR" in os.environ else None

    @property
    def _is_at_head(self) -> bool:
        return self._commit is None or self._commit == _git(self._root, "rev-parse", "HEAD")

    @property
    def _tree(self) -> Path:
        """The files of the code that is measured."""
        return Path(os.environ["ASV_ENV_DIR"], "project") if self._commit else self._root

    def _at_commit(self, file: Path) -> Path:
        return self._tree / file.relative_to(self._root) if file.is_relative_to(self._root) else file

    def _load_files(self) -> None:
        """Run the files under `load`, once in each process."""
        if self._is_loaded or not self._files:
            return
        from hsbench.usercode._files import load_file

        # These come last, so that an installed package wins. They serve a repository that is not a package.
        sys.path += [str(self._tree), str(self._tree / "src")]
        for file in self._files:
            # A file that is newer than the commit can still measure the commit's library.
            is_newer = not self._at_commit(file).is_file()
            entries = load_file(str(self._at_commit(file)), str(file) if is_newer else None)
            self._newer_methods |= {entry.name: file for entry in entries if is_newer and entry.kind == "method"}
        self._is_loaded = True

    def _require_code_of_commit(self, method: str) -> None:
        """Reject counts that come from the working tree alone: they would show today's method at an older commit."""
        file = self._newer_methods.get(method.partition(":")[0])
        if file:
            modules = (sys.modules.get(entry.stem) for entry in [*self._tree.glob("*"), *self._tree.glob("src/*")])
            # Both the commit's files and its installed package lie in asv's environment.
            if not any(_is_inside(module, os.environ["ASV_ENV_DIR"]) for module in modules):
                raise _Absent(f"it has no {file.name}, and today's version of that file uses none of its code")


def _read(path: Path) -> dict[str, Any]:
    import hsbench

    if not hasattr(hsbench, "asv_benchmarks"):
        # This is an older release, which only hsbench's own study files are run on.
        return tomllib.loads(path.read_text(encoding="utf-8"))
    from hsbench.study._arguments import read_study_file

    return read_study_file(path, is_alone=True)


def _grid(kind: str, spec: str) -> list[str]:
    if "[" not in spec:
        return [spec]
    from hsbench.core._registry import grid

    return [choice.spec for choice in grid(kind, spec)]


def _is_inside(module: Any, folder: str) -> bool:
    places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    return any(Path(place).resolve().is_relative_to(Path(folder).resolve()) for place in places if place)


def _as_list(value: Any) -> list[Any]:
    return [value] if isinstance(value, str) else list(value)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def _git(folder: Path, *arguments: str) -> str:
    return subprocess.run(["git", *arguments], cwd=folder, capture_output=True, text=True, check=False).stdout.strip()


def _input_error(message: str) -> Exception:
    import hsbench

    return hsbench.InputError(message)
