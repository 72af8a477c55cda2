import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, cli, cli_json, write
from helpers import violations
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import hsbench
from hsbench.core._registry import choose, entries
from hsbench.probes import _attack
from hsbench.probes._conformance import HARD
from hsbench.probes._draws import random_draw, simpler
from hsbench.probes._refutation import _ROUNDS, _WORK_A_ROUND
from hsbench.usercode._files import load_files

FILE = ROOT / "tests" / "wrong_methods.py"
WRONG = {name: check for check, name in re.findall(r'@wrong\("(.+)"\)\ndef (\w+)', FILE.read_text(encoding="utf-8"))}


def drawn(seed):
    return hsbench.load_problem(random_draw(np.random.default_rng(seed), 100).spec)


def test_a_side_solves_its_differential_equation():
    problem = hsbench.load_problem("pieces:H0=2,H1=3,start=[1],right=[1/0.5/0/1/0.25/2/0.5],left=[1/0.1/0]")
    state, begin = [0, 0], 0
    for c, end in [(1, 0.5), (0, 1), (0.25, 2)]:
        state = solve_ivp(lambda t, y, c=c: [y[1], c * (2 + 3 * y[0])], (begin, end), state, rtol=1e-11, atol=1e-13).y[
            :, -1
        ]
        f, g = problem.value_and_gradient(np.array([begin := float(end)]))
        assert [f, g[0]] == pytest.approx(state, rel=1e-8)
    assert problem.gradient(np.array([3.0])) == pytest.approx(state[1] + 0.5 * (2 + 3 * state[0]))
    assert problem.gradient(np.array([-7.0])) == pytest.approx(-2 / 3**0.5 * np.sinh(0.1 * 3**0.5))


@settings(max_examples=12)
@given(st.integers(0, 9999))
def test_every_draw_passes_the_audit(seed):
    assert [finding for finding in hsbench.audit(drawn(seed)) if finding.status == "refuted"] == []


@given(st.integers(0, 9999))
def test_in_one_variable_the_radius_ends_on_the_level_set(seed):
    problem = drawn(seed)
    assume(len(problem.x0) == 1 and problem.value(problem.x0) > 0)
    ends = [problem.value(np.array([sign * problem.constants.radius])) for sign in (1, -1)]
    assert min(ends) == pytest.approx(problem.value(problem.x0), rel=1e-8)


@pytest.mark.parametrize("side", ["1/2", "2", "0", "1/2/1/1/0", "1/-1/0", "a", "1/nan/0"])
def test_a_side_that_is_none_is_refused(side):
    with pytest.raises(hsbench.InputError, match="cannot read the side"):
        hsbench.load_problem(f"pieces:right=[{side}]")


@given(st.integers(0, 9999))
def test_shrinking_ends(seed):
    rng, seen = np.random.default_rng(seed), []
    candidates = [random_draw(rng, 100)]
    while candidates:
        draw = candidates[rng.integers(len(candidates))]
        assert draw not in seen
        seen.append(draw)
        candidates = list(simpler(draw))


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_method_that_conforms_is_refuted_and_its_witness_replays(name):
    load_files([FILE])
    assert hsbench.conformance(name) == []
    choice = choose("method", name)
    # The rounds of the default search, in this process and without the shrinking.
    rounds = (_attack.search(choice, 0, index, _WORK_A_ROUND).violation for index in range(_ROUNDS))
    (draw, iterations), check, *_ = next(filter(None, rounds))
    replay = hsbench.run(draw.spec, name, checks="all", target=1e-12, max_iterations=iterations)
    assert list(violations(replay)) == [check] == [WRONG[name]]


@pytest.mark.parametrize("method", [entry.name for entry in entries("method") if entry.claimed({})])
def test_a_built_in_method_survives_a_short_search(method):
    choice = choose("method", method)
    found = _attack.search(choice, 1, 0, 25_000)
    assert (found.violation, found.failure, found.draws > 10) == (None, None, True)


@pytest.mark.parametrize("method", ["gd", "ogm"])
def test_the_search_reaches_a_tight_bound(method):
    choice = choose("method", method)
    assert 0.999 < _attack.search(choice, 0, 1, _WORK_A_ROUND / 2).tightness["rate"] < 1 + 1e-9


def test_a_seed_repeats():
    first, second = (hsbench.refute("adgd", 3, effort=0.01) for _ in range(2))
    assert (vars(first), first.refuted, "no proof" in str(first)) == (vars(second), False, True)


@pytest.mark.parametrize("method", ["restarted-agd", "restarted-agd:delta=phase"])
def test_conform_runs_whole_certified_phases(method):
    result = hsbench.run(HARD[-1], method, max_iterations=200)
    assert (result.restart, result.checks["phase-contraction"].steps > 0, violations(result)) == ("certified", True, {})


def test_the_command_prints_a_line_that_shows_the_violation():
    done = cli("refute", "plain_descent", "--load", FILE, code=1)
    assert "VIOLATED on 1 of" in cli(*shlex.split(done.stdout.splitlines()[-1])[1:], code=1).stdout
    assert Path("results/refute/witness.png").is_file()


@pytest.mark.parametrize(
    ("fault", "status"), [("1 / 0", "error"), ("os._exit(3)", "error"), ("while True: oracle.value(x)", "stuck")]
)
def test_a_failure_is_reported_with_its_draw(fault, status):
    write(
        "mine.py",
        f"""
        import os, hsbench
        @hsbench.method("frail", claims=["monotonicity", "descent"])
        def frail(oracle, x):
            if len(x) == 2:
                {fault}
            yield x
        """,
    )
    found = cli_json("refute", "frail", "--load", "mine.py", "--effort", 0.01, code=1)
    assert (found["refuted"], found["status"], len(hsbench.load_problem(found["problem"]).x0)) == (False, status, 2)


def test_a_hang_is_reported_and_a_check_without_its_state_is_unjudged(monkeypatch):
    @hsbench.method("sleepy", claims=["monotonicity", "descent"])
    def sleepy(oracle, x):
        yield x
        while len(x) == 3:
            pass

    monkeypatch.setattr(_attack, "PATIENCE", 0.5)
    choice = choose("method", "sleepy")
    found = _attack.search(choice, 0, 0, 1e9)
    assert (found.failure.status, len(found.failure.case.draw.axes)) == ("timeout", 3)
    assert (found.steps["descent"], "carry M" in found.excuses["descent"]) == (0, True)
    with pytest.raises(hsbench.InputError, match="claims no check"):
        hsbench.refute("lbfgs")


def test_a_phase_that_is_cut_short_or_lowers_its_level_too_little_is_a_violation():
    def verdict(restart, levels):
        @hsbench.method("phases", claims="phase-contraction")
        def phases(oracle, x):
            for phase, level in enumerate(levels):
                x = 0.8 * x
                yield hsbench.Step(x, A=1.0, phase=phase, restart=restart, level=level, length=9)

        return hsbench.run("pieces:H0=2,H1=0,start=[1],right=[1]", "phases").checks["phase-contraction"].violations

    # The first phase ends at 0.64.
    assert [verdict(rule, [first, 0.7]) for rule in ("certified", "early") for first in (1.27, 1.29)] == [1, 0, 1, 0]


def test_a_step_that_lands_on_the_minimum_is_allowed_the_rounding_of_its_start():
    hsbench.check("arrives")(lambda t: (t.distance(t.after.x, t.x_star), 0.0))
    hsbench.method("lands", claims="arrives")(lambda oracle, x: iter([x - 0.1 * x / 0.1 + 1e-16]))
    assert violations(hsbench.run("pieces:H1=0,start=[1],right=[1]", "lands")) == {}


def test_a_segment_point_that_is_a_minimiser_is_no_long_step():
    result = hsbench.run("pieces:H0=1,H1=240,start=[0.3],right=[0/0.1/1]", "restarted-agd", target=1e-12, checks="all")
    assert (result.status, result.failed) == ("reached", False)
