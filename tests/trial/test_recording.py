"""Where a trial starts and ends, and which of its seconds count."""

import numpy as np
import pytest

import hsbench
from hsbench.core._constants import Constants, LazyOptimum, Optimum
from hsbench.trial import _pauses, _recorder, _timing
from hsbench.trial._prepare import Reference, prepare
from hsbench.trial._settings import Settings


def square(x0=(1.0,), **constants):
    return hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, x0, **constants)


def halving(oracle, x):
    while True:
        x = x / 2
        yield x


@pytest.mark.parametrize("settings", [{}, {"record": ["value"]}, {"every": 2}, {"max_cost": 100}])
def test_a_gap_that_equals_the_target_has_reached_it(settings):
    result = hsbench.run(square(f_star=0), halving, target=1 / 16, **settings)
    assert (result.status, result.iterations) == ("reached", 2)


@pytest.mark.parametrize(("phases", "restarts"), [([0, 0], 0), ([0, 1, 1, 2], 2)])
def test_the_first_phase_is_no_restart(phases, restarts):
    def phased(oracle, x):
        for phase in phases:
            yield hsbench.Step(x, phase=phase)

    assert hsbench.run(square(f_star=0), phased).restarts == restarts


@pytest.mark.parametrize("repeats", [None, 1])
def test_the_clock_stops_while_the_optimum_is_computed(repeats, monkeypatch):
    clock = [0.0]
    for module in (_pauses, _recorder, _timing):
        monkeypatch.setattr(module, "perf_counter", lambda: clock[0])

    class Slow(LazyOptimum):
        def get(self):
            clock[0] += 100
            return Optimum({"radius": 1.0}, np.zeros(1), "computed", 0.0)

    def reading(oracle, x):
        clock[0] += 1
        yield x / 2
        radius = oracle.constants.radius
        clock[0] += 2
        yield x / 4 * radius

    problem = square()
    problem._constants = Constants({"f_star": 0.0}, 1, Slow(None, ["radius"]))
    # The passes share this problem, since a copy would advance a copy of the clock.
    monkeypatch.setattr(_timing, "is_built_in", lambda problem: True)
    result = hsbench.run(problem, reading, max_iterations=2, repeats=repeats)
    assert (result.status, result.seconds, result.trace["seconds"].tolist()) == ("budget", 3, [0, 1, 3])


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize(("drift", "status"), [(1e-12, "budget"), (1e-5, "error")])
def test_a_repeat_may_end_elsewhere_only_by_a_small_share_of_the_point(size, drift, status):
    passes = []

    def drifting(oracle, x):
        passes.append(None)
        yield x / 2 * (1 + drift * len(passes))

    assert hsbench.run(square([size], f_star=0), drifting, max_iterations=1, repeats=1).status == status


def test_a_perturbation_changes_the_last_bits_of_each_entry_whatever_its_size():
    x0, settings = np.repeat([1e-12, 1.0, 1e12], 20), Settings(perturbation=1)
    moved = prepare(square(x0, f_star=0), settings, settings.measures()).problem.x0
    for shares in np.abs(moved / x0 - 1).reshape(3, -1):
        assert 0 < shares.max() <= 5 * 2.0**-52


def test_a_target_must_be_coarser_than_the_error_of_a_computed_optimum():
    def prepared(target):
        settings = Settings(target=target)
        return prepare(square(), settings, settings.measures(), lambda problem: Reference(0.0, "computed", 1e-3))

    assert prepared(1.1e-3).resolution == 1e-3
    with pytest.raises(hsbench.InputError):
        prepared(0.9e-3)
