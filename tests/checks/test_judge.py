"""What the judge makes of scripted inequalities."""

from itertools import pairwise

import numpy as np

import hsbench
from hsbench.checks._judge import judge_over_seeds

SQUARE = hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, [1.0], f_star=0)


def judged(check, states):
    """The result of a check on a method that stays at its start, and yields one step with each state."""
    hsbench.check("scripted")(check)

    @hsbench.method("idle", claims=["scripted"])
    def idle(oracle, x):
        for state in states:
            yield hsbench.Step(x, **state)

    result = hsbench.run(SQUARE, "idle")
    assert result.iterations == len(states), result.message
    return result.checks["scripted"]


def seen(read, states):
    """What `read` finds in the transition of each step."""
    found = []
    judged(lambda t: found.append(read(t)), states)
    return found


def test_the_worst_excess_is_that_of_the_whole_run():
    result = judged(lambda t: (t.after.left, 1.0), [{"left": left} for left in (2.0, 8.0, 3.0, 0.5)])
    assert (result.steps, result.violations, result.worst) == (4, 3, 7)


def test_the_tightness_is_the_largest_ratio_in_each_doubling():
    result = judged(lambda t: (t.after.left, 8.0), [{"left": left} for left in (7.0, 2.0, 4.0, 3.0, 6.0, 1.0, 5.0)])
    assert result.tightness == [[1, 7 / 8], [3, 4 / 8], [5, 6 / 8]]


def test_a_trial_that_ended_before_a_draw_counts_against_a_refutation():
    # (1 + r)/2 is 10⁸, and one half for the trial that ended. Their product must exceed 64·10⁶.
    large = [1.0, 2e8 - 1]
    assert judge_over_seeds([large, [1.0, 1.0]])
    assert not judge_over_seeds([large, [1.0]])


def test_each_phase_counts_its_own_iterations():
    found = seen(lambda t: (t.k, t.j), [{"phase": phase} for phase in (0, 0, 0, 1, 1, 2)])
    assert found == [(1, 1), (2, 2), (3, 3), (4, 1), (5, 2), (6, 1)]


def test_a_costly_check_sees_the_first_16_steps_and_then_one_for_each_quarter_of_growth():
    sampled = (1 + np.flatnonzero(seen(lambda t: t.in_sample, [{}] * 100))).tolist()
    assert sampled[:16] == list(range(1, 17))
    assert all(later == np.ceil(1.25 * k) for k, later in pairwise(sampled[15:]))
    assert sampled[-1] > 80
