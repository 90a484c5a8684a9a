"""The result of a search: a fixed number of rows for each query."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import fast_full
from .._utils.typing import Array


class Draws(NamedTuple):
    """The rows found for each query, in three arrays of shape (n_queries, n_draws).

    A query that has fewer than ``n_draws`` rows is padded at the end, with -1 in ``rows``
    and inf in ``distances`` and ``times``.
    """

    #: The indices of the training rows.
    rows: Array
    #: The distance from the query to each row.
    distances: Array
    #: The random numbers that order the rows of a query: the arrival times of fresh
    #: draws, or the priorities of voters. For nearest rows they only break ties.
    times: Array

    def reorder(self, order: Array) -> "Draws":
        """Return new draws that have the columns ``order[i]`` of each query ``i``."""
        return Draws(
            rows=np.take_along_axis(self.rows, order, axis=1),
            distances=np.take_along_axis(self.distances, order, axis=1),
            times=np.take_along_axis(self.times, order, axis=1),
        )

    def short_queries(self) -> Array:
        """Return the indices of the queries that have fewer than ``n_draws`` rows."""
        (queries,) = (self.rows[:, -1] < 0).nonzero()
        return queries

    def put(self, index: Any, other: "Draws") -> None:
        """Copy ``other`` into these draws, in place, at the NumPy index ``index``."""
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
