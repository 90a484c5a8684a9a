"""The `FairKNNRegressor` estimator."""

from __future__ import annotations

from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_array

from .._index.batch import Batch
from .._search.draws import Draws
from .._tables.column import Column
from .._tables.floats import TimeUnits, columns_to_matrix, time_units_of
from .._utils.checks import require
from .._utils.typing import Array, RandomState
from .._utils.warning import warn
from .._validation.arguments import read_vector
from .._validation.fitted_inputs import unwrap_rows
from .._validation.rows import validate_rows, warn_about_time_units
from .._voting.losses import squared_errors
from .._voting.moments import (
    n_voters_for_quantiles,
    weighted_mean,
    weighted_quantiles,
    weighted_std,
)
from .._voting.weights import voter_weights
from .call import QueryCall
from .docstrings import COPY_DOC, fill_docstring
from .predictor import WEIGHTS_DOC, Predictor
from .short import ShortNeighborhoodWarning
from .typing import MatrixLike
from .updates import reads_state, updates_state
from .voters import VoterSearch


def _check_quantiles(quantiles: ArrayLike) -> Array:
    """Validate the ``quantiles`` argument, and return it as a 1-D array of floats."""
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

    #: The time unit of each output that holds dates or durations.
    _target_time_units: TimeUnits

    def __init__(
        self,
        n_neighbors: int | str = 5,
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
        weights: Any = "uniform",
        algorithm: str = "auto",
        leaf_size: int = 30,
        copy: bool = True,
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
        return columns_to_matrix(columns, self._target_time_units, "y")

    def _check_targets(self, y: Array) -> Array:
        """Check that the targets are finite numbers, and return them as float64."""
        return check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")

    @updates_state
    def fit(self, X: MatrixLike, y: ArrayLike, *, labels: Any = None) -> Self:
        """Build the index over the training rows, and store their targets.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The targets of the rows.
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
        codes = self._encode_new_rows(rows.shape[0], reset=True, labels=labels)
        self._build_index(Batch(self._own_rows(rows), codes, targets), raw_X=X)
        return self

    @updates_state
    def partial_fit(self, X: MatrixLike, y: ArrayLike, *, labels: Any = None) -> Self:
        """Add rows, which immediately count like the earlier rows.

        Once half of the rows have changed, an automatic radius is chosen again.
        With ``n_neighbors="auto"``, so are ``n_neighbors_`` and ``neighborhood_size_``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to add. They are copied.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The targets of the rows.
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
        codes = self._encode_new_rows(rows.shape[0], reset, labels=labels)
        self._add_rows(Batch(rows, codes, targets), raw_X=X)
        return self

    def _losses_by_size(self, trial_rows: Array, nearest: Draws, sizes: Array) -> Array:
        """Return the leave-one-out squared errors, for `SelfSizingBase`.

        Each output counts in units of its variance, as it does in `score`.
        """
        weights = self._trial_weights(nearest)
        losses = np.zeros((len(trial_rows), len(sizes)))
        for output in range(self._targets.n_outputs):
            targets = self._targets.column(output)
            # Scaling first keeps the squares of huge targets finite.
            targets = targets / (np.abs(targets).max() or 1)
            targets /= targets[trial_rows].std() or 1
            losses += squared_errors(
                targets[trial_rows], targets[nearest.rows], weights, sizes
            )
        return losses

    # The overloads tell type checkers how the result depends on `return_std`.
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
            Whether to return the standard deviation of the voters' targets too.

        Returns
        -------
        y : ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The predicted targets. A query with no neighbors gets NaN, if ``if_short`` is
            "pad" or "warn".
        std : ndarray of the same shape
            How far the voters' targets are spread around ``y``, under the same weights.
            It is not the standard error of ``y``, and it is too small if there are only a
            few voters. For an interval, use `predict_quantiles`. Only returned if
            ``return_std`` is true.
        """
        search = self._search_voters(X)
        means = np.empty((search.n_queries, self._targets.n_outputs))
        stds = np.empty_like(means)
        for queries, voters, _ in search.batches():
            targets = self._targets.take(voters.rows)
            weights = self._voter_weights(voters)
            means[queries] = weighted_mean(targets, weights)
            if return_std:
                stds[queries] = weighted_std(targets, weights, means[queries])

        shape = (search.n_queries, *self._target_shape)
        if return_std:
            return means.reshape(shape), stds.reshape(shape)
        return means.reshape(shape)

    @reads_state
    def predict_quantiles(self, X: MatrixLike | None, quantiles: ArrayLike) -> Array:
        """Predict quantiles of the target, from those of the voters.

        The quantiles 0.05 and 0.95 are the ends of an interval that should hold about 90%
        of new targets. That takes enough voters: at least ``2 / q - 1``, where q is the
        smallest distance of a requested quantile from 0 or 1. In this example, that is 39
        voters. If ``n_neighbors_`` is smaller, this method uses the larger number, and
        ``if_short`` applies to a query with fewer neighbors. Ask for all quantiles in one
        call. Two calls may use different voters, so a lower quantile could get a higher
        value.

        The i-th smallest of n targets stands for the quantile ``i / (n + 1)``, and other
        quantiles are interpolated. ``weights`` apply, but a voter at distance 0 gets only
        the largest weight among the other voters.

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

        Warns
        -----
        ShortNeighborhoodWarning
            If some queries have too few voters for these quantiles.
        """
        levels = _check_quantiles(quantiles)
        call = QueryCall(self, X)
        n_needed = n_voters_for_quantiles(levels)
        n_others = call.index.n_active - call.queries_are_training_rows
        plan = self._plan_vote(call, min_voters=min(n_needed, n_others))
        if plan.if_short == "warn":
            # The warning below takes its place, and names the effect on the quantiles.
            plan = plan._replace(if_short="pad")

        search = VoterSearch(call, plan)
        result = np.empty((search.n_queries, len(levels), self._targets.n_outputs))
        n_short = 0
        for queries, voters, _ in search.batches():
            targets = self._targets.take(voters.rows)
            weights = voter_weights(
                voters,
                self.weights,
                self._has_signed_distances,
                exact_matches_vote_alone=False,
            )
            result[queries] = weighted_quantiles(targets, weights, levels)
            n_voters = np.count_nonzero(weights, axis=1)
            n_short += int(np.count_nonzero(n_voters < n_needed))
        if n_short:
            remedy = "Ask for less extreme quantiles"
            if self.if_short != "nearest":
                remedy += ", or set if_short='nearest' to add the nearest rows"
            warn(
                f"These quantiles need {n_needed} voters, but {n_short} of "
                f"{search.n_queries} queries have fewer, so their intervals are too "
                f"narrow. {remedy}.",
                ShortNeighborhoodWarning,
            )
        return result.reshape(search.n_queries, len(levels), *self._target_shape)
