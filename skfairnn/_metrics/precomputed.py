"""Distances that are given: a dense table, or a sparse graph that omits the far rows."""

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
from .rows import Csr, as_csr, as_float, csr_arrays


class TablePairs(NamedTuple):
    table: Array

    def distance(self, i: int, row: int) -> float:
        return self.table[i, row]


class GraphPairs(NamedTuple):
    graph: Csr

    def distance(self, i: int, row: int) -> float:
        start, stop = self.graph.indptr[i], self.graph.indptr[i + 1]
        j = start + bisect_left(self.graph.indices[start:stop], row)
        return (
            self.graph.data[j] if j < stop and self.graph.indices[j] == row else math.nan
        )


def given_pairs(distances: Matrix) -> Pairs:
    if sparse.issparse(distances):
        return as_pairs(read_only(GraphPairs(csr_arrays(distances))))
    return as_pairs(read_only(TablePairs(np.ascontiguousarray(distances, np.float64))))


class _GivenSpace(Space):
    def block_size(self, X: Matrix, radius: Array | float) -> int:
        return min(
            max(1, 2 * MAX_BLOCK_VALUES // self.n_rows), super().block_size(X, radius)
        )

    def pairs(self, X: Matrix, radius: Array) -> Pairs:
        return given_pairs(X)


class Precomputed(Metric):
    name = "precomputed"
    pairwise = True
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
        """A stored zero is a distance, and stays."""
        return as_csr(X, keep_zeros=True) if sparse.issparse(X) else as_float(X)

    def make_space(self, X: Matrix) -> Space:
        return _GivenSpace(X, self)
