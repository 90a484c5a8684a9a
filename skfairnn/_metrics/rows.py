"""Tables of rows: a 2-D array, or a sorted CSR array."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._compiled.jit import polymorphic
from .._utils.arrays import offsets_from_sizes
from .._utils.records import saved_as
from .._utils.typing import Array, Matrix


@saved_as(indptr="indptr", indices="indices", data="data")
@polymorphic
class Csr(NamedTuple):
    indptr: Array
    indices: Array
    data: Array


#: Dense rows of these types are stored as they are, and widened a block at a time.
NARROW_DTYPES = tuple(map(np.dtype, [bool, np.uint8, np.int8, np.float16]))
#: Long arrays are worked through in pieces of this size, so no wider copy is whole.
_PIECE = 2**18


def as_float(X: Array) -> Array:
    return X.astype(np.float32) if X.dtype in NARROW_DTYPES else X


def as_kernel_view(X: Array) -> Array:
    """Dense rows as compiled code reads them, to which ``uint16`` means ``float16``."""
    return X.view(f"u{X.itemsize}") if X.dtype in (bool, np.float16) else X


def _fits_float32(values: Array) -> bool:
    """Whether they are whole numbers that it holds exactly."""
    if values.dtype.kind == "f":
        return False
    return max(values.max(initial=0), -int(values.min(initial=0))) <= 2**24


def canonical_csr(X: Matrix, keep_zeros: bool = False, copy: bool = False) -> Matrix:
    """A sorted CSR array of floats, no wider than it must be. ``X`` is not changed."""
    if not sparse.issparse(X):
        X, copy = sparse.csr_array(as_float(X)), False
    tidy = X.format == "csr" and X.has_canonical_format and (keep_zeros or X.data.all())
    given, X = X, sparse.csr_array(X, copy=copy or not tidy)
    if not tidy:
        X.sum_duplicates()
        if X.nnz < given.nnz and X.dtype != bool:  # again, as floats, lest integers wrap
            entries = sparse.coo_array(given)
            X = sparse.csr_array(
                (entries.data.astype(float), (entries.row, entries.col)), X.shape
            )
        if not keep_zeros:
            X.eliminate_zeros()
    if X.dtype not in (np.float32, np.float64):
        X.data = X.data.astype(np.float32 if _fits_float32(X.data) else np.float64)
    X.indptr, X.indices, X.data = map(np.ascontiguousarray, csr_arrays(X))
    return X


def as_csr(X: Matrix, keep_zeros: bool = False) -> Matrix:
    """`canonical_csr`, in float64 and with 64-bit indices, as queries always are."""
    X = canonical_csr(X, keep_zeros)
    X.data = X.data.astype(np.float64, copy=False)
    X.indptr = X.indptr.astype(np.int64, copy=False)
    X.indices = X.indices.astype(np.int64, copy=False)
    return X


def csr_arrays(X: Matrix) -> Csr:
    """The arrays of a matrix from `canonical_csr`."""
    return Csr(X.indptr, X.indices, X.data)


def stack_rows(blocks: Sequence[Matrix]) -> Matrix:
    """Join blocks of rows that are all dense or all sparse."""
    if len(blocks) == 1:
        return blocks[0]
    if sparse.issparse(blocks[0]):
        return canonical_csr(sparse.vstack(blocks, format="csr"), keep_zeros=True)
    alike = len({block.dtype for block in blocks}) == 1
    return np.concatenate(blocks if alike else list(map(as_float, blocks)))


def nbytes(X: Matrix) -> int:
    return (
        sum(array.nbytes for array in csr_arrays(X)) if sparse.issparse(X) else X.nbytes
    )


def csr_matrix_class() -> Any:
    """The ``csr_matrix`` that users are promised, for as long as SciPy has one."""
    return getattr(sparse, "csr_matrix", sparse.csr_array)


def as_user_matrix(X: Matrix) -> Matrix:
    """Rows as a user's own code receives them."""
    if not sparse.issparse(X):
        return as_float(X)
    X, matrix = as_csr(X, keep_zeros=True), csr_matrix_class()(X.shape)
    matrix.data, matrix.indices, matrix.indptr = X.data, X.indices, X.indptr
    return matrix


def row_of_entries(X: Matrix) -> Array:
    """The row of each entry that sparse rows store."""
    return np.repeat(np.arange(X.shape[0], dtype=np.int64), np.diff(X.indptr))


def row_sums(X: Matrix, values: Array) -> Array:
    """Add up, by row, ``values`` that stand for the entries stored in ``X``."""
    return np.bincount(row_of_entries(X), values, X.shape[0]).astype(np.float64)


def row_norms(X: Matrix, order: int = 2) -> Array:
    """The Manhattan (1) or Euclidean (2) norm of each row."""
    if sparse.issparse(X):
        return row_sums(X, np.abs(X.data, dtype=np.float64) ** order) ** (1 / order)
    if order == 1:
        return np.abs(X).sum(axis=1)
    return np.sqrt(np.einsum("ij,ij->i", X, X, dtype=np.float64))


def _pieces(size: int) -> Iterator[slice]:
    return (slice(start, start + _PIECE) for start in range(0, size, _PIECE))


def columns_in_use(X: Matrix) -> tuple[Array, Array]:
    """Those of sparse rows, in order, and how many rows have each."""
    if X.shape[1] > min(X.nnz, _PIECE):
        columns, counts = np.unique(X.indices, return_counts=True)
        return columns.astype(np.int64), counts
    counts = np.zeros(X.shape[1], np.intp)
    for some in _pieces(X.nnz):
        counts += np.bincount(X.indices[some], minlength=X.shape[1])
    return np.flatnonzero(counts), counts[counts > 0]


def find_columns(columns: Array, wanted: Array) -> Array:
    """The place of each wanted column among the sorted ``columns``, or -1."""
    places = np.full(len(wanted), -1, np.int32)
    if len(columns) and columns[-1] < len(wanted):  # then a table is small
        table = np.full(columns[-1] + 2, -1, np.int32)
        table[columns] = np.arange(len(columns))
        for some in _pieces(len(wanted)):
            places[some] = table.take(wanted[some], mode="clip")
    elif len(columns):
        for some in _pieces(len(wanted)):
            own = np.searchsorted(columns, wanted[some])
            places[some] = np.where(
                columns.take(own, mode="clip") == wanted[some], own, -1
            )
    return places


def take_columns(X: Matrix, columns: Array) -> Matrix:
    """``X[:, columns]`` for sorted columns, in memory that ignores the width of ``X``."""
    places = find_columns(columns, X.indices)
    arrays = X.data, places, X.indptr
    if not (kept := places >= 0).all():
        arrays = X.data[kept], places[kept], offsets_from_sizes(kept)[X.indptr]
    return sparse.csr_array(arrays, shape=(X.shape[0], len(columns)))
