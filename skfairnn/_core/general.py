"""Rows under any other metric that scikit-learn knows.

scikit-learn computes the distances for one block of queries, and the kernels read them
as precomputed: a dense table, or a sparse graph when a tree can skip the far rows.
"""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics import DistanceMetric, pairwise_distances
from sklearn.metrics.pairwise import PAIRWISE_BOOLEAN_FUNCTIONS
from sklearn.neighbors import VALID_METRICS, BallTree, KDTree

from .checks import is_among
from .distances import PRECOMPUTED, DensePairs, SparsePairs
from .space import Metric, Space, as_csr, flat
from .typing import Array, Matrix

#: Trees compare transformed distances, so they are asked for a little more.
_WIDER = 1 + 1e-9
#: A tree loses rows under a "distance" that breaks the triangle inequality.
_TRUE_METRICS = (
    "canberra",
    "chebyshev",
    "haversine",
    "mahalanobis",
    "minkowski",
    "seuclidean",
)


def _nan_euclidean(query: Array, rows: Array) -> Array:
    """By direct differences: scikit-learn's leaves a row some way from itself."""
    squares = np.square(rows - query)
    present = np.count_nonzero(~np.isnan(squares), axis=1)
    with np.errstate(invalid="ignore"):  # NaN if no column is present in both
        return np.sqrt(np.nansum(squares, axis=1) * len(query) / present)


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

    def _grow_tree(self) -> Any:
        name = self.metric.name
        params = self.metric.params
        algorithm = self.metric.algorithm
        if self.is_sparse or algorithm == "brute" or isinstance(name, DistanceMetric):
            return None
        if algorithm == "auto":
            needs_tree = not callable(name) and name not in VALID_METRICS["brute"]
            prunable = is_among(name, _TRUE_METRICS) and params.get("p", 1) >= 1
            if not (needs_tree or (prunable and self.X.shape[1] <= 15)):
                return None
            boxes = name in VALID_METRICS["kd_tree"] and params.get("w") is None
            algorithm = "kd_tree" if boxes else "ball_tree"
        tree = KDTree if algorithm == "kd_tree" else BallTree
        return tree(self.X, self.metric.leaf_size, metric=name, **params)

    def block_size(self, X: Matrix, radius: Array | float) -> int:
        if self._tree is None:
            most = self.n_rows
        else:
            most = 4 * self._query_radius(self.convert(X), radius, count_only=True).max()
        return max(1, min(2**22 // max(most, 1), super().block_size(X, radius)))

    def convert(self, X: Matrix) -> Matrix:
        if self.metric.name == "precomputed":  # what a graph omits is far, not zero
            return as_csr(X, keep_zeros=True) if sparse.issparse(X) else X
        return super().convert(X)

    def reach(self, X: Matrix, size: int) -> Array:
        if self._tree is None or size > self.n_rows:
            return super().reach(X, size)
        return self._tree.query(X, size)[0][:, -1] * _WIDER

    def _pairs(self, X: Matrix, radius: Array) -> DensePairs | SparsePairs:
        if self._tree is not None:
            X = self._graph(X, radius)
        elif self.metric.name != "precomputed":
            X = self._table(X)
        if sparse.issparse(X):
            return SparsePairs(PRECOMPUTED, flat(X), flat(X), self.n_rows)
        return DensePairs(
            PRECOMPUTED, np.empty((0, 0)), np.ascontiguousarray(X, np.float64)
        )

    def _table(self, X: Matrix) -> Array:
        rows, name = self.X, self.metric.name
        if isinstance(name, DistanceMetric):
            return name.pairwise(X, rows)
        if not self.is_sparse:
            boolean = isinstance(name, str) and name in PAIRWISE_BOOLEAN_FUNCTIONS
            dtype = bool if boolean else np.float64
            X, rows = X.astype(dtype), rows.astype(dtype, copy=False)
        if name == "nan_euclidean" and not self.metric.params:
            return np.array([_nan_euclidean(query, rows) for query in X])
        return pairwise_distances(X, rows, metric=name, **self.metric.params)

    def _query_radius(self, X: Matrix, radius: Array | float, **options: bool) -> Any:
        radius = radius * _WIDER
        if self.metric.name == "haversine":  # the tree's sine turns back past pi
            radius = np.where(radius < np.pi, radius, np.inf)
        return self._tree.query_radius(X, radius, **options)

    def _graph(self, X: Matrix, radius: Array) -> Matrix:
        rows, distances = self._query_radius(X, radius, return_distance=True)
        indptr = np.cumsum([0, *map(len, rows)])
        arrays = np.concatenate(distances), np.concatenate(rows), indptr
        graph = sparse.csr_matrix(arrays, shape=(len(X), self.n_rows))
        return as_csr(graph, keep_zeros=True)
