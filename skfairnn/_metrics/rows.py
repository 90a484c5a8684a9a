"""Tables of rows: a 2-D array, or a sorted CSR array."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Matrix


class Csr(NamedTuple):
    indptr: Array
    indices: Array
    data: Array


def as_csr(X: Matrix, keep_zeros: bool = False) -> Matrix:
    """A sorted float64 CSR array with 64-bit indices. ``X`` itself is not changed."""
    if sparse.issparse(X) and X.format == "csr" and X.has_canonical_format:
        X = sparse.csr_array(X, dtype=np.float64, copy=not (keep_zeros or X.data.all()))
    else:
        entries = sparse.coo_array(X)
        # Repeated entries add up: as floats, lest integers wrap, but True stays True.
        data = entries.data.astype(bool if X.dtype == bool else np.float64)
        X = sparse.csr_array((data, (entries.row, entries.col)), X.shape).astype(
            np.float64
        )
    if not (keep_zeros or X.data.all()):
        X.eliminate_zeros()
    X.data = np.ascontiguousarray(X.data)
    X.indptr = np.ascontiguousarray(X.indptr, np.int64)
    X.indices = np.ascontiguousarray(X.indices, np.int64)
    return X


def flat(X: Matrix) -> Csr:
    """The arrays of a matrix from `as_csr`."""
    return Csr(X.indptr, X.indices, X.data)


def stack(blocks: Sequence[Matrix]) -> Matrix:
    """Join blocks of rows that are all dense or all sparse."""
    if len(blocks) == 1:
        return blocks[0]
    if sparse.issparse(blocks[0]):
        return as_csr(sparse.vstack(blocks, format="csr"), keep_zeros=True)
    return np.concatenate(blocks)


def nbytes(X: Matrix) -> int:
    return sum(array.nbytes for array in flat(X)) if sparse.issparse(X) else X.nbytes


def matrix_class() -> Any:
    """The ``csr_matrix`` that users are promised, for as long as SciPy has one."""
    return getattr(sparse, "csr_matrix", sparse.csr_array)


def for_users(X: Matrix) -> Matrix:
    """Rows as a user's own code receives them, sharing their arrays."""
    if not sparse.issparse(X):
        return X
    matrix = matrix_class()(X.shape)
    matrix.data, matrix.indices, matrix.indptr = X.data, X.indices, X.indptr
    return matrix


def row_sums(X: Matrix, values: Array) -> Array:
    """Add up, by row, ``values`` that stand for the entries stored in ``X``."""
    rows = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
    return np.bincount(rows, values, X.shape[0]).astype(np.float64)


def lengths(X: Matrix, order: int = 2) -> Array:
    """The Manhattan (1) or Euclidean (2) norm of each row."""
    if sparse.issparse(X):
        return row_sums(X, np.abs(X.data) ** order) ** (1 / order)
    if order == 1:
        return np.abs(X).sum(axis=1)
    return np.sqrt(np.einsum("ij,ij->i", X, X, dtype=np.float64))


def find_columns(columns: Array, wanted: Array) -> Array:
    """The place of each wanted column among the sorted ``columns``, or -1."""
    places = np.searchsorted(columns, wanted)
    found = places < len(columns)
    found[found] = columns[places[found]] == wanted[found]
    return np.where(found, places, -1)


def take_columns(X: Matrix, columns: Array) -> Matrix:
    """``X[:, columns]`` for sorted columns, in memory that ignores the width of ``X``."""
    places = find_columns(columns, X.indices)
    kept = places >= 0
    indptr = np.append(0, np.cumsum(kept))[X.indptr]
    arrays = X.data[kept], places[kept], indptr
    return sparse.csr_array(arrays, shape=(X.shape[0], len(columns)))
