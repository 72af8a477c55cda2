"""Loads the variables of NumPy's .npz files and MATLAB's .mat files. Nothing is ever unpickled."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from hsbench.core._errors import InputError
from hsbench.data._text import contents, decompressed

# The arrays in which scipy.sparse.save_npz stores one matrix.
_SPARSE_PARTS = {"format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets", "_is_array"}
_HDF5 = b"\x89HDF"


def is_npz(path: Path) -> bool:
    """Return whether a zip archive holds NumPy arrays. The name decides if the archive is damaged."""
    with decompressed(path) as raw:
        try:
            names = zipfile.ZipFile(raw).namelist()
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
            return ".npz" in map(str.lower, path.suffixes)
    return all(name.endswith(".npy") for name in names)


def is_mat(path: Path, head: bytes) -> bool:
    """Return whether the first bytes are those of a binary MATLAB file. Version 4 has no signature."""
    if head.startswith(b"MATLAB ") and b" MAT-file" in head:
        return True
    has_suffix = ".mat" in map(str.lower, path.suffixes)
    return has_suffix and (head.startswith(_HDF5) or b"\0\0" in head[:4])


def npz_variables(path: Path) -> dict[str, Any]:
    """Return the arrays by name. An array of Python objects is not loaded, and is returned as None."""
    content = contents(path)
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            is_sparse = {"format", "shape", "data"} <= set(archive)
            names = [name for name in archive if not (is_sparse and name in _SPARSE_PARTS)]
            variables = {name: _unless_pickled(archive, name) for name in names}
        if is_sparse:
            variables["data"] = _checked(sparse.load_npz(io.BytesIO(content)))
    except Exception:
        # A damaged archive can make the libraries raise almost anything.
        raise InputError(f"{path} is an .npz file that is cut off or damaged; get it again") from None
    return variables


def mat_variables(path: Path) -> dict[str, Any]:
    """Return the variables by name. The fields of a struct s are named s.field, and other objects are None."""
    from scipy.io import loadmat

    content = contents(path)
    if content.startswith((b"MATLAB 7.3", _HDF5)):
        advice = "load it in MATLAB or Octave, and save it again with save('data.mat', '-v7')"
        raise InputError(f"{path} is a MATLAB v7.3 (HDF5) file, which cannot be read; {advice}")
    try:
        with warnings.catch_warnings(action="ignore"):
            stored = loadmat(io.BytesIO(content))
        return dict(pair for name in stored if not name.startswith("__") for pair in _flattened(name, stored[name]))
    except Exception:
        raise InputError(f"{path} is a MATLAB file that is cut off or damaged; get it again") from None


def _unless_pickled(archive: Any, name: str) -> Any:
    try:
        return np.asarray(archive[name])
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return None


def _checked(matrix: Any) -> Any:
    """Return a sparse matrix after checking its indices, which scipy's compiled code trusts."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if sparse.issparse(value):
        yield name, _checked(value)
    elif type(value) is not np.ndarray:
        yield name, None
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item())
    elif not value.dtype.hasobject:
        yield name, value
    elif all(type(cell) is np.ndarray and cell.size <= 1 and cell.dtype.kind in "biufU" for cell in value.flat):
        # This is a cell array of words or numbers, in which MATLAB users often keep class names.
        yield name, np.array([str(cell.item()) if cell.size else "" for cell in value.flat]).reshape(value.shape)
    else:
        yield name, None
