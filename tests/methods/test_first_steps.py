"""Each method's first steps against its published formulas, written out again here without the package's code."""

import itertools
from math import ceil, inf, log, sqrt
from pathlib import Path

import numpy as np
import pytest
from helpers import steps_of
from scipy.optimize import brentq, minimize
from scipy.special import lambertw

import hsbench
from hsbench.core._oracle import Oracle
from hsbench.core._registry import entries
from hsbench.methods._segments import OneSided

# A method whose tests are in another file is listed here, with that file.
PINNED_ELSEWHERE = {"certified-lbfgs": "test_beyond_the_paper.py", "adam": "../core/test_batches.py"}
PINNED_ELSEWHERE |= dict.fromkeys(
    """
    ac-fgm adagrad-norm adanag adgd2 anderson barzilai-borwein clipped-sgd clipped-sstm dog dowg gd-clipped gd-silver
    l-svrg nesterov-strong normalized-sgd schedule-free sgd sls sps-max svrg universal-fgm
    """.split(),
    "test_rivals.py",
)
PINNED_ELSEWHERE |= dict.fromkeys(["ista", "fista", "adapgm", "newton-cg"], "test_proximal.py")
PINNED_ELSEWHERE |= dict.fromkeys(
    "adgd-accel acc-polyak fgm-gap-restart momo prodigy sign-momentum muon".split(), "test_later_rivals.py"
)
FROM_SCIPY = {"lbfgs", "cg"}

C_STAR, NU, SEED = 19 + 12 * sqrt(2), lambertw(1).real, 3
B = np.array([[4.0, 0.5, 0.0], [0.5, 0.3, 0.1], [0.0, 0.1, 0.1]])
W, X0, F_STAR = np.array([0.5, 0.1, 0.02]), np.array([2.0, -1.5, 3.0]), 7.0

# No two constants are equal and none is 0 or 1, so that none can stand in for another. They need not all be true:
# the radius is far too small, to make the certified phases end within a few steps.
H0, H1, L, L0, L1, RADIUS, R = 4.7, 1.3, 9.0, 5.5, 0.8, 0.3, np.linalg.norm(X0)
H0_I, H1_I = np.array([4.5, 0.4, 0.15]), np.array([0.2, 0.6, 0.05])
L_I, L0_I, L1_I = np.array([6.0, 2.5, 1.5]), np.array([4.6, 0.5, 0.2]), np.array([0.7, 0.9, 1.1])


def gap(x):
    return x @ B @ x / 2 + W @ (np.cosh(x) - 1)


def grad(x):
    return B @ x + W * np.sinh(x)


def size(x):
    return np.linalg.norm(x)


PROBLEM = hsbench.Problem.from_functions(
    lambda x: F_STAR + gap(x), grad, X0, x_star=0 * X0, f_star=F_STAR, H0=H0, H1=H1, L=L, L0=L0, L1=L1, radius=RADIUS
).with_constants(H0_i=H0_I, H1_i=H1_I, L_i=L_I, L0_i=L0_I, L1_i=L1_I)


def first(steps, count):
    return list(itertools.islice(steps, count))


def assert_takes(method, expected, count=25, problem=PROBLEM, tolerance=1e-8):
    """Every field that the expected steps name agrees, and so does where they end."""
    found, expected = first(steps_of(problem, method, SEED), count), first(expected, count)
    assert len(found) == len(expected) > 0
    for k, (step, fields) in enumerate(zip(found, expected, strict=True), 1):
        for name, value in fields.items():
            assert size(step.get(name) - value) <= tolerance * size(value), f"{name} at step {k}"


def weight(M, A, theta=1):
    return np.roots([M, -theta, -theta * A]).max()


def descent(step_size):
    x, total = X0, 0
    while True:
        eta = step_size(gap(x), size(grad(x)))
        x, total = x - eta * grad(x), total + eta
        yield {"x": x, "M": 1 / eta, "A": total}


def optimal_step(G):
    return log(1 + L1 * G / (L0 + L1 * G)) / (L1 * G)


def armijo(trial):
    x = X0
    while True:
        g = grad(x)
        eta = next(e for e in trial / 2.0 ** np.arange(50) if gap(x - e * g) <= gap(x) - e * (g @ g) / 2)
        x = x - eta * g
        yield {"x": x, "M": 1 / eta, "first_trial": trial}
        trial = 2 * eta


def normalized(horizon, guess):
    x = X0
    for _ in range(horizon):
        x = x - guess / sqrt(horizon + 1) * grad(x) / size(grad(x))
        yield {"x": x, "length": horizon, "guess": guess}


TINY_STEP = 2.0**-26 * (1 + size(X0)) / size(grad(X0))


def adgd():
    x, lam, theta = X0, TINY_STEP, inf
    while True:
        old, x = x, x - lam * grad(x)
        yield {"x": x, "M": 1 / lam}
        new = min(sqrt(1 + theta) * lam, size(x - old) / (2 * size(grad(x) - grad(old))))
        lam, theta = new, new / lam


def frozen_fgm():
    M, x, y, t = H0 + H1 * gap(X0), X0, X0, 1
    while True:
        old, x = x, y - grad(y) / M
        yield {"x": x, "M": M, "A": t**2 / M}
        t_old, t = t, weight(1, t**2)
        y = x + (t_old - 1) / t * (x - old)


def ogm(horizon=None):
    # Kim and Fessler's second form, which sums the gradients where the package keeps a momentum.
    y, z, t = X0, X0, 1
    for k in itertools.count(1):
        x, z = y - grad(y) / L, z - 2 * t * grad(y) / L
        t_old, t = t, weight(1, (2 if k == horizon else 1) * t**2)
        y = (1 - 1 / t) * x + z / t
        if k == horizon:
            yield {"x": y, "A": t**2 / L}
            return
        yield {"x": x, "A": 2 * t_old**2 / L}


def fgm_backtracking(M=1, restart=False):
    x, v, A, phase = X0, X0, 0, 0
    while True:
        for trial in M * 2.0 ** np.arange(-1, 50):
            a = weight(trial, A)
            y = x + a / (A + a) * (v - x)
            g = grad(y)
            if gap(y - g / trial) <= gap(y) - g @ g / (2 * trial):
                break
        old, x, v, A, M = x, y - g / trial, v - a * g, A + a, trial
        yield {"x": x, "y": y, "v": v, "A": A, "M": M, "delta": 0, "phase": phase}
        if restart and g @ (x - old) > 0:
            v, A, phase = x, 0, phase + 1


def similar_triangles():
    y, z, A, Gamma = X0, X0, 0, 0
    for k in itertools.count():
        a = NU * (k + 2) / 4
        A += a
        x = y + a / A * (z - y)
        Gamma = max(Gamma, L0 + L1 * size(grad(x)))
        z = z - a * grad(x) / Gamma
        y = y + a / A * (z - y)
        yield {"x": y, "v": z, "A": A / Gamma}


def tyurin(step_size, x=X0):
    y, u, Gamma = x, x, 2 * gap(x) / R**2
    while True:
        gamma = step_size(Gamma * R**2)
        alpha = sqrt(gamma * Gamma)
        y = (y + alpha * u - gamma * grad(y)) / (1 + alpha)
        u = u - alpha * grad(y) / Gamma
        Gamma /= 1 + alpha
        yield {"x": y, "v": u, "A": 1 / Gamma, "A0": R**2 / (2 * gap(x))}


def tyurins_step(bound):
    # ψ(s) = s²/(2ℓ(4s)) is inverted numerically, where the package has a closed form.
    s = brentq(lambda s: s * s / (2 * (L0 + 4 * L1 * s)) - bound, 0, 1e6, xtol=1e-14)
    return 1 / (L0 + 4 * L1 * s)


def graal():
    def inverse_curvature(x, z):
        divergence, noise = gap(x) - gap(z) - grad(z) @ (x - z), 1e-13 * (2 * F_STAR + gap(x) + gap(z))
        return 2 * divergence / size(grad(x) - grad(z)) ** 2 if divergence > noise else inf

    x, tilde, bar, beta = X0, X0, X0, 1
    eta, H = [TINY_STEP] * 2, [TINY_STEP] * 2
    while True:
        alpha = 1.1 * eta[-1] / (H[-1] + 1.1 * eta[-1])
        old, x, bar = x, x - eta[-1] * grad(tilde), beta * tilde + (1 - beta) * bar
        yield {"x": bar, "v": x, "A": H[-1], "offset": 1.3 * (TINY_STEP * size(grad(X0))) ** 2 / 2}
        old_tilde, tilde = tilde, alpha * (x + 3 * (x - old)) + (1 - alpha) * bar
        lam = min(inverse_curvature(bar, old_tilde), inverse_curvature(bar, tilde))
        eta.append(min(1.1 * eta[-1], H[-2] * lam / (145.2 * eta[-2])))
        H.append(H[-1] + eta[-1])
        beta = 1 if eta[-1] == 1.1 * eta[-2] else eta[-1] / (alpha * H[-1])


def bisection(v, x, delta):
    def slope(beta):
        return grad(v + beta * (x - v)) @ (x - v)

    if slope(0) >= 0:
        return v
    if slope(1) <= delta:
        return x
    beta, move = 1 / 2, 1 / 4
    while not (0 <= slope(beta) <= delta and gap(v + beta * (x - v)) <= gap(x) + 1e-14):
        beta, move = beta - move if slope(beta) >= 0 else beta + move, move / 2
    return v + beta * (x - v)


def agmsdr(step_size, delta=None):
    x, v, A, decrease = X0, X0, 0, 0
    while True:
        tolerance = delta or 1e-4 * decrease
        y = bisection(v, x, tolerance)
        g = grad(y)
        x = y - step_size(size(g)) * g
        decrease = gap(y) - gap(x)
        M = g @ g / (2 * decrease)
        a = weight(M, A)
        v, A = v - a * g, A + a
        yield {"x": x, "y": y, "v": v, "A": A, "M": M, "delta": tolerance}


def algorithm_2(z=X0, delta=None, factor=2, theta=1):
    x, y, v, A = z, z, z, 0
    while True:
        tolerance = delta or 1e-4 * gap(y)
        y = bisection(v, x, tolerance)
        g = grad(y)
        M = max(factor * (H0 + H1 * gap(y)), size(g) * (2 * sqrt(3) + sqrt(6)) * sqrt(H1))
        a = weight(M, A, theta)
        x, v, A = y - g / M, v - a * g, A + a
        yield {"x": x, "y": y, "v": v, "A": A, "M": M, "delta": tolerance}


def draws():
    """Each call draws a coordinate in proportion to its weights, from the stream that a seed gives a method."""
    rng = np.random.default_rng([SEED, 1])
    return lambda weights: int(np.sum(np.cumsum(weights) / np.sum(weights) <= rng.random()))


def along(i, x):
    return np.eye(3)[i] * grad(x)[i]


def coordinate_descent(weights, curvature):
    x, draw = X0, draws()
    while True:
        i = draw(weights)
        M = curvature(i, grad(x)[i])
        x = x - along(i, x) / M
        yield {"x": x, "i": i, "M": M}


def acdm(explicit):
    S, x, v, A, draw = np.sqrt(L_I).sum(), X0, X0, 0, draws()
    p = np.sqrt(L_I) / S
    for k in itertools.count():
        a = (k + 2) / (2 * S**2) if explicit else weight(S**2, A)
        y = (2 * v + k * x) / (k + 2) if explicit else (A * x + a * v) / (A + a)
        i, A = draw(p), (k + 2) ** 2 / (4 * S**2) if explicit else A + a
        x, v = y - along(i, y) / L_I[i], v - a * along(i, y) / p[i]
        yield {"x": x, "y": y, "v": v, "A": A, "i": i, "p": p, "M": L_I, "delta": 0}


def algorithm_3(draw, z=X0, theta=1, tau=1):
    x, v, A = z, z, 0
    while True:
        y = bisection(v, x, 1e-6)
        M = tau * C_STAR * (H0_I.max() + H1_I.max() * gap(y))
        a, i = weight(3**2 * M, A, theta), draw([1, 1, 1])
        x, v, A = y - along(i, y) / M, v - 3 * a * along(i, y), A + a
        yield {"x": x, "y": y, "v": v, "A": A, "i": i}


def algorithm_4(draw, z=X0, theta=1, tau=1, keeps_its_law=False):
    x, v, A = z, z, 0
    while True:
        y = bisection(v, x, 1e-6)
        M = tau * C_STAR * (H0_I + H1_I * gap(z if keeps_its_law else y))
        p = np.sqrt(M) / np.sqrt(M).sum()
        a, i = weight(np.sqrt(M).sum() ** 2, A, theta), draw(p)
        x, v, A = y - along(i, y) / M[i], v - a * along(i, y) / p[i], A + a
        yield {"x": x, "y": y, "v": v, "A": A, "i": i, "M": M, "p": p}


def certified(inner, root_curvature, theta=1, tau=1, stretch=1):
    """Algorithm 1; `inner(z, level, N)` starts a phase."""
    z, level = X0, gap(X0)
    while True:
        N = ceil(stretch * 2 * RADIUS * sqrt(tau * C_STAR / (theta * level)) * root_curvature(level))
        for step in itertools.islice(inner(z, level, N), N):
            yield step | {"level": level, "length": N, "theta": theta, "tau": tau, "stretch": stretch}
        z, level = step["x"], level / 2


def certified_agd(theta=1, tau=1, factor=2, scheduled=False):
    def inner(z, level, N):
        return algorithm_2(z, level / (4 * N) if scheduled else 1e-3, factor, theta)

    return certified(inner, lambda level: sqrt(H0 + H1 * level), theta, tau, sqrt(2) if scheduled else 1)


def certified_acd(sampling, theta=1, tau=1):
    draw = draws()

    def inner(z, level, N):
        if sampling == "uniform":
            return algorithm_3(draw, z, theta, tau)
        return algorithm_4(draw, z, theta, tau, keeps_its_law=sampling == "phase")

    def root_curvature(level):
        if sampling == "uniform":
            return 3 * sqrt(H0_I.max() + H1_I.max() * level)
        return np.sqrt(H0_I).sum() + np.sqrt(H1_I * level).sum()

    return certified(inner, root_curvature, theta, tau)


def doubling(N0):
    """Algorithm 5."""
    z, level, N = X0, gap(X0), N0
    while True:
        for step in itertools.islice(algorithm_2(z, 1e-3), N):
            yield step | {"level": level, "length": N}
        z, level, N = (step["x"], level / 2, N0) if gap(step["x"]) <= level / 2 else (z, level, 2 * N)


def early():
    z, level = X0, gap(X0)
    while True:
        for step in algorithm_2(z, 1e-3):
            yield step | {"level": level}
            if gap(step["x"]) <= level / 2:
                break
        z, level = step["x"], level / 2


FORMULAS = {
    "gd": lambda: (step | {"A": 2 * step["A"] + 1 / L} for step in descent(lambda F, G: 1 / L)),
    "gd-warmup": lambda: descent(lambda F, G: 1 / (2 * H0 + 2 * H1 * F)),
    "gd-warmup:scale=0.75": lambda: descent(lambda F, G: 0.75 / (H0 + H1 * F)),
    "gd-alimisis": lambda: descent(lambda F, G: 1 / (10 * H0 + 20 * H1 * F)),
    "gd-liu": lambda: descent(lambda F, G: min(1 / H0, 1 / (3 * H1 * F)) / (4 * sqrt(2) + 4)),
    "gd-l0l1": lambda: descent(lambda F, G: optimal_step(G)),
    "gd-l0l1:step=simplified": lambda: descent(lambda F, G: 1 / (L0 + 3 * L1 * G / 2)),
    "gd-l0l1:step=clipped": lambda: descent(lambda F, G: min(1 / (2 * L0), 1 / (3 * L1 * G))),
    "gd-l0l1:step=gorbunov": lambda: descent(lambda F, G: NU / (2 * L0 + 2 * L1 * G)),
    "gd-polyak": lambda: descent(lambda F, G: F / G**2),
    "gd-armijo": lambda: armijo(1),
    "gd-armijo:first=0.003": lambda: armijo(0.003),
    "gd-normalized": lambda: normalized(1000, R),
    "gd-normalized:horizon=5,guess=0.7": lambda: normalized(5, 0.7),
    "frozen-fgm": frozen_fgm,
    "ogm": ogm,
    "ogm:horizon=4": lambda: ogm(4),
    "fgm-backtracking": fgm_backtracking,
    "fgm-backtracking:M0=300": lambda: fgm_backtracking(300),
    "fgm-backtracking:restart=true": lambda: fgm_backtracking(restart=True),
    "stm-l0l1": similar_triangles,
    "agd-tyurin": lambda: tyurin(tyurins_step),
    "agmsdr": lambda: agmsdr(lambda G: 1 / L),
    "agmsdr:delta=0.01": lambda: agmsdr(lambda G: 1 / L, 0.01),
    "agmsdr-l0l1": lambda: agmsdr(optimal_step),
    "rcdm": lambda: coordinate_descent(L_I, lambda i, g: L_I[i]),
    "rcdm:alpha=0.3": lambda: coordinate_descent(L_I**0.3, lambda i, g: L_I[i]),
    "rcd-l0l1": lambda: coordinate_descent([1, 1, 1], lambda i, g: L0_I[i] + L1_I[i] * abs(g)),
    "acdm": lambda: acdm(explicit=False),
    "nu-acdm": lambda: acdm(explicit=True),
    "restarted-agd:restart=none": algorithm_2,
    "restarted-agd:delta=0.001": certified_agd,
    "restarted-agd:delta=0.001,theta=0.6,tau=1.5": lambda: certified_agd(0.6, 1.5),
    "restarted-agd:delta=0.001,curvature=upper,tau=1.5": lambda: certified_agd(tau=1.5, factor=1.5 * C_STAR),
    "restarted-agd:delta=phase": lambda: certified_agd(scheduled=True),
    "restarted-agd:delta=0.001,restart=doubling,N0=1": lambda: doubling(1),
    "restarted-agd:delta=0.001,restart=doubling": lambda: doubling(64),
    "restarted-agd:delta=0.001,restart=early": early,
    "restarted-acd:delta=1e-6": lambda: certified_acd("uniform"),
    "restarted-acd:delta=1e-6,theta=0.6,tau=1.5": lambda: certified_acd("uniform", 0.6, 1.5),
    "restarted-acd:delta=1e-6,sampling=importance,theta=0.6,tau=1.5": lambda: certified_acd("importance", 0.6, 1.5),
    "restarted-acd:delta=1e-6,sampling=phase": lambda: certified_acd("phase"),
}
# These two start with a step so short that their first curvature estimates have few digits.
SENSITIVE = {"adgd": (adgd, 25), "graal": (graal, 260)}


@pytest.mark.parametrize("method", FORMULAS)
def test_the_first_steps_follow_the_formula(method):
    assert_takes(method, FORMULAS[method]())


@pytest.mark.parametrize("method", SENSITIVE)
def test_the_steps_that_grow_from_a_tiny_one_follow_the_formula(method):
    formula, count = SENSITIVE[method]
    assert_takes(method, formula(), count, tolerance=1e-4)


def test_every_built_in_method_is_pinned():
    here = {spec.partition(":")[0] for spec in FORMULAS | SENSITIVE} | FROM_SCIPY
    assert {entry.name for entry in entries("method") if entry.built_in} == here | set(PINNED_ELSEWHERE)
    for name, file in PINNED_ELSEWHERE.items():
        assert name in (Path(__file__).parent / file).read_text(encoding="utf-8")


def test_the_problem_reaches_both_sides_of_each_choice():
    # Otherwise a constant on the side that is never taken would not be pinned.
    def steps(method):
        return first(FORMULAS[method](), 25)

    def sides(values):
        return set(map(bool, values))

    paper, graals = steps("restarted-agd:restart=none"), np.diff([step["A"] for step in first(graal(), 260)])
    assert sides(3 * L1 * size(grad(x)) > 2 * L0 for x in [X0, steps("gd-l0l1:step=clipped")[-1]["x"]]) == {True, False}
    assert sides(step["M"] > 2 * (H0 + H1 * gap(step["y"])) for step in paper) == {True, False}
    assert sides(graals[1:] < 1.09 * graals[:-1]) == {True, False}
    assert any(min(size(b["y"] - a["x"]), size(b["y"] - a["v"])) > 0 for a, b in itertools.pairwise(paper))
    assert steps("fgm-backtracking:restart=true")[-1]["phase"] > 0
    assert {step["length"] for step in steps("restarted-agd:delta=0.001,restart=doubling,N0=1")} >= {1, 2, 4}
    assert steps("restarted-acd:delta=1e-6,sampling=phase")[-1]["level"] < gap(X0)


def test_lius_step_is_capped_where_the_gap_is_small():
    expected = descent(lambda F, G: 1 / (100 * (4 * sqrt(2) + 4)))
    assert_takes("gd-liu", expected, problem=PROBLEM.with_constants(H0=100))


def test_the_optimal_step_without_growth_is_the_classical_one():
    assert_takes("gd-l0l1", descent(lambda F, G: 1 / L0), problem=PROBLEM.with_constants(L1=0))


def test_tyurins_method_descends_until_a_general_bound_is_nearly_constant():
    def expected():
        x = X0
        # With ℓ(s) = 6 + s²/90, ℓ(8√(2·F·ℓ(0))) ≤ 2ℓ(0) says F ≤ 90/128, and 1/ℓ integrates to an arc tangent.
        while gap(x) > 90 / 128:
            G, unit = size(grad(x)), sqrt(540)
            x = x - unit / (6 * G) * (np.arctan(2 * G / unit) - np.arctan(G / unit)) * grad(x)
            yield {"x": x, "v": x, "A": 0, "phase": 0}
        yield from (step | {"phase": 1} for step in tyurin(lambda bound: 1 / 12, x))

    problem = PROBLEM.with_constants(L0=None, L1=None, ell=lambda s: 6 + s * s / 90)
    assert {step["phase"] for step in first(expected(), 25)} == {0, 1}
    assert_takes("agd-tyurin", expected(), problem=problem)


@pytest.mark.parametrize(
    ("method", "curvature", "error"),
    [
        ("restarted-agd:", lambda F: C_STAR * (H0 + H1 * F), 1 / 4),
        ("restarted-acd:", lambda F: 9 * C_STAR * (H0_I.max() + H1_I.max() * F), 1 / 4),
        ("restarted-acd:restart=doubling,N0=2,", lambda F: 9 * C_STAR * (H0_I.max() + H1_I.max() * F), None),
    ],
)
def test_the_weighted_schedule_spends_its_error_evenly_over_a_phase(method, curvature, error):
    # A⁺δ = A_N·η/N, where A_N = θN²/(4·curvature) is the least weight that N steps reach.
    spec = f"{method}delta=weighted,theta=0.6" + (",curvature=upper" if "agd" in method else "")
    for step in first(steps_of(PROBLEM, spec), 25):
        N, F = step.length, step.level if "agd" in method else gap(step.z)
        eta = step.level * (error or (2 / N) ** 2 / 8)
        assert step.A * step.delta == pytest.approx(0.6 * N**2 / (4 * curvature(F)) * eta / N, rel=1e-9)


@pytest.mark.parametrize("radius", [0, 1e-3])
def test_a_certified_phase_can_be_a_single_step(radius):
    steps = first(steps_of(PROBLEM.with_constants(radius=radius), "restarted-agd"), 3)
    assert [(step.phase, step.length) for step in steps] == [(0, 1), (1, 1), (2, 1)]


def test_doubling_along_coordinates_starts_with_64_steps_for_each():
    assert next(steps_of(PROBLEM, "restarted-acd:restart=doubling")).length == 64 * 3


@pytest.mark.parametrize("method", ["restarted-agd:restart=none,segment=golden", "restarted-acd:restart=none"])
def test_golden_section_finds_the_segments_minimiser_to_five_digits(method):
    for before, step in itertools.pairwise(first(steps_of(PROBLEM, method), 25)):
        assert size(step.y - bisection(before.v, before.x, 1e-13)) <= 1e-5 * size(before.x - before.v)


def test_the_one_sided_solver_aims_a_fifth_past_a_parabolas_minimiser():
    problem = hsbench.Problem.from_functions(lambda x: x @ B @ x / 2, lambda x: B @ x, X0, f_star=0, H0=4.1, H1=0)
    steps, aimed = first(steps_of(problem, "restarted-agd:restart=none,segment=one-sided"), 25), 0
    for before, step in itertools.pairwise(steps):
        if size(step.y - before.v) > 0:
            towards_v = before.v - before.x
            least = -(before.x @ B @ towards_v) / (towards_v @ B @ towards_v)
            assert step.y == pytest.approx(before.x + np.clip(1.2 * least, 0, 1) * towards_v)
            aimed += 0 < least < 1 / 1.2
    assert aimed
    # The aim is right at once, so the step's own gradient is the only one.
    result = hsbench.run(problem, "restarted-agd:restart=none,segment=one-sided", max_iterations=25, target=0)
    assert result.calls.gradient == 25


def gradients_asked_one_sidedly(wall):
    """Where the solver asks for them on exp(−20β) + wall·exp(5β), from v = 0 to x = 1. The last is its answer."""
    asked = []

    def gradient(x):
        asked.append(x[0])
        return 5 * wall * np.exp(5 * x) - 20 * np.exp(-20 * x)

    problem = hsbench.Problem.from_functions(lambda x: np.exp(-20 * x) + wall * np.exp(5 * x), gradient, [1.0])
    found = OneSided(Oracle(problem, 0, 100, None)).relax(np.zeros(1), np.ones(1), None)
    assert (found.failed, found.y[0]) == (False, asked[-1])
    return asked


def test_the_one_sided_solver_tries_x_after_a_point_above_it_and_bisects_where_aiming_creeps():
    # The parabola through 0, 1/2 and 1 has its minimiser at 3/4, so the first aim is 0.7, where f is above f(x).
    assert gradients_asked_one_sidedly(wall=0) == [1]
    # With the minimiser at 0.88, x and two aims close to it miss as well.
    asked = gradients_asked_one_sidedly(wall=4 * np.exp(-25 * 0.88))
    assert asked == pytest.approx([1, 1, 1, (0.7 + 1) / 2], abs=1e-3)
    # With the minimiser at 0.35, all aims fall short of it, and the bracket still reaches to v.
    *aims, last = gradients_asked_one_sidedly(wall=4 * np.exp(-25 * 0.35))
    assert (len(aims), last) == (4, aims[-1] / 2)


@pytest.mark.parametrize(
    ("method", "name", "options"),
    [("lbfgs", "L-BFGS-B", {"maxcor": 10}), ("lbfgs:memory=2", "L-BFGS-B", {"maxcor": 2}), ("cg", "CG", {})],
)
def test_scipys_methods_take_scipys_steps(method, name, options):
    problem = hsbench.load_problem("chain-cosh")
    theirs = minimize(problem.value_and_gradient, problem.x0, jac=True, method=name, options=options | {"maxiter": 14})
    assert hsbench.run(problem, method, max_iterations=14).x == pytest.approx(theirs.x, rel=1e-9)
