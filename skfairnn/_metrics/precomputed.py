"""Precomputed distances, which are looked up instead of computed.

A query is then a row of distances to the training rows. The queries form either a dense
table, or a sparse graph that leaves out the far rows.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._compiled.jit import read_only
from .._compiled.sorting import bisect_left
from .._utils.limits import MAX_BLOCK_VALUES
from .._utils.typing import Array, Matrix
from .base import Metric, Space
from .pairs import Pairs, as_pairs
from .rows import Csr, as_float64_csr, csr_arrays, widen_narrow_dtype


class TablePairs(NamedTuple):
    """Distances that compiled code looks up in a dense table."""

    #: The distances, of shape (n_queries, n_rows).
    table: Array

    def distance(self, i: int, row_index: int) -> float:
        return self.table[i, row_index]


class GraphPairs(NamedTuple):
    """Distances that compiled code looks up in a sparse graph."""

    #: The known distances, of shape (n_queries, n_rows), with sorted indices.
    graph: Csr

    def distance(self, i: int, row_index: int) -> float:
        """Return the distance from query ``i`` to a row; NaN if the graph omits it."""
        graph = self.graph
        start = graph.indptr[i]
        stop = graph.indptr[i + 1]
        entry = start + bisect_left(graph.indices[start:stop], row_index)
        if entry < stop and graph.indices[entry] == row_index:
            return graph.data[entry]
        return math.nan


def precomputed_pairs(distances: Matrix) -> Pairs:
    """Wrap dense or sparse distances, of shape (n_queries, n_rows), for the kernels."""
    if sparse.issparse(distances):
        graph = csr_arrays(distances)
        return as_pairs(read_only(GraphPairs(graph)))
    table = np.ascontiguousarray(distances, np.float64)
    return as_pairs(read_only(TablePairs(table)))


class _PrecomputedSpace(Space):
    """A space whose queries are themselves the distances to the training rows."""

    def block_size(self, X: Matrix, radius: Array | float) -> int:
        """Return how many queries to handle at once, if each has a distance per row."""
        # The budget of values is the same as in `Space.block_size`.
        max_queries = max(1, 2 * MAX_BLOCK_VALUES // self.n_rows)
        return min(max_queries, super().block_size(X, radius))

    def pairs(self, X: Matrix, radius: Array) -> Pairs:
        return precomputed_pairs(X)


class Precomputed(Metric):
    """The metric for distances that the user has already computed."""

    name = "precomputed"
    is_precomputed = True
    nan_reason = ", as when the precomputed graph omits them"

    @classmethod
    def supports(cls, params: dict[str, Any], X: Matrix) -> bool:
        return True

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        if X.shape[0] != X.shape[1]:
            raise ValueError(f"Precomputed matrix must be square. Got shape {X.shape}.")
        return {}

    def convert(self, X: Matrix, to_sparse: bool) -> Matrix:
        """Convert distances to floats, dense or sparse as they came."""
        if sparse.issparse(X):
            # A stored zero is a distance of 0, whereas an absent entry is a far row.
            return as_float64_csr(X, keep_zeros=True)
        return widen_narrow_dtype(X)

    def make_space(self, X: Matrix) -> Space:
        return _PrecomputedSpace(X, self)
