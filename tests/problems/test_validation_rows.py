"""The option `validation`, which holds out a third set of rows."""

import numpy as np
import pytest
from conftest import write

import hsbench
from hsbench.core._problem import traits

ROWS = 50


def row_numbers(problem):
    """Return which rows a problem holds, given that row j of the data is the unit vector j."""
    return set(np.flatnonzero(problem.gradient(problem.x0).reshape(ROWS, -1)[:, 0]).tolist())


def load(spec, source, **options):
    labels = 2 + np.arange(ROWS) % 2
    write("rows", "".join(f"{label} {j + 1}:1\n" for j, label in enumerate(labels)))
    data = "rows" if source == "file" else (np.eye(ROWS), labels)
    return hsbench.load_problem(spec, data=data, intercept=False, **options)


@pytest.mark.parametrize("source", ["file", "arrays"])
@pytest.mark.parametrize(
    "spec", ["classification", "classification:loss=softmax", "poisson", "p-norm", "least-squares"]
)
def test_the_three_sets_partition_the_rows_and_the_test_rows_stay(spec, source):
    without, problem = load(spec, source, test=0.2), load(spec, source, test=0.2, validation=0.3)
    train, test, validation = map(row_numbers, (problem, traits(problem).held_out, traits(problem).validation))
    assert traits(without).validation is None
    assert test == row_numbers(traits(without).held_out)
    assert test == set(np.flatnonzero(np.random.default_rng(0).permutation(ROWS) < 10).tolist())
    assert (len(train), len(validation), train | test | validation) == (25, 15, set(range(ROWS)))


def test_validation_needs_no_test_set():
    problem = load("p-norm", "file", validation=0.1)
    assert traits(problem).held_out is None
    assert row_numbers(traits(problem).validation) == set(range(ROWS)) - row_numbers(problem)
    assert problem.n == 45


@pytest.mark.parametrize("source", ["file", "arrays"])
def test_validation_rows_get_the_training_scale_and_no_regulariser(source):
    write("train", "2 1:3 2:4\n7 1:1\n7 2:-2\n")
    write("further", "2 1:1\n7 2:10\n")
    further = "further" if source == "file" else (np.diag([1, 10]), [2, 7])
    problem = hsbench.load_problem("classification:data=train,loss=logistic,intercept=false", validation=further)
    assert traits(problem).validation.value(np.array([2.0, 3])) == pytest.approx(np.logaddexp(0, [0.4, -6]).mean())


def test_a_changed_validation_file_is_read_again():
    write("train", "0 1:1\n1 1:-1\n")
    found = []
    for rows in ("1 1:1\n", "1 1:1\n0 1:2\n"):
        write("further", rows)
        known = traits(hsbench.load_problem("classification:data=train,validation=further"))
        found.append((known.validation.n, known.data_files["the validation file"]))
    assert (found[0][0], found[1][0]) == (1, 2)
    assert found[0][1] != found[1][1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"validation": 1}, "validation must be a file, or a fraction"),
        ({"validation": 0.001}, "none to validate on"),
        ({"validation": 0.5, "test": 0.5}, "beside 25 test rows.*none to train on"),
        ({"validation": (np.eye(ROWS), [9] * ROWS)}, "validation set.*label 9"),
    ],
)
def test_a_wrong_validation_set_is_named(options, words):
    with pytest.raises(hsbench.InputError, match=words):
        load("classification", "arrays", **options)
