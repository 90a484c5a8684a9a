"""Search with scikit-learn's BallTree and KDTree, but only where they lose no neighbor.

A tree skips rows by the triangle inequality. If a "distance" breaks that inequality, or
overflows, the tree silently misses neighbors, and the sample is no longer fair. This
module decides when a tree is safe, and wraps it so that threads can share it.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.neighbors import VALID_METRICS, BallTree, KDTree

from ..._utils.arrays import offsets_from_sizes
from ..._utils.checks import is_one_of
from ..._utils.threads import other_threads_errors, raise_if_cancelled
from ..._utils.typing import Array, Matrix
from ..base import Metric
from ..rows import as_float64_csr
from .tables import (
    can_give_unsafe_distances,
    make_cancellable,
    recompute_unsafe_distances,
    safe_distance_range,
)

#: These metrics keep the triangle inequality, so a tree can search by them.
_TRUE_METRICS = (
    "canberra",
    "chebyshev",
    "haversine",
    "mahalanobis",
    "minkowski",
    "rogerstanimoto",
    "seuclidean",
    "sokalmichener",
    "sokalsneath",
)
#: Trees compare transformed distances, such as squares, which round differently. So a
#: radius is multiplied by this factor before a tree gets it.
_RADIUS_FACTOR = 1 + 1e-9
#: A tree pays only on rows with at most this many columns.
_MAX_TREE_FEATURES = 15
#: Testing a user's function for use in a tree pays only with at least this many rows.
_MIN_TREE_ROWS = 256
#: A user's function is tested on this many rows, and on as many points between them.
_N_TEST_ROWS = 16
#: In that test, rounding may explain an error up to this fraction of the top distance.
_TEST_TOLERANCE = 1e-12
#: A Mahalanobis matrix counts as singular unless its smallest eigenvalue is above this
#: fraction of its largest.
_MIN_EIGENVALUE_RATIO = 1e-10


def _is_tree_exact(X: Array, metric: Metric, algorithm: str) -> bool:
    """Return whether a tree on the rows ``X`` finds every neighbor under this metric."""
    name = metric.name
    params = metric.params
    if callable(name):
        # Either the user chose the ball tree, or `behaves_as_a_metric` has approved it.
        return algorithm == "ball_tree"

    # With p below 1, the Minkowski distance breaks the triangle inequality.
    if not is_one_of(name, _TRUE_METRICS) or params.get("p", 1) < 1:
        return False

    # The Mahalanobis distance is a true metric only if its matrix is positive definite.
    if "VI" in params:
        # Adding the transpose makes it symmetric. Only the eigenvalues' ratio matters.
        eigenvalues = np.linalg.eigvalsh(params["VI"] + np.transpose(params["VI"]))
        return eigenvalues[0] > _MIN_EIGENVALUE_RATIO * eigenvalues[-1]

    # No distance between rows may come close to overflowing. `max_distance` is a crude
    # upper bound for a Minkowski distance, and the 4 is a rough safety margin.
    max_weight = 1 if params.get("w") is None else max(np.max(params["w"]), 1)
    value_range = float(X.max()) - float(X.min())
    max_distance = X.shape[1] * max_weight * value_range
    _, max_safe = safe_distance_range(metric)  # inf unless the metric is Minkowski
    return max_distance < max_safe / 4


def _make_test_points(X: Array) -> Array:
    """Return a few rows of ``X``, and the midpoints between them, to test a metric on.

    The centers of a tree's nodes also lie between rows. Midpoints make flat triangles
    too, which are the ones that most often break the triangle inequality.
    """
    row_indices = np.random.default_rng(0).choice(len(X), _N_TEST_ROWS, replace=False)
    rows = X[row_indices].astype(float)
    midpoints = (rows + np.roll(rows, 1, axis=0)) / 2
    return np.vstack([rows, midpoints])


def behaves_as_a_metric(metric: Metric, X: Any) -> bool:
    """Return whether a user's function passes a test of the axioms of a metric.

    Among 32 test points, which make about 30,000 triangles, its distances must be finite,
    symmetric and non-negative, and keep the triangle inequality. If a tree would not pay
    on the rows ``X``, the result is False without a test.
    """
    if not isinstance(X, np.ndarray):
        return False
    if X.shape[1] > _MAX_TREE_FEATURES or len(X) < _MIN_TREE_ROWS:
        return False

    points = _make_test_points(X)
    try:
        with np.errstate(all="ignore"):
            distance = make_cancellable(metric)
            results = [[distance(start, end) for end in points] for start in points]
            table = np.array(results, float)
    except Exception:  # the function may be defined for real rows only, not for midpoints
        return False
    table = table.reshape(len(points), len(points))  # a result may be an array of size 1
    tolerance = _TEST_TOLERANCE * np.max(table)

    # Entry [i, j] is the shortest way from point i to point j through any third point.
    shortest_detours = np.min(table[:, :, None] + table, axis=1)
    keeps_triangle_inequality = table <= shortest_detours + tolerance
    is_symmetric = abs(table - table.T) <= tolerance
    is_non_negative = table >= -tolerance
    is_valid = keeps_triangle_inequality & is_symmetric & is_non_negative
    # The tolerance is not finite if any distance is NaN or +inf.
    return bool(np.isfinite(tolerance) and is_valid.all())


def should_use_tree(X: Matrix, metric: Metric, algorithm: str) -> bool:
    """Return whether a tree is exact here, and is either requested or likely to pay."""
    if sparse.issparse(X) or algorithm == "brute":
        return False
    if algorithm == "auto" and X.shape[1] > _MAX_TREE_FEATURES:
        return False
    return _is_tree_exact(X, metric, algorithm)


def _make_error_recording(
    metric: Metric, errors: list[BaseException]
) -> Callable[[Any, Any], float]:
    """Wrap a user's distance function, so that its error is appended to ``errors``.

    A tree would only print the error and carry on. After an error, in this thread or in
    another, the wrapper returns infinity at once, so that the tree finishes quickly.
    """
    function = metric.name
    if metric.params:
        function = functools.partial(function, **metric.params)
    errors_of_other_threads = other_threads_errors()

    def distance(first_row: Array, second_row: Array) -> float:
        try:
            if errors or errors_of_other_threads:
                return np.inf
            return float(function(first_row, second_row))
        except BaseException as error:
            errors.append(error)
            return np.inf

    return distance


def _raise_if_failed(errors: list[BaseException]) -> None:
    """Raise the first recorded error, or stop if the work has been cancelled."""
    if errors:
        raise errors[0]
    raise_if_cancelled()


class SklearnTree:
    """A BallTree or KDTree that threads can share, and that misses no row by rounding.

    `should_use_tree` must be true for the metric. A KDTree is used if the metric allows
    it, unless ``algorithm`` is "ball_tree".
    """

    def __init__(self, X: Array, metric: Metric, algorithm: str, leaf_size: int) -> None:
        """Build the tree, and raise any error that a user's function met meanwhile."""
        self._X = X
        self._metric = metric

        errors: list[BaseException] = []
        self._tree_metric = metric.name
        params = metric.params
        if callable(metric.name):
            self._tree_metric = _make_error_recording(metric, errors)
            params = {}  # the wrapper passes them

        use_kd_tree = (
            self._tree_metric in VALID_METRICS["kd_tree"]
            and params.get("w") is None
            and algorithm != "ball_tree"
        )
        tree_class = KDTree if use_kd_tree else BallTree
        self._tree = tree_class(X, leaf_size, metric=self._tree_metric, **params)
        _raise_if_failed(errors)

    @property
    def arrays(self) -> list[Array]:
        """The tree's data. The Dask sampler reads this to report the size of a shard."""
        state = self._tree.__getstate__()
        return [item for item in state if isinstance(item, np.ndarray)]

    def _call_on_copy(self, method_name: str, *args: Any, **kwargs: Any) -> Any:
        """Call a method on a private copy of the tree, and return its result.

        A search writes to the tree's metric object and counters, so threads cannot use
        the same tree. The copy is cheap, because it shares the tree's arrays.
        """
        # Where `deepcopy` meets an object whose id is in this dict, it takes the value
        # from the dict instead of making a copy.
        replacements: dict[int, Any] = {id(array): array for array in self.arrays}
        errors: list[BaseException] = []
        if callable(self._tree_metric):  # each call records its errors separately
            wrapper = _make_error_recording(self._metric, errors)
            replacements[id(self._tree_metric)] = wrapper

        tree = copy.deepcopy(self._tree, replacements)
        result = getattr(tree, method_name)(*args, **kwargs)
        _raise_if_failed(errors)
        return result

    def _widen_radius(self, radius: Array | float) -> Array:
        """Enlarge radii so that the tree misses no row by rounding or underflow.

        A radius that is too large for the tree to handle correctly becomes infinite.
        """
        # The factors 2 and 4 are rough safety margins.
        min_safe, max_safe = safe_distance_range(self._metric)
        max_radius = max_safe / 2
        if is_one_of(self._metric.name, ["haversine"]):
            max_radius = np.pi  # the tree compares sines, which decrease again beyond pi
        radius = radius * _RADIUS_FACTOR + 4 * min_safe
        return np.where(radius < max_radius, radius, np.inf)

    def count_within(self, queries: Array, radius: Array | float) -> Array:
        """Return, for each query, an upper bound on the number of rows in its ball."""
        radius = self._widen_radius(radius)
        return self._call_on_copy("query_radius", queries, radius, count_only=True)

    def nearest_graph(self, queries: Array, n_neighbors: int) -> tuple[Matrix, Array]:
        """Find each query's ``n_neighbors`` nearest rows, and all rows tied with them.

        Return a graph like that of `radius_graph`, and the radii that just hold them.
        """
        # Ask for one extra row, which shows whether there is a tie for the last place.
        distances, row_indices = self._call_on_copy("query", queries, n_neighbors + 1)
        last_distances = distances[:, -2]
        extra_distances = distances[:, -1]
        radius = self._widen_radius(last_distances)
        may_be_tied = ~(extra_distances > radius)  # unlike <=, this is true for NaN

        # Under these metrics, the tree's two kinds of search round differently. The
        # search by radius decides, so every query needs one.
        rounds_differently = is_one_of(self._metric.name, ["minkowski", "haversine"])
        to_repeat = np.flatnonzero(may_be_tied | rounds_differently)

        rows_by_query = list(row_indices)
        distances_by_query = list(distances)
        if len(to_repeat):
            ball_rows, ball_distances = self._call_on_copy(
                "query_radius",
                queries[to_repeat],
                radius[to_repeat],
                return_distance=True,
            )
            for position, i in enumerate(to_repeat):
                rows_by_query[i] = ball_rows[position]
                distances_by_query[i] = ball_distances[position]
        return self._build_graph(queries, rows_by_query, distances_by_query), radius

    def radius_graph(self, queries: Array, radius: Array) -> Matrix:
        """Return the distances to the rows in each ball, and perhaps to a few more.

        The result is a CSR array of shape (n_queries, n_rows).
        """
        rows_by_query, distances_by_query = self._call_on_copy(
            "query_radius", queries, self._widen_radius(radius), return_distance=True
        )
        return self._build_graph(queries, rows_by_query, distances_by_query)

    def _build_graph(
        self, queries: Array, rows_by_query: Any, distances_by_query: Any
    ) -> Matrix:
        """Join the tree's results into a CSR array of shape (n_queries, n_rows).

        For each query, the arguments hold an array of row indices and an array of their
        distances. Distances that overflowed or underflowed are first corrected in place.
        """
        if can_give_unsafe_distances(self._metric):
            for query, row_indices, distances in zip(
                queries, rows_by_query, distances_by_query, strict=True
            ):
                recompute_unsafe_distances(
                    self._metric, query, self._X, row_indices, distances
                )

        indptr = offsets_from_sizes([len(row_indices) for row_indices in rows_by_query])
        data = np.concatenate(distances_by_query)
        indices = np.concatenate(rows_by_query)
        shape = (len(queries), len(self._X))
        graph = sparse.csr_array((data, indices, indptr), shape=shape)
        graph.sort_indices()
        return as_float64_csr(graph, keep_zeros=True)  # a stored zero is a distance of 0
