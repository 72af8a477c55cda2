import numpy as np
from conftest import cli_json

import hsbench
from hsbench.core._arrays import copy
from hsbench.core._oracle import Oracle
from hsbench.core._registry import choose


def restated(problem, scale=1.0, **changes):
    """`scale` times a problem, as a user would give it, with some of its constants changed or left out."""
    scaled = {"f_star", "H0", "L", "L0", "H0_i", "L_i", "L0_i", "mu"}
    constants = {name: value * scale if name in scaled else value for name, value in problem.constants._all().items()}
    given = {"x0": problem.x0, "x_star": problem.x_star, **constants, "ell": None, "distance": None, **changes}
    given = {name: value for name, value in given.items() if value is not None}
    return hsbench.Problem.from_functions(
        lambda x: scale * problem.value(x), lambda x: scale * problem.gradient(x), **given
    )


def quadratic(diagonal, x0, **changes):
    diagonal, x0 = np.array(diagonal, float), np.array(x0, float)
    L, radius = diagonal.max(), np.sqrt(diagonal @ x0**2 / diagonal.min())
    constants = {"f_star": 0, "H0": L, "H1": 0, "L": L, "L0": L, "L1": 0, "radius": radius, "x_star": 0 * x0}
    return hsbench.Problem.from_functions(
        lambda x: diagonal @ x**2 / 2, lambda x: diagonal * x, x0, **constants | changes
    )


def steps_of(problem, method, seed=0):
    """The method's own generator, outside the runner."""
    choice = choose("method", method)
    return choice.entry.function(Oracle(problem, seed, 10**9, None), copy(problem.x0), **choice.options)


def violations(result):
    return {name: check.message for name, check in result.checks.items() if check.violations}


def compare(problems="chain-cosh:d=4", methods="gd", **more):
    """The results, and how many trials had to run."""
    totals = []
    study = hsbench.compare(
        problems, methods, **{"seeds": 2, "jobs": 1, **more}, progress=lambda _, n: totals.append(n)
    )
    return list(study), totals[0]


def both_ways(problem, method, file="mine.py", **settings):
    """The iterations of `hsbench run` in a process of its own, and of the same trial in a study."""
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    single = cli_json("run", problem, method, "--load", file, *flags)
    [studied], _ = compare(problem, method, files=file, seeds=1, **settings)
    return single["iterations"], studied.iterations


# The source of a user's method to track. A larger `slack` makes it slower, and `step` is what it yields.
TRACKED_METHOD = """
import hsbench

@hsbench.method("mine", claims="descent")
def mine(oracle, x):
    M = oracle.constants.L * {slack}
    while True:
        x = x - oracle.gradient(x) / M
        yield {step}
"""
