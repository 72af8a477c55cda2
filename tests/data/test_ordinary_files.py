"""What libraries and spreadsheets write by default gives the clean problem, and each guess is said once."""

from pathlib import Path

import numpy as np
import pandas
import pytest
from conftest import write
from helpers import compare
from hypothesis import given
from hypothesis import strategies as st

import hsbench
from hsbench.data import _libsvm
from hsbench.data._read import read

FEATURES = [[0, 1, 2.5], [1, 0, 5], [1, 1, 0], [0, 0, 3], [0, 1, 1], [1, 0, 2]]
LABELS = [1, 0, 1, 0, 0, 1]
FRAME = pandas.DataFrame(FEATURES, columns=list("abc")).assign(label=LABELS)
TABLE = np.column_stack([FEATURES, LABELS])


def rows(pattern, words=(0, 1)):
    filled = (
        pattern.format(words[a], b, c, words[y], i=i + 1)
        for i, ((a, b, c), y) in enumerate(zip(FEATURES, LABELS, strict=True))
    )
    return "\n".join(filled) + "\n"


def text(content):
    return lambda name: write(name, content)


def joined(index):
    frame = pandas.concat([pandas.DataFrame(FEATURES), pandas.Series(LABELS)], axis=1)
    return lambda name: frame.to_csv(name, index=index)


def saved_twice(name):
    FRAME.to_csv(name)
    pandas.read_csv(name).to_csv(name)


ARFF = (
    "% made by Weka\n@RELATION r\n@attribute a {}\n@attribute 'b b' numeric\n@attribute c real\n"
    "@attribute {} {}\n\n@data\n"
)
# The file, how it is written, the options that it needs, and what must be said.
FILES = {
    "pandas": ("a.csv", FRAME.to_csv, {}, "left out the index in column 1"),
    "pandas twice": ("a.csv", saved_twice, {}, "index in column 1, 2"),
    "pandas, a shuffled index": ("a.csv", FRAME.set_axis(list("fedcba")).to_csv, {}, "index in column 1"),
    "pandas, no names": ("a.csv", pandas.DataFrame(TABLE).to_csv, {"label": -1}, "index in column 1"),
    "pandas, no names or index": (
        "a.csv",
        lambda n: pandas.DataFrame(TABLE).to_csv(n, index=False),
        {"label": 4},
        "header",
    ),
    "pandas, joined": ("a.csv", joined(index=False), {"label": -1, "header": True}, ""),
    "pandas, joined, index": ("a.csv", joined(index=True), {"label": -1}, "index"),
    "pandas, spaces": ("a.txt", lambda name: FRAME.to_csv(name, sep=" "), {}, "row names"),
    "pandas, truth": ("a.csv", FRAME.astype({"a": bool, "label": bool}).to_csv, {}, "index"),
    "a workbook": ("a.xlsx", FRAME.to_excel, {}, "index"),
    "a workbook from B3": ("a.xlsx", lambda n: FRAME.to_excel(n, index=False, startrow=2, startcol=1), {}, "empty"),
    "savetxt": ("a.txt", lambda name: np.savetxt(name, TABLE), {"label": -1}, ""),
    "savetxt, names": (
        "a.txt",
        lambda n: np.savetxt(n, TABLE, header="Mine\na b c label", footer="end"),
        {},
        "comment",
    ),
    "savetxt, commas": ("a.csv", lambda n: np.savetxt(n, TABLE, delimiter=",", header="a,b,c,y"), {}, "comment"),
    "save": ("a.npy", lambda name: np.save(name, TABLE), {"label": -1}, ""),
    "write.table": ("a.txt", text('"a" "b" "c" "label"\n' + rows('"{i}" {} {} {} {}')), {}, "row names"),
    "write.csv": ("a.csv", text('"","a","b","c","y"\n' + rows('"{i}",{},{},{},{}', ["FALSE", "TRUE"])), {}, "index"),
    "write.csv2": ("a.csv", text('"";"a";"b";"c";"y"\n' + rows('"{i}";{};{};{};{}').replace(".", ",")), {}, "index"),
    "ARFF": ("a.arff", text(ARFF.format("integer", "class", "{0,1}") + rows("{},{},{},{}")), {}, ""),
    "ARFF, nominal": (
        "a",
        text(ARFF.format("{no, 'y s'}", "z", "{no,'y s'}") + rows("{},{},{},{}", ["no", "'y s'"])),
        {},
        "last",
    ),
    "ARFF, sparse": (
        "a.arff",
        text(ARFF.format("real", "y", "{0,1}") + rows("{{0 {}, 1 {}, 2 {}, 3 {}}}").replace(", 3 0", "")),
        {},
        "",
    ),
    "wavelengths": ("a.csv", text("900,902,904,class\n" + rows("{},{},{},{}")), {"label": -1}, "header"),
    "years": ("a.csv", text("2020,2015,2010,kind\n" + rows("{},{},{},{}")), {"label": -1}, "header"),
    "names that need saying": ("a.csv", text("7,3,5,1\n" + rows("{},{},{},{}")), {"label": -1, "header": True}, ""),
}


@pytest.mark.parametrize("case", FILES)
def test_an_ordinary_file(case):
    name, save, options, said = FILES[case]
    save(name)
    dataset = read(Path(name), **options)
    assert (dataset.features.toarray().tolist(), list(dataset.signs(None) > 0)) == (FEATURES, LABELS)
    assert said in " ".join(dataset.remarks)
    assert (bool(dataset.remarks), "warning" in " ".join(dataset.remarks)) == (bool(said), False)


def test_a_label_in_two_unicode_spellings_is_one():
    dataset = read(write("a.csv", "a,y\n1,z\u00e9\n2,ze\u0301\n3,ann"))
    assert list(dataset.signs("Z\u00c9")) == [1, 1, -1]


@pytest.mark.parametrize(
    ("content", "label", "count", "option"),
    [
        ("0,1,2,3\n1,0,5,0\n1,1,0,3\n0,0,3,0", -1, 4, "header=true"),
        ("0,1,2,3\n1,0,5,0\n1,1,0,3\n0,0,3,0", 1, 3, "header=false"),
        ("0,1,2,0\n0.5,0.1,0.2,1\n0.3,0.2,0.7,0", -1, 2, "header=false"),
        ("0,1,2,3\n1,0,5,0\n1,1,0,3\n0,0,3,1\n0,2,1,2", -1, 4, "header=false"),
        ("x,y,z\n1,2,3\n4,5,6", None, 2, "label=NAME picks another"),
        ("10,20,30,40\n1,0,5,0\n1,1,0,3\n0,0,3,0", -1, 4, "header=true"),
        ("id,a,y\n" + "".join(f"{i},5,{i % 2}\n" for i in range(6)), None, 6, "drop=[id]"),
    ],
)
def test_a_guess_that_could_go_either_way_names_the_option_that_settles_it(content, label, count, option):
    dataset = read(write("a.csv", content), label)
    [warning] = (text for text in dataset.remarks if "for a position" not in text)
    assert (len(dataset.codes), warning.startswith("warning"), warning.endswith(option)) == (count, True, True)
    assert [len(read(write("b.csv", "0,1,2\n3,4,5\n6,7,8"), 1, header=h).codes) for h in (True, False)] == [2, 3]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,515.00", "2.5", "1,200"], [1515, 2.5, 1200]),
        (["1.515,00", "2,5", "1.200"], [1515, 2.5, 1200]),
        (["1,234,567", "1,001", "12%"], [1234567, 1001, 0.12]),
        (["1\u00a0515,5", "1,234", "7"], [1515.5, 1.234, 7]),
        (["1.515", "2.125", "7"], [1.515, 2.125, 7]),
    ],
)
def test_thousands_are_read_where_they_are_unambiguous(cells, numbers):
    dataset = read(write("a.csv", "a,y\n" + "".join(f'"{cell}","{cell}"\n' for cell in cells)))
    assert list(dataset.features.toarray()[:, 0]) == list(dataset.responses(0)) == numbers


@pytest.mark.parametrize("content", ["1,2 1:1\n2 1:2", "1,2 1:1\n0,2,3 2:1"])
def test_a_multilabel_file_is_refused(content):
    with pytest.raises(hsbench.InputError, match="line 1: '1,2' is several labels"):
        read(write("a.svm", content))


@given(st.lists(st.tuples(st.floats(-1e30, 1e30), st.sampled_from(["r", ".3f", ".15g", "e", "+.6E"])), min_size=1))
def test_the_scanner_rounds_as_python_does_compiled_or_not(numbers):
    words = [repr(value) if form == "r" else format(value, form) for value, form in numbers]
    path = write("a.svm", "".join(f"1 qid:3 1:{word} 2:1 # {word}\n" for word in words))
    for least in (0, 10**9):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_libsvm, "_WORTH_COMPILING", least)
            assert list(read(path).features.toarray()[:, 0]) == list(map(float, words))


def test_what_was_left_out_is_said_once_also_by_a_study_and_from_the_cache(capfd):
    FRAME.to_csv("a.csv")
    compare("classification:data=a.csv,lam=[1,2]", ["gd", "ogm"], jobs=2)
    hsbench.load_problem("classification:data=a.csv")
    assert capfd.readouterr().err.count("a.csv: left out the index") == 1


def test_a_number_that_is_both_a_name_and_a_position_is_pointed_out():
    numbered, years = write("a.csv", "0,1,2,3\n.5,.1,7,9\n.2,.3,8,10"), write("b.csv", "2019,2020,y\n.5,.1,7\n.2,.3,8")
    assert read(numbered, 3).remarks[-1].endswith('for the name, write "3"')
    assert read(numbered, "3").labels.keys == [9, 10]
    assert read(years, drop=[2020]).names == ["2019"]


def test_an_arff_label_that_is_not_the_last_attribute_is_pointed_out():
    head = "@relation r\n" + "".join(f"@attribute {name} real\n" for name in ("x", "y", "depth"))
    [warning] = read(write("a.arff", head + "@data\n1,2,3\n4,5,6")).remarks
    assert warning.endswith("label=-1 takes the last")


@pytest.mark.parametrize(
    ("names", "held_out"),
    [([2019, 2020], [2020, 2019]), (["age", 1], [1, "age"]), ([0, 1], [1, 0]), (["a", "b"], None)],
)
def test_held_out_frames_are_matched_by_names_of_any_type(names, held_out):
    frame, y = pandas.DataFrame([[1.0, -1], [-1, 1]], columns=names), [1, 0]
    test = frame[held_out] if held_out else pandas.DataFrame(frame.to_numpy())
    problem = hsbench.load_problem("classification", data=(frame, y), test=(test, y), features=3)
    assert hsbench.run(problem, "lbfgs", record="test-error").measures["test-error"] == 0


def test_a_held_out_libsvm_file_that_may_count_from_0_is_pointed_out(capsys):
    for row, is_doubtful in (("1:1 2:1", True), ("1:1 3:1", False), ("0:0 1:1", False)):
        hsbench.load_problem("classification", data=(np.eye(3), [0, 1, 1]), test=write("t.svm", f"1 {row}"))
        assert ("taken to count from 1" in capsys.readouterr().err) == is_doubtful


def test_a_second_header_of_numbers_is_pointed_out():
    [warning] = read(write("a.csv", "temp,temp,y\n2020,2021,2021\n.5,.1,7\n.2,.3,8")).remarks
    assert warning.endswith("if line 2 is a second header, remove it")
