"""The kinds of query that an oracle counts, and the costs in which a trial's work is measured.

A new kind of query is a row of `QUERIES` and a method of `Oracle`. Budgets, traces and reports follow the table.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError, unknown


class Query(NamedTuple):
    """How one kind of query is charged."""

    # The costs in which it counts.
    costs: tuple[str, ...]
    # If true, it counts as 1/d of a call in d dimensions.
    is_one_coordinate: bool = False
    # If true, a batch of b rows out of n can answer it, and then it counts as b/n of a call.
    has_batches: bool = False


QUERIES = {
    "value": Query(("calls",), has_batches=True),
    "gradient": Query(("calls", "gradients"), has_batches=True),
    "slope": Query(("calls", "gradients")),
    "partial": Query(("calls", "gradients"), is_one_coordinate=True),
    "hessian_vector": Query(("calls", "gradients")),
    "prox": Query(("prox",)),
    "penalty": Query(()),
}
# The kinds that are fields of `Result.calls`, which is released as a tuple. The others are stored only where not 0.
FIRST_QUERIES = ("value", "gradient", "slope", "partial")
LATER_QUERIES = tuple(kind for kind in QUERIES if kind not in FIRST_QUERIES)
# These ask about the penalty and not about f, so a method may mix them with batches, even on a noisy problem.
PENALTY_QUERIES = ("prox", "penalty")
BATCH_QUERIES = tuple(kind for kind, query in QUERIES.items() if query.has_batches)

# What an oracle counts: the queries of each kind, and the rows that batches left out of them.
COUNTERS = (*(f"calls_{kind}" for kind in QUERIES), *(f"skipped_{kind}" for kind in BATCH_QUERIES))
# What a trial has spent, as numbers or as columns of its trace. A column that is absent stands for 0.
Spent: TypeAlias = Mapping[str, Array]
# The columns `passes_*` count the same queries as `calls_*`, but with a batch as its fraction of the rows.
SPENT_COLUMNS = ("iterations", "seconds", *COUNTERS[: len(QUERIES)], *(f"passes_{kind}" for kind in BATCH_QUERIES))
_BATCH_COLUMNS = [(f"calls_{kind}", f"skipped_{kind}", f"passes_{kind}") for kind in BATCH_QUERIES]


def spent_from(iterations: Array, seconds: Array, counters: Mapping[str, Array], n: int) -> dict[str, Array]:
    """Return what was spent, given an oracle's counters on a problem of n rows."""
    spent = {"iterations": iterations, "seconds": seconds, **counters}
    for calls, skipped, passes in _BATCH_COLUMNS:
        # Whole rows are counted, so that n/b batches make exactly one pass.
        spent[passes] = (spent[calls] * n - spent.pop(skipped)) / n
    return spent


class Cost(NamedTuple):
    """A unit in which work is counted."""

    # Computes the cost from what was spent and the dimension. It never falls as more is spent.
    of: Callable[[Spent, int], Array]
    axis: str
    meaning: str


def _weighted_queries(cost: str) -> Callable[[Spent, int], Array]:
    terms = [(f"passes_{k}", f"calls_{k}", q.is_one_coordinate) for k, q in QUERIES.items() if cost in q.costs]

    def total(spent: Spent, d: int) -> Array:
        result = 0.0
        for passes, calls, is_one_coordinate in terms:
            count = spent[passes] if passes in spent else spent.get(calls, 0)
            result = result + (count / d if is_one_coordinate else count)
        return result

    return total


COSTS = {
    "calls": Cost(
        _weighted_queries("calls"),
        "oracle calls",
        "A value, a gradient, a slope and a Hessian-vector product count as one call each, a partial derivative as "
        "1/d, a batch of b rows as b/n, a prox as 0.",
    ),
    "gradients": Cost(
        _weighted_queries("gradients"),
        "gradients",
        "A gradient, a slope and a Hessian-vector product count as one each, a partial derivative as 1/d, "
        "a batch of b rows as b/n, a value and a prox as 0.",
    ),
    "iterations": Cost(
        lambda spent, d: spent["iterations"],
        "iterations",
        "An iteration is an iterate that the method reports, whatever it took.",
    ),
    "seconds": Cost(lambda spent, d: spent["seconds"], "seconds", "Seconds are those of the method and its queries."),
    "prox": Cost(_weighted_queries("prox"), "prox evaluations", "Only evaluations of the prox count."),
}
ALIASES = {"epochs": "gradients"}


def cost_name(name: object) -> str:
    """Return the key of `COSTS` that a cost's name or alias stands for."""
    found = ALIASES.get(str(name), str(name))
    if found not in COSTS:
        raise unknown("cost", str(name), [*COSTS, *ALIASES])
    return found


def axis_columns(name: object) -> list[str]:
    """Return the columns of a trace that add up to an x-axis: a cost, or counts as in calls_value+calls_slope."""
    counts, terms = COUNTERS[: len(QUERIES)], [term.strip() for term in str(name).split("+")]
    if len(terms) == 1 and not terms[0].startswith("calls_"):
        # A user's measure may have taken the column `prox`.
        return ["calls_prox" if name == "prox" else cost_name(name)]
    for term in set(terms) - set(counts):
        raise InputError(f"{term} is no count of queries; choose from {', '.join(counts)}, or add them up with +")
    return terms
