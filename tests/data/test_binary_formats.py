"""NumPy's .npz files, MATLAB's .mat files and Parquet."""

import decimal
import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from conftest import lacking
from scipy import io, sparse

import hsbench
from hsbench.data._read import read

X, Y = np.array([[0, 1, 2], [1, 0, 5.5], [1, 1, 0], [0, 0, 3]]), np.array([1, 0, 1, 0])
TABLE, WORDS = np.column_stack([X, Y]), np.array(["no", "yes"])[Y]
FRAME = pandas.DataFrame(X, columns=list("abc")).assign(y=Y)


@pytest.fixture(params=["npz", "mat"])
def save(request):
    def save_variables(stem="a", **variables):
        path = Path(f"{stem}.{request.param}")
        np.savez_compressed(path, **variables) if request.param == "npz" else io.savemat(path, variables)
        return path

    return save_variables


@pytest.fixture
def pyarrow():
    try:
        import pyarrow.parquet
    except ImportError:
        lacking("pyarrow is not installed")
    return pyarrow


def assert_is_the_data(path, **options):
    dataset = read(Path(path), **options)
    assert (dataset.features.toarray().tolist(), list(dataset.signs(None) > 0)) == (X.tolist(), list(Y))
    return dataset


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"X": X, "y": Y}, {}),
        ({"A": X, "b": Y[:, None], "x": np.ones(3)}, {}),
        ({"data": X, "target": WORDS, "weights": np.ones(4), "scale": 2}, {}),
        ({"x_train": X.astype(np.float32), "y_train": Y == 1}, {}),
        ({"fea": X.T, "gnd": Y}, {}),
        ({"X": np.column_stack([np.arange(4), X]), "y": Y}, {"drop": [1]}),
        ({"table": TABLE}, {"label": -1}),
    ],
)
def test_variables_are_found_by_their_names(save, variables, options):
    assert_is_the_data(save(**variables), **options)


@pytest.mark.parametrize(
    ("variables", "given", "advice", "options"),
    [
        ({"p": X, "q": Y}, {}, "label=q", {"label": "q"}),
        ({"X": X, "y": Y, "target": 1 - Y}, {}, "label=y or label=target", {"label": "y"}),
        ({"X_train": X, "y_train": Y, "X_test": X[:2], "y_test": Y[:2]}, {}, "label=y_train", {"label": "y_train"}),
        ({"X_test": -X, "X_train": X, "y_train": Y}, {}, "drop=[X_test]", {"drop": ["X_test"]}),
        ({"raw": X, "scaled": 2 * X, "y": Y}, {}, "drop=[scaled]", {"drop": ["scaled"]}),
        ({"X": X[:2], "W": X, "y": Y}, {}, "drop=[X]", {"drop": ["X"]}),
        ({"table": TABLE}, {}, "label=POSITION", {"label": 4}),
        ({"p": TABLE, "q": -TABLE}, {"label": 4}, "drop=[q]", {"drop": ["q"]}),
        ({"X": X, "y": Y}, {"label": "z"}, "label=y", {"label": "y"}),
    ],
)
def test_an_ambiguous_file_lists_its_variables_and_the_option_that_chooses(save, variables, given, advice, options):
    with pytest.raises(hsbench.InputError) as caught:
        read(save(**variables), **given)
    assert all(text in str(caught.value) for text in [advice, *(f"{name} (" for name in variables)])
    assert_is_the_data(save(**variables), **given | options)


@pytest.mark.parametrize("variables", [{"X": X * 1j, "y": Y}, {"X": np.ones((4, 2, 2)), "y": Y}, {"X": X, "y": X}, {}])
def test_variables_that_are_no_data_set_are_refused(save, variables):
    with pytest.raises(hsbench.InputError, match="it holds"):
        read(save(**variables))


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_a_sparse_table(layout):
    sparse.save_npz("a.npz", sparse.csr_array(TABLE).asformat(layout))
    assert_is_the_data("a.npz", label=-1)


def test_a_sparse_matrix_with_an_index_out_of_range_is_refused():
    np.savez("a.npz", format=b"csr", shape=[2, 2], data=[1.0, 1], indices=[0, 9], indptr=[0, 1, 2])
    with pytest.raises(hsbench.InputError, match="damaged"):
        read(Path("a.npz"), label=1)


def test_a_structured_array():
    np.savez("a.npz", FRAME.to_records(index=False))
    assert assert_is_the_data("a.npz").names == ["a", "b", "c"]


class LeavesATrace:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_objects_are_never_unpickled():
    objects = np.array([LeavesATrace()] * 4)
    np.savez("a.npz", X=X, y=Y, notes=objects)
    assert_is_the_data("a.npz")
    np.savez("a.npz", X=X, y=objects)
    with pytest.raises(hsbench.InputError, match="objects are never loaded"):
        read(Path("a.npz"))
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    ("variables", "how"),
    [
        ({"X": sparse.csc_array(X), "y": sparse.csc_array(Y[:, None] * 1.0)}, {"do_compression": True}),
        ({"X": X, "Y": WORDS.astype(object)}, {}),
        ({"Problem": {"A": sparse.csc_array(X), "b": Y, "name": "mine"}}, {}),
        ({"X": X, "y": Y * 1.0}, {"format": "4"}),
    ],
)
def test_what_matlab_saves(variables, how):
    io.savemat("a.mat", variables, **how)
    assert_is_the_data("a.mat")


def test_a_mat_file_of_text_is_a_table():
    np.savetxt("a.mat", TABLE)
    assert_is_the_data("a.mat", label=-1)


def test_matlab_7_3_is_refused_with_the_way_out():
    Path("a.mat").write_bytes(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\0\2IM")
    with pytest.raises(hsbench.InputError, match=r"v7\.3 .* '-v7'"):
        read(Path("a.mat"))


def test_a_file_may_be_compressed_but_not_cut_off(save):
    path = save(X=X, y=Y)
    Path("a.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert_is_the_data("a.gz")
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(hsbench.InputError, match="cut off or damaged"):
        read(path)


def test_each_format_serves_as_a_test_file(save, pyarrow):
    FRAME.to_parquet("a.parquet")
    FRAME[list("ycab")].to_parquet("b.parquet")
    for test in (save(X=X, y=Y), "b.parquet"):
        problem = hsbench.load_problem("classification", data="a.parquet", test=str(test), lam=1e-4)
        assert hsbench.run(problem, "lbfgs", record="test-error").measures["test-error"] == 0


def test_the_types_of_parquet_and_the_index_of_pandas(pyarrow):
    frame = FRAME.astype({"a": bool, "b": "Int8"}).assign(c=list(map(decimal.Decimal, X[:, 2])), y=WORDS)
    frame.set_axis([7, 3, 5, 1]).to_parquet("a.parquet")
    assert "left out the index" in assert_is_the_data("a.parquet", label=-1).remarks[0]


def test_parquet_that_cannot_be_used(pyarrow):
    FRAME.assign(tags=[[1]] * 4).to_parquet("a.parquet")
    with pytest.raises(hsbench.InputError, match=r"tags holds lists.*drop=\[5\]"):
        read(Path("a.parquet"))
    assert_is_the_data("a.parquet", drop=[5])
    Path("a.parquet").write_bytes(Path("a.parquet").read_bytes()[:-30])
    with pytest.raises(hsbench.InputError, match="cut off or damaged"):
        read(Path("a.parquet"))


def test_parquet_without_pyarrow(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    Path("a.parquet").write_bytes(b"PAR1\x15\x04")
    with pytest.raises(hsbench.InputError, match="pip install pyarrow"):
        read(Path("a.parquet"))


def test_the_libraries_of_the_formats_are_imported_only_when_needed():
    code = "import sys, hsbench.data._read; assert not {'pyarrow', 'pandas', 'openpyxl', 'scipy.io'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True)
