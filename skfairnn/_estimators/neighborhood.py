"""Decide how large a predictor's neighborhood is, and how many of its rows vote.

If ``n_neighbors`` is "auto" or "all", and neither a size nor a radius is given, the size
of the neighborhood is chosen by leave-one-out on the training rows. That size, and any
automatic radius, are chosen again once half of the rows have changed.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._index.batch import Batch
from .._index.index import Index
from .._planning.settings import IndexSettings
from .._utils.checks import is_one_of
from .._utils.limits import MAX_ROWS
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from .._voting.losses import TrialVotes
from .._voting.sizing import MAX_AUTO_VOTERS, Trials
from .._voting.taper import n_tapered_voters
from ..backends._names import names_approximate_backend
from .base import DEFAULT_N_NEIGHBORS, NeighborsBase
from .voters import Method

#: With a fixed number of voters, an automatic neighborhood has this many rows for each.
_AUTO_ROWS_PER_VOTER = 2
#: Under "auto", a large ball reaches this many landmarks, so its size varies by a sixth.
_LANDMARKS_FOR_AUTO_VOTERS = 32


class SelfSizingBase(NeighborsBase):
    """Base class of the predictors, which adapts their neighborhood to the rows.

    A subclass implements `_losses`, and may override `_row_importance`.
    """

    _n_neighbors_choices = ("auto", "all")
    #: Whether rows must have the same targets, besides features, to be copies.
    _copies_share_targets: ClassVar[bool]
    # A pipeline that routes groups to a splitter then leaves them out here too.
    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__partial_fit: ClassVar = {"groups": True}

    weights: Any
    #: The share of each vote that goes to the prior, if leave-one-out chose one.
    _prior_weight: float = 0.0

    def _prior_weights_to_try(self, size: int) -> Array:
        """Return the weights of the prior that leave-one-out compares at this size."""
        return np.zeros(1)

    def _losses(self, votes: TrialVotes) -> Array:
        """Return the loss for each trial row, size and weight of the prior."""
        raise NotImplementedError

    def _row_importance(self) -> Array | None:
        """Return how much the loss of each training row counts. None means equally."""
        return None

    # The sizes in use

    @property
    def n_neighbors_(self) -> Any:
        """The number of voters that a query looks for, or "all"."""
        check_is_fitted(self)
        if not self._is_auto:
            return self.n_neighbors
        self._check_size_is_chosen()
        if self._draws_with_replacement:
            return MAX_AUTO_VOTERS
        n_voters = self._expected_n_neighbors()
        if self._voting_method() is Method.TAPERED:
            n_voters = n_tapered_voters(n_voters)
        return max(min(n_voters, self._index.n_active), 1)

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

    @property
    def _names_index(self) -> bool:
        """Whether the user has set a parameter that only matters to drawn voters."""
        if self.__sklearn_is_fitted__():  # The parameters may have been set since.
            settings = self._index.settings
            return settings.prefers_lsh or names_approximate_backend(settings.backend)
        return self._prefers_lsh or names_approximate_backend(self.backend)

    @property
    def _draws_with_replacement(self) -> bool:
        """Whether "auto" voters come from a named strategy.

        Without replacement, any strategy would return all of a small ball.
        """
        return self._is_auto and not self._index.settings.votes_by_priority

    @property
    def _may_taper(self) -> bool:
        """Whether the votes are tapered, provided that the chosen size is small."""
        has_auto_weights = is_one_of(self.weights, ["auto"])
        is_free = self._is_auto and self._chooses_size and not self._names_index
        return has_auto_weights and is_free

    def _voting_method(self) -> Method:
        """Return how the voters are found."""
        if is_one_of(self.n_neighbors, ["all"]):
            return Method.LISTED
        has_radius = self._radius_from_parameters() is not None
        if not self._is_auto or has_radius or self._names_index:
            return Method.DRAWN
        if self._neighborhood_size(n_rows=MAX_ROWS) > MAX_AUTO_VOTERS:
            return Method.DRAWN
        return Method.TAPERED if self._may_taper else Method.NEAREST

    # These override `NeighborsBase`.

    def _default_n_neighbors(self) -> Any:
        """Return how many neighbors a query method returns if its caller does not say."""
        if is_one_of(self.n_neighbors, self._n_neighbors_choices):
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

    def _min_landmarks(self) -> int:
        return _LANDMARKS_FOR_AUTO_VOTERS if self._is_auto else super()._min_landmarks()

    def _landmark_rate(self) -> float:
        """Return 0 unless the voters are drawn, since the others are found exactly."""
        return super()._landmark_rate() if self._voting_method() is Method.DRAWN else 0.0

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

    def _choose_size(self, index: Index, workers: Workers) -> None:
        """Choose the size and the prior's weight by leave-one-out, if they are free."""
        self._chosen_size = None
        if not self._chooses_size:
            return
        codes = index.codes_to_leave_out(self._copies_share_targets)
        trials = Trials(index, workers, self._row_importance(), codes)
        self._chosen_size, best_prior = trials.choose_size(self._losses, self._may_taper)
        self._prior_weight = float(
            self._prior_weights_to_try(self._chosen_size)[best_prior]
        )
