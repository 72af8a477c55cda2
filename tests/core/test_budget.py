"""A budget is spent to its last query, and never beyond."""

import numpy as np
import pytest

import hsbench

ROWS = 10
# Each kind of request, and how many queries it makes.
REQUESTS = {
    "value": (1, lambda oracle, x: oracle.value(x)),
    "gradient": (1, lambda oracle, x: oracle.gradient(x)),
    "partial": (1, lambda oracle, x: oracle.partial(x, 0)),
    "both": (2, lambda oracle, x: oracle.value_and_gradient(x)),
    "slope": (1, lambda oracle, x: oracle.segment(x, 2 * x).slope(0.5)),
    "both on a segment": (2, lambda oracle, x: oracle.segment(x, 2 * x).value_and_gradient(0.5)),
    "both on a batch": (2, lambda oracle, x: oracle.sample(2).value_and_gradient(x)),
}


def finite_sum():
    return hsbench.Problem.from_functions(
        lambda x: x @ x, lambda x: 2 * x, [1.0, 2.0], f_star=0, n=ROWS, batch=lambda x, rows: (x @ x, 2 * x)
    )


def answered(requests, **budget):
    """Run a method that makes these requests and then repeats the last. Return the result and how many were met."""
    answers = []

    def asking(oracle, x):
        for request in [*requests, *[requests[-1]] * 1000]:
            answers.append(request(oracle, x))
        yield x

    result = hsbench.run(finite_sum(), asking, **budget)
    assert result.status == "budget", result.message
    return result, len(answers)


@pytest.mark.parametrize("max_calls", [1, 2, 5, 6, 129, 130, 131])
@pytest.mark.parametrize("name", REQUESTS)
def test_a_request_is_met_exactly_if_all_its_queries_fit(name, max_calls):
    queries, request = REQUESTS[name]
    result, count = answered([request], max_calls=max_calls)
    assert (count, result.calls.total) == (max_calls // queries, max_calls // queries * queries)


@pytest.mark.parametrize("cost", ["calls", "gradients"])
def test_a_slope_costs_as_much_as_a_gradient(cost):
    result, count = answered([REQUESTS["slope"][1]], cost=cost, max_cost=7)
    assert (count, result.costs[cost]) == (7, 7)


def test_what_was_granted_to_a_small_batch_is_not_spent_on_large_ones():
    requests = [lambda oracle, x, size=size: oracle.sample(size).gradient(x) for size in (1, 9)]
    result, count = answered(requests, cost="gradients", max_cost=5)
    assert (count, result.costs["gradients"]) == (6, pytest.approx((1 + 5 * 9) / ROWS))


def test_a_trial_ends_at_the_iterate_that_uses_up_its_cost():
    resumed = []

    def halving(oracle, x):
        while True:
            x = x - oracle.gradient(x) / 4
            yield x
            resumed.append(x)

    result = hsbench.run(finite_sum(), halving, cost="gradients", max_cost=3)
    assert (result.status, result.iterations, len(resumed)) == ("budget", 3, 2)
    assert np.array_equal(result.x, [1 / 8, 2 / 8])
