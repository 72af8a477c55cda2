import os
import subprocess
import sys
from pathlib import Path

from conftest import command

import hsbench
from hsbench.cli._output import describe


def test_the_report_is_written_when_the_reader_of_stdout_has_gone():
    reading, writing = os.pipe()
    os.close(reading)
    subprocess.run(command("compare", "-pspiky", "-madgd", "--seeds=1"), stdout=writing, stderr=subprocess.DEVNULL)
    os.close(writing)
    assert Path("results/compare/index.html").is_file()


def test_what_hsbench_returns_prints_on_a_stream_without_its_symbols():
    hsbench.compare("chain-cosh", ["lbfgs", "gd"], seeds=1, jobs=1, max_calls=150, labels={"gd": "∇ step"})
    program = """import hsbench
study = hsbench.load_study("results/compare")
print(study.by_problem(), study.ranking(), hsbench.fit("spiky"))
print(hsbench.run("spiky", lambda oracle, x: iter([x * float("nan")])))"""
    printed = subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (b"inf - inf" in printed, b"u2207 step" in printed) == (True, True)


def test_run_prints_the_calls_that_the_budget_counts_beside_the_queries():
    printed = describe(hsbench.run("classification", "sgd:batch=20", target=0, max_cost=3))
    assert " 3 (30 queries: 30 gradient;" in printed
