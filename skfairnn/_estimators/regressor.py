"""The `FairKNNRegressor` estimator."""

from __future__ import annotations

from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_array

from .._index.batch import Batch
from .._index.index import require_local
from .._tables.column import Column
from .._tables.floats import TimeUnits, columns_to_matrix, time_units_of
from .._utils.checks import require
from .._utils.typing import Array, RandomState
from .._validation.arguments import read_vector
from .._validation.fitted_inputs import unwrap_rows
from .._validation.rows import (
    refuse_numbers_for_times,
    validate_rows,
    warn_about_time_units,
)
from .._voting.losses import TrialVotes, squared_errors
from .._voting.moments import mean_targets
from .docstrings import COPY_DOC, fill_docstring
from .errors import NearbyErrors
from .predictor import WEIGHTS_DOC, Predictor
from .typing import MatrixLike
from .updates import reads_state, updates_state
from .voters import VoterSearch


def _check_quantiles(quantiles: ArrayLike) -> Array:
    levels = np.atleast_1d(read_vector(quantiles, "quantiles"))
    is_vector = levels.ndim == 1 and levels.size > 0 and levels.dtype.kind in "iuf"
    is_valid = is_vector and bool(((levels > 0) & (levels < 1)).all())
    require(is_valid, "quantiles", quantiles, "numbers strictly between 0 and 1")
    return levels.astype(np.float64)


@fill_docstring(
    if_short="nearest",
    extra_parameters=COPY_DOC + WEIGHTS_DOC,
    is_predictor=True,
)
class FairKNNRegressor(RegressorMixin, Predictor):
    """Predict a weighted mean of the targets of similar rows, with intervals.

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

    _copies_share_targets = True
    #: The time unit of each output that holds dates or durations.
    _target_time_units: TimeUnits

    def __init__(
        self,
        n_neighbors: int | str = "auto",
        *,
        radius: float | str | None = None,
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
        weights: Any = "auto",
        algorithm: str = "auto",
        leaf_size: int = 30,
        copy: bool = True,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self._store_parameters(locals())

    def _columns_to_targets(self, columns: list[Column], reset: bool) -> Array:
        """Count dates and durations in the time units of the first batch of rows."""
        if reset:
            self._target_time_units = time_units_of(columns)
            temporal_columns = [column for column in columns if column.is_temporal]
            warn_about_time_units(temporal_columns, "y")
        refuse_numbers_for_times(columns, self._target_time_units, "y")
        return columns_to_matrix(columns, self._target_time_units, "y")

    def _check_targets(self, y: Array) -> Array:
        return check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")

    @updates_state
    def fit(
        self, X: MatrixLike, y: ArrayLike, *, groups: Any = None, labels: Any = None
    ) -> Self:
        """Build the index over the training rows, and store their targets.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The targets of the rows.
        groups : array-like of shape (n_samples,), default=None
            The group of each row, such as the person that it describes. Pass this if you
            will predict for new groups. Leave-one-out then leaves out whole groups.
        labels : array-like of shape (n_samples,), default=None
            A label for each row, for ``exclude_labels`` in `sample_neighbors` and
            `kneighbors`. Predictions do not use it.

        Returns
        -------
        self : FairKNNRegressor
            The fitted regressor.
        """
        rows = validate_rows(self, unwrap_rows(X), reset=True)
        targets = self._validate_targets(rows, y, reset=True)
        codes = self._encode_new_rows(
            X, rows.shape[0], reset=True, groups=groups, labels=labels
        )
        self._build_index(Batch(self._rows_to_keep(rows), codes, targets), raw_X=X)
        return self

    @updates_state
    def partial_fit(
        self, X: MatrixLike, y: ArrayLike, *, groups: Any = None, labels: Any = None
    ) -> Self:
        """Add rows, which immediately count like the earlier rows.

        Once half of the rows have changed, an automatic radius is chosen again.
        With ``n_neighbors="auto"``, so are ``n_neighbors_`` and ``neighborhood_size_``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to add. They are copied.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The targets of the rows.
        groups : array-like of shape (n_samples,), default=None
            The group of each row, such as the person that it describes. Pass this if you
            will predict for new groups. Leave-one-out then leaves out whole groups.
        labels : array-like of shape (n_samples,), default=None
            A label for each row, for ``exclude_labels`` in `sample_neighbors` and
            `kneighbors`. Predictions do not use it.

        Returns
        -------
        self : FairKNNRegressor
            The fitted regressor.
        """
        reset = not self.__sklearn_is_fitted__()
        rows = validate_rows(self, X, reset)
        targets = self._validate_targets(rows, y, reset)
        codes = self._encode_new_rows(
            X, rows.shape[0], reset, groups=groups, labels=labels
        )
        self._add_rows(Batch(rows, codes, targets), raw_X=X)
        return self

    def _losses(self, votes: TrialVotes) -> Array:
        """Return the squared errors, with each output in units of its variance."""
        weights = self._trial_weights(votes)
        losses = np.zeros(1)
        for output in self._trial_outputs():
            targets = self._targets.column(output)
            # Scaling first keeps the squares of huge targets finite.
            targets /= np.abs(targets).max() or 1
            targets -= targets[votes.trial_rows].mean()
            targets /= targets[votes.trial_rows].std() or 1
            losses = losses + squared_errors(votes, targets, weights)
        return losses

    def _active_targets(self) -> Array:
        return self._targets.take(require_local(self._index, "A vote").active_rows())

    def _means(self, search: VoterSearch, **options: bool) -> Array:
        """Return the mean of each query's voters, of shape (n_queries, n_outputs)."""
        means = np.empty((search.n_queries, self._targets.n_outputs))
        for batch in search.batches():
            weights = self._voter_weights(batch, **options)
            means[batch.queries] = mean_targets(self._targets, batch.voters.rows, weights)
        has_no_voter = np.isnan(means[:, 0])
        if search.plan.falls_back_on_prior and has_no_voter.any():
            means[has_no_voter] = self._active_targets().mean(axis=0)
        return means

    def _nearby_errors(self, search: VoterSearch) -> NearbyErrors:
        """Return the leave-one-out errors near the queries of a search."""
        call = search.call
        index = require_local(call.index, "An interval")
        codes = index.codes_to_leave_out(self._copies_share_targets)
        # A training row that would stop a prediction must not stop the user's query.
        plan = search.plan._replace(if_short="nearest", reports_short=False)

        def predict_left_out(rows: Array) -> Array:
            left_out_search = VoterSearch(call.leaving_out(rows, codes), plan)
            return self._means(left_out_search, allow_all_zero=True)

        return NearbyErrors(call, predict_left_out)

    @overload
    def predict(
        self, X: MatrixLike | None, return_std: Literal[False] = ...
    ) -> Array: ...

    @overload
    def predict(
        self, X: MatrixLike | None, return_std: Literal[True]
    ) -> tuple[Array, Array]: ...

    @overload
    def predict(
        self, X: MatrixLike | None, return_std: bool
    ) -> Array | tuple[Array, Array]: ...

    @reads_state
    def predict(
        self, X: MatrixLike | None, return_std: bool = False
    ) -> Array | tuple[Array, Array]:
        """Predict the weighted mean of the voters' targets.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. If None, each training row is predicted from the other rows.
        return_std : bool, default=False
            Whether to return the typical size of the error too.

        Returns
        -------
        y : ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The predicted targets. A query with no neighbors gets NaN, if ``if_short`` is
            "pad" or "warn".
        std : ndarray of the same shape
            The root mean square of the leave-one-out errors of the 79 nearest training
            rows. Only returned if ``return_std`` is true.
        """
        search = self._search_voters(X)
        shape = (search.n_queries, *self._target_shape)
        means = self._means(search)
        if not return_std:
            return means.reshape(shape)
        stds = np.where(np.isnan(means), np.nan, self._nearby_errors(search).sizes())
        return means.reshape(shape), stds.reshape(shape)

    @reads_state
    def predict_quantiles(self, X: MatrixLike | None, quantiles: ArrayLike) -> Array:
        """Predict quantiles of the target, from the errors on similar training rows.

        The quantiles 0.05 and 0.95 are the ends of an interval that should hold about 90%
        of new targets. Each is the prediction, plus that quantile of the leave-one-out
        errors of the 79 nearest training rows. Quantiles beyond 1/80 and 79/80 use more
        rows. The result stays within the range of the training targets, and does not
        depend on which other quantiles you ask for.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. If None, each training row is predicted from the other rows.
        quantiles : array-like of shape (n_quantiles,)
            The quantiles to predict, each strictly between 0 and 1.

        Returns
        -------
        y : ndarray of shape (n_queries, n_quantiles)
            The predicted quantiles, with a last axis for several outputs. A query with no
            neighbors gets NaN, if ``if_short`` is "pad" or "warn".
        """
        levels = _check_quantiles(quantiles)
        search = self._search_voters(X)
        # An exact match alone would center the interval on the noise of one target.
        centers = self._means(search, exact_matches_vote_alone=False)
        result = centers[:, None] + self._nearby_errors(search).quantiles(levels)
        result = result.clip(*require_local(search.call.index, "A vote").target_range)
        return result.reshape(search.n_queries, len(levels), *self._target_shape)
