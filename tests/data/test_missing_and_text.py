"""The options `missing` and `text`, in every format that has them."""

from pathlib import Path

import numpy as np
import pandas
import pytest
from conftest import lacking, write

import hsbench
from hsbench.data._dataset import features_filled_from, from_arrays
from hsbench.data._read import read

TRAIN = pandas.DataFrame(
    {"y": [1, 0, 1, 0, 1], "city": ["Rome", "Oslo", "Lima", None, "Rome"], "age": [10, None, 20, 30, 60]}
)


def save_arff(frame, path):
    kinds = {name: "string" if name == "city" else "real" for name in frame}
    head = "".join(f"@attribute {name} {kind}\n" for name, kind in kinds.items())
    write(path, f"@relation r\n{head}@data\n" + frame.to_csv(header=False, index=False, na_rep="?"))


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "txt": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", na_rep="NA"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "arff": save_arff,
}


@pytest.fixture(params=[*WRITERS, "frame", "nullable frame"])
def load(request):
    def load_frame(frame, **options):
        if request.param not in WRITERS:
            typed = frame if request.param == "frame" else frame.convert_dtypes()
            return from_arrays((typed.drop(columns="y"), typed["y"]), **options)
        try:
            WRITERS[request.param](frame, f"a.{request.param}")
        except ImportError:
            lacking("pyarrow is not installed")
        return read(Path(f"a.{request.param}"), label="y", **options)

    return load_frame


def rows(dataset):
    return dataset.features.toarray().tolist()


def test_the_errors_name_the_options(load):
    with pytest.raises(hsbench.InputError, match=r"city holds 'Rome'.*text=one-hot.*text=drop.*missing=drop"):
        load(TRAIN)
    with pytest.raises(hsbench.InputError, match=r"age has a missing value.*missing=drop.*missing=mean"):
        load(TRAIN, text="drop")


@pytest.mark.parametrize(
    ("missing", "text", "features", "labels"),
    [
        ("drop", "drop", [[10], [20], [30], [60]], [1, 1, 0, 1]),
        ("mean", "drop", [[10], [30], [20], [30], [60]], [1, 0, 1, 0, 1]),
        ("drop", "one-hot", [[0, 1, 10], [1, 0, 20], [0, 1, 60]], [1, 1, 1]),
        (
            "mean",
            "one-hot",
            [[0, 0, 1, 10], [0, 1, 0, 30], [1, 0, 0, 20], [0.25, 0.25, 0.5, 30], [0, 0, 1, 60]],
            [1, 0, 1, 0, 1],
        ),
    ],
)
def test_each_choice(load, missing, text, features, labels):
    dataset = load(TRAIN, missing=missing, text=text)
    assert (rows(dataset), list(dataset.responses(0))) == (features, labels)
    assert all(word in " ".join(dataset.remarks) for word in ("city", "missing value"))


@pytest.mark.parametrize(
    ("cities", "ages", "features"),
    [
        (["Oslo", "Bonn"], [None, 99], [[0, 1, 0, 30], [0, 0, 0, 99]]),
        (["ROME", "Lima"], [None, None], [[0, 0, 1, 30], [1, 0, 0, 30]]),
        ([None, None], [1, 2], [[0.25, 0.25, 0.5, 1], [0.25, 0.25, 0.5, 2]]),
    ],
)
def test_held_out_rows_get_the_training_categories_and_means(load, cities, ages, features):
    options = {"missing": "mean", "text": "one-hot"}
    test = load(pandas.DataFrame({"age": ages, "y": [0, 1], "city": cities}), **options)
    test = test.aligned_with(load(TRAIN, **options))
    assert rows(test) == features
    assert ("warning" in " ".join(test.remarks)) == ("Bonn" in cities)


@pytest.mark.parametrize(("text", "features"), [("one-hot", [[0, 1, 0, 7], [0, 0, 0, 8]]), ("drop", [[7], [8]])])
def test_the_training_data_decides_which_columns_are_text(text, features):
    train = read(write("a.csv", "doors,a,y\n2,1,0\n4,2,1\n5more,3,1"), text=text)
    assert rows(read(write("b.csv", "doors,a,y\n4.0,7,0\n3,8,1"), text=text).aligned_with(train)) == features
    with pytest.raises(hsbench.InputError, match=r"b.csv, line 2: column a holds 'x', but only numbers"):
        read(write("b.csv", "doors,a,y\n4,x,0\n3,8,1"), text=text).aligned_with(train)


def test_a_table_is_filled_with_the_means_of_libsvm_training_data():
    train = read(write("a.svm", "1 1:4 2:1\n0 2:1"))
    test = read(write("b.csv", "a,b,y\n,1,0\n9,1,1"), missing="mean")
    assert rows(test.aligned_with(train)) == [[2, 1], [9, 1]]


def test_the_means_can_be_taken_from_some_of_the_rows():
    dataset = from_arrays(([[1.0], [np.nan], [3], [50]], [0, 1, 0, 1]), missing="mean").widened(2)
    assert features_filled_from(dataset, np.arange(4) < 3).toarray().tolist() == [[1, 0], [2, 0], [3, 0], [50, 0]]


@pytest.mark.parametrize("missing", ["drop", "mean"])
def test_a_row_without_a_label_is_left_out(load, missing):
    frame = pandas.DataFrame({"a": [1, 2, 3], "y": [1, None, 0]})
    with pytest.raises(hsbench.InputError, match=r"the label is missing.*missing=drop"):
        load(frame)
    assert rows(load(frame, missing=missing)) == [[1], [3]]


def test_advice_that_would_leave_nothing_is_not_given():
    for content, given, withheld in [
        ("a,y\nu,1\nv,0", "text=one-hot", "drop"),
        ("a,b,y\n,1,1\n2,,0", "=mean", "=drop"),
    ]:
        with pytest.raises(hsbench.InputError, match=given) as caught:
            read(write("a.csv", content))
        assert withheld not in str(caught.value)


@pytest.mark.parametrize("name", ["size", "size (cm)", "2", '"a,b"'])
def test_the_advice_to_drop_a_column_works(name):
    write("a.csv", f"a,b,{name},y\n1,5,x,0\n2,6,z,1")
    with pytest.raises(hsbench.InputError) as caught:
        hsbench.load_problem("classification:data=a.csv")
    assert len(hsbench.load_problem(f"classification:data=a.csv,{str(caught.value).split()[-1]}").x0) == 3


@pytest.mark.parametrize(
    ("content", "features"),
    [
        ("1,2,\n0,3,\n1,4,6\n0,5,", [[2, 6], [3, 6], [4, 6], [5, 6]]),
        ("kind,hue\np,red\ne,red\np,blue", [[0, 1], [0, 1], [1, 0]]),
        ("p,5more\ne,2\ne,5more\np,2", [[0, 1], [1, 0], [0, 1], [1, 0]]),
        ("y,a\n+,1\n-,2\n?,3", [[1], [2]]),
    ],
)
def test_gaps_and_text_do_not_mislead_the_guesses(content, features):
    assert rows(read(write("a.csv", content), label=1, missing="mean", text="one-hot")) == features


def test_a_footnote_does_not_make_a_text_column():
    assert rows(read(write("a.csv", "a,b,y\n1,2,1\n3,4,0\nSource: mine,,"), missing="drop")) == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [("a,b,y\n1,2,1\n3,0\n4,5,0", "ragged"), ("a,y\n1,1\n2,0\na,y\n3,1", "repeats the header")],
)
def test_the_options_do_not_hide_a_malformed_table(content, message):
    with pytest.raises(hsbench.InputError, match=message):
        read(write("a.csv", content), missing="mean", text="one-hot")


@pytest.mark.parametrize("text", ["error", "one-hot", "drop"])
def test_infinity_is_neither_missing_nor_text(load, text):
    with pytest.raises(hsbench.InputError, match="inf"):
        load(pandas.DataFrame({"a": [1.5, np.inf, 2], "b": 1, "y": [0, 1, 0]}), missing="mean", text=text)


def test_a_word_among_numbers_is_pointed_out():
    dataset = read(write("a.csv", "a,b,y\n1,1,0\n2,1,1\n3x,1,0"), text="drop")
    assert dataset.remarks[-1].startswith("warning: a.csv, line 4: column a holds mostly numbers, but '3x'")


def test_times_are_text():
    frame = pandas.DataFrame({"day": pandas.to_datetime(["2020-01-01", "2020-01-02"]), "a": [1, 2]})
    with pytest.raises(hsbench.InputError, match=r"day holds times.*text=drop"):
        from_arrays((frame, [0, 1]))
    assert rows(from_arrays((frame, [0, 1]), text="drop")) == [[1], [2]]


def test_an_unknown_choice_is_refused():
    with pytest.raises(hsbench.InputError, match="missing must be one of error, drop, mean, not 'median'"):
        read(Path("a.csv"), missing="median")


def test_the_options_are_part_of_the_cache_key():
    TRAIN.to_csv("a.csv", index=False)
    choices = [(missing, text) for missing in ("drop", "mean") for text in ("drop", "one-hot")]
    problems = [hsbench.load_problem(f"p-norm:data=a.csv,missing={missing},text={text}") for missing, text in choices]
    assert len({problem.value(problem.x0 + 1) for problem in problems}) == 4
    with pytest.raises(hsbench.InputError, match="text=one-hot"):
        hsbench.load_problem("p-norm:data=a.csv")


def test_a_held_out_fraction_does_not_enter_the_means():
    def objective(values):
        problem = hsbench.load_problem("p-norm", data=(np.c_[values], np.ones(5)), missing="mean", test=0.2)
        return problem.value(problem.x0 + 1)

    # The objective ignores a change to exactly one row, the held-out one.
    values = np.array([np.nan, 1, 2, 3, 4])
    assert sum(objective(values + 100 * np.eye(5)[row]) == objective(values) for row in range(1, 5)) == 1
