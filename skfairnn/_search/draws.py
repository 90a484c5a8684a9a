"""The result of a search: a fixed number of rows for each query."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import fast_full
from .._utils.typing import Array


class Draws(NamedTuple):
    """The rows found for each query, in three arrays of shape (n_queries, n_draws).

    Padding comes last, with -1 in ``rows`` and inf in ``distances`` and ``times``.
    """

    rows: Array
    distances: Array
    #: The numbers by which the results of several searches are merged: the lowest win. In
    #: a random sample they are arrival times (under weights, their logarithms), and have
    #: no meaning unless the request asked for them. In a vote they are priorities, and
    #: for the nearest rows, priorities that only break ties in distance.
    times: Array

    def reorder(self, order: Array) -> "Draws":
        """Return new draws whose entry ``[i, j]`` is entry ``[i, order[i, j]]`` of these.

        ``order`` may have fewer columns than the draws, which drops the other entries.
        """
        # Flat positions serve all three arrays, several times faster than 2-D indexing.
        n_queries, n_draws = self.rows.shape
        positions = order + n_draws * np.arange(n_queries)[:, None]
        return Draws(
            rows=self.rows.take(positions),
            distances=self.distances.take(positions),
            times=self.times.take(positions),
        )

    def short_queries(self) -> Array:
        """Return the indices of the queries that have fewer than ``n_draws`` rows."""
        (queries,) = (self.rows[:, -1] < 0).nonzero()
        return queries

    def put(self, index: Any, other: "Draws") -> None:
        """Overwrite the results of the queries that ``index`` selects, in place."""
        self.rows[index] = other.rows
        self.distances[index] = other.distances
        self.times[index] = other.times


def padded_draws(n_queries: int, n_draws: int) -> Draws:
    """Return draws that hold only padding, so that no query has a row yet."""
    shape = (n_queries, n_draws)
    return Draws(
        rows=fast_full(shape, -1, np.intp),
        distances=fast_full(shape, np.inf),
        times=fast_full(shape, np.inf),
    )


def empty_draws(n_queries: int, n_draws: int) -> Draws:
    """Return uninitialized draws, for a kernel that writes every entry."""
    shape = (n_queries, n_draws)
    return Draws(
        rows=np.empty(shape, np.intp),
        distances=np.empty(shape),
        times=np.empty(shape),
    )
