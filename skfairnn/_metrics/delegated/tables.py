"""Compute dense tables of distances for the metrics that are not compiled.

scikit-learn does most of the work. This module corrects it where its results are not
accurate enough to decide which rows are neighbors.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics import DistanceMetric, pairwise_distances
from sklearn.metrics.pairwise import PAIRWISE_BOOLEAN_FUNCTIONS
from sklearn.neighbors import VALID_METRICS

from ..._utils.checks import is_one_of
from ..._utils.threads import raise_if_cancelled
from ..._utils.typing import Array, Matrix
from ..base import Metric
from ..minkowski import MAX_SAFE_POWER_SUM, MIN_SAFE_POWER_SUM
from ..rows import as_user_matrix


def make_cancellable(metric: Metric) -> Callable[[Any, Any], float]:
    """Return a user's distance function, with its parameters, as a function of two rows.

    The result raises an error once the work that it serves has been cancelled, for
    example because another thread has failed.
    """
    function = metric.name
    params = metric.params

    def distance(first_row: Any, second_row: Any) -> float:
        raise_if_cancelled()
        return function(first_row, second_row, **params)

    return distance


def safe_distance_range(metric: Metric) -> tuple[float, float]:
    """Return the lowest and the highest distance that scikit-learn computes reliably.

    Outside this range, the powers in a Minkowski distance underflow or overflow. For any
    other metric, the range is from 0 to infinity.
    """
    if is_one_of(metric.name, ["minkowski"]):
        p = metric.params.get("p", 2)
        if 1 < p < np.inf:
            return MIN_SAFE_POWER_SUM ** (1 / p), MAX_SAFE_POWER_SUM ** (1 / p)
    return 0.0, np.inf


def can_give_unsafe_distances(metric: Metric) -> bool:
    """Return whether this is a Minkowski metric whose powers can go out of range."""
    min_safe, _ = safe_distance_range(metric)
    return min_safe > 0  # it is 0 for every other metric


def recompute_unsafe_distances(
    metric: Metric, query: Array, X: Array, row_indices: Array, distances: Array
) -> None:
    """Correct, in place, the Minkowski distances outside `safe_distance_range`.

    ``distances`` are scikit-learn's, from one query to the rows ``X[row_indices]``.
    """
    min_safe, max_safe = safe_distance_range(metric)
    is_safe = (min_safe < distances) & (distances < max_safe)
    unsafe = np.flatnonzero(~is_safe)  # this includes 0, which may be an underflow
    if len(unsafe) == 0:
        return

    p = metric.params.get("p", 2)
    weights = metric.params.get("w")
    differences = np.abs(X[row_indices[unsafe]] - query.astype(np.float64))
    if weights is not None:
        differences *= np.asarray(weights, np.float64) ** (1 / p)

    # Work in units of each row's largest difference, so that its largest power is 1.
    max_differences = differences.max(axis=1, keepdims=True)
    units = np.where(max_differences > 0, max_differences, 1)
    with np.errstate(under="ignore"):
        powers = (differences / units) ** p
    distances[unsafe] = max_differences[:, 0] * powers.sum(axis=1) ** (1 / p)


def _nan_euclidean_distances(query: Array, X: Array) -> Array:
    """Return the ``nan_euclidean`` distance from one query to each row of ``X``.

    This takes direct differences. scikit-learn's version uses matrix products, whose
    rounding leaves a row at a small distance from itself.
    """
    squares = np.square(X - query)
    n_shared = np.count_nonzero(~np.isnan(squares), axis=1)
    n_features = len(query)
    with np.errstate(invalid="ignore"):  # the result is NaN if no column is shared
        return np.sqrt(np.nansum(squares, axis=1) * n_features / n_shared)


def distance_table(metric: Metric, queries: Matrix, X: Matrix) -> Array:
    """Return the distance from each query to each row, of shape (n_queries, n_rows)."""
    name = metric.name
    params = metric.params
    if isinstance(name, DistanceMetric):
        # Some metric objects write to a buffer, so threads must not share one.
        return copy.copy(name).pairwise(queries, X)

    if not sparse.issparse(X):
        dtype = bool if is_one_of(name, PAIRWISE_BOOLEAN_FUNCTIONS) else np.float64
        queries = queries.astype(dtype)
        X = X.astype(dtype, copy=False)

    if callable(name):
        return pairwise_distances(
            as_user_matrix(queries),
            as_user_matrix(X),
            metric=make_cancellable(metric),
            n_jobs=1,
        )
    if name == "nan_euclidean" and not params:
        return np.array([_nan_euclidean_distances(query, X) for query in queries])
    if name not in VALID_METRICS["brute"]:  # only scikit-learn's trees know this name
        return DistanceMetric.get_metric(name, **params).pairwise(queries, X)

    table = pairwise_distances(queries, X, metric=name, n_jobs=1, **params)
    if can_give_unsafe_distances(metric):
        all_rows = np.arange(len(X))
        for query, distances in zip(queries, table, strict=True):
            recompute_unsafe_distances(metric, query, X, all_rows, distances)
    return table
