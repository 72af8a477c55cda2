"""Reads Parquet files with pyarrow, which is an optional dependency."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hsbench.core._errors import InputError, some
from hsbench.data._cells import Cells
from hsbench.data._columns import split_columns
from hsbench.data._frames import Column, cells_of_columns
from hsbench.data._labels import folded
from hsbench.data._text import contents


def read_parquet(path: Path, label: int | str | None, drop: Sequence[int | str]) -> Cells:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(f"{path} is a Parquet file, which needs pyarrow; run `pip install pyarrow`") from None
    content = contents(path)
    try:
        table = parquet.ParquetFile(pyarrow.BufferReader(content)).read(use_threads=False)
        metadata = table.schema.pandas_metadata or {}
        index = [name for name in metadata.get("index_columns", ()) if name in table.column_names]
        categorical = {c.get("field_name") for c in metadata.get("columns", ()) if c["pandas_type"] == "categorical"}
    except Exception:
        # A damaged file can make the library raise almost anything.
        raise InputError(f"{path} is a Parquet file that is cut off or damaged; get it again") from None
    # pandas stores its index as the last columns. It is no feature, and positions do not count it.
    asked_for = {folded(name) for name in (label, *drop) if isinstance(name, str)}
    index = [name for name in index if folded(name) not in asked_for]
    table = table.drop_columns(index)
    names = table.column_names
    if not table.num_rows:
        raise InputError(f"{path} has no rows")
    target, kept, remarks = split_columns(path, names, label, drop)
    if index:
        remarks.append(f"{path}: left out the index {some(index)}")

    def read_column(i: int) -> Column:
        if pyarrow.types.is_nested(table[i].type):
            advice = "pick another with label=NAME" if i == target else f"leave it out with drop=[{i + 1}]"
            raise InputError(f"{path}: column {names[i]} holds lists or records; split it into columns, or {advice}")
        try:
            return _column(table[i], names[i] in categorical)
        except (pyarrow.ArrowException, ValueError, OverflowError) as error:
            raise InputError(f"{path}: column {names[i]} cannot be read ({error}); save the file again") from None

    cells = cells_of_columns(str(path), [read_column(i) for i in kept], read_column(target))
    return cells._replace(names=[names[i] for i in kept], positions=[i + 1 for i in kept], remarks=remarks)


def _column(values: Any, is_categorical: bool) -> Column:
    from pyarrow import types

    is_categorical = is_categorical or types.is_dictionary(values.type)
    if types.is_integer(values.type) or types.is_floating(values.type):
        return Column(values.to_numpy(), is_categorical)
    if types.is_temporal(values.type) and not types.is_duration(values.type):
        values = values.cast("string")
    return Column(np.array(values.to_pylist(), object), is_categorical)
