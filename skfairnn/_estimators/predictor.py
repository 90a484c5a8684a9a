"""The base class of the classifier and the regressor.

It stores the training targets, and finds the *voters* of each query: the neighbors that
are drawn for it, and whose weighted targets make the prediction. If a query has too few
voters, *padding* takes the remaining places.
"""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import MultiOutputMixin
from sklearn.utils.validation import check_array, check_consistent_length

from .._requests.request import Request
from .._tables.column import Column
from .._tables.reading import read_table
from .._utils.checks import is_one_of, require
from .._utils.typing import Array, Matrix
from .._voting.targets import Targets
from .._voting.weights import voter_weights
from .base import NeighborsBase
from .call import QueryCall
from .kneighbors import KNeighborsMixin
from .removal import RemovalMixin
from .sampling import SamplingMixin
from .short import report_short_queries
from .typing import MatrixLike

#: The numpydoc entry of the ``weights`` parameter, for `fill_docstring`.
WEIGHTS_DOC = """
    weights : {"uniform", "distance"} or callable, default="uniform"
        How much each drawn neighbor counts: equally, by the inverse of its distance, or
        by a function that maps an array of distances to weights."""

#: A predictor's automatic neighborhood has this many rows for each voter.
_AUTO_ROWS_PER_VOTER = 2


class Predictor(
    MultiOutputMixin, SamplingMixin, KNeighborsMixin, RemovalMixin, NeighborsBase
):
    """Base class of the estimators that predict from the targets of drawn neighbors.

    A subclass implements `_columns_to_targets` and `_check_targets`.
    """

    weights: Any
    #: The targets of all training rows, with one column for each output.
    _targets: Targets
    #: The shape of one row's target: () for a 1-D ``y``, and otherwise (n_outputs,).
    _target_shape: tuple[int, ...]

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

    def _auto_neighborhood_size(self, n_neighbors: int, n_rows: int) -> int:
        """Return the number of rows that ``neighborhood_size="auto"`` stands for.

        This overrides `NeighborsBase`. It is normally twice ``n_neighbors``.
        """
        if self._seeds.rules.wide_neighborhoods:
            # This saved model was fitted with a sampler's larger size. It must keep that
            # size, because an adaptive radius is computed from it at every query.
            return super()._auto_neighborhood_size(n_neighbors, n_rows)
        return _AUTO_ROWS_PER_VOTER * n_neighbors

    def _min_neighbors(self) -> int:
        """Return how many neighbors an automatic radius must give to most rows.

        This overrides `NeighborsBase`. A predictor requires none, because by default the
        nearest rows fill in if the radius holds too few.
        """
        return 0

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

    def _add_targets(self, rows: Matrix, y: ArrayLike, reset: bool) -> Array:
        """Validate the targets ``y`` of new rows, and append them to the stored targets.

        ``rows`` is used only to check the length of ``y``. ``reset`` discards the stored
        targets first. Return the new targets, with shape (n_rows, n_outputs).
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
            self._targets = Targets()
            self._target_shape = target_shape
        elif target_shape != self._target_shape:
            raise ValueError(
                f"Each row of y has shape {target_shape}, but earlier ones had "
                f"{self._target_shape}."
            )
        targets = targets.reshape(len(targets), -1)
        self._targets = self._targets.with_rows_added(targets)
        return targets

    def _neighbor_targets(self, X: MatrixLike | None) -> tuple[Array, Array, Request]:
        """Find the neighbors that vote for each query, and return their targets.

        Returns
        -------
        targets : ndarray of shape (n_queries, n_neighbors, n_outputs)
            The targets of the voters. Padding has the targets of training row 0.
        weights : ndarray of shape (n_queries, n_neighbors)
            The weight of each voter. Padding has the weight 0.
        request : Request
            The request that found the voters, which is needed to explain an empty result.
        """
        call = QueryCall(self, X)
        fill = self.if_short == "nearest"
        n_neighbors = call.check_n_neighbors(must_be_full=fill)
        request = call.make_vote_request(call.queries_with_radius(), n_neighbors)
        voters = call.vote(request, fill)
        report_short_queries(self, request, voters)
        targets = self._targets.take(voters.rows)
        weights = voter_weights(voters, self.weights, self._has_signed_distances)
        return targets, weights, request
