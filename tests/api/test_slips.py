"""A slip gets a quick answer that names it."""

import resource

import numpy as np
import pytest
from conftest import cli, write
from helpers import compare

import hsbench

THOUSAND = str(list(range(1, 1001))).replace(" ", "")


@pytest.mark.parametrize(
    "flags", [["-mgd", "--seeds=1000000000"], [f"-mrestarted-agd:N0={THOUSAND},tau={THOUSAND},delta={THOUSAND}"]]
)
def test_an_absurd_study_is_refused_within_a_memory_cap(flags):
    capped = cli(
        "compare",
        "-pchain-cosh",
        *flags,
        code=2,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**31,) * 2),
    )
    assert "the limit is 1,000,000" in capped.stderr


@pytest.mark.parametrize("x0", [[1j, 2], np.ones(2, complex)])
def test_a_complex_start_is_refused(x0):
    with pytest.raises(hsbench.InputError, match="x0 is complex"):
        hsbench.Problem.from_functions(sum, abs, x0)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("mine.py", "def forgot(oracle, x):\n    yield x", "mine.py registers nothing"),
        ("mine.py", "import hsbench\nfor _ in 'ab': hsbench.method('gd2')(lambda o, x: x)", "'gd2' 2 times"),
        ("study.toml", "# nothing yet", "study.toml is empty"),
    ],
)
def test_a_file_that_does_less_than_it_seems_to_is_pointed_out(name, text, words, capsys):
    compare(files=write(name, text), seeds=1)
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("while True: x = x - oracle.gradient(x) / 9", "line 4, before its first iterate"),
        ("yield x * (np.zeros(1) / 0)", "made a NaN at"),
        ("yield x / 2\n    while True: oracle.value(x)", "never yielded another"),
    ],
)
def test_a_method_that_never_yields_or_makes_a_nan_is_told_so(body, words):
    write("mine.py", f"import hsbench, numpy as np\n@hsbench.method('m')\ndef m(oracle, x):\n    {body}\n    yield x")
    printed = cli("run", "chain-cosh", "m", "--load", "mine.py", "--max-calls=5000").stdout
    assert (words in printed, "mine.py, line" in printed, "raise --max" in printed) == (True, True, False)


def test_a_warning_names_its_trial():
    @hsbench.method("warns")
    def warns(oracle, x):
        __import__("warnings").warn("careful", stacklevel=1)
        yield x

    with pytest.warns(UserWarning, match="warns on spiky, seed 3: careful"):
        hsbench.run("spiky", "warns", seed=3)
    [trial] = hsbench.compare("spiky", "warns", seeds=1, jobs=1)._report().summary.warnings.values()
    assert trial == "warns on spiky, seed 0"


@pytest.mark.parametrize("factory", [lambda: np.ones(3), lambda d=3: np.ones(d)])
def test_a_factory_without_an_argument_for_the_generator_is_told_so(factory):
    hsbench.problem("forgetful")(factory)
    with pytest.raises(hsbench.InputError, match="begin the function's arguments with rng"):
        hsbench.load_problem("forgetful")


def test_compare_loads_a_file_by_the_flag_that_other_commands_have():
    write("mine.py", "import hsbench\n@hsbench.method('halving')\ndef m(oracle, x):\n    yield x / 2")
    assert "halving" in cli("compare", "--load", "mine.py", "-pspiky", "-madgd", "--seeds=1", "--jobs=1").stdout
