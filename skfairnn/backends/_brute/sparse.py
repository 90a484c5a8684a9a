"""Scanning sparse rows through their columns.

A sum over all columns is the two rows' sums against a zero row, corrected on the columns
they share. So a query reads only the columns it has, under any metric.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core.distances import COSINE, METRIC_CODES, Csr, accumulate, conclude
from ..._core.frame import find_columns, take_columns
from ..._core.jit import frozen, inline, kernel
from ..._core.nearest import offer
from ..._core.space import Space, flat
from ..._core.typing import Array, Matrix

#: Covers the rounding of sums that cancel.
_ERROR = 1e-10


class _SparseRows(NamedTuple):
    metric: int
    width: int
    by_column: Csr
    sums: Array


@inline
def _term(metric: int, x: float, q: float) -> float:
    return accumulate(metric, (0.0, 0.0, 0.0), x, q)[0]


@kernel
def _sum_against_zero(metric: int, X: Csr, out: Array) -> None:
    for i in range(len(out)):
        sums = (0.0, 0.0, 0.0)
        for j in range(X.indptr[i], X.indptr[i + 1]):
            sums = accumulate(metric, sums, X.data[j], 0.0)
        out[i, 0], out[i, 1] = sums[0], sums[1]


def _sums(metric: int, X: Matrix) -> Array:
    out = np.empty((X.shape[0], 2))
    _sum_against_zero(metric, frozen(flat(X)), out)
    return frozen(out)


@kernel
def _scan(
    collector: Any,
    rows: _SparseRows,
    queries: Csr,
    sums: Array,
    numbers: Array,
    shared: Array,
) -> None:
    metric, columns = rows.metric, rows.by_column
    for i in numbers:
        for j in range(queries.indptr[i], queries.indptr[i + 1]):
            column, q = queries.indices[j], queries.data[j]
            if column < 0:
                continue
            alone = _term(metric, 0.0, q)
            for p in range(
                np.uint64(columns.indptr[column]), np.uint64(columns.indptr[column + 1])
            ):
                x = columns.data[p]
                change = _term(metric, x, q) - _term(metric, x, 0.0) - alone
                shared[np.uint32(columns.indices[p])] += change
        for row in range(len(shared)):
            apart, xx, qq = rows.sums[row, 0] + sums[i, 0], rows.sums[row, 1], sums[i, 1]
            if metric < COSINE:  # err on the near side
                total = max(apart * (1.0 - _ERROR) + shared[row], 0.0)
            else:
                total = shared[row] + _ERROR * (xx + qq)
            shared[row] = 0.0
            if (
                not conclude(metric, (total, xx, qq), rows.width)
                > collector.balls.radius[i]
            ):
                offer(collector, i, row)


class SparseScanner:
    def __init__(self, space: Space, columns: Array) -> None:
        metric = METRIC_CODES[str(space.metric.name)]
        by_column = take_columns(space.X, columns).tocsc()
        indptr = by_column.indptr.astype(np.int64)
        indices = by_column.indices.astype(np.int32)
        by_column = Csr(indptr, indices, by_column.data)
        self.columns = columns
        self.rows = _SparseRows(
            metric, space.X.shape[1], by_column, _sums(metric, space.X)
        )

    @property
    def row_cost(self) -> float:
        shares = np.diff(self.rows.by_column.indptr) / len(self.rows.sums)
        return 4.0 + 1.3 * float(np.square(shares).sum())

    def scan(self, collector: Any, X: Matrix, numbers: Array) -> None:
        queries = Csr(X.indptr, find_columns(self.columns, X.indices), X.data)
        sums, shared = _sums(self.rows.metric, X), np.zeros(len(self.rows.sums))
        _scan(
            collector, frozen(self.rows), frozen(queries), sums, frozen(numbers), shared
        )
