"""The numbers of a trial that a baseline tracks, and how far rounding alone can move them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

from hsbench.core._errors import InputError
from hsbench.core._queries import LATER_QUERIES
from hsbench.core._result import Result
from hsbench.trial._settings import Settings

Band: TypeAlias = dict[str, Any]
_Key = TypeVar("_Key")

# Every trial runs from the first few perturbed starts. Only one that is sensitive to them runs from all.
_FIRST_STARTS, _ALL_STARTS = 2, 24


def require_repeatable_budget(settings: Settings) -> None:
    """Raise InputError for a budget in seconds, under which a trial ends elsewhere each time."""
    if settings.cost == "seconds":
        raise InputError(
            "a budget in seconds cannot be tracked, since it buys other counts each time; use another cost"
        )


def final_level(result: Result) -> tuple[str, float]:
    """Return the name and the value of the number that says how far a trial got."""
    if result.measure == "gap":
        return "relative_gap", result.relative_gap
    return f"final {result.measure}", result.measures.get(result.measure, math.nan)


def is_free_to_spend(result: Result, settings: Settings) -> bool:
    """Return whether the method decided how many queries the trial took, and not a budget of queries."""
    ran_its_iterations = result.iterations == settings.max_iterations or settings.cost == "iterations"
    return result.status in ("reached", "stopped") or (result.status == "budget" and ran_its_iterations)


def tracked_counts(result: Result, settings: Settings) -> dict[str, float]:
    """Return the numbers that can get worse, by name. Lower is better for each of them.

    A trial that reached its target is known by what it spent, and one that spent its budget by how far it got. A
    method that returned by itself, or ran for a fixed number of iterations, can get worse in both ways.
    """
    counts: dict[str, float] = {}
    name, level = final_level(result)
    if result.status != "reached" and math.isfinite(level):
        counts[name] = level
    if is_free_to_spend(result, settings):
        counts["iterations"] = result.iterations
        counts |= result.queries
        if result.passes:
            # Larger batches cost more, although the number of queries stays the same.
            counts["passes"] = sum(result.passes)
    return counts


def rounding_bands(
    recorded: Mapping[_Key, tuple[Result, Settings]],
    rerun: Callable[[Sequence[tuple[_Key, Settings]]], Iterable[Result]],
) -> dict[_Key, Band]:
    """Estimate for each trial what another processor could make of it, by perturbing the last bits of its start.

    Args:
        recorded: each trial's result and settings.
        rerun: runs the given trials again with other settings, and returns their results in the same order.

    Raises:
        InputError: if a trial ends differently even from the same start, since no baseline can describe it then.
    """
    results = {key: [result] for key, (result, _) in recorded.items()}

    def run_from(keys: Iterable[_Key], draws: Sequence[int]) -> None:
        requests = [(key, recorded[key][1]._replace(checks=False, perturbation=draw)) for key in keys for draw in draws]
        for (key, _), result in zip(requests, rerun(requests), strict=True):
            results[key].append(result)

    run_from([key for key in results if results[key][0].status != "skipped"], range(1, _FIRST_STARTS + 1))
    sensitive = [key for key in results if not _end_alike(results[key])]
    # The draw 0 leaves the start as it is.
    run_from(sensitive, [*range(_FIRST_STARTS + 1, _ALL_STARTS + 1), 0])
    for key in sensitive:
        first, again = results[key][0], results[key][-1]
        # A GPU may add in another order each time, so its trials are always held to their bands.
        if recorded[key][1].device == "cpu" and not _end_alike([first, again]):
            raise InputError(
                f"{first.method} on {first.problem} cannot be tracked, because two runs with one seed differ; "
                "draw random numbers from oracle.rng, and keep no state between runs"
            )
    return {key: _band(own, recorded[key][1]) for key, own in results.items()}


def _end_alike(results: Sequence[Result]) -> bool:
    """Return whether the trials have the same counts, and the same final measure to nine digits."""
    first, first_level = results[0], final_level(results[0])[1]

    def is_like_first(other: Result) -> bool:
        level = final_level(other)[1]
        same_level = math.isclose(level, first_level, rel_tol=1e-9) or (math.isnan(level) and math.isnan(first_level))
        same_counts = other.iterations == first.iterations and other.calls == first.calls
        return other.status == first.status and same_counts and same_level

    return all(map(is_like_first, results))


def _band(results: Sequence[Result], settings: Settings) -> Band:
    """Return the statuses that occurred and a limit for each count.

    The perturbed starts are only a sample, so the limit is their worst count plus their whole spread.
    """
    band: Band = {"status": sorted({result.status for result in results})}
    counts = [tracked_counts(result, settings) for result in results]
    level_name = final_level(results[0])[0]
    for name in dict.fromkeys(name for own in counts for name in own):
        values = [own[name] for own in counts if name in own]
        low, high = min(values), max(values)
        # A measure that falls geometrically spreads by a factor, not by a difference.
        limit = high * high / low if name == level_name and low > 0 else 2 * high - low
        if name in LATER_QUERIES and not limit:
            continue
        band[name] = limit if isinstance(limit, int) else float(f"{limit:.8g}")
    return band
