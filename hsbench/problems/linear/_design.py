"""The design matrix of a linear model, stored for speed."""

from typing import Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError
from hsbench.core._threads import one_thread

_ENTRIES_PER_BLOCK = 1 << 19
# From this share of nonzeros on, a column is read faster whole than through indices; the second where all are 1.
_DENSE, _DENSE_OF_ONES = 0.3, 0.9


class Design(NamedTuple):
    """Well-filled columns lie in `dense`, one a row. The other entries are in CSR form, times a factor for each row.

    Rows are in the order of their number of such entries, so that the processor can predict each loop's length.
    """

    dense: Array
    dense_columns: Array
    starts: Array
    columns: Array
    # Empty where all are 1.
    values: Array
    factors: Array
    responses: Array
    # Where each row of the data went.
    positions: Array
    # For each column, the mean and the largest of its squares.
    mean_squares: Array
    max_squares: Array
    # The largest eigenvalue of AᵀA/n, the largest squared norm of a row, and what the data was divided by.
    sizes: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.responses), len(self.mean_squares)

    @property
    def entries(self) -> int:
        return self.dense.size + len(self.columns)

    def sparse_part(self) -> Any:
        from scipy import sparse

        values = np.repeat(self.factors, np.diff(self.starts))
        if len(self.values):
            values *= self.values
        return sparse.csr_array((values, self.columns.astype(np.int32), np.array(self.starts)), shape=self.shape)

    def to_sparse(self) -> Any:
        from scipy import sparse

        whole = sparse.coo_array(self.dense.T)
        whole = sparse.csr_array((whole.data, (whole.row, self.dense_columns[whole.col])), shape=self.shape)
        return self.sparse_part() + whole

    def to_array(self) -> Array:
        matrix = np.zeros(self.shape)
        rows = np.repeat(np.arange(len(matrix)), np.diff(self.starts))
        matrix[rows, self.columns] = self.factors[rows] * (self.values if len(self.values) else 1.0)
        matrix[:, self.dense_columns] = self.dense.T
        return matrix


class _Survey(NamedTuple):
    """By column, the intercept's included; and the largest squared norm of a row."""

    filled: Array
    has_only_ones: Array
    mean_squares: Array
    max_squares: Array
    largest: float


def _blocks(features: Any) -> list[slice]:
    """Work goes block by block, so that no temporary is as large as the data."""
    n = features.shape[0]
    step = max(1, _ENTRIES_PER_BLOCK * n // max(features.nnz, n))
    return [slice(start, start + step) for start in range(0, n, step)]


def _survey(features: Any, intercept: bool) -> _Survey:
    n, d = features.shape[0], features.shape[1] + intercept
    filled, has_only_ones, mean_squares, max_squares = np.zeros(d, int), np.ones(d, bool), np.zeros(d), np.zeros(d)
    largest = 0.0
    with np.errstate(over="ignore"):
        for rows in _blocks(features):
            block = features[rows]
            squares = block.power(2)
            has_only_ones[block.indices[block.data != 1]] = False
            np.add.at(filled, squares.indices, 1)
            np.add.at(mean_squares, squares.indices, squares.data / n)
            np.maximum.at(max_squares, squares.indices, squares.data)
            largest = max(largest, intercept + squares.sum(axis=1).max())
    if not np.isfinite(largest):
        raise InputError("a feature is too large to square in float64; rescale the data")
    if not largest:
        raise InputError("every feature is 0, and there is no intercept, so the loss does not depend on x")
    if intercept:
        filled[-1], mean_squares[-1], max_squares[-1] = n, 1, 1
    return _Survey(filled, has_only_ones, mean_squares, max_squares, largest)


def design_of(features: Any, responses: Array, *, signed: bool, intercept: bool, divisor: float | None) -> Design:
    """From a CSR matrix, divided by `divisor` or else by its largest row's norm.

    With `signed`, each row is multiplied by its response, which is ±1.
    """
    n, survey = features.shape[0], _survey(features, intercept)
    is_dense = survey.filled >= _DENSE * n
    has_values = not survey.has_only_ones[~is_dense].all()
    if not has_values:
        is_dense &= ~survey.has_only_ones | (survey.filled >= _DENSE_OF_ONES * n)
    square = survey.largest if divisor is None else divisor**2
    divisor = divisor or float(np.sqrt(square))

    lengths = np.concatenate([_count_where(~is_dense, features[rows]) for rows in _blocks(features)])
    order = np.argsort(lengths, kind="stable")
    starts, responses = np.concatenate([[0], np.cumsum(lengths[order])]), responses[order]
    factors = (responses if signed else np.ones(n)) / divisor
    dense_columns, slot = np.flatnonzero(is_dense), np.cumsum(is_dense) - 1
    dense = np.zeros((len(dense_columns), n))
    if intercept:
        dense[-1] = factors
    columns = np.empty(starts[-1], np.uint16 if len(is_dense) <= 2**16 else np.uint32)
    values = np.empty(starts[-1] if has_values else 0)
    for rows in _blocks(features):
        block = features[order[rows]].tocoo()
        row, whole = block.row + rows.start, is_dense[block.col]
        dense[slot[block.col[whole]], row[whole]] = block.data[whole] * factors[row[whole]]
        entries = slice(starts[rows.start], starts[min(rows.stop, n)])
        columns[entries] = block.col[~whole]
        if has_values:
            values[entries] = block.data[~whole]
    positions = np.empty(n, np.int64)
    positions[order] = np.arange(n)
    sizes = np.array([_largest_eigenvalue(features, intercept) / square, survey.largest / square, divisor])
    squares = survey.mean_squares / square, survey.max_squares / square
    return Design(dense, dense_columns, starts, columns, values, factors, responses, positions, *squares, sizes)


def _count_where(is_counted: Array, block: Any) -> Array:
    """For each row, its entries in these columns."""
    return np.diff(np.concatenate([[0], np.cumsum(is_counted[block.indices])])[block.indptr])


def _largest_eigenvalue(features: Any, intercept: bool) -> float:
    """Of AᵀA/n, where A is `features`, and with `intercept` a column of ones."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    n, d = features.shape[0], features.shape[1] + intercept

    def gram(x: Array) -> Array:
        if not intercept:
            return (features @ x) @ features / n
        margins = features @ x[:-1] + x[-1]
        return np.append(margins @ features, margins.sum()) / n

    with one_thread():
        if d == 1:
            return float(gram(np.ones(1))[0])
        start = np.random.default_rng(0).uniform(0.5, 1, d)
        return eigsh(LinearOperator((d, d), gram, dtype=float), 1, v0=start, ncv=min(d, 8), tol=1e-10)[0][0]
