"""`hsbench.compare`, which plans a study, runs its trials in workers and caches the results."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from hsbench.api._names import MethodLike, ProblemLike, measure_specs, method_specs, problem_specs
from hsbench.api._run import require_recorded_fields
from hsbench.api._study import PathLike, Study, checked_baseline
from hsbench.core._errors import notify
from hsbench.core._step import FIELD_PREFIX
from hsbench.report._labels import refuse_unknown, stored_labels
from hsbench.study._arguments import KEYS, planned_trials, resolved
from hsbench.study._boards import located
from hsbench.study._execute import Progress, execute
from hsbench.study._merge import Merged, Source
from hsbench.study._recorded import read_recorded
from hsbench.study._rerun import write_rerun
from hsbench.study._worker import is_worker
from hsbench.usercode._files import StopLoading


def compare(
    problems: Iterable[ProblemLike] | ProblemLike | None = None,
    methods: Iterable[Any] | MethodLike | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    math: bool | None = None,
    files: Iterable[PathLike] = (),
    suite: str | None = None,
    against: PathLike | None = None,
    seeds: int | None = None,
    timeout: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike = "results/compare",
    fresh: bool = False,
    cost: str | None = None,
    baseline: str | None = None,
    measure: MethodLike | None = None,
    target: float | None = None,
    record: Sequence[MethodLike] | MethodLike | None = None,
    every: int | None = None,
    max_cost: float | None = None,
    max_iterations: int | None = None,
    max_calls: int | None = None,
    checks: bool | Literal["all"] | None = None,
    repeats: int | None = None,
    patience: float | None = None,
    backend: str | None = None,
    device: str | None = None,
    dtype: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Run every combination of problem, method and seed in worker processes, and return a `Study`.

    Trials cached in `out` are reused. Omitted arguments come from a study file, or else from the suite. Invalid input
    raises `InputError`; a trial that fails raises nothing, and its `status` reports the failure.

    Args:
        problems: specs, functions or `Problem` objects, or a dict from names to such objects. A list as a value, as
            in "chain-cosh:H1=[4,16]", gives a problem for each entry. An object is the same problem for every seed.
        methods: specs or functions, each alone or in a pair with a dict of its options. A list as a value is a grid,
            which is tuned on separate seeds and ranked as one method.
        options: the method's options. With several methods, a dict from each one's name or function to its options.
        labels: display names for figures and tables, as in {"adgd": "AdGD"}. They are saved in `out`.
        math: whether to typeset $…$ in labels as mathematics.
        files: Python files that register problems, methods, measures and checks, and TOML study files.
        suite: a named set of problems, methods, seeds, target and budget, such as "default" or "full".
        against: a leaderboard, such as "full", or a file of recorded results. It fixes the problems, seeds and limits.
        seeds: the number of seeds.
        timeout: end a trial after this many seconds.
        jobs: the number of workers; by default one for each core.
        scheduler: the address of a dask.distributed scheduler to run on.
        out: the folder in which results are cached.
        fresh: run every trial again, even if it is cached.
        cost: the unit for ranking, tuning and `max_cost`: "calls", "gradients", "iterations", "seconds" or "prox".
        baseline: the method that the ranking's paired columns compare with.
        measure: the measure that the target and the ranking use; by default "gap".
        target: relative tolerance, as in `run`. With 0, trials spend their budget and are ranked by the final measure.
        record: further measures to keep.
        every: measure only every k-th iterate, and the last one.
        max_cost: each trial's budget, in the unit of `cost`.
        max_iterations: each trial's budget of iterations.
        max_calls: a budget that counts every query as 1.
        checks: whether to test the inequalities that methods claim; "all" tests the costly ones at every step.
        patience: the seconds after which a trial of cheap steps, as along coordinates, is skipped as not measured.
        repeats: the number of extra runs of each trial, with recording off, that are timed.
        backend: "numpy" or "torch".
        device: any device of torch, such as "cpu", "cuda", "cuda:1" or "mps".
        dtype: "float64" or "float32".
        progress: called as `progress(done, total)` when trials end.

    Example:
        >>> import hsbench, numpy as np
        >>> def mine(oracle, x, step=0.1):
        ...     while True:
        ...         x = x - step * oracle.gradient(x)
        ...         yield x
        >>> study = hsbench.compare("chain-cosh", [(mine, {"step": np.array([0.5, 1])}), "adgd"], seeds=2)
        >>> list(study.ranking().frame()["method"])
        ['adgd', 'mine:step=[0.5,1]']
    """
    flags = {name: value for name, value in locals().items() if name in KEYS}
    if is_worker():
        raise StopLoading
    ranked, *others = measure_specs(measure or "gap", record)
    flags |= {
        "problems": problem_specs(problems) or None,
        "methods": method_specs(methods, options) or None,
        "measure": ranked if measure else None,
        "record": None if record is None else others,
    }
    board = located(against) if against else None
    recorded = [entry.record for entry in read_recorded(board)] if board else []
    stated = {name: value for name, value in flags.items() if value is not None}
    paths: list[Any] = [files] if isinstance(files, str | os.PathLike) else list(files or ())
    given = resolved(paths, stated, recorded, Path(out))
    trials = planned_trials(given)
    checked_baseline(given.get("baseline"), [trial.group for trial in trials] + [entry.label for entry in recorded])
    texts = stored_labels([Path(out)]).updated(given.get("labels"), given.get("math"))
    names = [name for trial in trials for name in (trial.group, trial.problem.spec)] + [r.label for r in recorded]
    refuse_unknown(labels, [*names, trials[0].settings.measure, *trials[0].settings.record])
    requests = execute(
        trials,
        Path(out),
        files=given["load"],
        jobs=jobs,
        timeout=given.get("timeout"),
        scheduler=scheduler,
        fresh=fresh,
        progress=progress,
    )
    if texts.given:
        texts.write(Path(out))
    answers = Merged([Source(Path(out), requests)]).records()
    try:
        write_rerun(Path(out), given, trials, answers, board)
    except OSError as error:
        notify(f"the trials are stored, but the files for a rerun could not be written: {error}")
    sources = [Source(Path(out), requests), *([Source(board)] if board else [])]
    study = Study(sources, given["ranked_by"], given.get("baseline"))
    if any(name.startswith(FIELD_PREFIX) for name in trials[0].settings.record):
        require_recorded_fields(study)
    return study
