"""Exact worst cases against closed forms, published values and PEPit, and what is said when there is none."""

import dataclasses
import gc
import json
import math
import re
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import ROOT, cli, cli_json, write
from hypothesis import given, settings
from hypothesis import strategies as st

import hsbench
from benchmarks.speed.worst_case import by_pepit
from hsbench.core._registry import entries
from hsbench.worstcase._tracing import Point, Steps

SILVER, GENERATOR = 1 + math.sqrt(2), np.random.default_rng(0)
HEAVY_BALL = """
    import hsbench

    @hsbench.check("tenth")
    def tenth(t):
        if t.k == 10:
            yield t.gap(t.after.x), SHARE / 1.447918 * t.constants.L * t.distance(t.x0, t.x_star) ** 2

    @hsbench.method("ball", claims="tenth")
    def ball(oracle, x):
        previous = x
        while True:
            x, previous = x - oracle.gradient(x) / oracle.constants.L + 0.9 * (x - previous), x
            yield x
"""


def heavy_ball(oracle, x):
    previous = x
    while True:
        x, previous = x - oracle.gradient(x) + 0.9 * (x - previous), x
        yield x


@pytest.mark.parametrize(
    ("method", "iterations", "mu", "measure", "inverse"),
    [
        ("gd", 20, 0, "gap", 4 * 20 + 2),
        ("ogm:horizon=2", 2, 0, "gap", 16.156607),
        ("ogm:horizon=10", 10, 0, "gap", 159.071565),
        ("ogm", 2, 0, "gap", 12.472136),
        ("ogm", 10, 0, "gap", 143.234998),
        ("gd-silver", 3, 0, "gap", 4 * SILVER**2 - 2),
        ("gd-silver", 15, 0, "gap", 4 * SILVER**4 - 2),
        ("frozen-fgm", 5, 0, "gap", 28.658412),
        ("frozen-fgm", 10, 0, "gap", 81.069389),
        ("nesterov-strong", 5, 0.1, "gap", 43.606078),
        (heavy_ball, 10, 0, "gap", 1.447918),
        ("gd", 10, 0, "gradient-norm", 11),
        ("gd", 10, 0.1, "distance", 0.9**-10),
        ("gd", 1, 0, "distance", 1),
        ("restarted-agd", 3, 0, "gap", 9.2361),
        ("restarted-agd", 5, 0, "gap", 19.1227),
    ],
)
def test_both_bounds_meet_the_known_value(method, iterations, mu, measure, inverse):
    found = hsbench.worst_case(method, iterations, mu, measure)
    assert (1 / found.upper, 1 / found.lower) == pytest.approx((inverse, inverse), rel=1e-5)
    assert (found.exact, found.lower <= found.upper, found.certificate.verify()) == (True, True, True)
    replay = hsbench.run(
        str(found.problem),
        found.method if isinstance(method, str) else method,
        measure=measure,
        target=0,
        max_iterations=iterations,
    )
    assert replay.measures[measure] == found.lower


@settings(max_examples=8)
@given(
    st.integers(0, 999),
    st.integers(1, 5),
    st.sampled_from([0, 0.2]),
    st.sampled_from(["gap", "gradient-norm", "distance"]),
)
def test_random_fixed_steps_agree_with_pepit(seed, iterations, mu, measure):
    table = np.cumsum(np.tril(np.random.default_rng(seed).uniform(-0.2, 0.9, (iterations, iterations))), axis=0)

    def method(oracle, x0):
        x, gradients = x0, []
        for row in table:
            gradients.append(oracle.gradient(x))
            yield (x := x0 - row[: len(gradients)] @ np.array(gradients))

    steps = Steps((Point(()), *(Point(tuple(-row[: k + 1].astype(float))) for k, row in enumerate(table))), iterations)
    expected = by_pepit(steps, mu, measure) ** (1 if measure == "gap" else 0.5)
    found = hsbench.worst_case(method, iterations, mu, measure)
    assert (found.lower, found.upper) == pytest.approx((expected, expected), rel=3e-4)
    assert [own for own in hsbench.audit(found.problem) if own.status == "refuted"] == []


def in_place(oracle, x):
    velocity = np.zeros_like(x)
    while True:
        velocity *= 0.9
        velocity += oracle.gradient(x)
        x -= velocity
        yield x


def with_a_float_buffer(oracle, x):
    velocity = np.zeros(len(x))
    while True:
        velocity = 0.9 * velocity + oracle.value_and_gradient(x)[1]
        yield hsbench.Step(x := x - velocity, size=velocity @ velocity)


def reporting(oracle, x):
    history = [x, x.copy()]
    for _ in range(99):
        oracle.gradient(x)
        x = np.average(np.stack(history[-2:]), 0, [-0.9, 1.9]) - oracle.gradient(x) / oracle.constants.L
        history.append(x)
        oracle.report(x)


@pytest.mark.parametrize("method", [in_place, with_a_float_buffer, reporting])
def test_one_method_has_one_worst_case_however_it_is_written(method):
    assert hsbench.worst_case(method, 4).upper == pytest.approx(hsbench.worst_case(heavy_ball, 4).upper, rel=1e-5)


ADAPTIVE = {
    "clipping": "x = x - g * min(1, 1e9 / np.linalg.norm(g))",
    "a gradient restart": "x = x - g * (1 if g @ (x - x0) <= 0 else 0.5)",
    "a rare branch": "x = x - g * (3 if abs(f - 0.123) < 1e-9 else 1)",
    "a decrease": "x = x - g * (1 if oracle.value(x - g) < f else 0.5)",
    "a sign": "x = x - np.sign(g)",
    "a clip": "x = x - np.clip(g, -1e9, 1e9)",
    "an index": "x = x - g * (1 if g[0] > 0 else 0.5)",
    "Polyak's step": "x = x - (f - oracle.constants.f_star) / (g @ g) * g",
    "floats": "x = x - g.astype(float)",
    "randomness": "x = x - oracle.rng.random() * g",
    "a reversal": "x = x - g[::-1]",
    "a test of a type": "x = x - g * (0 if np.isscalar(G := np.linalg.norm(g)) and G < 1e-9 else 1)",
    "a test of a dtype": "x = x - g * (0 if g.dtype == float and g @ g < 1e-9 else 1)",
    "a tolerance": "x = x - g * (not np.allclose(g, 0))",
}


@pytest.mark.parametrize("name", ADAPTIVE)
def test_an_adaptive_method_is_rejected_with_its_line(name):
    source = f"""import numpy as np
import hsbench
@hsbench.method("mine")
def mine(oracle, x0):
    x = x0
    while True:
        f, g = oracle.value_and_gradient(x)
        {ADAPTIVE[name]}
        yield x
"""
    said = cli("worst-case", "mine", "--iterations", 3, "--load", write("mine.py", source), code=2)
    assert re.search(r"no exact worst case.*mine\.py, line 8", said.stderr)
    assert not said.stdout


def swallowing(oracle, x):
    g = oracle.gradient(x)
    try:
        step = 1 / float(g @ g)
    except BaseException:
        step = 1
    yield x - step * g


def decaying(oracle, x):
    yield 0.99 * x - oracle.gradient(x)


def by_dimension(oracle, x):
    yield x - oracle.gradient(x) / len(x)


def with_global_noise(oracle, x):
    yield x - np.random.rand() * oracle.gradient(x)


def rarely_with_a_new_generator(oracle, x):
    yield x - oracle.gradient(x) * (50 if np.random.default_rng().random() < 1e-6 else 1)


def rarely_with_a_modules_generator(oracle, x):
    yield x - oracle.gradient(x) * (50 if GENERATOR.random() < 1e-6 else 1)


def longer_when_large(oracle, x):
    yield x - oracle.gradient(x) * (1 if x.size < 100 else 5)


def by_blocks(oracle, x):
    g = oracle.gradient(x)
    yield x - np.concatenate([g[:50], 5 * g[50:]])


def catching_an_error(oracle, x):
    g = oracle.gradient(x)
    try:
        is_small = np.isfinite(g).all() and g @ g < 1e-9
    except TypeError:
        is_small = False
    yield x if is_small else x - g


def going_back_from_a_minimiser(oracle, x):
    y = x - oracle.gradient(x)
    g = oracle.gradient(y)
    yield y - g if g @ g else x


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (swallowing, "turns a norm"),
        (decaying, r"test_worst_case.py, line \d+ \(yield 0.99.*depends on the origin"),
        (by_dimension, "reads the dimension"),
        (with_global_noise, "random"),
        (rarely_with_a_new_generator, "random"),
        (rarely_with_a_modules_generator, "random"),
        (longer_when_large, "reads the dimension"),
        (by_blocks, "coordinates of this point differently"),
        (catching_an_error, r"np.isfinite.*another way on floats"),
        (going_back_from_a_minimiser, "only if it then ends"),
        ("nesterov-strong", "give `mu`"),
        ("restarted-agd:segment=bisection,delta=0.1", "slope along a segment|value of f"),
    ],
)
def test_other_methods_that_have_no_fixed_steps_get_no_number(method, cause):
    with pytest.raises(hsbench.InputError, match=cause):
        hsbench.worst_case(method, 3 if isinstance(method, str) else 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((41,), "at most 40"), ((0,), "iterations"), ((3, 1), "below 1"), ((3, 0, "value"), "gradient-norm")],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(hsbench.InputError, match=message):
        hsbench.worst_case("gd", *arguments)


def test_a_value_below_the_solvers_accuracy_is_bracketed_and_not_called_exact():
    found = hsbench.worst_case("gd", 12, 0.8, "distance")
    assert found.lower == pytest.approx(0.2**12)
    assert (found.exact, found.upper > found.lower, "do not meet" in " ".join(str(found).split())) == (
        False,
        True,
        True,
    )


@pytest.mark.parametrize("mu", [0.01, 0.09, 0.1, 0.37])
@pytest.mark.parametrize("method", ["ogm", "gd-silver", "gd:step=2.5"])
def test_a_method_whose_worst_case_is_a_parabola_runs_on_it_exactly(method, mu):
    found = hsbench.worst_case(method, 3, mu)
    assert found.exact
    assert [own for own in hsbench.audit(found.problem) if own.status == "refuted"] == []


def test_an_import_that_draws_is_not_the_methods_randomness(monkeypatch):
    monkeypatch.syspath_prepend(write("drawing_module.py", "import numpy\nnumpy.random.rand()").resolve().parent)

    def importing(oracle, x):
        import drawing_module  # noqa: F401

        yield x - oracle.gradient(x)

    assert hsbench.worst_case(importing, 1).upper == pytest.approx(1 / 6, rel=1e-5)


def test_a_false_claim_about_another_measure_is_reported():
    hsbench.check("small")(lambda t: (t.gradient_norm(t.after.x), 0.999 / (t.k + 1)))
    hsbench.method("claiming", claims="small")(lambda oracle, x: x - oracle.gradient(x))
    found = hsbench.worst_case("claiming", 1, measure="gradient-norm")
    assert (found.violated, found.table().rows[0][-1]) == (["small"], "small")


def tampered(proof):
    def with_pair(value):
        pairs = np.array(proof.pairs)
        pairs[np.unravel_index(pairs.argmax(), pairs.shape)] = value
        return {"pairs": pairs.tolist()}

    yield from ({"bound": proof.bound * 0.9999}, {"bound": math.nan}, {"bound": -proof.bound}, {"bound": "1"})
    yield from (with_pair(0.0), with_pair(-1.0), {"pairs": proof.pairs[1:]}, {"last": 0}, {"last": 99}, {"mu": 1})
    yield from ({"measure": "distance"}, {"measure": "value"}, {"points": None})
    yield {"points": [[[weight / 2 for weight in weights], start] for weights, start in proof.points]}


@pytest.mark.parametrize("method", ["ogm", "restarted-agd"])
def test_a_tampered_certificate_is_rejected(method):
    proof = hsbench.Certificate.load(hsbench.worst_case(method, 4).certificate.save("proof.json"))
    assert proof.verify()
    assert [change for change in tampered(proof) if dataclasses.replace(proof, **change).verify()] == []


def test_the_command_saves_what_can_be_checked_and_replayed():
    found = cli_json("worst-case", "frozen-fgm", "--iterations", 3)
    assert [row["claimed"] > row["upper"] for row in found["table"]] == [True] * 3
    assert Path("results/worst-case/worst-case.png").is_file()
    assert cli_json(*shlex.split(found["command"])[1:])["measures"]["gap"] == found["lower"]
    saved = Path(found["certificate"])
    assert cli_json("worst-case", "fista", "--check", saved)["same_steps"] is True
    assert "NOT the steps of gd" in " ".join(cli("worst-case", "gd", "--check", saved, code=1).stdout.split())
    fields = json.loads(saved.read_text())
    for change, code, said in [
        ({"bound": 0.06}, 1, "REJECTED"),
        ({"format": 2}, 2, "upgrade"),
        ({"x": 1}, 2, "is not a"),
    ]:
        saved.write_text(json.dumps(fields | change))
        outcome = cli("worst-case", "--check", saved, code=code)
        assert said in outcome.stdout + outcome.stderr


def test_a_certificate_of_the_first_format_still_verifies():
    assert hsbench.Certificate.load(Path(__file__).with_name("certificate-1.json")).verify()


@pytest.mark.parametrize("share", [0.8, 0.98])
def test_a_false_rate_is_refuted_by_a_witness_that_replays(share):
    file = write("ball.py", HEAVY_BALL.replace("SHARE", str(share)))
    assert "FALSE" in cli("worst-case", "ball", "--iterations", 10, "--load", file, code=1).stdout
    found = json.loads(cli("refute", "ball", "--load", file, "--json", code=1).stdout)
    assert (found["check"], found["max_iterations"]) == ("tenth", 10)
    cli(*shlex.split(found["command"])[1:], code=1)


def test_a_true_rate_survives_its_worst_case_and_is_driven_tight():
    file = write("ball.py", HEAVY_BALL.replace("SHARE", "1.001"))
    found = cli_json("refute", "ball", "--load", file, "--effort", 0.05)
    assert found["tightness"]["tenth"] == pytest.approx(1 / 1.001, rel=1e-4)


def test_a_witnesss_figure_has_both_sides_of_the_violated_inequality():
    @hsbench.check("two")
    def two(t):
        yield 0.0, 1.0, "true"
        yield t.gap(t.after.x), t.gap(t.x0) * (1.5 - t.k / 2) + 1e-9, "false"

    @hsbench.method("slow", claims="two")
    def slow(oracle, x):
        while True:
            yield (x := x - oracle.gradient(x) / oracle.constants.L / 2)

    found = hsbench.refute(slow)
    lines = {line.get_label(): line.get_ydata() for line in found.plot().axes[2].lines}
    problem = hsbench.load_problem(found.problem)
    gaps = hsbench.run(problem, slow, target=0, max_iterations=found.max_iterations).gaps
    assert lines["left side"] == pytest.approx(gaps[1:])
    assert lines["right side"] == pytest.approx(gaps[0] * (1.5 - np.arange(1, len(gaps)) / 2), abs=1e-8)


def test_the_docs_list_every_method_that_can_be_traced_with_its_worst_case():
    rows = re.findall(
        r"^\| `([\w-]+)` \| ([\d.]+) \|(.*)\|$", (ROOT / "docs" / "worst-case.md").read_text(encoding="utf-8"), re.M
    )
    listed = {name: (float(mu), [float(n) for n in re.findall(r"[\d.]+(?:e-\d+)?", rest)]) for name, mu, rest in rows}
    for entry in entries("method"):
        if entry.name not in listed:
            with pytest.raises(hsbench.InputError, match=r"line \d+|not told"):
                hsbench.worst_case(entry.name, 5)
            continue
        mu, numbers = listed[entry.name]
        found = hsbench.worst_case(entry.name, 5, mu)
        expected = [found.upper, *([found.claimed] if found.claimed else [])]
        assert numbers[: len(expected)] == pytest.approx(expected, rel=1e-3), entry.name


def test_a_claim_that_depends_on_the_function_is_not_called_loose():
    hsbench.check("five-percent")(lambda t: (t.gap(t.after.x), 0.95 * t.F0))

    @hsbench.method("descent", claims="five-percent")
    def descent(oracle, x):
        while True:
            x = x - oracle.gradient(x)
            yield x

    varying, fixed = (" ".join(str(hsbench.worst_case(method, 4)).split()) for method in ("descent", "ista"))
    assert ("depends on the function" in varying, "times the worst case" in varying) == (True, False)
    assert ("depends on the function" in fixed, "times the worst case" in fixed) == (False, True)


def test_a_search_that_solves_the_solvers_function_still_gets_a_lower_bound():
    def parallel_tangents(oracle, x):
        previous = x
        while True:
            y = x - oracle.gradient(x)
            x, previous = oracle.segment(previous, previous + 3 * (y - previous)).minimiser(), x
            yield x

    found = hsbench.worst_case(parallel_tangents, 3)
    assert 1e-3 < found.lower <= found.upper


def test_a_method_that_was_given_as_a_string_is_traced_like_any_other():
    defined = {}
    exec("def descent(oracle, x):\n    while True:\n        x = x - oracle.gradient(x)\n        yield x", defined)
    assert hsbench.worst_case(defined["descent"], 2).upper == pytest.approx(1 / 10, rel=1e-5)


def test_a_generator_that_is_collected_meanwhile_is_not_taken_for_another_path():
    def tidy(oracle, x):
        try:
            while True:
                yield (x := x - oracle.gradient(x))
        finally:
            del x

    def abandon_a_run(phase, info):
        if phase == "start":
            next(tidy(SimpleNamespace(gradient=abs), 1.0))

    # This stands for the collector closing an earlier run's generator, at a moment that differs between two runs.
    thresholds = gc.get_threshold()
    gc.callbacks.append(abandon_a_run)
    gc.set_threshold(7, 1000, 1000)
    try:
        assert hsbench.worst_case(tidy, 3).upper == pytest.approx(1 / 14, rel=1e-5)
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(abandon_a_run)
