"""What the classifier and the regressor share: targets, and weighted neighbors."""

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
from .._validation.rows import validate_rows
from .._voting.targets import Targets
from .._voting.weights import voter_weights
from .base import NeighborsBase
from .call import Call
from .kneighbors import KNeighborsMixin
from .removal import RemovalMixin
from .sampling import SamplingMixin
from .short import report_short

WEIGHTS_DOC = """
    weights : {"uniform", "distance"} or callable, default="uniform"
        How much each drawn neighbor counts: equally, by one over its distance, or by a
        function that maps an array of distances to weights."""


class Predictor(
    MultiOutputMixin, SamplingMixin, KNeighborsMixin, RemovalMixin, NeighborsBase
):
    weights: Any
    _targets: Targets

    def _check_parameters(self) -> None:
        super()._check_parameters()
        weights = self.weights
        valid = callable(weights) or is_one_of(weights, ["uniform", "distance", None])
        require(valid, "weights", weights, "'uniform', 'distance' or a callable")
        if self._signed and is_one_of(weights, ["distance"]):
            raise ValueError(
                "weights='distance' needs distances that are not negative, which "
                "metric='inner_product' does not give. Pass a callable."
            )

    def _automatic_size(self, n_neighbors: int, n_rows: int) -> int:
        if self._seeds.rules.wide_neighborhoods:  # an adaptive radius asks at every query
            return super()._automatic_size(n_neighbors, n_rows)
        return 2 * n_neighbors

    def _least_neighbors(self) -> int:
        return 0  # short balls are filled

    def _as_targets(self, columns: list[Column], reset: bool) -> Array:
        """A table of this kind of target, from columns that have no gaps."""
        raise NotImplementedError

    def _read_targets(self, y: Any, reset: bool) -> Any:
        """What is no table comes back as it is, for scikit-learn to refuse."""
        if sparse.issparse(y):
            return y
        table = read_table(y)
        if not (table.columns and table.shape[0]):
            return y
        for column in table.columns:
            column.check_no_missing("y", "value, such as NaN", "Drop such rows.")
        return self._as_targets(table.columns, reset).reshape(table.shape)

    def _check_targets(self, y: Array) -> Array:
        """Check what is particular to this kind of target."""
        raise NotImplementedError

    def _learn(self, X: ArrayLike, y: ArrayLike, reset: bool) -> tuple[Matrix, Array]:
        """Check the rows and targets, and keep the targets. Return both, as tables."""
        rows = validate_rows(self, X, reset)
        if y is None:
            raise ValueError(
                f"This {type(self).__name__} estimator requires y to be passed, but the "
                "target y is None."
            )
        targets = check_array(
            self._read_targets(y, reset),
            ensure_2d=False,
            dtype=None,
            input_name="y",
            estimator=self,
        )
        check_consistent_length(rows, targets)
        targets = self._check_targets(targets)
        if reset:
            self._targets, self._target_shape = Targets(), targets.shape[1:]
        elif targets.shape[1:] != self._target_shape:
            raise ValueError(
                f"Each row of y has shape {targets.shape[1:]}, but earlier ones had "
                f"{self._target_shape}."
            )
        targets = targets.reshape(len(targets), -1)
        self._targets = self._targets.with_rows_added(targets)
        return rows, targets

    def _neighbor_targets(self, X: ArrayLike | None) -> tuple[Array, Array, Request]:
        """The targets of each query's neighbors, and their weights; 0 for padding."""
        call, fill = Call(self, X), self.if_short == "nearest"
        size = call.check_n_neighbors(full=fill)
        request = call.make_vote_request(call.queries_with_radius(), size)
        draws = call.vote(request, fill)
        report_short(self, request, draws)
        return (
            self._targets.take(draws.rows),
            voter_weights(draws, self.weights, self._signed),
            request,
        )
