"""Rows under any other metric that scikit-learn knows.

scikit-learn computes the distances for one block of queries, and the kernels read them
as precomputed: a dense table, or a sparse graph when a tree can skip the far rows.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .distances import PRECOMPUTED, DensePairs, SparsePairs
from .pairwise import distance_table
from .space import Metric, Space, as_csr, flat
from .trees import Tree, suits_a_tree
from .typing import Array, Matrix


def new_space(X: Matrix, metric: Metric) -> Space:
    return Space(X, metric) if metric.compiled else GeneralSpace(X, metric)


class GeneralSpace(Space):
    def __init__(self, X: Matrix, metric: Metric) -> None:
        super().__init__(X, metric)
        self._tree = self._grow_tree()

    # A tree's layout belongs to one version of scikit-learn, so it is not saved.
    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tree"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._tree = self._grow_tree()

    def _grow_tree(self) -> Tree | None:
        return Tree(self.X, self.metric) if suits_a_tree(self.X, self.metric) else None

    def block_size(self, X: Matrix, radius: Array | float) -> int:
        if self._tree is None:
            most = self.n_rows * max(1, self.row_size // 32)
        else:
            most = 4 * self._tree.count(self.convert(X), radius).max()
        return int(max(1, min(2**22 // max(most, 1), super().block_size(X, radius))))

    def convert(self, X: Matrix) -> Matrix:
        if self.metric.name == "precomputed":  # what a graph omits is far, not zero
            return as_csr(X, keep_zeros=True) if sparse.issparse(X) else X
        return super().convert(X)

    def reach(self, X: Matrix, size: int) -> Array:
        if self._tree is None or size > self.n_rows:
            return super().reach(X, size)
        return self._tree.radius_holding(X, size)

    def _pairs(self, X: Matrix, radius: Array) -> DensePairs | SparsePairs:
        if self._tree is not None:
            X = self._tree.graph(X, radius)
        elif self.metric.name != "precomputed":
            X = distance_table(self.metric, X, self.X)
        if sparse.issparse(X):
            return SparsePairs(PRECOMPUTED, flat(X), flat(X), self.n_rows)
        return DensePairs(
            PRECOMPUTED, np.empty((0, 0)), np.ascontiguousarray(X, np.float64)
        )
