"""Each check on steps that lie just inside its bound, and on steps that lie just past it.

A case is a function of s, which is a little below 1 for the first and a little above 1 for the second. It returns the
steps and any constants to change. Points are given by their offset from x*.
"""

from math import ceil, exp, log, log2, sqrt

import numpy as np
import pytest

import hsbench
from hsbench.checks._judge import judge_over_seeds
from hsbench.core._registry import entries

# Checks that are left to another file.
TESTED_ELSEWHERE = {"adgd-energy", "adgd2-energy", "adanag-energy", "linear-rate", "nonmonotone-descent"}
TESTED_ELSEWHERE |= {"momentum-energy"}

INSIDE, PAST = 1 - 1e-8, 1 + 1e-8
C_STAR, ROOTS = 19 + 12 * sqrt(2), 2 * sqrt(3) + sqrt(6)
# τ/θ = 4, so the theorems' √(τC*/θ) is SLOWER.
TUNED, SLOWER = {"tau": 2.0, "theta": 0.5}, 2 * sqrt(C_STAR)


def bowl(curvatures, start, **constants):
    curvatures, x_star = np.array(curvatures), np.ones(len(start))
    return hsbench.Problem.from_functions(
        lambda x: 3 + curvatures @ (x - x_star) ** 2 / 2,
        lambda x: curvatures * (x - x_star),
        x_star + start,
        x_star=x_star,
        f_star=3,
        **constants,
    )


# F = 2x² and g = 4x, from x = 3: F0 = 18, G0 = 12 and R = 3.
LINE = bowl([4.0], [3.0], H0=5, H1=0.25, L=4, L0=2, L1=0.5)
# F = 2x₁² + x₂², from (3, 2): F0 = 22, g0 = (12, 4) and R² = 13.
PLANE = bowl([4.0, 2.0], [3.0, 2.0], H0_i=[9, 4], H1_i=[0.25, 0.01])
UNIFORM, SKEWED = np.array([0.5, 0.5]), np.array([0.75, 0.25])
CASES = {}


def case(check, problem=LINE):
    def register(function):
        CASES[function.__name__] = check, problem, function
        return function

    return register


def with_gap(F):
    return sqrt(F / 2)


def judged(check, problem, steps, **constants):
    @hsbench.method("scripted", claims=[check])
    def scripted(oracle, x):
        for step in steps:
            points = {name: problem.x_star + step[name] for name in ("x", "y", "v", "z") if name in step}
            yield hsbench.Step(**step | points)

    result = hsbench.run(problem.with_constants(**constants), "scripted", target=0)
    assert result.iterations == len(steps), result.message
    return result.checks[check]


@case("descent")
def descent_from_the_last_iterate(s):
    return [{"x": 1, "M": 12**2 / (2 * (18 - 2)) / s}], {}


@case("descent")
def descent_from_y(s):
    return [{"y": 2, "x": 1, "M": 8**2 / (2 * (8 - 2)) / s}], {}


@case("descent", PLANE)
def descent_along_a_coordinate(s):
    return [{"x": [3, 1], "i": 1, "M": np.array([0.1, 4**2 / (2 * 3) / s])}], {}


@case("prox-descent")
def prox_descent(s):
    return [{"y": 2.5, "x": 1, "M": 2 * s * (18 - 2) / (2**2 - 0.5**2)}], {}


@case("adapgm-energy")
def adapgm_energy(s):
    # The first energy is 2² + 1² + 2·2·18 = 77, and the second 1² + 1² + 2γ(1 + γ)·8.
    return [{"x": 2, "M": 1.0}, {"x": 1, "M": 1 / (s * (sqrt(1 + 75 / 4) - 1) / 2)}], {}


@case("step-radius")
def step_radius(s):
    return [{"y": 2, "x": 2 - s / (ROOTS * sqrt(0.25))}], {}


@case("step-radius", PLANE)
def step_radius_of_a_coordinate(s):
    return [{"x": [3, 2 - s / (ROOTS * sqrt(0.01))], "i": 1}], {}


@case("curvature-interval")
def curvature_of_twice_the_local_one(s):
    return [{"y": 2, "x": 1, "M": 2 * (5 + 0.01 * 8) / s}], {"H1": 0.01}


@case("curvature-interval")
def curvature_that_keeps_the_step_within_its_radius(s):
    return [{"y": 2, "x": 1, "M": 8 * ROOTS * sqrt(0.25) / s}], {}


@case("curvature-interval")
def greatest_curvature(s):
    return [{"y": 2, "x": 1, "M": C_STAR * (5 + 0.25 * 8) * s}], {}


@case("curvature-interval")
def greatest_curvature_with_tau(s):
    return [{"y": 2, "x": 1, "M": 2 * C_STAR * (5 + 0.25 * 8) * s, **TUNED}], {}


@case("curvature-interval", PLANE)
def least_curvature_of_a_coordinate(s):
    return [{"y": [1, 1], "x": [1, 0.5], "i": 1, "p": SKEWED, "M": 2 * (4 + 0.01 * 3) / s}], {}


@case("curvature-interval", PLANE)
def greatest_curvature_of_a_coordinate_at_the_phases_start(s):
    return [{"y": [1, 1], "x": [1, 0.5], "i": 1, "p": SKEWED, "M": C_STAR * (4 + 0.01 * 22) * s}], {}


@case("curvature-interval", PLANE)
def greatest_curvature_under_uniform_sampling(s):
    # H0 is declared and exceeds every H0_i; H1 is not, so the largest H1_i counts.
    return [{"y": [1, 1], "x": [1, 0.5], "i": 1, "p": UNIFORM, "M": C_STAR * (11 + 0.25 * 22) * s}], {"H0": 11}


@case("monotonicity")
def y_as_high_as_the_last_iterate(s):
    return [{"y": -3 * s, "x": 1}], {}


@case("monotonicity")
def an_iterate_as_high_as_y(s):
    return [{"y": 2, "x": -2 * s}], {}


@case("monotonicity")
def an_iterate_as_high_as_the_last(s):
    return [{"x": 2}, {"x": -2 * s}], {}


FROM_MINUS_1_TO_2 = {"y": 3, "v": -1, "x": 2, "delta": 0.0}


@case("segment-residual")
def residual_towards_v(s):
    return [FROM_MINUS_1_TO_2, {"y": 1, "v": 1, "x": 1, "delta": 4 * 2 / s}], {}


@case("segment-residual")
def residual_towards_x(s):
    return [FROM_MINUS_1_TO_2, {"y": -0.5, "v": 1, "x": 1, "delta": 2 * 2.5 / s}], {}


@case("segment-residual")
def y_at_the_end_of_the_segment(s):
    return [FROM_MINUS_1_TO_2, {"y": 2 * s, "v": 1, "x": 1, "delta": 100.0}], {}


@case("coupling")
def coupling(s):
    # 5·12.5 ≤ 2·8 + 3·10·1.5 + 5δ.
    return [{"y": 3, "x": 2, "v": 1.5, "A": 2.0}, {"y": 2.5, "x": 1, "v": 1, "A": 5.0, "delta": 0.3 / s}], {}


@case("coupling")
def coupling_without_a_delta(s):
    # A⁺·2·2² ≤ A⁺·8·v holds from v = 1 on.
    return [{"y": 3, "x": 2, "v": 1 / s, "A": 0.0}, {"y": 2, "x": 1, "v": 1, "A": 5.0}], {}


POTENTIAL_OF_2_5 = {"x": 2, "v": 1, "A": 0.25}


@case("potential")
def potential(s):
    return [POTENTIAL_OF_2_5, {"x": 0.5, "v": 2, "A": s}], {}


@case("potential")
def potential_from_a_first_weight(s):
    return [{"x": 2, "v": 1, "A0": 2.0, "A": (2 * 18 + 4.5 - 0.5) / 8 * s}], {}


@case("potential")
def potential_with_a_declared_delta(s):
    # 3·2 + 2 ≤ 2.5 + 3δ.
    return [POTENTIAL_OF_2_5, {"x": 1, "v": 2, "A": 3.0, "delta": 5.5 / 3 / s}], {}


@case("potential")
def potential_with_a_measured_allowance(s):
    allowed = 0.25 * (4.5 - 8) + 2 * 6 * (1.5 - 1)
    return [POTENTIAL_OF_2_5, {"y": 1.5, "x": 1, "v": sqrt(2 * (2.5 + allowed - 2.25 * 2)) * s, "A": 2.25}], {}


@case("potential")
def potential_with_no_allowance_for_a_y_above_x(s):
    return [POTENTIAL_OF_2_5, {"y": 2.5, "x": 0.5, "v": 2, "A": s}], {}


@case("potential")
def potential_with_no_debt_for_a_good_y(s):
    return [POTENTIAL_OF_2_5, {"y": 0.5, "x": 0.5, "v": 2, "A": s}], {}


def drawn_step(i):
    """The outcome of drawing i at the start of PLANE, with a = 0.5 and M = (8, 4)."""
    x, v = [([1.5, 2], [3 - 0.5 * 12 / 0.75, 2]), ([3, 1], [3, 2 - 0.5 * 4 / 0.25])][i]
    return {"y": [3, 2], "x": np.array(x), "v": np.array(v), "A": 0.5, "M": np.array([8.0, 4.0]), "p": SKEWED, "i": i}


@case("potential", PLANE)
def potential_in_expectation(s):
    expected = 0.75 * (0.5 * 8.5 + (25 + 4) / 2) + 0.25 * (0.5 * 19 + (9 + 36) / 2)
    return [drawn_step(0) | {"delta": (expected - 13 / 2) / 0.5 / s}], {}


@case("potential", PLANE)
def an_x_that_the_draw_gives(s):
    return [drawn_step(1) | {"x": drawn_step(1)["x"] * max(s, 1), "delta": 100.0}], {}


@case("potential", PLANE)
def a_v_that_the_draw_gives(s):
    return [drawn_step(1) | {"v": drawn_step(1)["v"] * max(s, 1), "delta": 100.0}], {}


@case("weight-growth")
def weight_growth(s):
    return [{"x": 2, "A": 4.0, "M": 9.0}, {"x": 1, "A": (2 + 1 / 6) ** 2 / s, "M": 9.0}], {}


@case("weight-growth", PLANE)
def weight_growth_along_coordinates_with_theta(s):
    # M/p² is 16 for the coordinate that is drawn, and 32 for the other.
    return [{"x": [1, 2], "i": 0, "p": SKEWED, "M": np.array([9.0, 2.0]), "A": 0.5 / (4 * 32) / s, **TUNED}], {}


@case("rate")
def rate(s):
    return [{"x": 2, "A": 4.5 / 8 * s}], {}


@case("frozen-rate")
def frozen_rate(s):
    return [{"x": 2, "A": 4.5 / 8 * s, "M": 4.0}], {}


@case("potential-bound")
def potential_bound(s):
    return [{"x": 2, "v": 1, "A": 0.5 * s}], {}


@case("potential-bound")
def potential_bound_with_an_offset(s):
    return [{"x": 2, "v": 1, "A": 0.75 * s, "offset": 2.0}], {}


@case("one-run-estimate")
def one_run_estimate(s):
    total, E = 1 / sqrt(0.002 + 0.0005 * 18) + 1 / sqrt(0.002 + 0.0005 * 8), 1 * 0.25 + 2 * 0.5
    bound = 2 * SLOWER**2 * (9 + 2 * E) / total**2
    steps = [{"y": 3, "x": 1, "A": 1.0, "delta": 0.25}, {"y": 2, "x": with_gap(bound * s), "A": 2.0, "delta": 0.5}]
    return [step | TUNED for step in steps], {"H0": 0.002, "H1": 0.0005}


@case("one-run-estimate")
def one_run_estimate_anew_in_each_phase(s):
    bound = 2 * C_STAR * 2**2 * (0.002 + 0.0005 * 8)
    steps = [{"y": 3, "x": 2, "A": 1.0, "delta": 9.0, "phase": 0}]
    steps.append({"y": 2, "x": with_gap(bound * s), "A": 1.0, "delta": 0.0, "phase": 1})
    return steps, {"H0": 0.002, "H1": 0.0005}


def to_halve(level, R=3, factor=SLOWER):
    return ceil(2 * R * factor * sqrt(5 / level + 0.25))


@case("restart-free-rate")
def gap_after_two_halvings(s):
    return [{"x": with_gap(18 / 4 * s), "A": 1.0, **TUNED}] * (to_halve(18) + to_halve(9)), {}


@case("restart-free-rate")
def steps_to_halve_the_gap_with_an_allowance(s):
    # The first step's allowance makes R² = 9 + 2·3.5.
    count = to_halve(18, R=4, factor=sqrt(C_STAR)) - (s < 1)
    return [{"x": 2.5, "A": 1.0, "delta": 0.0 if k else 3.5} for k in range(count)], {}


def phase(*gaps, **fields):
    return [{"x": with_gap(F), "A": 4.0, "level": 18.0, "length": len(gaps), **fields} for F in gaps]


@case("phase-contraction")
def contraction(s):
    return phase(17, 9 * s, restart="certified"), {}


@case("phase-contraction")
def contraction_with_a_fixed_delta(s):
    return phase(17, (9 + 2 * 0.5) * s, restart="certified", delta=0.5), {}


@case("phase-contraction")
def contraction_under_a_schedule(s):
    return phase(17, 9 * s, restart="certified", delta=0.5, stretch=sqrt(2)), {}


@case("phase-contraction")
def a_phase_accepted_at_half_the_level(s):
    return phase(9 * s, restart="early", phase=0) + phase(1, restart="early", phase=1, level=9.0), {}


def iterations_per_radius(root_H0, root_H1, F0, epsilon):
    return 4 * sqrt(C_STAR) * ((2 + sqrt(2)) * root_H0 / sqrt(epsilon) + root_H1 * log2(2 * F0 / epsilon))


@case("iteration-bound")
def iteration_bound(s):
    return [{"x": 1, "A": 1.0}] * 5, {"radius": 5 / iterations_per_radius(sqrt(5), 0.5, 18, 2) / s}


@case("iteration-bound")
def iteration_bound_with_theta_tau_and_a_schedule(s):
    radius = 5 / (2 * sqrt(2) * iterations_per_radius(sqrt(5), 0.5, 18, 2))
    return [{"x": 1, "A": 1.0, "stretch": sqrt(2), **TUNED}] * 5, {"radius": radius / s}


@case("iteration-bound", PLANE)
def iteration_bound_under_uniform_sampling(s):
    steps = [{"x": [1, 1], "A": 1.0, "i": 0, "p": UNIFORM, "level": 6.0}] * 5
    return steps, {"radius": 5 / iterations_per_radius(2 * 3, 2 * 0.5, 22, 3) / s}


@case("iteration-bound", PLANE)
def iteration_bound_under_importance_sampling(s):
    steps = [{"x": [1, 1], "A": 1.0, "i": 0, "p": SKEWED, "level": 6.0}] * 5
    return steps, {"radius": 5 / iterations_per_radius(3 + 2, 0.5 + 0.1, 22, 3) / s}


def failing_trials(count, N0, **fields):
    return [{"x": 2.5, "A": 1.0, "restart": "doubling", "level": 18.0, "length": N0, **fields}] * count


@case("doubling-overhead")
def overhead_over_the_sure_length(s):
    return failing_trials(4 * to_halve(18, factor=sqrt(C_STAR)) + (s > 1), N0=2), {}


@case("doubling-overhead")
def overhead_with_theta_tau_and_a_schedule(s):
    return failing_trials(4 * to_halve(18, factor=sqrt(2) * SLOWER) + (s > 1), 2, stretch=sqrt(2), **TUNED), {}


@case("doubling-overhead")
def overhead_over_a_long_first_trial(s):
    return failing_trials(4 * 30 + (s > 1), N0=30), {}


@case("armijo-step")
def armijo_step_that_is_sure_to_pass(s):
    return [{"x": 2, "M": 2 * (5 + 0.25 * 18) * s, "first_trial": 1.0}], {}


@case("armijo-step")
def armijo_step_as_short_as_its_first_trial(s):
    return [{"x": 2, "M": 100 * s, "first_trial": 0.01}], {}


@case("polyak-distance")
def polyak_distance(s):
    return [{"x": sqrt(9 - (18 / 12) ** 2) * s}], {}


R_BAR = (9 / 2 + 2) / 2


def normalized_steps(least):
    # The least gap is neither the first nor the last.
    return [{"x": with_gap(F), "length": 3, "guess": 2.0} for F in (15, least, 16)]


@case("normalized-rate")
def normalized_rate(s):
    return normalized_steps(2 * R_BAR**2 / 4 * s), {}


def verdict(name, s):
    check, problem, function = CASES[name]
    steps, constants = function(s)
    return judged(check, problem, steps, **constants)


@pytest.mark.parametrize("name", CASES)
def test_a_check_holds_just_inside_its_bound_and_fails_just_past_it(name):
    inside, past = verdict(name, INSIDE), verdict(name, PAST)
    assert (inside.steps > 0, inside.violations) == (True, 0), inside.message
    assert past.violations == 1, past.message


def test_every_built_in_check_has_a_boundary_case():
    names = {entry.name for entry in entries("check") if entry.built_in}
    assert names - TESTED_ELSEWHERE == {check for check, _, _ in CASES.values()}


def test_the_frozen_rate_applies_only_where_the_curvature_covers_the_smoothness():
    steps = [judged("frozen-rate", LINE, [{"x": 2, "A": 9.0, "M": M}]).steps for M in (4.0, 4 - 1e-5)]
    assert steps == [1, 0]


def test_the_normalized_rate_applies_only_at_a_long_enough_horizon():
    # K + 1 = 4 = (4/9)(L1·R̄)² at L1·R̄ = 3.
    steps = [judged("normalized-rate", LINE, normalized_steps(9), L1=3 / R_BAR * s).steps for s in (INSIDE, PAST)]
    assert steps == [1, 0]


def test_a_phase_must_contract_only_if_it_starts_within_its_level():
    steps = [judged("phase-contraction", LINE, phase(17, level=18 / s)).steps for s in (INSIDE, PAST)]
    assert steps == [1, 0]


def test_the_iteration_bound_ends_where_a_fixed_delta_explains_a_missed_level():
    def judged_steps(end):
        steps = phase(17, end, delta=0.5, phase=0) + phase(8, 8, delta=0.5, phase=1)
        return judged("iteration-bound", LINE, steps, radius=3).steps

    assert [judged_steps(end) for end in (9 * INSIDE, 9 * PAST, 10 * INSIDE, 10 * PAST)] == [4, 2, 2, 4]


DRAWN = {"x": [1, 1], "y": [3, 2], "A": 2.0, "i": 0, "p": SKEWED, "delta": 0.0, "level": 22.0, "length": 4}
# Σ√H0_i + √F0·Σ√H1_i.
ROOT = 5 + 0.6 * sqrt(22)


@pytest.mark.parametrize(
    ("check", "fields", "ratios"),
    [
        # These two are sampled at iterations 1, 2 and 4.
        ("rate", {}, [2 * 3 / (13 / 2)] * 3),
        ("one-run-estimate", TUNED, [3 / (2 * SLOWER**2 * 13 * ROOT**2 / N**2) for N in (1, 2, 4)]),
        ("phase-contraction", {"restart": "certified"}, [3 / 11]),
        ("doubling-overhead", {"restart": "doubling"}, [4 / (6.54 * ceil(4 * sqrt(13 * C_STAR / 22) * ROOT))]),
    ],
)
def test_a_bound_in_expectation_records_the_ratio_of_its_sides(check, fields, ratios):
    found = judged(check, PLANE, [DRAWN | fields] * 4)
    assert (found.violations, found.draws) == (0, pytest.approx(ratios, rel=1e-9))


def test_seeds_refute_a_bound_in_expectation_at_one_in_a_million():
    # The million is shared between the 64 draws that a trial may record.
    ratio = 2 * exp(log(64e6) / 5) - 1
    assert [bool(judge_over_seeds([[0.5, ratio * s]] * 5)) for s in (INSIDE, PAST)] == [False, True]


def test_rounding_excuses_16_units_in_the_last_place_of_each_term():
    @hsbench.check("gap-of-8")
    def gap_of_8(t):
        return t.gap(t.after.x), t.after.bound

    # |f| + |f*| + F0 + G0·‖x‖ and the two sides; the measured noise of f adds less than a tenth.
    excused = 16 * 2.0**-52 * (11 + 3 + 18 + 12 * 3 + 2 * 8)
    found = [judged("gap-of-8", LINE, [{"x": 2, "bound": 8 - share * excused}]).violations for share in (0.95, 1.25)]
    assert found == [0, 1]


@pytest.mark.parametrize(("noise", "violations"), [(1e-9, 1), (1e-4, 0), (0.1, 1)])
def test_the_noise_of_f_excuses_as_much_as_it_is_unless_it_is_too_large_to_be_rounding(noise, violations):
    hsbench.check("nearly")(lambda t: (t.gap(t.after.x), t.gap(t.after.x).value - 1e-5))
    noisy = hsbench.Problem.from_functions(
        lambda x: LINE.value(x) + noise * np.sin(1e9 * x * x), LINE.gradient, LINE.x0, x_star=LINE.x_star, f_star=3
    )
    assert judged("nearly", noisy, [{"x": 2}]).violations == violations


def test_a_measured_number_compares_by_its_value():
    seen = []

    @hsbench.check("compares")
    def compares(t):
        gap = t.gap(t.after.x)
        seen.extend([gap < bound, gap <= bound, gap >= bound, gap > bound] for bound in (7, 8, 9))

    judged("compares", LINE, [{"x": 2}])
    assert seen == [[bound > 8, bound >= 8, bound <= 8, bound < 8] for bound in (7, 8, 9)]
