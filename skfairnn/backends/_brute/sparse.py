"""Scan sparse rows through their columns, so that a query reads only the columns it has.

A metric's formula sums one term ``f(x, q)`` over the columns, and then turns the sum
into a distance. In a column where the row or the query is zero, the term depends only on
the other one. So the sum is that of the row against a zero vector, plus that of the query
against a zero vector, plus a correction for each column in which both are non-zero::

    f(x, q) - f(x, 0) - f(0, q)

This holds for every metric that is compiled for sparse rows.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled.jit import inline, kernel, polymorphic, read_only
from ..._metrics.base import Space
from ..._metrics.geometry import ANGLE, OVERLAP, PRODUCT
from ..._metrics.pairs import accumulate, finalize
from ..._metrics.rows import Csr, csr_arrays, find_columns, take_columns
from ..._search.nearest import offer
from ..._utils.costs import LinearCost
from ..._utils.typing import Array, Matrix
from .._base import Lookup

#: This relative error covers the rounding of sums that cancel.
_ROUNDING_MARGIN = 1e-10
#: By the number of columns that a row has in common with a typical query.
_ROW_SCAN_COST = LinearCost(4.0, 1.3)

# A formula keeps up to three running sums. Two are stored for each row and query, taken
# against a zero vector, at the positions below.

#: The first is the sum of the terms ``f(x, 0)``.
_MAIN_SUM = 0
#: The second is the squared norm, under the metrics that sum products.
_SQUARED_NORM = 1


@polymorphic
class RowsByColumn(NamedTuple):
    """A copy of the sparse training rows, stored column by column."""

    #: The sorted indices of the columns in which any row has an entry.
    columns: Array
    #: The transposed rows. Row ``j`` of this has the entries of column ``columns[j]``.
    entries: Csr
    #: Shape (n_rows, 2). The sums of each row against a zero vector.
    sums: Array

    @property
    def scan_cost_per_row(self) -> float:
        """The cost of scanning one row, for a query that is like the training rows."""
        n_rows = len(self.sums)
        column_densities = np.diff(self.entries.indptr) / n_rows
        # A row and a query both have a column with the square of its density.
        n_common_columns = float(np.square(column_densities).sum())
        return _ROW_SCAN_COST(n_common_columns)


@kernel
def _write_sums_against_zero(formula: Any, X: Csr, out: Array) -> None:
    """Write to ``out[i]`` a formula's first two sums for row ``i`` and a zero vector."""
    for i in range(len(out)):
        # The third sum would be the squared norm of the zero vector, so it is dropped.
        sums = (0.0, 0.0, 0.0)
        for j in range(X.indptr[i], X.indptr[i + 1]):
            sums = accumulate(formula, sums, np.float64(X.data[j]), 0.0)
        out[i, _MAIN_SUM] = sums[_MAIN_SUM]
        out[i, _SQUARED_NORM] = sums[_SQUARED_NORM]


def _sums_against_zero(formula: Any, X: Matrix) -> Array:
    """Return a formula's first two sums for each sparse row against a zero vector."""
    sums = np.empty((X.shape[0], 2))
    _write_sums_against_zero(formula, read_only(csr_arrays(X)), sums)
    return sums


def store_by_column(space: Space, columns: Array) -> RowsByColumn:
    """Copy sparse rows column by column. ``columns`` are those in use, in order."""
    X = take_columns(space.X, columns).tocsc()
    indptr = X.indptr.astype(np.int64)
    row_indices = X.indices.astype(np.int32, copy=False)
    return RowsByColumn(
        columns=columns,
        entries=Csr(indptr, row_indices, X.data),
        sums=_sums_against_zero(space.metric.formula, space.X),
    )


@polymorphic
class _SparseQueries(NamedTuple):
    """A block of sparse queries, with the metric by which they are compared."""

    formula: Any
    #: Whether the formula sums products, so that a larger sum means a nearer row.
    sums_products: bool
    n_features: int
    #: The queries. Each column index is replaced by its position in
    #: `RowsByColumn.columns`, or by -1 if no training row has that column.
    entries: Csr
    #: Shape (n_queries, 2). The sums of each query against a zero vector.
    sums: Array
    query_indices: Array


@inline
def _column_term(formula: Any, row_value: float, query_value: float) -> float:
    """Return what one column with these two values adds to the formula's main sum."""
    sums = accumulate(formula, (0.0, 0.0, 0.0), row_value, query_value)
    return sums[_MAIN_SUM]


@inline
def _add_corrections(
    rows: RowsByColumn, queries: _SparseQueries, i: int, corrections: Array
) -> None:
    """Add to ``corrections[row]`` those of the columns it shares with query ``i``."""
    formula = queries.formula
    for j in range(queries.entries.indptr[i], queries.entries.indptr[i + 1]):
        column = queries.entries.indices[j]
        if column < 0:  # No training row has this column.
            continue
        query_value = queries.entries.data[j]
        query_alone = _column_term(formula, 0.0, query_value)
        start = rows.entries.indptr[column]
        stop = rows.entries.indptr[column + 1]
        # Unsigned indices save numba's check for negative indices.
        for entry in range(np.uint64(start), np.uint64(stop)):
            row = np.uint32(rows.entries.indices[entry])
            row_value = np.float64(rows.entries.data[entry])
            together = _column_term(formula, row_value, query_value)
            row_alone = _column_term(formula, row_value, 0.0)
            corrections[row] += together - row_alone - query_alone


@kernel
def _offer_near_rows(
    collector: Any, rows: RowsByColumn, queries: _SparseQueries, corrections: Array
) -> None:
    """Offer to a collector every row that may be within the radius of a query.

    ``corrections`` is scratch space for each row, and is all zeros before and after.
    """
    for i in queries.query_indices:
        _add_corrections(rows, queries, i, corrections)

        # Complete each row's sum. Allow for rounding in the direction that makes the row
        # nearer, so that the distance is a lower bound.
        for row in range(len(corrections)):
            row_square = rows.sums[row, _SQUARED_NORM]
            query_square = queries.sums[i, _SQUARED_NORM]
            if queries.sums_products:
                # A product with zero is zero, so the corrections are the whole sum.
                total = corrections[row] + _ROUNDING_MARGIN * (row_square + query_square)
            else:
                uncorrected = rows.sums[row, _MAIN_SUM] + queries.sums[i, _MAIN_SUM]
                total = uncorrected * (1.0 - _ROUNDING_MARGIN) + corrections[row]
                total = max(total, 0.0)
            corrections[row] = 0.0

            sums = (total, row_square, query_square)
            min_distance = finalize(queries.formula, sums, queries.n_features)
            # Unlike <=, this also offers a row whose bound is NaN.
            if not min_distance > collector.balls.radius[i]:
                offer(collector, i, row)


def scan_sparse(
    rows: RowsByColumn, lookup: Lookup, collector: Any, query_indices: Array
) -> None:
    """Offer to a collector the rows that may be near the queries at these indices."""
    X = lookup.X
    metric = lookup.space.metric
    column_positions = find_columns(rows.columns, X.indices)
    queries = _SparseQueries(
        formula=metric.formula,
        sums_products=metric.geometry in (ANGLE, PRODUCT, OVERLAP),
        n_features=X.shape[1],
        entries=Csr(X.indptr, column_positions, X.data),
        sums=_sums_against_zero(metric.formula, X),
        query_indices=query_indices,
    )
    corrections = np.zeros(len(rows.sums))
    _offer_near_rows(collector, read_only(rows), read_only(queries), corrections)
