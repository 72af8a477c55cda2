"""A trial gives one answer, however it is started."""

import collections
import enum
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from conftest import write
from helpers import both_ways, compare

import hsbench

DRAWS = {
    "numpy": "np.random.randn(100)",
    "python": "np.array([random.gauss(0, 1) for _ in range(100)])",
    "torch": "__import__('torch').randn(100).double().numpy()",
}


@pytest.mark.parametrize("library", DRAWS)
def test_a_problem_and_a_method_draw_from_different_streams(library, torch):
    """On one stream the first direction would be x0 itself, and one step would do."""
    text = f"""
        import random, hsbench, numpy as np

        @hsbench.problem("bowl")
        def bowl(rng):
            return hsbench.Problem.from_functions(lambda x: x @ x / 2, lambda x: x, {DRAWS[library]}, f_star=0)

        @hsbench.method("along-a-line")
        def along_a_line(oracle, x):
            while True:
                u = {DRAWS[library]}
                x = x - u * (u @ oracle.gradient(x)) / (u @ u)
                yield x
    """
    write("mine.py", text)
    single, studied = both_ways("bowl", "along-a-line")
    assert single == studied > 1000


@pytest.mark.parametrize("place", ["factory", "top"])
def test_all_methods_get_the_same_problem_wherever_it_is_drawn(place, torch):
    draw = "torch.rand(20).double().numpy() + 0.01"
    text = f"""
        import hsbench, numpy as np, torch
        AT_THE_TOP = {draw} + np.random.default_rng().random() / 100

        @hsbench.problem("drawn")
        def drawn(rng):
            w = {draw if place == "factory" else "AT_THE_TOP"}
            return hsbench.Problem.from_functions(lambda x: w @ x**2 / 2, lambda x: w * x, np.ones(20), f_star=0, L=1.1)

        @hsbench.method("twin")
        def twin(oracle, x):
            while True:
                x = x - oracle.gradient(x) / 1.1
                yield x
    """
    results, _ = compare("drawn", ["gd", "twin"], files=write("mine.py", text), jobs=2)
    assert [r.iterations for r in results[::2]] == [r.iterations for r in results[1::2]]
    assert (results[0].gaps[0] == results[-1].gaps[0]) == (place == "top")


def test_a_default_dtype_at_the_top_of_a_file_holds_in_a_study(torch):
    text = """
        import hsbench, torch
        torch.set_default_dtype(torch.float64)

        @hsbench.problem("walls")
        def walls(rng):
            return hsbench.Problem.from_torch(lambda x: (x.cosh() - 1).sum(), torch.linspace(-1, 1, 10), f_star=0, L=20)
    """
    write("mine.py", text)
    assert both_ways("walls", "gd", target=1e-12) == (268, 268)


def test_a_setting_of_any_library_at_the_top_of_a_file_holds_in_a_study():
    write("library.py", "CURVATURE = 1.0\n")
    text = """
        import hsbench, library
        library.CURVATURE = 0.5

        @hsbench.problem("bowl")
        def bowl(rng):
            import library
            c = library.CURVATURE
            return hsbench.Problem.from_functions(lambda x: c * x @ x / 2, lambda x: c * x, [1.0], f_star=0, L=1)
    """
    write("mine.py", text)
    # The gap falls to a quarter at each step.
    assert both_ways("bowl", "gd") == (10, 10)


def test_data_that_changes_during_a_study_is_refused():
    text = """
        import hsbench, pathlib

        @hsbench.problem("bowl")
        def bowl(rng):
            c = float(pathlib.Path("curvature").read_text())
            return hsbench.Problem.from_functions(lambda x: c * x @ x / 2, lambda x: c * x, [1.0], f_star=0, L=1)
    """
    write("curvature", "0.5")
    study = hsbench.compare(
        "bowl", "gd", files=write("mine.py", text), seeds=1, jobs=1, progress=lambda *_: write("curvature", "0.1")
    )
    [result] = study
    assert (result.status, "curvature changed" in result.message) == ("error", True)


def test_a_problem_that_is_another_each_time_is_refused():
    @hsbench.problem("unseeded")
    def unseeded(rng):
        import os

        return hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, list(os.urandom(8)), f_star=0, L=4)

    with pytest.raises(hsbench.InputError, match="a different problem in a worker"):
        compare("unseeded")


def test_a_set_of_strings_has_one_order(monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    text = """
        import hsbench

        @hsbench.method("ordered")
        def ordered(oracle, x):
            yield from [x] * list({str(i) for i in range(500)}).index("7")
            yield 0 * x
    """
    write("mine.py", text)
    single, studied = both_ways("spiky", "ordered")
    assert single == studied


def test_what_a_script_sets_in_a_helper_holds_where_a_method_imports_it_late():
    write("knobs.py", "STEP: float = 1.0\nSHARES = {'step': 1}")
    script = """
        import hsbench, knobs, numpy as np

        def mine(oracle, x):
            import knobs
            while True:
                x = x - knobs.STEP * knobs.SHARES["step"] * oracle.gradient(x)
                yield x

        for knobs.STEP, knobs.SHARES["step"] in [(np.float64(0.25), 1), (1.0, 0.75)]:
            [studied] = hsbench.compare("worst-quadratic:d=4", [mine], seeds=1)
            print(hsbench.run("worst-quadratic:d=4", mine).iterations, studied.iterations)
    """
    printed = subprocess.check_output([sys.executable, write("script.py", script)], text=True)
    assert printed.split() == ["270", "270", "88", "88"]


def test_a_helper_and_its_own_functions_share_their_globals_and_a_computed_import_is_pointed_out():
    write("knobs.py", "STEP = 0.1\n\ndef step():\n    return STEP")
    script = """
        import hsbench, knobs

        def mine(oracle, x):
            knobs.STEP = 0.75
            while True:
                x = x - knobs.step() * oracle.gradient(x)
                yield x

        def late(oracle, x):
            __import__("sbonk"[::-1])
            yield x

        for result in hsbench.compare("worst-quadratic:d=4", [mine, late], seeds=1, jobs=1):
            print(result.iterations, "knobs is imported through a computed name" in "".join(result.warnings))
    """
    printed = subprocess.check_output([sys.executable, write("script.py", script)], text=True)
    assert printed.split() == ["88", "False", "1", "True"]


BOTH_WAYS = """
def both_ways(problem, method, **settings):
    [studied] = hsbench.compare(problem, [method], seeds=1, jobs=1, **settings)
    settings.pop("files", None)
    print(hsbench.run(problem, method, **settings).iterations, studied.iterations, studied.message)
"""


def run_script(source, **more):
    script = write("notebooks/script.py", "import sys, hsbench, numpy as np" + BOTH_WAYS + textwrap.dedent(source))
    return subprocess.check_output([sys.executable, script.name], cwd="notebooks", text=True, **more).split()


KNOBS = """
import functools, logging, threading, numpy as np
STEPS = np.array([0.25])
HANDLER, LOCK = logging.StreamHandler(), threading.Lock()
class Rule:
    scale = 1
@functools.cache
def settings():
    return {"step": 0.25}
def newest_step():
    return 0.25 * [Rule, *Rule.__subclasses__()][-1].scale
def step():
    return Rule.scale * globals()["STEPS"][0]
"""
# What the script changes, and how its method reaches the helper.
HELPER_STATES = {
    "an array, late": ("lab.knobs.STEPS[0] = 0.75", "import lab.knobs; step = lab.knobs.STEPS[0]"),
    "a class, from its package": ("lab.knobs.Rule.scale = 3", "from lab import knobs; step = knobs.step()"),
    "a function, by text": ("lab.knobs.step = lambda: 0.75", "step = importlib.import_module('lab.knobs').step()"),
    "a cached object": ("lab.knobs.settings()['step'] = 0.75", "step = lab.knobs.settings()['step']"),
    "a subclass": ("class Long(lab.knobs.Rule): scale = 3", "step = lab.knobs.newest_step()"),
    "a module, at the top": ("lab.knobs.STEPS = [0.75]", "step = lab.knobs.step()"),
}


@pytest.mark.parametrize("case", HELPER_STATES)
def test_the_state_of_a_helper_outside_the_scripts_folder_reaches_the_trials(case):
    write("lab/__init__.py", "")
    write("lab/knobs.py", KNOBS)
    source = """
        sys.path.append("..")
        import importlib, lab.knobs

        def mine(oracle, x):
            {1}
            while True:
                x = x - step * oracle.gradient(x)
                yield x

        both_ways("worst-quadratic:d=4", mine)
        {0}
        both_ways("worst-quadratic:d=4", mine)
    """
    assert run_script(source.format(*HELPER_STATES[case])) == ["270", "270", "88", "88"]


DESCENT = """
import os, hsbench
{top}
@hsbench.method("mine")
def mine(oracle, x):
    while True:
        x = x - {step} * oracle.gradient(x)
        yield x
"""


def test_a_scripts_setting_reaches_the_helper_of_a_given_file():
    write("notebooks/knobs.py", "STEP = 0.25")
    write("notebooks/mine.py", DESCENT.format(top="import knobs", step="knobs.STEP"))
    source = "import knobs\nknobs.STEP = 0.75\nboth_ways('worst-quadratic:d=4', 'mine', files=['mine.py'])"
    assert run_script(source) == ["88", "88"]


def test_a_variable_that_cannot_be_sent_is_named_when_it_is_used():
    write("notebooks/knobs.py", KNOBS)
    source = """
        import knobs
        def mine(oracle, x):
            with knobs.LOCK:
                yield 0 * x
        both_ways("spiky", mine)
    """
    assert "knobs.LOCK cannot be sent to a worker" in " ".join(run_script(source))


def test_an_installed_package_that_defines_a_method_is_the_users_code():
    write("site-packages/lab/__init__.py", DESCENT.format(top="from . import knobs", step="knobs.STEP * knobs.SCALE"))
    write("site-packages/lab/knobs.py", "import os\nSTEP, SCALE = float(os.environ['LAB_STEP']), 1")
    source = "import lab\nlab.knobs.SCALE = {}\nboth_ways('worst-quadratic:d=4', 'mine')"
    environment = os.environ | {"PYTHONPATH": str(Path("site-packages").resolve())}
    found = [
        run_script(source.format(scale), env=environment | {"LAB_STEP": step})
        for step, scale in [("0.25", 1), ("0.75", 1), ("0.25", 3)]
    ]
    assert found == [["270", "270"], ["88", "88"], ["88", "88"]]


def test_a_scripts_problem_may_build_on_another_and_follows_its_edits():
    source = """
        for d in (2, 4):
            hsbench.problem("base")(lambda rng, d=d: hsbench.load_problem("worst-quadratic", d=d))
            hsbench.problem("told")(lambda rng: hsbench.load_problem("base").with_constants(L=4))
            both_ways("told", "gd")
    """
    small, small_again, large, large_again = run_script(source)
    assert small == small_again != large == large_again


@pytest.mark.parametrize(
    "value", ["none", "1", "true", None, 2.0, "a,b=c", " ", {"k": [1]}, np.eye(2), abs, Path("a b")]
)
def test_an_option_reaches_a_study_as_the_value_that_was_given(value):
    def mine(oracle, x, option="default"):
        raise ValueError(repr(option))

    def untyped(oracle, x, option=None):
        raise ValueError(repr(option))

    for method in (untyped, mine) if isinstance(value, str) else (untyped,):
        [studied], _ = compare("spiky", [(method, {"option": value})], seeds=1)
        alone = hsbench.run("spiky", method, options={"option": value})
        assert studied.message.splitlines()[0] == alone.message.splitlines()[0]
        assert repr(value).splitlines()[0] in studied.message


def test_values_that_look_alike_in_a_spec_stay_separate_points_of_a_grid():
    def mine(oracle, x, rule=0.0):
        yield x * 0 * {"None": 1, "'none'": 2, "{'k': 1}": 3, "{'k': 2}": 4}[repr(rule)]

    mine.__annotations__["rule"] = object
    results, _ = compare("worst-quadratic:d=2", [(mine, {"rule": [None, "none", {"k": 1}, {"k": 2}]})], seeds=1)
    assert len({result.method for result in results if result.status == "stopped"}) == 4


def test_a_trial_receives_only_its_own_problem():
    class Counted:
        def __init__(self):
            self.tally = str(Path("tally").resolve())

        def __setstate__(self, state):
            vars(self).update(state)
            with Path(self.tally).open("a") as file:
                file.write(".")

        def __call__(self, x):
            return x @ x

    def copies(count):
        write("tally", "")
        problems = {
            f"p{i}": hsbench.Problem.from_functions(Counted(), lambda x: 2 * x, [1.0], f_star=0) for i in range(count)
        }
        compare(problems, "adgd", seeds=1, out=f"of-{count}")
        return len(Path("tally").read_text())

    assert copies(6) == 3 * copies(2)


def test_the_users_code_may_start_processes():
    def pooled(rng):
        import multiprocessing

        with multiprocessing.Pool(1) as pool:
            return hsbench.load_problem("worst-quadratic", d=pool.apply(abs, [-4]))

    [result], _ = compare(pooled, seeds=1)
    assert (result.status, result.dimension) == ("reached", 4)


def test_options_of_different_types_are_different_trials_and_stay_in_the_report():
    def typed(oracle, x, size=None):
        yield from [x] * len(type(size).__name__)

    Pair, Level = collections.namedtuple("Pair", "a b"), enum.IntEnum("LongLevel", "ONE")
    for size in (1, 1.0, Level.ONE, Pair(1, 2), {"a": 1}, {"a": 2}):
        [result], _ = compare("spiky", typed, options={"size": size}, seeds=1)
        assert result.iterations == len(type(size).__name__)
    # 1 and 1.0 are spelt alike, so the later trial takes the other's row.
    assert len(list(hsbench.load_study("results/compare"))) == 5
