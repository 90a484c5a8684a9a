"""The rows that each query must not get, as users list them."""

from collections.abc import Set
from typing import Any

import numpy as np
from scipy import sparse

from .._tables.reading import read_table
from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array

_FORMS = "the row numbers for each query, or a mask or sparse matrix of queries by rows"


def _from_matrix(exclude: Any, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Every stored entry counts, as in a graph of distances; but not a stored False."""
    if exclude.shape != shape:
        raise InvalidArgumentError(
            f"exclude must have shape {shape}: queries by training rows. Got "
            f"{exclude.shape}."
        )
    entries = sparse.coo_array(exclude)
    kept = entries.data if entries.dtype == bool else slice(None)
    return entries.row[kept], entries.col[kept]


def _is_mask(values: Array) -> bool:
    """Of a table with an entry for each query and row."""
    if values.dtype != bool and values.shape[1] > 2 and np.isin(values, [0, 1]).all():
        raise InvalidArgumentError(
            "exclude has a 0 or 1 for each query and training row, which could be a mask "
            "or row numbers. For a mask, pass booleans or a sparse matrix."
        )
    return values.dtype == bool


def _entries(exclude: Any) -> Any:
    """An array of row numbers, or a sequence with something for each query."""
    if isinstance(exclude, str | dict | Set) or not (
        np.iterable(exclude) or hasattr(exclude, "shape")
    ):
        raise InvalidArgumentError(f"exclude must be {_FORMS}. Got {exclude!r}.")
    if not (hasattr(exclude, "__array__") or hasattr(exclude, "shape")):
        return list(exclude)
    table = read_table(exclude)
    if not table.columns:
        return np.asarray(exclude)
    for column in table.columns:
        column.check_no_missing("exclude", "entry", "Give positions, without padding.")
    arrays = [column.values for column in table.columns]
    return arrays[0] if len(table.shape) == 1 else np.column_stack(arrays)


def _from_lists(exclude: Any, n_queries: int, n_rows: int) -> tuple[Array, Array]:
    exclude = _entries(exclude)
    if len(exclude) != n_queries:
        raise InvalidArgumentError(
            f"exclude has {len(exclude)} entries, but there are {n_queries} queries."
        )
    if isinstance(exclude, np.ndarray) and exclude.dtype != object:
        lists, counts = [exclude.ravel()], [exclude.size // n_queries] * n_queries
    else:
        lists = [np.ravel(list(own) if isinstance(own, Set) else own) for own in exclude]
        counts = list(map(len, lists))
    if set(counts) == {n_rows}:
        table = np.concatenate(lists).reshape(n_queries, n_rows)
        if _is_mask(table):
            return np.divmod(np.flatnonzero(table), n_rows)
    lists = [own for own in lists if len(own)] or [np.empty(0, np.int64)]
    dtypes = {own.dtype for own in lists}
    if odd := [dtype for dtype in dtypes if dtype.kind not in "iu"]:
        raise InvalidArgumentError(
            f"exclude must be {_FORMS}. It holds {odd.pop()} values."
        )
    rows = np.concatenate(lists, dtype=np.int64, casting="unsafe")
    return np.repeat(np.arange(n_queries), counts), rows


def check_exclude(exclude: Any, n_queries: int, n_rows: int) -> dict[str, Array]:
    """As fields of `Constraints`."""
    if sparse.issparse(exclude):
        owners, rows = _from_matrix(exclude, (n_queries, n_rows))
    else:
        owners, rows = _from_lists(exclude, n_queries, n_rows)
    if len(wrong := np.flatnonzero((rows < 0) | (rows >= n_rows))):
        raise InvalidArgumentError(
            f"exclude has the index {rows[wrong[0]]} for query {owners[wrong[0]]}, which "
            f"is out of range for {n_rows} training rows. Give positions, without "
            "padding."
        )
    counts = np.bincount(owners, minlength=n_queries)
    stops = np.cumsum(counts, dtype=np.int64)
    excluded = np.sort(owners.astype(np.int64) * n_rows + rows) % n_rows
    return {
        "excluded_spans": np.column_stack([stops - counts, stops]),
        "excluded": excluded,
    }
