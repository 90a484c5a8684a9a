"""Fitting on a tree or on another neighbors estimator, as `NearestNeighbors` can."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import DistanceMetric
from sklearn.neighbors import BallTree, KDTree
from sklearn.utils.validation import check_is_fitted


def unwrap_rows(X: Any) -> Any:
    """The rows that a tree or a neighbors estimator holds; anything else as it is."""
    if isinstance(X, KDTree | BallTree):
        return np.asarray(X.data)
    if isinstance(X, BaseEstimator) and hasattr(X, "n_neighbors"):
        check_is_fitted(X)
        return X._index.rows() if hasattr(X, "_index") else getattr(X, "_fit_X", X)
    return X


def metric_of_tree(X: Any) -> DistanceMetric | None:
    """The metric of a tree, or of an estimator's tree. scikit-learn answers by it."""
    tree = getattr(X, "_tree", None) if isinstance(X, BaseEstimator) else X
    if not isinstance(tree, KDTree | BallTree):
        return None
    return next(part for part in tree.__getstate__() if isinstance(part, DistanceMetric))
