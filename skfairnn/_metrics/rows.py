"""Helpers for tables of rows, which are 2-D arrays or canonical CSR arrays.

A CSR array is canonical if the entries of each row are sorted by column and no column
occurs twice in a row. An entry is one stored value of a sparse array.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._compiled.jit import polymorphic
from .._utils.arrays import offsets_from_sizes
from .._utils.typing import Array, Matrix

#: Dense rows of these dtypes are stored as they are, and widened one block at a time.
NARROW_DTYPES = tuple(map(np.dtype, [bool, np.uint8, np.int8, np.float16]))
#: Long arrays are processed in chunks of this size, which keeps temporary copies small.
_VALUES_PER_CHUNK = 2**18
#: A float32 holds every integer up to this one exactly.
_MAX_FLOAT32_INTEGER = 2**24


@polymorphic
class Csr(NamedTuple):
    """The three arrays of a CSR matrix, in a form that compiled code can take."""

    indptr: Array
    indices: Array
    data: Array


def widen_narrow_dtype(X: Array) -> Array:
    """Convert an array to float32 if it has one of the `NARROW_DTYPES`; else keep it."""
    return X.astype(np.float32) if X.dtype in NARROW_DTYPES else X


def as_kernel_view(X: Array) -> Array:
    """Return dense rows in a dtype that compiled code can read, without copying them.

    Booleans are viewed as uint8. float16, which numba lacks, is viewed as uint16, and
    compiled code decodes every uint16 as a float16.
    """
    if X.dtype in (bool, np.float16):
        return X.view(f"u{X.itemsize}")
    return X


def _are_float32_integers(values: Array) -> bool:
    """Return whether the values are integers or booleans that float32 holds exactly."""
    if values.dtype.kind == "f":
        return False
    # A Python integer can be negated without overflow.
    max_magnitude = max(values.max(initial=0), -int(values.min(initial=0)))
    return max_magnitude <= _MAX_FLOAT32_INTEGER


def _sort_and_sum_duplicates(X: Matrix) -> Matrix:
    """Return a canonical CSR copy of a sparse matrix of any format."""
    result = sparse.csr_array(X, copy=True)
    result.sum_duplicates()
    had_duplicates = result.nnz < X.nnz
    if had_duplicates and result.dtype != bool:
        # Sum the duplicates again as floats, because sums of integers can wrap around.
        entries = sparse.coo_array(X)
        positions = (entries.row, entries.col)
        result = sparse.csr_array((entries.data.astype(float), positions), result.shape)
    return result


def canonical_csr(X: Matrix, keep_zeros: bool = False) -> Matrix:
    """Convert rows to a canonical CSR array of floats, without modifying ``X``.

    Its three arrays are contiguous, and may be those of ``X``. Stored zeros are dropped
    unless ``keep_zeros``. float32 and float64 values keep their dtype. Integers become
    float32 if that holds them exactly, and float64 otherwise.
    """
    if not sparse.issparse(X):
        X = sparse.csr_array(widen_narrow_dtype(X))

    is_canonical = X.format == "csr" and X.has_canonical_format
    if is_canonical and (keep_zeros or X.data.all()):  # no stored zero has to go
        result = sparse.csr_array(X)
    else:
        result = _sort_and_sum_duplicates(X)
        if not keep_zeros:
            result.eliminate_zeros()

    if result.dtype not in (np.float32, np.float64):
        dtype = np.float32 if _are_float32_integers(result.data) else np.float64
        result.data = result.data.astype(dtype)
    result.indptr = np.ascontiguousarray(result.indptr)
    result.indices = np.ascontiguousarray(result.indices)
    result.data = np.ascontiguousarray(result.data)
    return result


def as_float64_csr(X: Matrix, keep_zeros: bool = False) -> Matrix:
    """Convert rows to a canonical CSR array with float64 values and int64 indices.

    Sparse queries always have this form.
    """
    X = canonical_csr(X, keep_zeros)
    X.data = X.data.astype(np.float64, copy=False)
    X.indptr = X.indptr.astype(np.int64, copy=False)
    X.indices = X.indices.astype(np.int64, copy=False)
    return X


def csr_arrays(X: Matrix) -> Csr:
    """Return the three arrays of a matrix from `canonical_csr`, without copying them."""
    return Csr(X.indptr, X.indices, X.data)


def stack_rows(blocks: Sequence[Matrix]) -> Matrix:
    """Stack blocks of rows, which must be all dense or all sparse, into one table."""
    if len(blocks) == 1:
        return blocks[0]
    if sparse.issparse(blocks[0]):
        return canonical_csr(sparse.vstack(blocks, format="csr"), keep_zeros=True)
    dtypes = {block.dtype for block in blocks}
    if len(dtypes) > 1:
        # Otherwise NumPy could choose a dtype that kernels cannot read, such as int16.
        blocks = [widen_narrow_dtype(block) for block in blocks]
    return np.concatenate(blocks)


def nbytes(X: Matrix) -> int:
    """Return the number of bytes that dense or CSR rows take."""
    if sparse.issparse(X):
        return sum(array.nbytes for array in csr_arrays(X))
    return X.nbytes


def csr_matrix_class() -> Any:
    """Return ``csr_matrix``, which users are promised, unless SciPy has dropped it."""
    return getattr(sparse, "csr_matrix", sparse.csr_array)


def as_user_matrix(X: Matrix) -> Matrix:
    """Convert rows to what a user's code receives: a float array or a ``csr_matrix``."""
    if not sparse.issparse(X):
        return widen_narrow_dtype(X)
    X = as_float64_csr(X, keep_zeros=True)
    # Assign the arrays, because the constructor may copy them to a narrower dtype.
    matrix_class = csr_matrix_class()
    matrix = matrix_class(X.shape)
    matrix.data = X.data
    matrix.indices = X.indices
    matrix.indptr = X.indptr
    return matrix


def entry_row_indices(X: Matrix) -> Array:
    """Return the row index of each entry of a CSR array, with shape (X.nnz,)."""
    return np.repeat(np.arange(X.shape[0], dtype=np.int64), np.diff(X.indptr))


def row_sums(X: Matrix, values: Array) -> Array:
    """Return the row sums that the CSR array ``X`` would have with ``values`` as data."""
    sums = np.bincount(entry_row_indices(X), weights=values, minlength=X.shape[0])
    return sums.astype(np.float64)  # With no entries at all, bincount gives integers.


def row_norms(X: Matrix, order: int = 2) -> Array:
    """Return the Manhattan (``order=1``) or Euclidean (``order=2``) norm of each row."""
    if sparse.issparse(X):
        powers = np.abs(X.data, dtype=np.float64) ** order
        return row_sums(X, powers) ** (1 / order)
    if order == 1:
        return np.abs(X).sum(axis=1)
    return np.sqrt(np.einsum("ij,ij->i", X, X, dtype=np.float64))


def _chunk_slices(n_values: int) -> Iterator[slice]:
    for start in range(0, n_values, _VALUES_PER_CHUNK):
        yield slice(start, start + _VALUES_PER_CHUNK)


def columns_in_use(X: Matrix) -> tuple[Array, Array]:
    """Return the sorted columns in which CSR rows have entries, and each one's count."""
    n_features = X.shape[1]
    if n_features > min(X.nnz, _VALUES_PER_CHUNK):
        # There are too many columns to keep a counter for each, so sort the entries.
        columns, counts = np.unique(X.indices, return_counts=True)
        return columns.astype(np.int64), counts

    counts = np.zeros(n_features, np.intp)
    for chunk in _chunk_slices(X.nnz):
        counts += np.bincount(X.indices[chunk], minlength=n_features)
    return np.flatnonzero(counts), counts[counts > 0]


def find_columns(sorted_columns: Array, columns: Array) -> Array:
    """Return the position of each of ``columns`` in ``sorted_columns``; -1 if absent."""
    positions = np.full(len(columns), -1, np.int32)
    if len(sorted_columns) == 0:
        return positions

    max_column = sorted_columns[-1]
    if max_column < len(columns):
        # A lookup table is then about as small as the result. It ends with an extra -1,
        # to which all higher columns are clipped.
        position_by_column = np.full(max_column + 2, -1, np.int32)
        position_by_column[sorted_columns] = np.arange(len(sorted_columns))
        for chunk in _chunk_slices(len(columns)):
            positions[chunk] = position_by_column.take(columns[chunk], mode="clip")
    else:
        # A lookup table could be huge, so use a binary search.
        for chunk in _chunk_slices(len(columns)):
            insertion_points = np.searchsorted(sorted_columns, columns[chunk])
            found = sorted_columns.take(insertion_points, mode="clip") == columns[chunk]
            positions[chunk] = np.where(found, insertion_points, -1)
    return positions


def take_columns(X: Matrix, sorted_columns: Array) -> Matrix:
    """Return ``X[:, sorted_columns]`` for a CSR array.

    Unlike SciPy's indexing, this needs no memory in proportion to ``X.shape[1]``.
    """
    data = X.data
    indices = find_columns(sorted_columns, X.indices)
    indptr = X.indptr

    is_kept = indices >= 0
    if not is_kept.all():
        data = data[is_kept]
        indices = indices[is_kept]
        # A row starts after all the kept entries that came before its old start.
        n_kept_before = offsets_from_sizes(is_kept)  # a cumulative sum that starts at 0
        indptr = n_kept_before[indptr]
    shape = (X.shape[0], len(sorted_columns))
    return sparse.csr_array((data, indices, indptr), shape=shape)
