"""Gathers a sweep: the result of each trial of a study, by the values of options of its methods and problems."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError, one_line, remark, some
from hsbench.core._queries import ALIASES, COSTS, cost_name
from hsbench.core._result import Result, costs_at
from hsbench.core._spec import write
from hsbench.core._step import is_step_column
from hsbench.report._labels import Labels, split, without_grid
from hsbench.report.figures._convergence import axis_name, cost_axis_name
from hsbench.report.figures._looks import Look, looks
from hsbench.report.statistics._cell import Cell, first_hit
from hsbench.report.statistics._options import options_with_defaults
from hsbench.report.statistics._summary import Extractor, Summary

# What is plotted: the name of a measure or a cost, or a user's function of a trial.
Outcome: TypeAlias = str | Callable[[Result], float]
# A trial that failed or missed its target is given this result, so that a median can still be taken.
_MISS = 1e300
# A mean or a median that includes a miss is smaller than `_MISS`, but still at least this.
LEAST_MISS = _MISS / 1e10
# The target is swept like an option, although one trial gives the costs for all its values.
_TARGET = "study.target"


class Sweep(NamedTuple):
    """The results of a study by the values of some of its options."""

    # The full names of the options, such as `method.step`.
    options: Sequence[str]
    # By problem and method, both without those options, and then by the options' values: the result of each seed.
    results: dict[tuple[str, str], dict[tuple[Any, ...], Array]]
    result_label: str
    # How each of those methods is drawn.
    looks: dict[str, Look]
    # The user's labels, with that of a grid passed on to its lines.
    labels: Labels
    # That is unknown for a user's function and for a field of a step.
    is_lower_better: bool


def extractor(outcome: Outcome | None) -> Extractor:
    """Return what to take from each trial: the user's number, or else each cost at each of `_targets`."""

    def users_number(result: Result) -> list[float]:
        assert callable(outcome)
        if result.status not in (("reached",) if result.target else ("budget", "stopped")):
            return [math.inf]
        try:
            number = float(outcome(result))
        except Exception as error:
            raise InputError(f"the function to plot must give a number for {result!r}: {one_line(error)}") from error
        if math.isnan(number):
            raise InputError(f"the function to plot gives NaN for {result!r}; a step's field is NaN in row 0, for one")
        return [number]

    def costs(result: Result) -> list[float]:
        return [cost for target in _targets(result.target) for cost in costs_at(result, first_hit(result, target))]

    return users_number if callable(outcome) else costs


def _targets(finest: float) -> list[float]:
    """Return the powers of ten above a target, whose first hits every trace keeps, and then the target itself."""
    powers = (float(f"1e-{n}") for n in range(1, math.ceil(-math.log10(finest)) + 1)) if finest else ()
    return [*(power for power in powers if power > finest), finest]


def sweep(
    summary: Summary,
    options: Sequence[str],
    outcome: Outcome | None,
    cost: str,
    problems: Sequence[str],
    methods: Sequence[str],
    labels: Labels,
) -> Sweep:
    """Gather an outcome by the values of these options. `summary` must have been made with `extractor(outcome)`."""
    points = {(p, m, spec): cell for (p, m), own in summary.points.items() for spec, cell in own.items()}
    of_methods = options_with_defaults("method", {spec for _, _, spec in points})
    of_problems = options_with_defaults("problem", summary.problems)
    known = dict.fromkeys(name for own in [*of_methods.values(), *of_problems.values()] for name in own)
    if "target" in options and not all(summary.targets) and not any(name.endswith(".target") for name in known):
        raise InputError("the study ran with the target 0, so it has no costs to a target; run it with one above 0")
    names = [_full_name(option, [*sorted(known), *([_TARGET] if all(summary.targets) else [])]) for option in options]
    if len(set(names)) < len(names):
        raise InputError(f"a heat map needs two different options; choose from {', '.join(sorted(known))}")
    is_option = any(outcome in (name, name.partition(".")[2]) for name in known)
    if is_option and outcome not in (*summary.recorded, *COSTS, *ALIASES):
        raise InputError(
            f"{outcome} is an option, and not a result; for a heat map of two options, add a result as `z`"
        )
    outcome = _checked_outcome(outcome or (cost if _TARGET in names else summary.measures[0]), summary, names)
    followers = _followers({spec: of_problems[spec] for spec in problems}, names)
    results: dict[tuple[str, str], dict[tuple[Any, ...], Array]] = {}
    lines: dict[str, dict[str, None]] = {}
    for (problem, label, spec), cell in points.items():
        values = of_methods[spec] | of_problems.get(problem, {})
        if problem not in problems or not {label, spec} & set(methods) or set(names) - {*values, _TARGET}:
            continue
        # Against a problem's option, a grid stands for the point that tuning chose on each problem.
        is_tuned = label in methods and not any(name.startswith("method.") for name in names)
        if is_tuned and summary.cells.get((problem, label)) is not cell:
            continue
        key = _without(problem, "problem", names, followers), label if is_tuned else _without(spec, "method", names)
        for target, found in _outcomes(cell, outcome, _TARGET in names):
            if len(found):
                place = tuple(target if name == _TARGET else values[name] for name in names)
                results.setdefault(key, {})[place] = np.minimum(found, _MISS)
                lines.setdefault(label, {})[key[1]] = None
    name = outcome if isinstance(outcome, str) else getattr(outcome, "__name__", "").replace("<lambda>", "") or "result"
    if not results:
        raise InputError(f"no trial that was chosen has {' and '.join(options)} and a value of {name}")
    # A method's first line looks as the method does in the study's other figures.
    keys = {line: line if index else label for label, own in lines.items() for index, line in enumerate(own)}
    styles = dict(zip(keys, looks(list(keys.values()), summary.labels), strict=True))
    if left_out := [method for method in methods if method in summary.labels and method not in lines]:
        remark(f"the sweep leaves out {some(left_out)}, for lack of a result at any {' and '.join(options)}")
    inherited = {without_grid(label): labels.given[label] for label in lines if label in labels.given}
    labels = labels._replace(given={**inherited, **labels.given})
    if callable(outcome):
        text = labels.own("result") or name.replace("_", " ").strip()
    elif outcome in summary.recorded:
        text = labels.own(outcome) or f"final {axis_name(outcome, labels)}"
    else:
        text = cost_axis_name(outcome, labels) + (" to the target" if all(summary.targets) else "")
    return Sweep(names, results, text, styles, labels, not (callable(outcome) or is_step_column(outcome)))


def _full_name(option: str, known: Sequence[str]) -> str:
    matches = [name for name in known if option in (name, name.partition(".")[2])]
    if len(matches) != 1:
        cause = "names more than one option" if matches else "is not an option in this study"
        raise InputError(f"{option} {cause}; choose from {', '.join(matches or known) or 'none, as no spec gives one'}")
    return matches[0]


def _checked_outcome(outcome: Outcome, summary: Summary, options: Sequence[str]) -> Outcome:
    if _TARGET in options and outcome not in (*COSTS, *ALIASES):
        raise InputError(f"only a cost can be drawn against the target; choose from {', '.join(COSTS)}")
    if not callable(outcome) and outcome not in (*summary.recorded, *COSTS, *ALIASES):
        raise InputError(
            f"{outcome} is neither a recorded measure nor a cost; choose from {', '.join([*summary.recorded, *COSTS])}"
        )
    return outcome


def _followers(problems: Mapping[str, Mapping[str, Any]], swept: Sequence[str]) -> list[str]:
    """Return the numeric options that change in step with the swept ones, which would give each point its own panel."""
    having = {spec: own for spec, own in problems.items() if own.keys() & set(swept)}
    points = {(split(spec)[0], *(own.get(name) for name in swept)) for spec, own in having.items()}
    if len(points) < len(having) or len(having) < 2:
        return []
    names = {name for own in having.values() for name in own} - set(swept)
    values = {name: {own.get(name) for own in having.values()} for name in sorted(names)}
    return [name for name, own in values.items() if len(own) == len(having) and all(map(is_number, own))]


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _without(spec: str, kind: str, names: Sequence[str], followers: Sequence[str] = ()) -> str:
    name, options, suffix = split(spec)
    kept = {key: value for key, value in options.items() if f"{kind}.{key}" not in names}
    return write(name, {key: "varying" if f"{kind}.{key}" in followers else kept[key] for key in kept}) + suffix


def _outcomes(cell: Cell, outcome: Outcome, by_target: bool) -> Iterator[tuple[float, Array]]:
    """Yield a target and the outcome of each seed there."""
    target, extracted = cell.settings.target, np.array(list(cell.extracted.values()))
    if callable(outcome):
        yield target, extracted.ravel()
    elif by_target:
        costs = extracted.reshape(-1, len(_targets(target)), len(COSTS))[..., list(COSTS).index(cost_name(outcome))]
        yield from zip(_targets(target), costs.T, strict=True)
    elif outcome in cell.measures:
        yield target, cell.final_values(outcome)
    elif outcome in (*COSTS, *ALIASES):
        trials = cell.trials(cost_name(outcome))
        # Without a target, a trial that diverged or failed early would pass for a cheap one.
        yield target, trials.costs if target else np.where(np.isinf(trials.finals), np.inf, trials.spent)
