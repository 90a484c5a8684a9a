"""The one function that says how far a row is from a query.

It works by direct differences in float64, and the number that decides membership of a
ball is the number that is reported. Everything else in the package only screens.

A metric's *formula* is a named tuple with the method `dense_distance`. If that is a sum over the
columns, it calls `sum_over_columns` and has `accumulate` and `finalize` too, which also serve sparse rows.
"""

from typing import Any, NamedTuple

import numpy as np

from .._compiled import opaque, simd
from .._compiled.jit import dispatched, inline, kernel, polymorphic
from .._utils.typing import Array
from .rows import Csr

#: Up to three running sums, as numbers or as vectors.
Sums = tuple[Any, Any, Any]


@dispatched
def dense_distance(formula: Any, x: Array, q: Array) -> float:
    """The distance between a dense row and a float64 query."""
    raise NotImplementedError


@dispatched
def accumulate(formula: Any, sums: Sums, x: Any, q: Any) -> Sums:
    """Add one column, or one vector of columns, to the running sums."""
    raise NotImplementedError


@dispatched
def finalize(formula: Any, sums: Sums, width: int) -> float:
    """Turn the sums over all the columns into a distance."""
    raise NotImplementedError


@inline
def add_products(sums: Sums, x: Any, q: Any) -> Sums:
    """An `accumulate` that sums ``x * q``, ``x * x`` and ``q * q``."""
    xx, qq = simd.multiply_add(x, x, sums[1]), simd.multiply_add(q, q, sums[2])
    return simd.multiply_add(x, q, sums[0]), xx, qq


@inline
def sum_over_columns(formula: Any, x: Array, q: Array) -> float:
    sums, whole = (0.0, 0.0, 0.0), len(x) & ~7
    if whole:
        zero = simd.broadcast(0.0, np.float64)
        lanes = (zero, zero, zero)
        for j in range(0, whole, 8):
            xs, qs = simd.load(x, j, np.float64), simd.load(q, j, np.float64)
            lanes = accumulate(formula, lanes, xs, qs)
        sums = (
            simd.reduce_sum(lanes[0]),
            simd.reduce_sum(lanes[1]),
            simd.reduce_sum(lanes[2]),
        )
    for j in range(whole, len(x)):
        sums = accumulate(formula, sums, simd.load_scalar(x, j), q[j])
    return finalize(formula, sums, len(x))


def sum_in_kernel_order(terms: Array) -> Array:
    """Each row's total, added up in the very order of `sum_over_columns`."""
    total, whole = np.zeros(len(terms)), terms.shape[1] & ~7
    if whole:
        lanes = terms[:, :8].copy()
        for j in range(8, whole, 8):
            lanes += terms[:, j : j + 8]
        pairs = [(lanes[:, j] + lanes[:, j + 4]) for j in range(4)]
        total = (pairs[0] + pairs[2]) + (pairs[1] + pairs[3])
    for j in range(whole, terms.shape[1]):
        total += terms[:, j]
    return total


@polymorphic
class DensePairs(NamedTuple):
    formula: Any
    rows: Array
    queries: Array

    def distance(self, i: int, row: int) -> float:
        return dense_distance(
            self.formula, self.rows[np.uint64(row)], self.queries[np.uint64(i)]
        )


@polymorphic
class SparsePairs(NamedTuple):
    formula: Any
    rows: Csr
    queries: Csr
    width: int

    def distance(self, i: int, row: int) -> float:
        formula, x, q, sums = self.formula, self.rows, self.queries, (0.0, 0.0, 0.0)
        a, a_end = np.uint64(x.indptr[row]), np.uint64(x.indptr[row + 1])
        b, b_end = np.uint64(q.indptr[i]), np.uint64(q.indptr[i + 1])
        while a < a_end and b < b_end:
            in_x, in_q = x.indices[a] <= q.indices[b], q.indices[b] <= x.indices[a]
            sums = accumulate(
                formula, sums, np.float64(x.data[a]) * in_x, q.data[b] * in_q
            )
            a += np.uint64(in_x)
            b += np.uint64(in_q)
        for j in range(a, a_end):
            sums = accumulate(formula, sums, np.float64(x.data[j]), 0.0)
        for j in range(b, b_end):
            sums = accumulate(formula, sums, 0.0, q.data[j])
        return finalize(formula, sums, self.width)


class Pairs(NamedTuple):
    """Any named tuple with the method ``distance``, with its type hidden."""

    memory: Array
    method: int
    #: The address of dense rows, and the bytes of one; else 0.
    rows: int
    row_bytes: int

    @property
    def source(self) -> Any:
        return opaque.stored_value(self.memory)


_address_of_distance = opaque.method_address_getter("distance")


@kernel
def _export(source: Any, memory: Array) -> int:
    opaque.store(memory, source)
    return _address_of_distance(source)


def as_pairs(source: Any, rows: int = 0, row_bytes: int = 0) -> Pairs:
    """``source`` must be `frozen`."""
    memory = opaque.allocate_for(source)
    return Pairs(memory, _export(source, memory), rows, row_bytes)


@inline
def pair_distance(pairs: Pairs, i: int, row: int) -> float:
    """The distance from query ``i`` to a row; NaN if there is none."""
    return opaque.call(pairs.method, pairs.memory, i, row)


@inline
def prefetch_row(pairs: Pairs, row: int) -> None:
    """Start loading a row whose `pair_distance` will soon be wanted."""
    start, offset = pairs.rows + row * pairs.row_bytes, simd.VECTOR_BYTES
    simd.prefetch_address(start)
    while offset < min(pairs.row_bytes, 32 * simd.VECTOR_BYTES):
        simd.prefetch_address(start + offset)
        offset += simd.VECTOR_BYTES
