"""The fallback for every metric that this package does not implement itself.

scikit-learn computes the distances for one block of queries at a time, and the kernels
then look them up, as they do precomputed distances. The distances form a dense table, or
a sparse graph if one of scikit-learn's trees can skip the far rows.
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
from ..precomputed import precomputed_pairs
from .tables import distance_table
from .trees import SklearnTree, should_use_tree

#: If a query could need more distances than this, it pays to ask the tree how large the
#: balls really are before choosing the size of a block.
_MAX_DISTANCES_WITHOUT_COUNTING = 2**14
#: The tree then counts the ball of one query in this many.
_QUERIES_PER_COUNTED_BALL = 16
#: The other balls are assumed to be at most this many times the largest counted one.
_BALL_SIZE_MARGIN = 4
#: A distance between wide rows counts once for every this many values, so that a block of
#: such rows does not take too long.
_VALUES_PER_DISTANCE = 32


class Delegated(Metric):
    """A metric that scikit-learn, SciPy or a user's function computes.

    The arguments are scikit-learn's. ``name`` is a string, a function or a
    `DistanceMetric`, and ``params`` holds its keyword arguments.
    """

    # This ends the error message about NaN distances. It is empty and not None, because a
    # distance may be NaN, but the reason is unknown.
    nan_reason = ""

    def __init__(
        self, name: Any, params: dict[str, Any], algorithm: str, leaf_size: int
    ) -> None:
        self.name = name
        self.params = params
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        # scikit-learn's PyFuncDistance is a metric object that wraps a user's function.
        self.calls_python = callable(name) or type(name).__name__.startswith("PyFunc")
        self.compares_exactly = is_one_of(name, [*PAIRWISE_BOOLEAN_FUNCTIONS, "hamming"])

    def check_supported(self, X: Matrix) -> None:
        """Raise an error if the metric cannot work with its algorithm or with ``X``."""
        name = self.name
        algorithm = self.algorithm
        if not isinstance(name, str):
            if algorithm == "kd_tree":
                raise ValueError(
                    "algorithm='kd_tree' cannot take a callable metric. Use "
                    "algorithm='auto'."
                )
            return

        if algorithm != "auto" and name not in VALID_METRICS[algorithm]:
            raise ValueError(
                f"algorithm={algorithm!r} cannot take metric={name!r}. Use "
                "algorithm='auto'."
            )
        allows_sparse = name in VALID_METRICS_SPARSE["brute"] and name != "nan_euclidean"
        if sparse.issparse(X) and not allows_sparse:
            raise ValueError(
                f"Metric {name!r} is not valid for sparse input. Pass a dense array, or "
                "use 'euclidean', 'manhattan', 'cosine', 'jaccard', 'hamming', "
                "'inner_product', 'precomputed' or a callable."
            )

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        """Return NaN for each query: the length that a distance stands for is unknown."""
        return np.full_like(distance, np.nan)

    def make_space(self, X: Matrix) -> Space:
        return _DelegatedSpace(X, self)


class _DelegatedSpace(Space):
    """Training rows whose distances scikit-learn computes, with a tree if one helps."""

    metric: Delegated

    def __init__(self, X: Matrix, metric: Delegated) -> None:
        super().__init__(X, metric)
        self._tree: SklearnTree | None = None
        if should_use_tree(X, metric, metric.algorithm):
            self._tree = SklearnTree(X, metric, metric.algorithm, metric.leaf_size)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without the tree, which may hold a closure. Loading rebuilds it."""
        state = {"codes": self.codes, "removed": self.removed}
        return _DelegatedSpace, (self.X, self.metric), state

    def block_size(self, X: Matrix, radius: Array | float) -> int:
        """Bound the number of a block's distances, which are all computed in advance."""
        cost_per_distance = max(1, self.values_per_row // _VALUES_PER_DISTANCE)
        distances_per_query = self.n_rows * cost_per_distance

        is_worth_counting = distances_per_query > _MAX_DISTANCES_WITHOUT_COUNTING
        if self._tree is not None and is_worth_counting:
            # A tree returns only the rows in a ball. A few balls stand for all of them.
            sampled = slice(None, None, _QUERIES_PER_COUNTED_BALL)
            radii = np.broadcast_to(radius, X.shape[0])[sampled]
            ball_sizes = self._tree.count_within(self.convert(X[sampled]), radii)
            distances_per_query = _BALL_SIZE_MARGIN * ball_sizes.max()

        # The budget of values is the same as in `Space.block_size`.
        n_queries = 2 * MAX_BLOCK_VALUES // max(distances_per_query, 1)
        return int(np.clip(n_queries, 1, MAX_BLOCK_QUERIES))

    def nearest_pairs(self, X: Matrix, n_neighbors: int) -> tuple[Pairs, Array]:
        if self._tree is None or n_neighbors >= self.n_rows:
            return super().nearest_pairs(X, n_neighbors)
        graph, radius = self._tree.nearest_graph(X, n_neighbors)
        return precomputed_pairs(graph), radius

    def pairs(self, X: Matrix, radius: Array) -> Pairs:
        if self._tree is None:
            return precomputed_pairs(distance_table(self.metric, X, self.X))
        return precomputed_pairs(self._tree.radius_graph(X, radius))
