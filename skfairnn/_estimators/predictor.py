"""The base class of the classifier and the regressor.

It stores the training targets, and finds the *voters* of each query: the neighbors
whose weighted targets make the prediction. If a query has too few
voters, *padding* takes the remaining places.
"""

from __future__ import annotations

from typing import Any, Literal, overload

from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import MultiOutputMixin
from sklearn.utils.validation import check_array, check_consistent_length

from .._index.targets import Targets
from .._search.draws import Draws
from .._tables.column import Column
from .._tables.reading import read_table
from .._utils.checks import check_positive_int, is_one_of, require
from .._utils.typing import Array, Matrix
from .._voting.weights import voter_weights
from .call import QueryCall, check_result_fits
from .kneighbors import KNeighborsMixin
from .neighborhood import SelfSizingBase
from .removal import RemovalMixin
from .sampling import SamplingMixin
from .typing import MatrixLike
from .updates import reads_state
from .voters import Method, VoterSearch, VotingPlan

#: The numpydoc entry of the ``weights`` parameter, for `fill_docstring`.
WEIGHTS_DOC = """
    weights : {"uniform", "distance"} or callable, default="uniform"
        How much each voter counts: equally, by the inverse of its distance, or
        by a function that maps an array of distances to weights."""


class Predictor(
    MultiOutputMixin, SamplingMixin, KNeighborsMixin, SelfSizingBase, RemovalMixin
):
    """Base class of the estimators that predict from the targets of drawn neighbors.

    A subclass implements `_columns_to_targets`, `_check_targets` and `_losses_by_size`.
    """

    weights: Any
    #: The shape of one row's target: () for a 1-D ``y``, and otherwise (n_outputs,).
    _target_shape: tuple[int, ...]

    @property
    def _targets(self) -> Targets:
        """The targets of the stored rows, with one column for each output."""
        return self._require_local_index("A vote").targets

    def _check_parameters(self) -> None:
        """Check the shared parameters, and that ``weights`` is valid for the metric."""
        super()._check_parameters()
        weights = self.weights
        is_valid = callable(weights) or is_one_of(weights, ["uniform", "distance", None])
        require(is_valid, "weights", weights, "'uniform', 'distance' or a callable")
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

    def _keeps_empty_balls(self) -> bool:
        """Return whether a query with no neighbors has an answer that needs no voters."""
        return False

    def _plan_vote(self, call: QueryCall, min_voters: int) -> VotingPlan:
        """Return how to find the voters, at least ``min_voters`` for each query.

        A query seeks ``n_voters`` rows. If it finds fewer than ``n_required``, then
        ``if_short`` applies to it.
        """
        self._check_size_is_chosen()
        method = self._voting_method()
        if method is Method.LISTED:
            # The whole ball votes, so one row is enough.
            n_voters = 1
            n_required = 1
        elif self._is_auto:
            n_voters = self.n_neighbors_
            # An automatic radius should hold `n_voters` rows, so fewer are too few. Under
            # a radius that the user gave, one row is enough.
            radius_is_chosen = self._radius_from_parameters() is None
            n_required = n_voters if method is Method.DRAWN and radius_is_chosen else 1
            n_others = call.index.n_active - call.queries_are_training_rows
            n_required = max(min(n_required, n_others), 1)
        else:
            check_positive_int("n_neighbors", self.n_neighbors)
            n_voters = int(self.n_neighbors)
            n_required = n_voters
            check_result_fits(1, n_voters)
            if call.if_short() == "nearest":
                call.check_enough_rows(n_voters)

        return VotingPlan(
            method=method,
            n_voters=max(n_voters, min_voters),
            n_required=max(n_required, min_voters),
            if_short=call.if_short(),
            keeps_empty_balls=self._keeps_empty_balls(),
        )

    def _search_voters(self, X: MatrixLike | None) -> VoterSearch:
        """Validate the queries ``X``, and return the search for their voters."""
        call = QueryCall(self, X)
        return VoterSearch(call, self._plan_vote(call, min_voters=1))

    def _voter_weights(self, voters: Draws) -> Array:
        """Return the weight of each voter under ``weights``. Padding has the weight 0."""
        return voter_weights(voters, self.weights, self._has_signed_distances)

    def _trial_weights(self, nearest: Draws) -> Array:
        """Return the weights of the training rows' ``nearest`` rows, for leave-one-out.

        Those of an isolated row may all be 0, which must not stop the fit.
        """
        return voter_weights(
            nearest, self.weights, self._has_signed_distances, allow_all_zero=True
        )

    # The overloads tell type checkers how the result depends on `return_distance`.
    @overload
    def voters(
        self, X: MatrixLike | None, return_distance: Literal[True] = ...
    ) -> tuple[Array, Array]: ...

    @overload
    def voters(self, X: MatrixLike | None, return_distance: Literal[False]) -> Array: ...

    @overload
    def voters(
        self, X: MatrixLike | None, return_distance: bool
    ) -> Array | tuple[Array, Array]: ...

    @reads_state
    def voters(
        self, X: MatrixLike | None, return_distance: bool = True
    ) -> Array | tuple[Array, Array]:
        """Return the training rows that vote in `predict`.

        The prediction is computed from the targets of these rows, weighted by ``weights``
        and by a classifier's ``class_weight``. Equal queries always get the same voters.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. None means the training rows, none of which votes for itself.
        return_distance : bool, default=True
            Whether to return the distances too.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_voters)
            The distance to each voter. Only returned if ``return_distance`` is true.
        indices : ndarray of shape (n_queries, n_voters)
            The positions of the voters among the training rows. A query with fewer
            voters is padded with the index -1 and the distance inf.

        Notes
        -----
        Under ``n_neighbors="all"``, both results have the shape (n_queries,), and hold an
        array for each query, as the results of ``radius_neighbors`` do.
        """
        search = self._search_voters(X)
        if search.plan.method is Method.LISTED:
            distances, indices = search.as_ragged_arrays()
        else:
            distances, indices = search.as_padded_arrays()
        return (distances, indices) if return_distance else indices
