"""The `FairKNNRegressor` estimator."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_array

from .._tables.column import Column
from .._tables.floats import columns_to_matrix, time_units_of
from .._utils.typing import Array, RandomState
from .._validation.fitted_inputs import unwrap_rows
from .._validation.rows import validate_rows, warn_about_time_units
from .docstrings import PREDICTOR_NEIGHBORHOOD_SIZE_DOC, fill_docstring
from .predictor import WEIGHTS_DOC, Predictor
from .typing import MatrixLike


@fill_docstring(
    if_short="nearest",
    extra_parameters=WEIGHTS_DOC,
    neighborhood_size_doc=PREDICTOR_NEIGHBORHOOD_SIZE_DOC,
)
class FairKNNRegressor(RegressorMixin, Predictor):
    """Predict the mean target of neighbors that are drawn fairly from within a radius.

    A prediction depends only on the query: equal queries get equal answers, in any batch.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> from skfairnn import FairKNNRegressor
    >>> X, y = [[0], [1], [8], [9]], [10, 20, 70, 90]
    >>> FairKNNRegressor(n_neighbors=2, radius=2).fit(X, y).predict([[0.5], [8.5]])
    array([15., 80.])
    """

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        radius: float | str = "auto",
        neighborhood_size: int | str = "auto",
        metric: Any = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        backend: Any = "auto",
        strategy: Any = "auto",
        n_hashes: int | str = "auto",
        n_tables: int | str = "auto",
        recall: float = 0.999,
        approx_factor: float = 1.0,
        if_short: str = "nearest",
        weights: Any = "uniform",
        algorithm: str = "auto",
        leaf_size: int = 30,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self._store_parameters(locals())

    def _columns_to_targets(self, columns: list[Column], reset: bool) -> Array:
        """Convert the columns of ``y`` to a matrix of numbers.

        Dates and durations are counted in the time units of the first batch of rows, for
        which ``reset`` is true.
        """
        if reset:
            self._target_time_units = time_units_of(columns)
            temporal_columns = [column for column in columns if column.is_temporal]
            warn_about_time_units(temporal_columns, "y")
        # A saved model may lack this attribute.
        time_units = getattr(self, "_target_time_units", {})
        return columns_to_matrix(columns, time_units, "y")

    def _check_targets(self, y: Array) -> Array:
        """Check that the targets are finite numbers, and return them as float64."""
        return check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")

    def fit(self, X: MatrixLike, y: ArrayLike) -> Self:
        """Build the index over the training rows, and store their targets.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows. Float arrays are not copied, so do not modify them
            afterwards.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The targets of the rows.

        Returns
        -------
        self : FairKNNRegressor
            The fitted regressor.
        """
        with self._rollback_on_error():
            rows = validate_rows(self, unwrap_rows(X), reset=True)
            self._add_targets(rows, y, reset=True)
            self._build_index(rows, raw_X=X)
        return self

    def partial_fit(self, X: MatrixLike, y: ArrayLike) -> Self:
        """Add rows, which immediately count like the earlier rows.

        The radius stays as the first call set it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to add. They are copied.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The targets of the rows.

        Returns
        -------
        self : FairKNNRegressor
            The fitted regressor.
        """
        with self._rollback_on_error():
            reset = not self.__sklearn_is_fitted__()
            rows = validate_rows(self, X, reset)
            self._add_targets(rows, y, reset)
            self._add_rows(rows, raw_X=X)
        return self

    def predict(self, X: MatrixLike | None) -> Array:
        """Predict the weighted mean of the targets of the drawn neighbors.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. If None, each training row is predicted from the other rows.

        Returns
        -------
        y : ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The predicted targets. A query with no neighbors gets NaN, if ``if_short`` is
            "pad" or "warn".
        """
        # The targets have the shape (n_queries, n_neighbors, n_outputs). A query with too
        # few neighbors is padded with weights of 0.
        targets, weights, _ = self._neighbor_targets(X)
        total_weights = weights.sum(axis=1, keepdims=True)
        weighted_sums = (targets * weights[..., None]).sum(axis=1)
        # Dividing by NaN instead of 0 gives NaN without a warning.
        means = weighted_sums / np.where(total_weights > 0, total_weights, np.nan)
        return means.reshape(-1, *self._target_shape)
