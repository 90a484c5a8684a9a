"""Accept a tree or a fitted neighbors estimator as X, as `NearestNeighbors` does."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import DistanceMetric
from sklearn.neighbors import BallTree, KDTree
from sklearn.utils.validation import check_is_fitted

from .._index.protocol import AnyIndex
from .._utils.typing import Matrix


def training_rows(index: AnyIndex) -> Matrix:
    """Return the rows of an index, or raise an error if any index has lost its row."""
    if index.has_removed_rows:
        raise ValueError(
            "Some training rows were removed, so the training rows cannot stand in for "
            "X. Pass the rows themselves. To keep a row from being its own neighbor, "
            "pass its index in exclude."
        )
    return index.rows()


def unwrap_rows(X: Any) -> Any:
    """Return the rows inside a tree or a neighbors estimator, and other input as is."""
    if isinstance(X, KDTree | BallTree):
        return np.asarray(X.data)
    if isinstance(X, BaseEstimator) and hasattr(X, "n_neighbors"):
        check_is_fitted(X)
        if hasattr(X, "_index"):  # It is an estimator of this package.
            return training_rows(X._index)
        return getattr(X, "_fit_X", X)  # scikit-learn's estimators keep their rows here.
    return X


def metric_of_tree(X: Any) -> DistanceMetric | None:
    """Return the metric of a scikit-learn tree, or of the tree inside an estimator.

    scikit-learn answers queries by that metric, whatever the estimator's parameters say.
    Return None if X neither is nor has a tree.
    """
    tree = getattr(X, "_tree", None) if isinstance(X, BaseEstimator) else X
    if not isinstance(tree, KDTree | BallTree):
        return None
    # A tree shows its metric only in the state that it gives for pickling.
    metrics = (item for item in tree.__getstate__() if isinstance(item, DistanceMetric))
    return next(metrics)
