"""Decide how large a predictor's neighborhood is, and how many of its rows vote.

If ``n_neighbors`` is "auto" or "all", and neither a size nor a radius is given, the size
of the neighborhood is chosen by leave-one-out on the training rows. That size, and any
automatic radius, are chosen again once half of the rows have changed.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._index.batch import Batch
from .._index.index import Index
from .._planning.settings import IndexSettings
from .._search.draws import Draws
from .._utils.checks import is_one_of
from .._utils.limits import MAX_ROWS
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from .._voting.sizing import Trials
from .base import DEFAULT_N_NEIGHBORS, NeighborsBase
from .voters import Method

#: Under ``n_neighbors="auto"``, a neighborhood of up to this many rows votes as a whole.
#: From a larger one, this many voters are drawn.
MAX_AUTO_VOTERS = 256
#: With a fixed number of voters, an automatic neighborhood has this many rows for each.
_AUTO_ROWS_PER_VOTER = 2


class SelfSizingBase(NeighborsBase):
    """Base class of the predictors, which adapts their neighborhood to the rows.

    A subclass implements `_losses_by_size`, and may override `_row_importance`.
    """

    _n_neighbors_choices = ("auto", "all")

    def _losses_by_size(self, trial_rows: Array, nearest: Draws, sizes: Array) -> Array:
        """Return the loss of predicting training rows from their ``nearest`` other rows.

        The result has a row for each of ``trial_rows``, and a column for each number of
        neighbors in ``sizes``.
        """
        raise NotImplementedError

    def _row_importance(self) -> Array | None:
        """Return how much the loss of each training row counts. None means equally."""
        return None

    # The sizes in use

    @property
    def n_neighbors_(self) -> Any:
        """The largest number of voters for a query, or "all"."""
        check_is_fitted(self)
        if self._is_auto:
            self._check_size_is_chosen()
            return max(min(self._expected_n_neighbors(), self._index.n_active), 1)
        return self.n_neighbors

    @property
    def neighborhood_size_(self) -> int | None:
        """The number of rows in a neighborhood, or None if the radius is given."""
        check_is_fitted(self)
        if self._radius_from_parameters() is not None:
            return None
        self._check_size_is_chosen()
        return self._neighborhood_size(self._index.n_active)

    @property
    def _is_auto(self) -> bool:
        """Whether the number of voters is left to the estimator."""
        return is_one_of(self.n_neighbors, ["auto"])

    @property
    def _chooses_size(self) -> bool:
        """Whether the size of the neighborhood is left to leave-one-out."""
        return (
            is_one_of(self.n_neighbors, self._n_neighbors_choices)
            and self.neighborhood_size == "auto"
            and self._radius_from_parameters() is None
        )

    def _check_size_is_chosen(self) -> None:
        """Raise an error if the parameters ask for a size that ``fit`` did not choose."""
        if self._chooses_size and self._chosen_size is None:
            raise NotFittedError(
                f"n_neighbors={self.n_neighbors!r} chooses the size of the neighborhood "
                f"in fit, but the parameters of this {type(self).__name__} were "
                "different then. Call fit again."
            )

    def _voting_method(self) -> Method:
        """Return how the voters are found."""
        if is_one_of(self.n_neighbors, ["all"]):
            return Method.LISTED
        if not self._is_auto or self._radius_from_parameters() is not None:
            return Method.DRAWN
        size = self._neighborhood_size(n_rows=MAX_ROWS)
        return Method.NEAREST if size <= MAX_AUTO_VOTERS else Method.DRAWN

    # These override `NeighborsBase`.

    def _default_n_neighbors(self) -> Any:
        """Return how many neighbors a query method returns if its caller does not say."""
        if self._is_auto:
            return self.n_neighbors_
        if is_one_of(self.n_neighbors, ["all"]):
            return DEFAULT_N_NEIGHBORS
        return self.n_neighbors

    def _expected_n_neighbors(self) -> int:
        """Return the number of voters for each query that the index is planned for."""
        if not self._is_auto:
            return super()._expected_n_neighbors()
        if self._radius_from_parameters() is not None:
            return MAX_AUTO_VOTERS
        if self.neighborhood_size != "auto":
            return min(int(self.neighborhood_size), MAX_AUTO_VOTERS)
        return min(self._chosen_size or DEFAULT_N_NEIGHBORS, MAX_AUTO_VOTERS)

    def _auto_neighborhood_size(self, n_neighbors: int, n_rows: int) -> int:
        """Return the number of rows that ``neighborhood_size="auto"`` stands for."""
        return _AUTO_ROWS_PER_VOTER * n_neighbors

    def _landmark_rate(self) -> float:
        """Return 0 unless the voters are drawn, since the others are found exactly."""
        return super()._landmark_rate() if self._voting_method() is Method.DRAWN else 0.0

    def _fills_short_balls(self) -> bool:
        """Return whether the voters are drawn, and topped up with the nearest rows."""
        return self._voting_method() is Method.DRAWN and super()._fills_short_balls()

    def _index_settings(self, X: Matrix, raw_X: Any) -> IndexSettings:
        """Return the settings of the index, planned for exact queries if votes are so."""
        settings = super()._index_settings(X, raw_X)
        backend_is_free = settings.backend == "auto" and not settings.prefers_lsh
        if backend_is_free and self._voting_method() is not Method.DRAWN:
            # To the planner, endless draws mean that whole balls are listed.
            return replace(settings, recall=1.0, n_draws=MAX_ROWS)
        return settings

    def _create_index(self, batch: Batch, settings: IndexSettings) -> Index:
        """Return an index of the rows, for a neighborhood of the size in use."""
        index = Index.build(batch, settings)
        self._index = index  # Leave-one-out reads the targets from it.
        return self._choose_neighborhood(index) if self._chooses_size else index

    def _choose_size(self, index: Index, workers: Workers) -> int | None:
        """Return the size with the least leave-one-out loss, if the size is free."""
        if not self._chooses_size:
            return None
        trials = Trials(index, workers, self._row_importance())
        return trials.choose_size(self._losses_by_size)
