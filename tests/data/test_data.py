import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import dump_svmlight_file

import hsbench
from hsbench.data import _text
from hsbench.data._read import read

TABLE = "id,width,kind,height\n7,1.5,cat,-2\n8,0,dog,1e3\n9,0.25,cat,4\n"
ROWS, SIGNS = [[1.5, -2], [0, 1000], [0.25, 4]], [-1, 1, -1]


def parsed(content, name="data", positive=None, **columns):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.replace(" / ", "\n").encode())
    dataset = read(Path(name), **columns)
    return dataset.features.toarray().tolist(), dataset.signs(positive).tolist()


@pytest.mark.parametrize(
    ("text", "rows", "signs"),
    [
        ("1 1:7 2:3 / 0 1:6 2:2", [[7, 3], [6, 2]], [1, -1]),
        ("1 0:5 2:1 / -1 1:2", [[5, 0, 1], [0, 2, 0]], [1, -1]),
        ("1 3:1 1:2 / -1 2:1", [[2, 0, 1], [0, 1, 0]], [1, -1]),
        ("10 1:-1 / 2 1:1", [[-1], [1]], [1, -1]),
        ("+1 1:1 / 1.0 1:2 / -1.0 1:3", [[1], [2], [3]], [1, 1, -1]),
        ("\ufeff1\t1:1  2:2 \r\n\r\n-1\t2:3\r\n", [[1, 2], [0, 3]], [1, -1]),
        ("# head / 1 qid:7 1:1 # 9:9 / -1 2:2", [[1, 0], [0, 2]], [1, -1]),
        ("1 1:1 / -1 / 1 2:1", [[1, 0], [0, 0], [0, 1]], [1, -1, 1]),
        ("Yes 1:1\rno 1:2\rYES 1:3", [[1], [2], [3]], [1, -1, 1]),
    ],
)
def test_libsvm_as_people_write_it(text, rows, signs):
    assert parsed(text) == (rows, signs)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1:1 1:2 / -1 2:1", "line 1: index 1 is repeated"),
        ("1 1:nan / -1 1:inf", "line 1: '1:nan' is not a finite"),
        ("1 4294967297:1 / -1 2:1", "line 1: .* limit of 100,000,000"),
        ("1 1:1 /  / -1 2:x", "line 3: '2:x' is not of the form"),
        ("1 1:1 / -1 2", "line 2: '2' is not of the form"),
        ("1 1:1 / -1 1.5:2", "line 2: .* whole index"),
        ("1 1:1 / -1 -1:2", "line 2: .* whole index"),
        ("1 1:1 / 2:1", "line 2: .* not with a label"),
        ("1 1:1 / nan 2:1", "line 2: the label is missing"),
        ("1 1:1 / 1 2:1", "the label 1 only"),
        ("1 1:1 / 2 2:1 / 3 1:2", "labels 1, 2, 3; use loss=softmax, or pick the positive class"),
        ("", "holds no data"),
        (b"PK\x03\x04", "save it as CSV"),
        (b"\x89PNG\x01\x00v\x00", "not a text file"),
    ],
)
def test_wrong_libsvm_is_refused_with_its_line(text, message):
    with pytest.raises(hsbench.InputError, match=f"^data.*{message}"):
        parsed(text)


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.encode("utf-8-sig"),
        TABLE.replace("\n", "\r\n").encode("utf-16"),
        TABLE.encode("utf-16-be"),
        TABLE.replace("dog", "dög").encode("cp1252"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t").replace(".", ","),
        TABLE.replace(",", " , "),
        TABLE.replace(",", "  "),
        TABLE.replace("1.5", '"1,5"').replace("0.25", '"0,25"').replace("kind", '"Kind"'),
        TABLE.replace("cat,4", "CAT,4").replace("-2", "−2").replace("\n", ",\n\n,,,\n"),
        "Pets, 2024\n\n" + TABLE,
        "sep=;\nPets;;;\n" + TABLE.replace(",", ";"),
        gzip.compress(TABLE.encode(), mtime=0),
        bz2.compress(TABLE.encode()),
        lzma.compress(TABLE.encode()),
    ],
)
@pytest.mark.parametrize("name", ["my pets, 2024.csv", "pets"])
def test_a_table_as_people_save_it(content, name):
    assert parsed(content, name, label="kind", drop=["id"]) == (ROWS, SIGNS)


def test_columns_by_position_with_or_without_a_header():
    assert parsed(TABLE, label=3, drop=[1]) == parsed(TABLE.partition("\n")[2], label=-2, drop=[1]) == (ROWS, SIGNS)
    assert parsed(TABLE.replace("kind", "Label"), drop=["ID"], positive="Cat") == (ROWS, [1, -1, 1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("8,0,", "8,,", "line 3: column width has a missing value"),
        ("8,0,", "8,NA,", "line 3: column width has a missing value"),
        ("8,0,", "8,wide,", r"line 3: column width holds 'wide'.*drop=\[width\]"),
        ("dog", "", "line 3: the label is missing"),
        ("1e3", "1e3,5", "line 3: 5 cells .* ragged"),
        (",1e3", "", "line 3: 3 cells .* ragged"),
        ("1e3", '"1,5"', "line 3: .* both points and commas"),
        ("kind", "kin", "unknown column 'kind'; did you mean kin"),
        ("width", "kind", "2 columns named 'kind'"),
        ("width", "", "column 2 has no name"),
        ("\n7,", "\n,cm,,cm\n7,", "line 2: a row of units"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(old, new, message):
    with pytest.raises(hsbench.InputError, match=f"^pets.csv.*{message}"):
        parsed(TABLE.replace(old, new), "pets.csv", label="kind", drop=["id"])


def test_a_mistyped_first_row_is_no_header():
    with pytest.raises(hsbench.InputError, match=r"line 1: column 1 holds '0\.1x'"):
        parsed("0.1x,5,1 / 2,3,0 / 4,5,1", label=-1)
    assert (
        parsed("2023,2024,kind / 2,3,0 / 4,5,1", label=-1)
        == parsed("0,1,2 / 2,3,0 / 4,5,1", label=-1)
        == ([[2, 3], [4, 5]], [-1, 1])
    )


def test_what_cannot_be_guessed_is_asked_for():
    with pytest.raises(hsbench.InputError, match="label=NAME"):
        parsed(TABLE)
    with pytest.raises(hsbench.InputError, match=r"line 2: .* decimal comma or thousands"):
        parsed("a\ty\n1,234\t0\n7\t1\n")


def test_the_limit_on_a_line(monkeypatch):
    monkeypatch.setattr(_text, "MAX_LINE", 100)
    monkeypatch.setattr(_text, "_BLOCK", 16)
    with pytest.raises(hsbench.InputError, match="line 2: longer than the limit of 100"):
        parsed("1 1:1 / -1" + " 1:1" * 50)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_a_cut_off_file_is_named_and_not_cached(compress, tmp_path, monkeypatch):
    monkeypatch.setenv("HSBENCH_CACHE", str(tmp_path / "cache"))
    Path("cut").write_bytes(compress(b"".join(b"%d 1:%d\n" % (i % 2, i) for i in range(200_000)))[:-50])
    with pytest.raises(hsbench.InputError, match="cannot read cut: it is cut off"):
        hsbench.load_problem("classification:data=cut")
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize(
    ("data", "message"),
    [(([[1.0], [np.nan]], [0, 1]), "row 2"), (([[1.0]], [0, 1]), "2 labels"), (([["a"]], [0]), "matrix of numbers")],
)
def test_wrong_arrays_are_refused(data, message):
    with pytest.raises(hsbench.InputError, match=message):
        hsbench.load_problem("classification", data=data)


@given(
    st.lists(st.lists(st.floats(-1e9, 1e9, width=32) | st.just(0.0), min_size=3, max_size=3), min_size=2), st.booleans()
)
def test_what_others_write_is_read_back(rows, zero_based):
    features, labels = np.array(rows), np.arange(len(rows)) % 2
    features[0] = 1
    dump_svmlight_file(features, labels, "written", zero_based=zero_based)
    np.savetxt("written.csv", np.column_stack([features, labels]), delimiter=",")
    for dataset in (read(Path("written")), read(Path("written.csv"), label=4)):
        assert dataset.features.toarray() == pytest.approx(features, rel=1e-15)
        assert list(dataset.signs(None)) == list(2 * labels - 1)


PIECES = [*'012-+.,;:#"e \t\n\n\r', "qid:", "nan", "y", "9" * 30, "\ufeff", "\x00", "é", "²", "1 1:1\n", "0,1,2\n"]


@settings(max_examples=1500)
@given(
    st.lists(st.sampled_from(PIECES), max_size=30).map("".join).map(str.encode) | st.binary(max_size=40), st.booleans()
)
def test_fuzz_gives_finite_data_or_one_line(content, as_table):
    path = Path("fuzz.csv" if as_table else "fuzz")
    path.write_bytes(content)
    try:
        dataset = read(path, label=1 if as_table else None)
        sound = np.isfinite(dataset.features.data).all() and dataset.features.shape[0] == len(dataset.codes)
        dataset.features.check_format()
    except hsbench.InputError as error:
        sound = "fuzz" in str(error) and "\n" not in str(error)
    assert sound
