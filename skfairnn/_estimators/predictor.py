"""The base class of the classifier and the regressor."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, ClassVar, Literal, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import MultiOutputMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted

from .._index.batch import Batch
from .._index.index import Index, require_local
from .._index.targets import Targets
from .._planning.settings import IndexSettings
from .._tables.column import Column
from .._tables.reading import read_table
from .._utils.checks import check_positive_int, is_one_of, require
from .._utils.limits import MAX_ROWS
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from .._voting.losses import TrialVotes
from .._voting.method import Method
from .._voting.sizing import Trials
from .._voting.weights import shares_of_total, voter_weights
from ..backends._names import names_approximate_backend
from .call import QueryCall, check_result_fits
from .kneighbors import KNeighborsMixin
from .removal import RemovalMixin
from .sampling import SamplingMixin
from .sizes import VoteSizes
from .typing import MatrixLike
from .updates import reads_state
from .voter_tables import VoterTables
from .voters import VoterBatch, VoterSearch, VotingPlan

#: The numpydoc entry of the ``weights`` parameter, for `fill_docstring`.
WEIGHTS_DOC = """
    weights : {"auto", "uniform", "distance"} or callable, default="auto"
        How much each voter counts: equally, by the inverse of its distance, or by a
        function that maps an array of distances to weights. Where ``fit`` chooses the
        size and the nearest rows vote, "auto" lets the weights fall off with the rank.
        Otherwise it is "uniform"."""
#: Leave-one-out looks at no more than this many outputs.
_MAX_TRIAL_OUTPUTS = 32


class Predictor(MultiOutputMixin, SamplingMixin, KNeighborsMixin, RemovalMixin):
    """Base class of the estimators that predict from the targets of voters.

    A subclass implements `_columns_to_targets`, `_check_targets` and `_losses`.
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
    #: The shape of one row's target: () for a 1-D ``y``, and otherwise (n_outputs,).
    _target_shape: tuple[int, ...]

    @property
    def _targets(self) -> Targets:
        """The targets of the stored rows, with one column for each output."""
        return require_local(self._index, "A vote").targets

    def _check_parameters(self) -> None:
        super()._check_parameters()
        weights = self.weights
        is_named = is_one_of(weights, ["auto", "uniform", "distance", None])
        expected = "'auto', 'uniform', 'distance' or a callable"
        require(callable(weights) or is_named, "weights", weights, expected)
        if self._has_signed_distances and is_one_of(weights, ["distance"]):
            raise ValueError(
                "weights='distance' needs distances that are not negative, which "
                "metric='inner_product' does not give. Pass a callable."
            )

    def _columns_to_targets(self, columns: list[Column], reset: bool) -> Array:
        """Convert the columns of ``y`` to an array of shape (n_rows, n_outputs).

        The columns have no missing values. ``reset`` is true for the first batch of rows.
        """
        raise NotImplementedError

    def _check_targets(self, y: Array) -> Array:
        """Run the checks that are specific to this kind of target, and return ``y``."""
        raise NotImplementedError

    def _read_targets(self, y: Any, reset: bool) -> Any:
        """Convert the user's ``y`` to an array, and refuse missing values.

        Input that is sparse, empty or not a table is returned unchanged, so that
        scikit-learn's validation refuses it with its usual message.
        """
        if sparse.issparse(y):
            return y
        table = read_table(y)
        if not table.columns or table.shape[0] == 0:
            return y
        for column in table.columns:
            column.check_no_missing("y", "value, such as NaN", "Drop such rows.")
        return self._columns_to_targets(table.columns, reset).reshape(table.shape)

    def _validate_targets(self, rows: Matrix, y: ArrayLike, reset: bool) -> Array:
        """Check the targets of new rows, and return a copy of shape (n_rows, n_outputs).

        ``reset`` is true for the first batch of rows, whose shape is recorded.
        """
        if y is None:
            raise ValueError(
                f"This {type(self).__name__} estimator requires y to be passed, but the "
                "target y is None."
            )
        targets = self._read_targets(y, reset)
        targets = check_array(
            targets, ensure_2d=False, dtype=None, input_name="y", estimator=self
        )
        check_consistent_length(rows, targets)
        targets = self._check_targets(targets)

        target_shape = targets.shape[1:]
        if reset:
            self._target_shape = target_shape
        elif target_shape != self._target_shape:
            raise ValueError(
                f"Each row of y has shape {target_shape}, but earlier ones had "
                f"{self._target_shape}."
            )
        return targets.reshape(len(targets), -1).copy()

    # Choosing the size

    def _sizes(self) -> VoteSizes:
        if self.__sklearn_is_fitted__():  # The index ignores parameters set since.
            settings = self._index.settings
            names_index = settings.prefers_lsh or names_approximate_backend(
                settings.backend
            )
            names_strategy = not settings.votes_by_priority
        else:
            names_index = self._prefers_lsh or names_approximate_backend(self.backend)
            names_strategy = self.strategy != "auto"
        return VoteSizes(
            **vars(super()._sizes()),
            has_auto_weights=is_one_of(self.weights, ["auto"]),
            names_index=names_index,
            names_strategy=names_strategy,
        )

    def _fitted_sizes(self) -> VoteSizes:
        """Return the sizes, unless they need a choice that ``fit`` did not make."""
        sizes = self._sizes()
        if sizes.is_left_to_fit and sizes.chosen_size is None:
            raise NotFittedError(
                f"n_neighbors={self.n_neighbors!r} chooses the size of the neighborhood "
                f"in fit, but the parameters of this {type(self).__name__} were "
                "different then. Call fit again."
            )
        return sizes

    @property
    def n_neighbors_(self) -> Any:
        """The number of voters that a query looks for, or "all"."""
        check_is_fitted(self)
        if not self._sizes().is_auto:
            return self.n_neighbors
        return self._fitted_sizes().n_auto_voters(self._index.n_active)

    @property
    def neighborhood_size_(self) -> int | None:
        """The number of rows in a neighborhood, or None if the radius is given."""
        check_is_fitted(self)
        sizes = self._fitted_sizes()
        if sizes.given_radius is not None:
            return None
        return sizes.ball_size(self._index.n_active)

    def _index_settings(self, X: Matrix, raw_X: Any) -> IndexSettings:
        settings = super()._index_settings(X, raw_X)
        backend_is_free = settings.backend == "auto" and not settings.prefers_lsh
        if backend_is_free and self._sizes().method() is not Method.DRAWN:
            # To the planner, endless draws mean that whole balls are listed.
            return replace(settings, recall=1.0, n_draws=MAX_ROWS)
        return settings

    def _create_index(self, batch: Batch, settings: IndexSettings) -> Index:
        index = Index.build(batch, settings)
        self._index = index  # Leave-one-out reads the targets from it.
        return self._choose_neighborhood(index) if self._sizes().is_left_to_fit else index

    def _choose_size(self, index: Index, workers: Workers) -> None:
        """Choose the size and the prior's weight by leave-one-out, if they are free."""
        self._chosen_size = None
        sizes = self._sizes()
        if not sizes.is_left_to_fit:
            return
        codes = index.codes_to_leave_out(self._copies_share_targets)
        trials = Trials(index, workers, self._row_importance(), codes)
        size, best_prior = trials.choose_size(self._losses, sizes.may_taper)
        self._chosen_size = size
        self._prior_weight = float(self._prior_weights_to_try(size)[best_prior])

    def _prior_weights_to_try(self, size: int) -> Array:
        """Return the weights of the prior that leave-one-out compares at this size."""
        return np.zeros(1)

    def _losses(self, votes: TrialVotes) -> Array:
        """Return the loss for each trial row, size and weight of the prior."""
        raise NotImplementedError

    def _row_importance(self) -> Array | None:
        """Return how much the loss of each training row counts. None means equally."""
        return None

    # Voting

    def _keeps_empty_balls(self) -> bool:
        """Return whether a query with no neighbors has an answer that needs no voters."""
        return False

    def _plan_vote(self, call: QueryCall) -> VotingPlan:
        """Return how to find the voters of the queries of a call."""
        sizes = self._fitted_sizes()
        method = sizes.method()
        n_voters = 1
        n_required = 1
        if sizes.is_auto:
            n_voters = sizes.n_auto_voters(call.index.n_active)
            # An automatic radius should hold `n_voters` rows, so fewer are too few. Under
            # a radius that the user gave, one row is enough.
            radius_is_chosen = sizes.given_radius is None
            if method is Method.DRAWN and radius_is_chosen and not sizes.names_index:
                n_others = call.index.n_active - call.queries_are_training_rows
                n_required = max(min(n_voters, n_others), 1)
        elif method is Method.DRAWN:
            check_positive_int("n_neighbors", self.n_neighbors)
            n_voters = int(self.n_neighbors)
            n_required = n_voters
            check_result_fits(1, n_voters)
            if call.if_short() == "nearest":
                call.check_enough_rows(n_voters)

        can_miss_rows = method is Method.DRAWN and not self.backend_._is_exact
        return VotingPlan(
            method=method,
            n_voters=n_voters,
            n_required=n_required,
            if_short=call.if_short(),
            keeps_empty_balls=self._keeps_empty_balls(),
            replace=sizes.draws_with_replacement,
            uses_index_alone=can_miss_rows and sizes.names_index,
            taper_size=sizes.chosen_size or 1,
        )

    def _search_voters(self, X: MatrixLike | None) -> VoterSearch:
        call = QueryCall(self, X)
        return VoterSearch(call, self._plan_vote(call))

    def _voter_weights(self, batch: VoterBatch, **options: bool) -> Array:
        """Return the weight of each voter. The options are those of `voter_weights`."""
        if batch.tapered_weights is not None:
            return batch.tapered_weights
        is_signed = self._has_signed_distances
        return voter_weights(batch.voters, self.weights, is_signed, **options)

    def _trial_weights(self, votes: TrialVotes) -> Array:
        """Return the weights that the distances give in leave-one-out.

        Those of an isolated row may all be 0, which must not stop the fit.
        """
        is_signed = self._has_signed_distances
        return voter_weights(votes.nearest, self.weights, is_signed, allow_all_zero=True)

    def _trial_outputs(self) -> range:
        """Return the evenly spaced outputs by which leave-one-out judges a size."""
        n_outputs = self._targets.n_outputs
        return range(0, n_outputs, math.ceil(n_outputs / _MAX_TRIAL_OUTPUTS))

    def _shares_of_voters(self, batch: VoterBatch) -> Array:
        """Return each voter's share of its query's vote."""
        return shares_of_total(self._voter_weights(batch))

    @overload
    def voters(
        self,
        X: MatrixLike | None,
        return_distance: Literal[True] = ...,
        *,
        return_weights: Literal[False] = ...,
    ) -> tuple[Array, Array]: ...

    @overload
    def voters(
        self,
        X: MatrixLike | None,
        return_distance: Literal[False],
        *,
        return_weights: Literal[False] = ...,
    ) -> Array: ...

    @overload
    def voters(
        self,
        X: MatrixLike | None,
        return_distance: bool = ...,
        *,
        return_weights: bool = ...,
    ) -> Any: ...

    @reads_state
    def voters(
        self,
        X: MatrixLike | None,
        return_distance: bool = True,
        *,
        return_weights: bool = False,
    ) -> Any:
        """Return the training rows that vote in `predict`.

        Equal queries always get the same voters.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. None means the training rows, none of which votes for itself.
        return_distance : bool, default=True
            Whether to return the distances too.
        return_weights : bool, default=False
            Whether to return the weights too.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_voters)
            The distance to each voter. Only returned if ``return_distance`` is true.
        indices : ndarray of shape (n_queries, n_voters)
            The indices of the voters among the training rows. A query with fewer voters
            than others is padded with the index -1, the distance inf and the weight 0.
        weights : ndarray of shape (n_queries, n_voters)
            Each voter's share of the vote, so those of a query add up to 1. They include
            a classifier's ``class_weight``, which adds a last axis if there are several
            outputs. Only returned if ``return_weights`` is true.

        Notes
        -----
        Under ``n_neighbors="all"``, each result has the shape (n_queries,), and holds an
        array for each query, as the results of ``radius_neighbors`` do.
        """
        search = self._search_voters(X)
        tables = VoterTables(search.n_queries, search.plan)
        for batch in search.batches():
            indices = search.call.index.indices_of(batch.voters.rows)
            shares = self._shares_of_voters(batch) if return_weights else None
            tables.add(batch.queries, batch.voters.distances, indices, shares)
        distances, indices, *weights = tables.arrays()
        results = (
            (distances, indices, *weights) if return_distance else (indices, *weights)
        )
        return results if len(results) > 1 else indices
