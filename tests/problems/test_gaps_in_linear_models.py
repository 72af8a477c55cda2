"""The options `missing` and `text` reach the training, test and validation rows of every problem that takes data."""

import numpy as np
import pytest
from conftest import write

import hsbench
from hsbench.core._problem import traits

SPECS = ["classification", "classification:loss=softmax", "poisson", "p-norm", "least-squares"]
TABLE = "size,colour,y\n1,red,0\n,blue,1\n5,green,1\n6,red,0\n"


def sets_of(problem):
    return problem, traits(problem).held_out, traits(problem).validation


def load(spec, **options):
    return hsbench.load_problem(spec, scale=False, intercept=False, **options)


@pytest.mark.parametrize("spec", SPECS)
def test_each_choice_gives_its_own_rows_and_features(spec):
    write("rows.csv", TABLE)
    files = dict.fromkeys(["data", "test", "validation"], "rows.csv")
    # All loads share one cache, so an option that its key lacked would give the previous shape.
    choices = [("drop", "drop", (3, 1)), ("mean", "drop", (4, 1)), ("mean", "one-hot", (4, 4))]
    for missing, text, shape in choices:
        assert [part.design.shape for part in sets_of(load(spec, **files, missing=missing, text=text))] == [shape] * 3
    for options, advice in [({"text": "drop"}, "missing=mean"), ({"missing": "mean"}, "text=one-hot")]:
        with pytest.raises(hsbench.InputError, match=advice):
            load(spec, **files, **options)


@pytest.mark.parametrize("test", [0.25, ([[np.nan], [1000.0]], [0, 0])])
def test_means_come_from_the_training_rows_alone(test):
    column = np.where(np.arange(40) % 2, np.nan, np.arange(40.0) ** 2)
    problem = load("least-squares", data=(column[:, None], np.zeros(40)), test=test, validation=0.25, missing="mean")
    columns = [part.design.to_array().ravel() for part in sets_of(problem)]
    mean = columns[0][np.isin(columns[0], column)].mean()
    assert mean != pytest.approx(np.nanmean(column))
    for found in columns:
        assert np.unique(found[~np.isin(found, [*column, 1000])]) == pytest.approx([mean])
