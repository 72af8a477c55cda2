"""Resolves a study's arguments. Flags override study files, which override a suite or recorded results."""

import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hsbench.core import _spec
from hsbench.core._errors import InputError, notify, unknown
from hsbench.core._queries import cost_name
from hsbench.core._registry import choose
from hsbench.data._text import lines
from hsbench.study._plan import Trial, plan
from hsbench.study._store import FILE, Record, open_store
from hsbench.study._suites import SUITES
from hsbench.trial._settings import DEFAULT_COST, LIMITS, SETTINGS, Settings
from hsbench.usercode._files import load_files

# The keys that are valid both in a study file and as arguments of `compare`.
KEYS = ("suite", "problems", "methods", "seeds", "timeout", "baseline", "labels", "math", *SETTINGS)
_FILE_KEYS = ("format", "load", *KEYS)
# Format 2 only adds keys, so one reader serves both.
FORMAT = 2


def read_study_file(path: str | os.PathLike[str], is_alone: bool) -> dict[str, Any]:
    """Return the arguments of `compare` in a TOML file. An empty file is an error if it is the only input."""
    file = Path(path)
    try:
        given = tomllib.loads("\n".join(lines(file)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file} is not valid TOML: {error}") from None
    given = {key.replace("-", "_"): value for key, value in given.items()}
    for key in given.keys() - _FILE_KEYS:
        raise InputError(f"{file}: {unknown('key', key, _FILE_KEYS)}")
    if given.pop("format", FORMAT) not in range(1, FORMAT + 1):
        raise InputError(f"{file} must have format = 1 or {FORMAT}; a higher number needs a newer hsbench")
    if not given:
        text = f"{file} is empty; a study file has keys such as problems and methods"
        if is_alone:
            raise InputError(text)
        notify(text)
    for key in given.keys() & {"load", "problems", "methods"}:
        given[key] = _spec.checked(f"{file}: {key}", given[key], list[str])
    given["load"] = [file.parent / name for name in given.get("load", [])]
    return given


def resolved(
    files: Sequence[str | os.PathLike[str]], flags: dict[str, Any], recorded: list[Record], out: Path | None = None
) -> dict[str, Any]:
    """Load the files, and return the full arguments, with defaults for what the files and flags leave out."""
    given: dict[str, Any] = {}
    scripts: list[Path] = []
    is_alone = len(files) == 1 and not flags.keys() & {"problems", "methods", "suite"}
    for file in map(Path, files):
        stated = read_study_file(file, is_alone) if file.suffix.lower() == ".toml" else {"load": [file]}
        scripts += stated.pop("load")
        given |= stated
    if isinstance(given.get("labels"), dict) and isinstance(flags.get("labels"), dict):
        flags = flags | {"labels": given["labels"] | flags["labels"]}
    given |= flags
    given["load"], new = scripts, load_files(scripts, must_register=not given.keys() & {"problems", "methods"})
    problems, methods = ([entry.name for entry in new if entry.kind == kind] for kind in ("problem", "method"))
    filled = _from_records(recorded, given) if recorded else _from_suite(given, problems, bool(methods), out)
    has_own_budget, given = "max_cost" in given, filled | given
    given["ranked_by"] = cost_name(given.get("cost") or DEFAULT_COST)
    if filled.get("cost") and not has_own_budget:
        # The budget keeps its original unit, even if the ranking uses another cost.
        given["cost"] = filled["cost"]
        if given["ranked_by"] == "seconds":
            given.setdefault("repeats", 1)
    # Add all methods that the files registered, unless the user already named one of them.
    if not any(_spec.parse(spec)[0] in methods for spec in given["methods"]):
        given["methods"] = methods + list(given["methods"])
    if not given["methods"] or not given["problems"]:
        raise InputError("there is nothing to run; name a method with -m and a problem with -p, or give a file")
    return given


def planned_trials(given: dict[str, Any]) -> list[Trial]:
    """Return the trials that the result of `resolved` asks for."""
    settings = Settings.of(given)
    return plan(given["problems"], given["methods"], _spec.checked("seeds", given["seeds"], _spec.Count), settings)


def suite_arguments(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that a study file's suite implies, without running the user's code."""
    return _from_suite({key: value for key, value in given.items() if key != "measure"}, [], False, None)


def _from_suite(
    given: dict[str, Any], new_problems: list[str], has_new_methods: bool, out: Path | None
) -> dict[str, Any]:
    name = _spec.checked("suite", given.get("suite", "default"), str)
    if name not in SUITES:
        raise unknown("suite", name, SUITES)
    suite = SUITES[name]
    filled: dict[str, Any] = {"problems": new_problems, "methods": suite.method_specs()}
    # The suite's relative target applies only to a measure that converges to 0.
    has_target = choose("measure", given.get("measure", "gap")).entry.target > 0
    filled |= {"seeds": suite.seeds, "target": suite.target if has_target else 0}
    # A suite's budget fits its own problems; others get the default of a single run.
    if "suite" in given or ("problems" not in given and (has_new_methods or not new_problems)):
        filled["problems"] = [*new_problems, *suite.problem_specs()]
        if "max_calls" not in given:
            filled |= suite.limits(cost_name(given.get("cost", DEFAULT_COST)))
        if not given.keys() & {"max_calls", "max_cost"} and (earlier := _earlier_limit(out, suite.budget)):
            notify(
                f"{out} was run with {earlier[0]} = {earlier[1]}, so new trials use it too; for the suite's budget, "
                "choose another folder"
            )
            dropped = ("cost", "max_cost", "patience") if earlier[0] == "max_calls" else ("patience",)
            filled = {key: value for key, value in filled.items() if key not in dropped} | dict([earlier])
    elif not given.keys() & {"methods", "max_calls", "max_cost"} and any(map(_is_unscaled, given.get("problems", ()))):
        # On unscaled data the constants are so loose that the default methods would otherwise run for an hour.
        filled |= suite.limits(cost_name(given.get("cost", DEFAULT_COST)))
        notify(f"each trial has the suite's budget of {filled['max_cost']:,g} {filled['cost']}; `max_cost` changes it")
    return filled


def _is_unscaled(spec: str) -> bool:
    return str(_spec.parse(spec)[1].get("scale")).lower() == "false"


def _earlier_limit(out: Path | None, budget: int) -> tuple[str, int] | None:
    """Return the limit that an earlier release's suite had, if all stored trials ran with it.

    At first the budget was in `max_calls`. Later it came with one of these caps on the iterations.
    """
    if not (out and (out / FILE).is_file()):
        return None
    with open_store(out) as store:
        limits = {(own.max_calls, own.max_cost, own.max_iterations) for own in store.settings()}
    if {own[:2] for own in limits} == {(budget, None)}:
        return "max_calls", budget
    caps = [cap for cap in (10_000, 100_000, 200_000, 1_000_000) if limits == {(None, budget, cap)}]
    return ("max_iterations", caps[0]) if caps else None


def _from_records(recorded: list[Record], given: dict[str, Any]) -> dict[str, Any]:
    """Return the problems, seeds and limits of recorded results, which a fair comparison must reuse."""
    if len({record.settings.limits for record in recorded}) > 1:
        raise InputError("`against` needs results that all ran with one measure, target and budget, but these differ")
    fixed = {name: getattr(recorded[0].settings, name) for name in LIMITS}
    fixed["problems"] = list(dict.fromkeys(record.result.problem for record in recorded))
    fixed["seeds"] = 1 + max(record.result.seed for record in recorded if record.role == "ranking")
    for key in given.keys() & {*fixed, "suite"} - {"cost"}:
        raise InputError(f"`against` takes the problems, seeds and limits from its file; leave out {key}")
    return fixed | {"methods": [], "patience": recorded[0].settings.patience}
