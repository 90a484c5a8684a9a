"""Check the argument ``exclude``: the training rows that each query must not get.

Every form is first turned into pairs: two equally long arrays, ``query_indices`` and
``row_indices``, with one entry for each exclusion.
"""

from collections.abc import Set
from typing import Any

import numpy as np
from scipy import sparse

from .._index.protocol import AnyIndex
from .._tables.reading import read_table
from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array

_ACCEPTED_FORMS = (
    "the row numbers for each query, or a mask or sparse matrix of queries by rows"
)


def check_exclude(
    exclude: Any, n_queries: int, index: AnyIndex, n_rows_at_fit: int
) -> dict[str, Array]:
    """Check ``exclude``, and return a dict of two keyword arguments for `Constraints`.

    "excluded" holds the sorted positions of the first query, then those of the second,
    and so on. "excluded_spans", of shape (n_queries, 2), holds the start and the stop of
    each query's rows in "excluded".

    A sparse matrix may lack the rows that were added after the first ``n_rows_at_fit``,
    since another thread can add rows at any time.
    """
    n_rows = index.n_indices
    if sparse.issparse(exclude):
        n_columns = exclude.shape[-1]
        is_older = n_rows_at_fit <= n_columns < n_rows
        expected_shape = (n_queries, n_columns if is_older else n_rows)
        query_indices, row_indices = _pairs_from_sparse(exclude, expected_shape)
    else:
        query_indices, row_indices = _pairs_from_dense(exclude, n_queries, n_rows)

    out_of_range = np.flatnonzero((row_indices < 0) | (row_indices >= n_rows))
    if len(out_of_range):
        first = out_of_range[0]
        raise InvalidArgumentError(
            f"exclude has the index {row_indices[first]} for query "
            f"{query_indices[first]}, which is out of range for {n_rows} training rows. "
            "Give positions, without padding."
        )

    positions = index.positions_of(row_indices)
    is_stored = positions >= 0
    query_indices = query_indices[is_stored]

    counts = np.bincount(query_indices, minlength=n_queries)
    stops = np.cumsum(counts, dtype=np.int64)
    starts = stops - counts
    # Packing each pair into one integer sorts by query, and then by row.
    sorted_pairs = np.sort(query_indices.astype(np.int64) * n_rows + positions[is_stored])
    return {
        "excluded_spans": np.column_stack([starts, stops]),
        "excluded": sorted_pairs % n_rows,
    }


def _pairs_from_sparse(
    exclude: Any, expected_shape: tuple[int, int]
) -> tuple[Array, Array]:
    """Return the query index and the row index of each entry of a sparse matrix.

    A stored 0 counts as an entry, as in a graph of distances. A stored False does not.
    """
    if exclude.shape != expected_shape:
        raise InvalidArgumentError(
            f"exclude must have shape {expected_shape}: queries by training rows. Got "
            f"{exclude.shape}."
        )
    entries = sparse.coo_array(exclude)
    if entries.dtype == bool:
        is_true = entries.data
        return entries.row[is_true], entries.col[is_true]
    return entries.row, entries.col


def _pairs_from_dense(exclude: Any, n_queries: int, n_rows: int) -> tuple[Array, Array]:
    """Return the query index and the row index of each exclusion in a dense input.

    For each query, ``exclude`` has one row index, several, or a mask over all the rows.
    """
    entries = _read_entries(exclude)
    if len(entries) != n_queries:
        raise InvalidArgumentError(
            f"exclude has {len(entries)} entries, but there are {n_queries} queries. "
            "To hide the same rows from every query, pass [rows] * n_queries."
        )

    # Joined end to end, the arrays hold `counts[i]` values for each query `i` in turn.
    if isinstance(entries, np.ndarray) and entries.dtype != object:
        arrays = [entries.ravel()]
        counts = [entries.size // n_queries] * n_queries
    else:
        arrays = [_flatten_entry(entry) for entry in entries]
        counts = [len(array) for array in arrays]

    has_shape_of_mask = set(counts) == {n_rows}
    if has_shape_of_mask:
        matrix = np.concatenate(arrays).reshape(n_queries, n_rows)
        if matrix.dtype == bool:
            # A flat index into the mask is `query_index * n_rows + row_index`.
            return np.divmod(np.flatnonzero(matrix), n_rows)
        _refuse_zeros_and_ones(matrix)

    row_indices = _concatenate_row_indices(arrays)
    query_indices = np.repeat(np.arange(n_queries), counts)
    return query_indices, row_indices


def _read_entries(exclude: Any) -> Any:
    """Return a dense ``exclude`` as a list or an array with one entry for each query."""
    # Some tables cannot be iterated. A NumPy scalar has a shape too, but an empty one.
    has_entries = np.iterable(exclude) or len(getattr(exclude, "shape", ())) > 0
    if isinstance(exclude, str | dict | Set) or not has_entries:
        raise InvalidArgumentError(f"exclude must be {_ACCEPTED_FORMS}. Got {exclude!r}.")
    is_array_or_dataframe = hasattr(exclude, "__array__") or hasattr(exclude, "shape")
    if not is_array_or_dataframe:
        return list(exclude)

    # A mask has a column for each training row, so reading by column would be slow.
    values = np.asarray(exclude)
    if values.ndim == 2 and values.dtype == bool and not np.ma.is_masked(exclude):
        return values

    table = read_table(exclude)
    if not table.columns:  # It has no column, or more than two axes.
        return np.asarray(exclude)
    for column in table.columns:
        column.check_no_missing("exclude", "entry", "Give positions, without padding.")
    if len(table.shape) == 1:
        return table.columns[0].values
    return np.column_stack([column.values for column in table.columns])


def _flatten_entry(entry: Any) -> Array:
    """Return one query's entry (a number, a sequence or a set) as a 1-D array."""
    if isinstance(entry, Set):
        entry = list(entry)
    return np.ravel(entry)


def _refuse_zeros_and_ones(matrix: Array) -> None:
    """Refuse a non-boolean matrix of queries by rows that was probably meant as a mask.

    With at most two training rows, 0 and 1 are the only row indices, so they are allowed.
    """
    n_rows = matrix.shape[1]
    if n_rows > 2 and np.isin(matrix, [0, 1]).all():
        raise InvalidArgumentError(
            "exclude has a 0 or 1 for each query and training row, which could be a mask "
            "or row numbers. For a mask, pass booleans or a sparse matrix."
        )


def _concatenate_row_indices(arrays: list[Array]) -> Array:
    """Join arrays of row indices into one of int64, and refuse any but integers."""
    # The dtype of an empty array does not matter: an empty list gives floats.
    arrays = [array for array in arrays if len(array)]
    if not arrays:
        return np.empty(0, np.int64)
    dtypes = {array.dtype for array in arrays}
    invalid_dtypes = [dtype for dtype in dtypes if dtype.kind not in "iu"]
    if invalid_dtypes:
        raise InvalidArgumentError(
            f"exclude must be {_ACCEPTED_FORMS}. It holds {invalid_dtypes[-1]} values."
        )
    return np.concatenate(arrays, dtype=np.int64, casting="unsafe")
