"""Formats and prints a command's output. Results go to stdout; progress and a user's own prints go to stderr."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from hsbench.core._registry import caveat
from hsbench.core._result import Result, strict
from hsbench.trial._settings import SETTINGS

_KEYWORDS = {
    *SETTINGS,
    *("against", "band", "best_so_far", "fresh", "highlight", "labels", "math", "out", "panels", "paths"),
    *("relative", "scheduler", "size", "timeout", "xscale", "yscale"),
}
_OTHER_FLAGS = {"--checks all": "--all-checks", "--labels": "--label"}


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    sys.stdout.flush()
    # Compiled code and child processes write to the descriptor itself.
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def with_flags(text: str) -> str:
    """Return the message with each Python keyword argument replaced by its command-line flag."""

    def flag(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name not in _KEYWORDS:
            return match[0]
        spelled = f"--{name.replace('_', '-')}" + (f" {value}" if value else "")
        return _OTHER_FLAGS.get(spelled, spelled)

    return re.sub(r"`(\w+)(?:='(\w+)')?`", flag, text)


def note(text: str) -> None:
    print(with_flags(text), file=sys.stderr)


def print_json(value: Any) -> None:
    import json

    print(json.dumps(strict(value), allow_nan=False))


def print_json_list(items: Iterable[Any]) -> None:
    """One item at a time, so that a large study is never in memory whole."""
    print("[")
    for index, item in enumerate(items):
        print("," if index else "", end="")
        print_json(item)
    print("]")


def _measures(result: Result) -> Iterator[tuple[str, str]]:
    for name, last in result.measures.items():
        if name == "gap":
            against = " (against a computed reference)" if result.reference == "computed" else ""
            yield "relative gap", f"{result.relative_gap:.3g}{against}"
        # Without a target, how far a run got is its result.
        if name != "gap" or not result.target:
            yield name, f"{last:.10g} (from {result.trace[name][0]:.10g})"


def describe(result: Result) -> str:
    calls = ", ".join(f"{count:,} {kind}" for kind, count in result.queries.items() if count)
    # A batch, a partial derivative and a prox are queries that cost less than a call.
    cost = result.costs["calls"]
    queries = f"{result.calls.total:,} queries: " if cost != result.calls.total else ""
    seconds = f"{result.seconds:.3g}"
    if result.seconds_quartiles:
        seconds += " (quartiles {:.3g} to {:.3g})".format(*result.seconds_quartiles)
    facts = {
        "status": f"{result.status}: {result.message}" if result.message else result.status,
        "iterations": f"{result.iterations:,}",
        "restarts": f"{result.restarts:,} ({result.restart})" if result.restart else result.restarts,
        "failed relaxations": result.failed_relaxations,
        **dict(_measures(result)),
        "calls": f"{round(cost, 2):,.12g} ({queries}{calls}; {result.calls.segment:,} on segments)" if calls else "0",
        "seconds": seconds,
        "constants read": ", ".join(result.constants) or "none",
    }
    lines = [f"{result.method} on {result.problem}, seed {result.seed}. {caveat(result.method)}".rstrip()]
    lines += [f"  {name:<19} {fact}" for name, fact in facts.items() if fact]
    if result.checks:
        lines.append("checks")
    for name, check in result.checks.items():
        verdict = f"holds on {check.steps:,} steps" if check.steps else check.message
        if check.violations:
            verdict = f"VIOLATED on {check.violations:,} of {check.steps:,} steps; {check.message}"
        lines.append(f"  {name:<19} {verdict}")
    return with_flags("\n".join(lines))
