"""Which problems count as the same one, and what becomes of the stored trials of another."""

from types import SimpleNamespace

import numpy as np
from conftest import write
from helpers import compare

import hsbench
from hsbench.study._cache import reusable_key
from hsbench.study._fingerprint import Fingerprint, numbers
from hsbench.study._store import Stamp
from hsbench.trial._prepare import prepare
from hsbench.trial._settings import Settings
from hsbench.usercode._inputs import CurrentInputs


def fingerprint(x0=(1.0, 2.0), **constants):
    problem = hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, x0, f_star=0, **constants)
    return Fingerprint(numbers(prepare(problem, Settings(), Settings().measures()), False))


def test_two_numbers_agree_within_the_sum_of_their_tolerances():
    fine, near, far = (Fingerprint({"n": number}) for number in [(1.0, 0.1), (1.29, 0.2), (1.31, 0.2)])
    assert (fine.difference(near), near.difference(fine)) == ("", "")
    assert all([fine.difference(far), far.difference(fine)])


def test_entries_that_change_places_make_another_problem_and_last_bits_do_not():
    assert fingerprint([1, 2]).difference(fingerprint([2, 1]))
    assert fingerprint(L_i=[2, 3]).difference(fingerprint(L_i=[3, 2]))
    assert not fingerprint([1, 2]).difference(fingerprint(np.nextafter([1, 2], 3)))


def test_a_stored_trial_is_reused_only_on_a_problem_with_its_fingerprint():
    stored = [("newer", Stamp(fingerprint([3, 4]))), ("older", Stamp(fingerprint([1, 2])))]
    store = SimpleNamespace(candidates=lambda plan: iter(stored))

    def key_for(x0):
        wanted = SimpleNamespace(request=SimpleNamespace(plan="plan"), fingerprint=fingerprint(x0))
        return reusable_key(store, wanted, CurrentInputs())

    assert [key_for(x0) for x0 in ([1, 2], [3, 4], [5, 6])] == ["older", "newer", None]


def test_a_problem_that_changed_on_one_seed_loses_the_seeds_that_were_not_built_again(monkeypatch):
    text = """
        import os, hsbench

        @hsbench.problem("bowl")
        def bowl(rng):
            x0 = [float(os.environ["START"]) + rng.random()]
            return hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, x0, f_star=0, L=2)
    """
    for start, method, seeds in [("1", "gd", 2), ("5", "adgd", 1)]:
        monkeypatch.setenv("START", start)
        compare("bowl", method, files=write("mine.py", text), seeds=seeds)
    assert [(result.method, result.seed) for result in hsbench.load_study("results/compare")] == [("adgd", 0)]
