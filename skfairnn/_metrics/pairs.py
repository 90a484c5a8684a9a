"""Compute the exact distance from a query to a training row, in compiled code.

Kernels call `pair_distance`, which works on direct differences in float64. The same
number decides whether a row is within the radius and is reported to the user.

A formula is a named tuple with the method `dense_distance`. If the distance is a sum over
the columns, it has `accumulate` and `finalize` instead, which also serve sparse rows.
"""

from typing import Any, NamedTuple

import numpy as np

from .._compiled import opaque, simd
from .._compiled.jit import dispatched, inline, kernel, polymorphic
from .._utils.typing import Array
from .rows import Csr

#: A formula keeps three running sums, which start at 0, and uses as many as it needs.
#: They are either all numbers or all SIMD vectors.
Sums = tuple[Any, Any, Any]

#: A SIMD vector holds this many float64 values. It is a power of two, so ``n & -N_LANES``
#: rounds ``n`` down to a whole number of vectors.
N_LANES = 8
#: At most this many bytes at the start of a row are prefetched.
_MAX_PREFETCH_BYTES = 32 * simd.VECTOR_BYTES


@dispatched
def dense_distance(formula: Any, row: Array, query: Array) -> float:
    """Return the distance between a dense row and a float64 query."""
    return sum_over_columns(formula, row, query)


@dispatched
def accumulate(formula: Any, sums: Sums, row_value: Any, query_value: Any) -> Sums:
    """Return the running sums with one column, or one SIMD vector of columns, added.

    This is a stub: compiled code calls ``formula.accumulate`` in its place.
    """
    raise NotImplementedError


@dispatched
def finalize(formula: Any, sums: Sums, n_features: int) -> float:
    """Turn the sums over all the columns into a distance.

    This is a stub: compiled code calls ``formula.finalize`` in its place.
    """
    raise NotImplementedError


@inline
def accumulate_products(sums: Sums, row_value: Any, query_value: Any) -> Sums:
    """Add a column to three sums: the inner product, ``|row|**2`` and ``|query|**2``."""
    product, row_squares, query_squares = sums
    return (
        simd.multiply_add(row_value, query_value, product),
        simd.multiply_add(row_value, row_value, row_squares),
        simd.multiply_add(query_value, query_value, query_squares),
    )


@inline
def sum_over_columns(formula: Any, row: Array, query: Array) -> float:
    """Return the distance between two dense rows, for a formula that sums over columns.

    The order of the additions is fixed, so the result is reproducible.
    """
    sums = (0.0, 0.0, 0.0)

    n_vectorized = len(row) & -N_LANES
    if n_vectorized:
        zeros = simd.broadcast(0.0, np.float64)
        lane_sums = (zeros, zeros, zeros)
        for j in range(0, n_vectorized, N_LANES):
            row_values = simd.load(row, j, np.float64)
            query_values = simd.load(query, j, np.float64)
            lane_sums = accumulate(formula, lane_sums, row_values, query_values)
        sums = (
            simd.reduce_sum(lane_sums[0]),
            simd.reduce_sum(lane_sums[1]),
            simd.reduce_sum(lane_sums[2]),
        )

    for j in range(n_vectorized, len(row)):
        sums = accumulate(formula, sums, simd.load_scalar(row, j), query[j])
    return finalize(formula, sums, len(row))


def sum_in_kernel_order(terms: Array) -> Array:
    """Sum each row of a 2-D array in NumPy, in the same order as `sum_over_columns`.

    Rounding depends on the order of the additions. In this order, NumPy and compiled
    code agree to the last bit.
    """
    n_rows, n_features = terms.shape
    totals = np.zeros(n_rows)

    n_vectorized = n_features & -N_LANES
    if n_vectorized:
        lane_sums = terms[:, :N_LANES].copy()
        for j in range(N_LANES, n_vectorized, N_LANES):
            lane_sums += terms[:, j : j + N_LANES]
        # Like `simd.reduce_sum`, add the upper half of the lanes to the lower half, until
        # one lane is left.
        half = N_LANES // 2  # 4, for which the last two steps are written out
        folded = [lane_sums[:, j] + lane_sums[:, j + half] for j in range(half)]
        totals = (folded[0] + folded[2]) + (folded[1] + folded[3])

    for j in range(n_vectorized, n_features):
        totals += terms[:, j]
    return totals


@polymorphic
class DensePairs(NamedTuple):
    """Dense training rows and queries, with the formula for their distances."""

    formula: Any
    #: The training rows in their stored dtype, of shape (n_rows, n_features).
    rows: Array
    #: The queries in float64, of shape (n_queries, n_features).
    queries: Array

    def distance(self, i: int, row_index: int) -> float:
        row = self.rows[np.uint64(row_index)]
        query = self.queries[np.uint64(i)]
        return dense_distance(self.formula, row, query)


@polymorphic
class SparsePairs(NamedTuple):
    """Sparse training rows and queries, with the formula for their distances."""

    formula: Any
    #: The training rows. The columns of each row are in increasing order.
    rows: Csr
    #: The queries in float64. Their columns are in increasing order too.
    queries: Csr
    n_features: int

    def distance(self, i: int, row_index: int) -> float:
        """Merge the sorted entries of query ``i`` and a row into their distance."""
        formula = self.formula
        rows = self.rows
        queries = self.queries
        row_entry = np.uint64(rows.indptr[row_index])
        row_stop = np.uint64(rows.indptr[row_index + 1])
        query_entry = np.uint64(queries.indptr[i])
        query_stop = np.uint64(queries.indptr[i + 1])
        sums = (0.0, 0.0, 0.0)

        # Each step handles the lower of the two next columns. A side that lacks that
        # column contributes 0 and does not advance. For speed, this multiplies by the
        # booleans and adds them, instead of branching on them.
        while row_entry < row_stop and query_entry < query_stop:
            row_column = rows.indices[row_entry]
            query_column = queries.indices[query_entry]
            is_in_row = row_column <= query_column
            is_in_query = query_column <= row_column
            row_value = np.float64(rows.data[row_entry]) * is_in_row
            query_value = queries.data[query_entry] * is_in_query
            sums = accumulate(formula, sums, row_value, query_value)
            row_entry += np.uint64(is_in_row)
            query_entry += np.uint64(is_in_query)

        # At most one side has entries left. The other side is 0 in those columns.
        for j in range(row_entry, row_stop):
            sums = accumulate(formula, sums, np.float64(rows.data[j]), 0.0)
        for j in range(query_entry, query_stop):
            sums = accumulate(formula, sums, 0.0, queries.data[j])
        return finalize(formula, sums, self.n_features)


class Pairs(NamedTuple):
    """A handle through which kernels get the distance from a query to a training row.

    It wraps a *source*: any named tuple with a method ``distance(i, row_index)``, such
    as `DensePairs`. The method is called through a pointer, which hides the type of the
    source from numba. So a kernel is compiled once, and not again for each metric.
    """

    #: The buffer into which the source is written.
    memory: Array
    #: The address of the source's compiled ``distance`` method.
    method_address: int
    #: The address of the dense training rows, for prefetching; 0 for other sources.
    rows_address: int
    #: The number of bytes from one dense row to the next; 0 for other sources.
    row_bytes: int

    @property
    def source(self) -> Any:
        """The named tuple that this handle wraps."""
        return opaque.stored_record(self.memory)


_address_of_distance = opaque.method_address_getter("distance")


@kernel
def _store_source(source: Any, memory: Array) -> int:
    """Write ``source`` into ``memory``, and return the address of its ``distance``."""
    opaque.store(memory, source)
    return _address_of_distance(source)


def as_pairs(source: Any, rows_address: int = 0, row_bytes: int = 0) -> Pairs:
    """Wrap a named tuple that has a ``distance`` method in a `Pairs` handle.

    The arrays in ``source`` must have gone through `read_only`. For dense training rows,
    ``rows_address`` and ``row_bytes`` tell `prefetch_row` where a row lies in memory.
    """
    memory = opaque.allocate_for(source)
    method_address = _store_source(source, memory)
    return Pairs(memory, method_address, rows_address, row_bytes)


@inline
def pair_distance(pairs: Pairs, i: int, row_index: int) -> float:
    """Return the distance from query ``i`` to a training row; NaN if there is none."""
    return opaque.call(pairs.method_address, pairs.memory, i, row_index)


@inline
def prefetch_row(pairs: Pairs, row_index: int) -> None:
    """Start loading a training row into the cache, ahead of its `pair_distance`.

    If the rows are not dense, this prefetches address 0, which is harmless.
    """
    row_address = pairs.rows_address + row_index * pairs.row_bytes
    simd.prefetch_address(row_address)
    # One prefetch loads one cache line, which is as long as a SIMD vector.
    offset = simd.VECTOR_BYTES
    while offset < min(pairs.row_bytes, _MAX_PREFETCH_BYTES):
        simd.prefetch_address(row_address + offset)
        offset += simd.VECTOR_BYTES
