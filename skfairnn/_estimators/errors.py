"""Measure a regressor's uncertainty by its leave-one-out errors near each query."""

from collections.abc import Callable, Iterator

import numpy as np

from .._index.index import require_local
from .._utils.limits import MAX_BLOCK_VALUES
from .._utils.typing import Array
from .._voting.moments import quantiles_of, root_mean_squares
from .call import QueryCall

#: The errors of this many rows are used. The quantile 0.05 is then the fourth of them.
_N_NEARBY_ROWS = 79
#: A quantile that is too extreme for so many errors gets this many times as many.
_GROWTH_FOR_EXTREMES = 4


class NearbyErrors:
    """The errors of the training rows nearest to the queries of one call.

    ``predict_left_out(rows)`` predicts the training rows at these positions from the
    others. Only the rows that some query needs are predicted, and each only once.
    """

    def __init__(
        self, call: QueryCall, predict_left_out: Callable[[Array], Array]
    ) -> None:
        self._call = call
        self._index = require_local(call.index, "An interval")
        self._predict_left_out = predict_left_out
        n_rows = self._index.n_rows
        # The last entry is for the padding -1.
        self._errors = np.empty((n_rows + 1, self._index.targets.n_outputs))
        self._errors[-1] = np.nan
        self._is_known = np.zeros(n_rows + 1, bool)
        self._is_known[-1] = True

    def _errors_of(self, rows: Array) -> Array:
        new_rows = np.unique(rows[~self._is_known[rows]])
        if len(new_rows):
            targets = self._index.targets.take(new_rows)
            self._errors[new_rows] = targets - self._predict_left_out(new_rows)
            self._is_known[new_rows] = True
        return self._errors[rows]

    def _blocks(self, n_nearby: int, n_results: int = 1) -> Iterator[Array]:
        """Yield the errors near consecutive blocks of the queries."""
        call = self._call
        request = call.make_vote_request(call.queries, n_nearby, nearest=True)
        values_per_query = max(n_nearby, n_results) * self._errors.shape[1]
        block_size = max(MAX_BLOCK_VALUES // values_per_query, 1)
        for start in range(0, len(call.queries), block_size):
            nearest = self._index.nearest(request[start : start + block_size])
            yield self._errors_of(nearest.rows)

    def sizes(self) -> Array:
        """Return the root mean square of the errors, of shape (n_queries, n_outputs)."""
        return np.concatenate([*map(root_mean_squares, self._blocks(_N_NEARBY_ROWS))])

    def quantiles(self, levels: Array, n_nearby: int = _N_NEARBY_ROWS) -> Array:
        """Return quantiles of the errors, of shape (n_queries, n_levels, n_outputs).

        A quantile is infinite if even all the training rows are too few for it.
        """
        most_extreme = 1 / (n_nearby + 1)
        ends = [most_extreme, 1 - most_extreme]
        blocks = self._blocks(n_nearby, len(levels))
        with_ends = np.append(levels, ends)
        result = np.concatenate([quantiles_of(errors, with_ends) for errors in blocks])
        quantiles, lowest, highest = np.split(result, [-2, -1], axis=1)

        is_extreme = np.round(np.minimum(levels, 1 - levels) / most_extreme, 9) < 1
        if is_extreme.any() and n_nearby < self._index.n_active:
            n_wider = _GROWTH_FOR_EXTREMES * (n_nearby + 1) - 1
            extremes = self.quantiles(levels[is_extreme], n_wider)
            # Farther rows can have smaller errors, but quantiles must not cross.
            quantiles[:, is_extreme] = np.where(
                levels[is_extreme, None] < 0.5,
                np.minimum(extremes, lowest),
                np.maximum(extremes, highest),
            )
        return quantiles
