"""The rows that queries were given."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import fast_full
from .._utils.typing import Array


class Draws(NamedTuple):
    """Rows for each query, in order of ``times``; -1, inf and inf where there is none."""

    rows: Array
    distances: Array
    times: Array

    def reorder(self, order: Array) -> "Draws":
        """Keep the columns ``order[i]`` of each query ``i``."""
        return Draws(*(np.take_along_axis(array, order, axis=1) for array in self))

    def short_queries(self) -> Array:
        """The numbers of the queries that have fewer rows than were wanted."""
        return (self.rows[:, -1] < 0).nonzero()[0]

    def put(self, where: Any, other: "Draws") -> None:
        for array, values in zip(self, other, strict=True):
            array[where] = values


def padded_draws(n_queries: int, size: int) -> Draws:
    shape = n_queries, size
    return Draws(
        fast_full(shape, -1, np.intp), fast_full(shape, np.inf), fast_full(shape, np.inf)
    )


def empty_draws(n_queries: int, size: int) -> Draws:
    shape = n_queries, size
    return Draws(np.empty(shape, np.intp), np.empty(shape), np.empty(shape))
