"""Workbooks that misstate their size, unevenly spaced columns, and the declarations of ARFF."""

import io
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest
from conftest import write

import hsbench
from hsbench.data._dataset import from_arrays
from hsbench.data._read import read

TABLE = np.round(np.random.default_rng(0).normal(size=(120, 3)), 3)


def assert_is_the_table(dataset):
    np.testing.assert_array_equal(np.column_stack([dataset.features.toarray(), dataset.responses(-np.inf)]), TABLE)


def arff(attributes, rows, name="a.arff"):
    head = "".join(f"@attribute {attribute}\n" for attribute in attributes)
    return write(name, f"@relation r\n{head}@data\n" + "\n".join(rows))


@pytest.mark.parametrize(
    "size", ["A1", "A1:C5", "A1:B121", "B2:C9", "A1:XFD1048576", "A:C", "1:5", "A0:C0", "C9:A1", "", "all", None]
)
def test_a_sheet_is_read_whole_whatever_size_it_states(size):
    whole = io.BytesIO()
    pandas.DataFrame(TABLE, columns=["a", "b", "y"]).to_excel(whole, index=False)
    stated = b"" if size is None else f'<dimension ref="{size}"/>'.encode()
    with zipfile.ZipFile(whole) as old, zipfile.ZipFile("a.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<dimension [^>]*>", stated, old.read(name)))
    assert_is_the_table(read(Path("a.xlsx")))


@pytest.mark.parametrize("odd_rows", [{3, 8}, {0}, {110}, set(range(1, 120)), set(range(0, 120, 2))], ids=len)
@pytest.mark.parametrize("odd", ["{}\t{}\t\t{}", "{}\t\t\t{}\t\t{}", "\t{}\t{}\t{}", "{} {}\t{}", "{}  {} \t {}\t"])
@pytest.mark.parametrize("usual", ["{}\t{}\t{}", "{} {} {}"])
@pytest.mark.parametrize("has_header", [False, True])
def test_columns_may_be_separated_by_any_white_space(odd_rows, odd, usual, has_header):
    rows = [(odd if i in odd_rows else usual).format(*row) for i, row in enumerate(TABLE)]
    Path("a.txt").write_text("\n".join([usual.format("a", "b", "y")] * has_header + rows))
    assert_is_the_table(read(Path("a.txt"), label=-1))


@pytest.mark.parametrize(
    "content", ["y\ta\tb\n1\t\t3\n0\t2\t\n1\t4\t5", "1\t\t3\n0\t2\t\n1\t4\t5", "y\ta\tb\n1\t\t3\n0\t2\t\n1\t\t5"]
)
def test_two_tabs_in_a_row_that_fits_are_a_missing_value(content):
    with pytest.raises(hsbench.InputError, match="has a missing value"):
        read(write("a.tsv", content), label=1)
    assert read(Path("a.tsv"), label=1, missing="mean").features[1, 1] == 4


def test_a_short_row_is_not_repaired_by_splitting_a_name():
    with pytest.raises(hsbench.InputError, match=r"line 4: 2 cells .* ragged"):
        read(write("a.tsv", "y\ta\tcity\n1\t2\tOslo\n0\t3\tRome\n1\tNew York\n0\t3\tRome"), text="one-hot")


@pytest.mark.parametrize(
    "row", ["{} {} {}", "{}  {}\t{}", "{}, {} {}", "{},{},{},", "{},{},{} % a note", "{{0 {} 1 {}\t2 {}}}"]
)
def test_arff_values_may_be_separated_by_white_space(row):
    assert_is_the_table(read(arff(["a real", "b real", "y real"], [row.format(*values) for values in TABLE])))


def test_arff_values_with_spaces_stay_whole():
    for choices, rows in [("'a b' c", ["'a b' 1", "c 0"]), ("a b,c", ["a b,1", "c,0"])]:
        dataset = read(arff([f"x {{{choices}}}", "y real"], rows))
        assert (dataset.names, dataset.features.toarray().tolist()) == (["x=c"], [[0], [1]])


@pytest.mark.parametrize(
    ("choices", "cells", "features"),
    [
        ("1,2,3,4", ["2", "4.0"], [[0, 1, 0, 0], [0, 0, 0, 1]]),
        ("0.5,10,2", ["2", "0.5"], [[0, 0, 1], [1, 0, 0]]),
        ("1,01,x", ["01", "1"], [[0, 1, 0], [1, 0, 0]]),
        ("a,A,NA", ["A", "NA"], [[0, 1, 0], [0, 0, 1]]),
        ("1,2", ["2", "1"], [[1], [0]]),
        ("1,0", ["1", "0"], [[1], [0]]),
    ],
)
def test_a_nominal_attribute_is_encoded_also_if_its_values_are_numbers(choices, cells, features):
    dataset = read(arff([f"job {{{choices}}}", "y real"], [f"{cell},1" for cell in cells]))
    assert dataset.features.toarray().tolist() == features
    assert ("job" in " ".join(dataset.remarks)) == (choices != "1,0")


def test_a_held_out_arff_file_may_declare_its_values_in_another_order():
    train = read(arff(["job {1,2,3}", "sex {f,m}", "y real"], ["1,f,0", "3,m,1"]))
    test = read(arff(["sex {m,f}", "job {3,1}", "y real"], ["m,3,1"], "b.arff"))
    assert test.aligned_with(train).features.toarray().tolist() == [[0, 0, 1, 1]]


def test_a_categorical_column_of_numbers_is_pointed_out_and_can_be_encoded():
    data = pandas.DataFrame({"job": pandas.Categorical([1, 2, 3])}), [0, 1, 1]
    assert "job as numbers; text=one-hot" in from_arrays(data).remarks[0]
    assert from_arrays(data, text="one-hot").features.toarray().tolist() == np.eye(3).tolist()


@pytest.mark.parametrize("classes", [["bit", "bIt", "bat"], ["1", "01", "2"], ["+", "-", "NA"]])
def test_declared_classes_stay_distinct(classes):
    from_file = read(arff(["a real", f"class {{{','.join(classes)}}}"], [f"1,{name}" for name in classes]))
    from_frame = from_arrays((np.eye(3), pandas.Series(classes, dtype="category")))
    for i, name in enumerate(classes):
        assert list(from_file.signs(name)) == list(from_frame.signs(name)) == list(2 * np.eye(3)[i] - 1)


def test_held_out_rows_get_the_declared_classes_of_the_training_data():
    train = read(arff(["a real", "class {bit,bIt}"], ["1,bit", "2,bIt"]))
    test = read(write("b.csv", "a,class\n1,bIt\n2,bit")).aligned_with(train)
    assert (list(test.signs_as_in(train, "bit")), list(test.remarks)) == ([-1, 1], [])
    with pytest.raises(hsbench.InputError, match="positive=BIT matches no row"):
        train.signs("BIT")


@pytest.mark.parametrize("content", ["a,y\n1,bit\n2,bIt\n3,bat", "bit 1:1\nbIt 1:2\nbat 1:3"])
def test_undeclared_labels_that_differ_in_case_are_merged_with_a_warning(content):
    dataset = read(write("a", content))
    assert list(dataset.signs("bit")) == [1, 1, -1]
    assert dataset.remarks[0].startswith("warning: a: took the labels 'bit' and 'bIt' for one")


def test_full_width_numbers_are_no_text():
    dataset = read(write("a.csv", "a,y\n－１５．５,1\n2,0"), text="one-hot")
    assert dataset.features.toarray().tolist() == [[-15.5], [2]]


def test_a_header_above_row_names_is_not_split_at_its_spaces():
    dataset = read(write("a.tsv", "leaf size\ty\n1\t0.5\t0\n2\t0.7\t1"))
    assert (dataset.names, dataset.features.toarray().tolist()) == (["leaf size"], [[0.5], [0.7]])
