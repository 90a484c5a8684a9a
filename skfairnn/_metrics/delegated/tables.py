"""Tables of distances under the metrics that are not compiled."""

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
from ..rows import as_user_matrix


def interruptible(metric: Metric) -> Callable[[Any, Any], float]:
    """A user's function with its parameters, which stops when its call is given up."""
    function, params = metric.name, metric.params

    def measure(a: Any, b: Any) -> float:
        raise_if_cancelled()
        return function(a, b, **params)

    return measure


def safe_range(metric: Metric) -> tuple[float, float]:
    """Outside these distances, a Minkowski metric's powers underflow or overflow."""
    p = metric.params.get("p", 2) if is_one_of(metric.name, ["minkowski"]) else 0
    return (1e-290 ** (1 / p), 1e290 ** (1 / p)) if 1 < p < np.inf else (0.0, np.inf)


def mend_powers(
    metric: Metric, query: Array, X: Array, rows: Array, distances: Array
) -> None:
    """Measure again, in units of the largest gap, the rows outside the `safe_range`."""
    low, high = safe_range(metric)
    if len(unsafe := np.flatnonzero(~((low < distances) & (distances < high)))):
        p, weights = metric.params.get("p", 2), metric.params.get("w")
        gaps = np.abs(X[rows[unsafe]] - query.astype(np.float64))
        if weights is not None:
            gaps *= np.asarray(weights, np.float64) ** (1 / p)
        units = gaps.max(axis=1, keepdims=True)
        with np.errstate(under="ignore"):
            powers = (gaps / np.where(units > 0, units, 1)) ** p
        distances[unsafe] = units[:, 0] * powers.sum(axis=1) ** (1 / p)


def _nan_euclidean(query: Array, rows: Array) -> Array:
    """By direct differences: scikit-learn's leaves a row some way from itself."""
    squares = np.square(rows - query)
    present = np.count_nonzero(~np.isnan(squares), axis=1)
    with np.errstate(invalid="ignore"):  # NaN if no column is present in both
        return np.sqrt(np.nansum(squares, axis=1) * len(query) / present)


def distance_table(metric: Metric, queries: Matrix, X: Matrix) -> Array:
    name, params = metric.name, metric.params
    if isinstance(name, DistanceMetric):  # some keep a buffer, so none is shared
        return copy.copy(name).pairwise(queries, X)
    if not sparse.issparse(X):
        dtype = bool if is_one_of(name, PAIRWISE_BOOLEAN_FUNCTIONS) else np.float64
        queries, X = queries.astype(dtype), X.astype(dtype, copy=False)
    if callable(name):
        both = as_user_matrix(queries), as_user_matrix(X)
        return pairwise_distances(*both, metric=interruptible(metric), n_jobs=1)
    if name == "nan_euclidean" and not params:
        return np.array([_nan_euclidean(query, X) for query in queries])
    if name not in VALID_METRICS["brute"]:
        return DistanceMetric.get_metric(name, **params).pairwise(queries, X)
    table = pairwise_distances(queries, X, metric=name, n_jobs=1, **params)
    if safe_range(metric)[0]:
        for query, distances in zip(queries, table, strict=True):
            mend_powers(metric, query, X, np.arange(len(X)), distances)
    return table
