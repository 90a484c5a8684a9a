"""Scanning sparse rows through their columns.

A sum over all columns is the two rows' sums against a zero row, corrected on the columns
they share. So a query reads only the columns it has, under any metric.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled.jit import inline, kernel, polymorphic, read_only
from ..._metrics.base import Space
from ..._metrics.geometry import ANGLE, OVERLAP, PRODUCT
from ..._metrics.pairs import accumulate, finalize
from ..._metrics.rows import Csr, csr_arrays, find_columns, take_columns
from ..._search.nearest import offer
from ..._utils.records import saved_as
from ..._utils.tuning import LinearCost
from ..._utils.typing import Array, Matrix
from .._base import Lookup

#: Covers the rounding of sums that cancel.
_ERROR = 1e-10
#: A row of a scan, by the columns that it shares with a typical query.
_SCAN = LinearCost(4.0, 1.3)


@saved_as(numbers="numbers", entries="entries", sums="sums")
@polymorphic
class Columns(NamedTuple):
    """The columns in use, each with its rows, and each row's sums against zero."""

    numbers: Array
    entries: Csr
    sums: Array

    @property
    def row_cost(self) -> float:
        shares = np.diff(self.entries.indptr) / len(self.sums)
        return _SCAN(float(np.square(shares).sum()))


@inline
def _term(formula: Any, x: float, q: float) -> float:
    return accumulate(formula, (0.0, 0.0, 0.0), x, q)[0]


@kernel
def _sum_against_zero(formula: Any, X: Csr, out: Array) -> None:
    for i in range(len(out)):
        sums = (0.0, 0.0, 0.0)
        for j in range(X.indptr[i], X.indptr[i + 1]):
            sums = accumulate(formula, sums, np.float64(X.data[j]), 0.0)
        out[i, 0], out[i, 1] = sums[0], sums[1]


def _sums(formula: Any, X: Matrix) -> Array:
    out = np.empty((X.shape[0], 2))
    _sum_against_zero(formula, read_only(csr_arrays(X)), out)
    return out


def by_column(space: Space, numbers: Array) -> Columns:
    X = take_columns(space.X, numbers).tocsc()
    entries = Csr(
        X.indptr.astype(np.int64), X.indices.astype(np.int32, copy=False), X.data
    )
    return Columns(numbers, entries, _sums(space.metric.formula, space.X))


@polymorphic
class _SparseQueries(NamedTuple):
    formula: Any
    by_products: bool  # whether a larger sum means a nearer row
    width: int
    entries: Csr  # with columns by their place among those in use, or -1
    sums: Array
    numbers: Array  # in the block


@kernel
def _scan(collector: Any, rows: Columns, queries: _SparseQueries, shared: Array) -> None:
    formula, columns, own = queries.formula, rows.entries, queries.entries
    for i in queries.numbers:
        for j in range(own.indptr[i], own.indptr[i + 1]):
            column, q = own.indices[j], own.data[j]
            if column < 0:
                continue
            alone = _term(formula, 0.0, q)
            start, stop = columns.indptr[column], columns.indptr[column + 1]
            for p in range(np.uint64(start), np.uint64(stop)):
                x = np.float64(columns.data[p])
                change = _term(formula, x, q) - _term(formula, x, 0.0) - alone
                shared[np.uint32(columns.indices[p])] += change
        for row in range(len(shared)):
            xx, qq = rows.sums[row, 1], queries.sums[i, 1]
            if queries.by_products:  # err on the near side
                total = shared[row] + _ERROR * (xx + qq)
            else:
                apart = rows.sums[row, 0] + queries.sums[i, 0]
                total = max(apart * (1.0 - _ERROR) + shared[row], 0.0)
            shared[row] = 0.0
            least = finalize(formula, (total, xx, qq), queries.width)
            if not least > collector.balls.radius[i]:
                offer(collector, i, row)


def scan_columns(rows: Columns, lookup: Lookup, collector: Any, numbers: Array) -> None:
    X, metric = lookup.X, lookup.space.metric
    queries = _SparseQueries(
        metric.formula,
        metric.geometry in (ANGLE, PRODUCT, OVERLAP),
        X.shape[1],
        Csr(X.indptr, find_columns(rows.numbers, X.indices), X.data),
        _sums(metric.formula, X),
        numbers,
    )
    _scan(collector, read_only(rows), read_only(queries), np.zeros(len(rows.sums)))
