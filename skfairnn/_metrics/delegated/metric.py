"""Any other metric.

scikit-learn computes the distances for one block of queries, and the kernels read them
as given: a dense table, or a sparse graph when a tree can skip the far rows.
"""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import PAIRWISE_BOOLEAN_FUNCTIONS
from sklearn.neighbors import VALID_METRICS, VALID_METRICS_SPARSE

from ..._utils.checks import is_one_of
from ..._utils.limits import MAX_BLOCK_QUERIES, MAX_BLOCK_VALUES
from ..._utils.typing import Array, Matrix
from ..base import Metric, Space
from ..pairs import Pairs
from ..precomputed import given_pairs
from .tables import distance_table
from .trees import Tree, suits_a_tree

#: For more distances than this to each query, it pays to ask how large the balls are.
_MANY = 2**14
#: Every so-manyth ball is then counted, and the others may be so many times as large.
_STRIDE, _MARGIN = 16, 4
#: A distance between wider rows counts as several, lest a block take long.
_COLUMNS_A_DISTANCE = 32


class Delegated(Metric):
    nan_reason = ""

    def __init__(
        self, name: Any, params: dict[str, Any], algorithm: str, leaf_size: int
    ) -> None:
        self.name, self.params = name, params
        self.algorithm, self.leaf_size = algorithm, leaf_size
        self.calls_python = callable(name) or type(name).__name__.startswith("PyFunc")
        self.compares_exactly = is_one_of(name, [*PAIRWISE_BOOLEAN_FUNCTIONS, "hamming"])

    def refuse_if_impossible(self, X: Matrix) -> None:
        name, algorithm = self.name, self.algorithm
        if not isinstance(name, str):
            if algorithm == "kd_tree":
                raise ValueError(
                    "algorithm='kd_tree' cannot take a callable metric. Use 'auto'."
                )
            return
        if algorithm != "auto" and name not in VALID_METRICS[algorithm]:
            raise ValueError(
                f"algorithm={algorithm!r} cannot take metric={name!r}. Use 'auto'."
            )
        if sparse.issparse(X) and (
            name not in VALID_METRICS_SPARSE["brute"] or name == "nan_euclidean"
        ):
            raise ValueError(
                f"Metric {name!r} is not valid for sparse input. Pass a dense array, or "
                "use 'euclidean', 'manhattan', 'cosine', 'jaccard', 'hamming', "
                "'inner_product', 'precomputed' or a callable."
            )

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        return np.full_like(distance, np.nan)

    def make_space(self, X: Matrix) -> Space:
        return _DelegatedSpace(X, self)


class _DelegatedSpace(Space):
    metric: Delegated

    def __init__(self, X: Matrix, metric: Delegated) -> None:
        super().__init__(X, metric)
        settings = X, metric, metric.algorithm
        self._tree = (
            Tree(*settings, metric.leaf_size) if suits_a_tree(*settings) else None
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Without the tree, which may hold a closure.
        return _DelegatedSpace, (self.X, self.metric), {"strata": self.strata}

    def block_size(self, X: Matrix, radius: Array | float) -> int:
        most = self.n_rows * max(1, self.values_per_row // _COLUMNS_A_DISTANCE)
        if self._tree is not None and most > _MANY:  # a few balls stand for the rest
            radii = np.broadcast_to(radius, X.shape[0])[::_STRIDE]
            most = _MARGIN * self._tree.count(self.convert(X[::_STRIDE]), radii).max()
        return int(np.clip(2 * MAX_BLOCK_VALUES // max(most, 1), 1, MAX_BLOCK_QUERIES))

    def nearest_pairs(self, X: Matrix, size: int) -> tuple[Pairs, Array]:
        if self._tree is None or size >= self.n_rows:
            return super().nearest_pairs(X, size)
        graph, radius = self._tree.nearest(X, size)
        return given_pairs(graph), radius

    def pairs(self, X: Matrix, radius: Array) -> Pairs:
        if self._tree is None:
            return given_pairs(distance_table(self.metric, X, self.X))
        return given_pairs(self._tree.graph(X, radius))
