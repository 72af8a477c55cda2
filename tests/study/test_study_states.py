"""Whatever is edited, interrupted, resumed or merged, a study equals single runs made from nothing."""

import contextlib
import itertools
import shutil
import sys
from pathlib import Path

from conftest import write
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

import hsbench
from hsbench.usercode._files import load_files

PROBLEM = """
import hsbench, numpy as np

@hsbench.problem("bowl")
def bowl(rng):
    w = np.loadtxt("weights.txt") * {scale}
    return hsbench.Problem.from_functions(lambda x: w @ x**2 / 2, lambda x: w * x, rng.normal(size=2), f_star=0, L=2)
"""
METHOD = """
import hsbench, numpy as np

@hsbench.method("mine")
def mine(oracle, x):
    import helper
    step = {step} * helper.FACTOR * float(open("knob.txt").read())
    while True:
        x = x - step * np.random.uniform(0.5, 1) * oracle.gradient(x)
        yield x
"""
FILES = ["problem.py", "method.py"]
# Each input and its texts. The first two make the problem, and the others the method.
EDITS = {
    "problem.py": [PROBLEM.format(scale=scale) for scale in (1, 0.9)],
    "weights.txt": ["1 0.5", "1 0.3"],
    "method.py": [METHOD.format(step=step) for step in (1, 0.9)],
    "helper.py": ["FACTOR = 1", "FACTOR = 0.8"],
    "knob.txt": ["1", "0.7"],
}
FOLDERS = ["a/results", "b/results"]


def outcome(result):
    return result.status, result.iterations, result.calls, *result.x


class Studies(RuleBasedStateMachine):
    @initialize()
    def start(self):
        for folder in FOLDERS:
            shutil.rmtree(folder, ignore_errors=True)
        self.version = dict.fromkeys(EDITS, 0)
        # What single runs gave, by (method, seed, outcome): the versions of the problem and of the method.
        self.versions = {}
        for name, texts in EDITS.items():
            write(name, texts[0])

    def singles(self, methods, seeds):
        sys.modules.pop("helper", None)
        load_files(FILES)
        bits, found = tuple(self.version.values()), {}
        for method, seed in itertools.product(methods, range(seeds)):
            found[method, seed] = outcome(hsbench.run("bowl", method, seed=seed))
            self.versions[method, seed, found[method, seed]] = bits[:2], bits[2:] if method == "mine" else ()
        sys.modules.pop("helper", None)
        return found

    @rule(
        edits=st.sets(st.sampled_from(sorted(EDITS)), max_size=2),
        folder=st.sampled_from(FOLDERS),
        methods=st.sampled_from([["mine"], ["gd"], ["mine", "gd"]]),
        seeds=st.integers(1, 3),
        stop_after=st.none() | st.integers(0, 2),
    )
    def edit_and_run(self, edits, folder, methods, seeds, stop_after):
        def progress(done, total):
            if done == stop_after:
                raise KeyboardInterrupt

        for name in sorted(edits):
            self.version[name] ^= 1
            write(name, EDITS[name][self.version[name]])
        expected = self.singles(methods, seeds)
        # The methods of a file join those that are named.
        files = FILES if "mine" in methods else FILES[:1]
        with contextlib.suppress(KeyboardInterrupt):
            study = hsbench.compare("bowl", methods, files=files, seeds=seeds, jobs=1, out=folder, progress=progress)
            assert {(r.method, r.seed): outcome(r) for r in study} == expected
        stored = {(r.method, r.seed): outcome(r) for r in hsbench.load_study(folder)}
        assert all(stored.get(key, single) == single for key, single in expected.items())

    @invariant()
    def every_name_stands_for_one_version_and_merging_drops_nothing(self):
        folders = [folder for folder in FOLDERS if Path(folder).exists()]
        alone = {(r.method, r.seed, outcome(r)) for folder in folders for r in hsbench.load_study(folder)}
        for sources in [*([folder] for folder in folders), *([folders] if len(folders) > 1 else [])]:
            problems, methods, seen = {}, {}, set()
            for result, label, *_ in hsbench.load_study(*sources)._records():
                seen.add(key := (result.method, result.seed, outcome(result)))
                problem_version, method_version = self.versions[key]
                assert problems.setdefault(result.problem, problem_version) == problem_version
                assert methods.setdefault(label, method_version) == method_version
            assert len(sources) == 1 or seen == alone


def test_a_study_equals_fresh_single_runs_after_every_step():
    run_state_machine_as_test(Studies, settings=settings(max_examples=5, stateful_step_count=8))
