from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_array

from .._tables.column import Column
from .._tables.floats import columns_to_matrix, time_units_of
from .._utils.typing import Array, RandomState
from .._validation.fitted_inputs import unwrap_rows
from .._validation.rows import warn_about_time_units
from .docstrings import PREDICTOR_SIZE, fill_docstring
from .predictor import WEIGHTS_DOC, Predictor


@fill_docstring(if_short="nearest", own=WEIGHTS_DOC, size=PREDICTOR_SIZE)
class FairKNNRegressor(RegressorMixin, Predictor):
    """Predict the mean target of neighbors drawn fairly from within a radius.

    A prediction is a function of the row: equal rows get equal answers, in any batch.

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
        self._store(locals())

    def _as_targets(self, columns: list[Column], reset: bool) -> Array:
        if reset:
            self._target_units = time_units_of(columns)
            warn_about_time_units(
                [column for column in columns if column.is_temporal], "y"
            )
        return columns_to_matrix(columns, getattr(self, "_target_units", {}), "y")

    def _check_targets(self, y: Array) -> Array:
        return check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Build the index.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows. Float arrays are not copied, so do not change them.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their targets.

        Returns
        -------
        self : FairKNNRegressor
        """
        with self._all_or_nothing():
            self._build(self._learn(unwrap_rows(X), y, reset=True)[0], given=X)
        return self

    def partial_fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Add rows, which count at once like the old ones. The radius stays.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to add. They are copied.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their targets.

        Returns
        -------
        self : FairKNNRegressor
        """
        with self._all_or_nothing():
            self._add(self._learn(X, y, reset=not self.__sklearn_is_fitted__())[0], X)
        return self

    def predict(self, X: ArrayLike | None) -> Array:
        """The weighted mean of the drawn neighbors' targets.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. None predicts each training row from the others.

        Returns
        -------
        y : ndarray of shape (n_queries,) or (n_queries, n_outputs)
            NaN for a query with no neighbors, when ``if_short`` is "pad" or "warn".
        """
        targets, weights, _ = self._neighbor_targets(X)
        totals = weights.sum(axis=1, keepdims=True)
        sums = (targets * weights[..., None]).sum(axis=1)
        means = sums / np.where(totals > 0, totals, np.nan)
        return means.reshape(-1, *self._target_shape)
