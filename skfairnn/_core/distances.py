"""The one function that says how far a row is from a query.

It works by direct differences in float64, and the number that decides membership of a
ball is the number that is reported. Everything else in the package only screens.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from . import simd
from .jit import dispatched, helper, inline
from .typing import Array

EUCLIDEAN, MANHATTAN, HAMMING, COSINE, JACCARD, INNER_PRODUCT, PRECOMPUTED = range(7)
METRIC_CODES = {
    "euclidean": EUCLIDEAN,
    "manhattan": MANHATTAN,
    "hamming": HAMMING,
    "cosine": COSINE,
    "jaccard": JACCARD,
    "inner_product": INNER_PRODUCT,
}


@dispatched
def distance(pairs: Any, i: int, row: int) -> float:
    """The distance from query ``i`` to a row; NaN if a precomputed graph lacks it."""
    raise NotImplementedError


@dispatched
def fetch(pairs: Any, row: int) -> None:
    """Start loading a row whose `distance` will soon be wanted."""
    raise NotImplementedError


class Csr(NamedTuple):
    indptr: Array
    indices: Array
    data: Array


class DensePairs(NamedTuple):
    """Rows and queries. Under PRECOMPUTED the queries are their distances to the rows."""

    metric: int
    rows: Array
    queries: Array

    def distance(self, i: int, row: int) -> float:
        if self.metric == PRECOMPUTED:
            return self.queries[i, row]
        return _dense_distance(self.metric, self.rows[row], self.queries[i])

    def fetch(self, row: int) -> None:
        width, line = self.rows.shape[1], simd.BYTES // self.rows.itemsize
        for j in range(0, min(width, 16 * line), line):
            simd.prefetch(self.rows, row * width + j)


class SparsePairs(NamedTuple):
    """As `DensePairs`, for sorted CSR matrices. Under JACCARD every value is 1."""

    metric: int
    rows: Csr
    queries: Csr
    width: int

    def distance(self, i: int, row: int) -> float:
        start, stop = self.queries.indptr[i], self.queries.indptr[i + 1]
        columns, values = self.queries.indices[start:stop], self.queries.data[start:stop]
        if self.metric == PRECOMPUTED:
            j = bisect(columns, row)
            return values[j] if j < len(columns) and columns[j] == row else math.nan
        start, stop = self.rows.indptr[row], self.rows.indptr[row + 1]
        own_columns = self.rows.indices[start:stop]
        own_values = self.rows.data[start:stop]
        return _sparse_distance(
            self.metric, own_columns, own_values, columns, values, self.width
        )

    def fetch(self, row: int) -> None:
        pass


@inline
def bisect(values: Array, target: int) -> int:
    """How many of the sorted ``values`` are below ``target``."""
    low, size = 0, len(values)
    while size > 0:
        half = size >> 1
        low += (size - half) * (values[low + half] < target)  # no branch to mispredict
        size = half
    return low


@inline
def accumulate(metric: int, sums: tuple[Any, Any, Any], x: Any, q: Any) -> Any:
    """Add one column, or one vector of columns, to the running sums."""
    total, xx, qq = sums
    if metric == EUCLIDEAN:
        gap = simd.subtract(x, q)
        return simd.multiply_add(gap, gap, total), xx, qq
    if metric == MANHATTAN:
        return simd.add(total, simd.absolute(simd.subtract(x, q))), xx, qq
    if metric == HAMMING:
        return simd.add(total, simd.differ(x, q)), xx, qq
    xx, qq = simd.multiply_add(x, x, xx), simd.multiply_add(q, q, qq)
    return simd.multiply_add(x, q, total), xx, qq


@inline
def conclude(metric: int, sums: tuple[float, float, float], width: int) -> float:
    """Turn the sums over all columns into a distance."""
    total, xx, qq = sums
    if metric == EUCLIDEAN:
        return math.sqrt(total)
    if metric == HAMMING:
        return total / width
    if metric == INNER_PRODUCT:
        return 1.0 - total
    if metric == JACCARD:
        union = xx + qq - total
        return (union - total) / union if union > 0.0 else 0.0
    if metric == COSINE:
        if xx == 0.0 or qq == 0.0:
            return 1.0
        # A row against itself must give exactly 0, and xx * qq could overflow.
        cosine = total / (xx if xx == qq else math.sqrt(xx) * math.sqrt(qq))
        if 1e-300 < xx * qq < 1e300:
            cosine = total / math.sqrt(xx * qq)
        return min(max(1.0 - cosine, 0.0), 2.0)
    return total


@helper
def _dense_distance(metric: int, x: Array, q: Array) -> float:
    zero = simd.splat(0.0, np.float64)
    lanes = (zero, zero, zero)
    whole = len(x) & ~7
    for j in range(0, whole, 8):
        xs, qs = simd.load(x, j, np.float64), simd.load(q, j, np.float64)
        lanes = accumulate(metric, lanes, xs, qs)
    sums = (simd.total(lanes[0]), simd.total(lanes[1]), simd.total(lanes[2]))
    for j in range(whole, len(x)):
        sums = accumulate(metric, sums, np.float64(x[j]), q[j])
    return conclude(metric, sums, len(x))


@helper
def _sparse_distance(
    metric: int, x_columns: Array, x: Array, q_columns: Array, q: Array, width: int
) -> float:
    sums = (0.0, 0.0, 0.0)
    a = b = 0
    while a < len(x) and b < len(q):
        in_x, in_q = x_columns[a] <= q_columns[b], q_columns[b] <= x_columns[a]
        sums = accumulate(metric, sums, x[a] * in_x, q[b] * in_q)
        a += in_x
        b += in_q
    for j in range(a, len(x)):
        sums = accumulate(metric, sums, x[j], 0.0)
    for j in range(b, len(q)):
        sums = accumulate(metric, sums, 0.0, q[j])
    return conclude(metric, sums, width)
