"""What a count needs to know of a query's draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._search.draws import Draws
from .._utils.typing import Array


class Arrivals(NamedTuple):
    """For each query, how many distinct neighbors had arrived by some time."""

    n_found: Array
    #: The arrival time of the last draw. By an infinite time, all have arrived.
    last_time: Array

    @classmethod
    def from_draws(cls, draws: Draws) -> "Arrivals":
        """Reduce timed draws without replacement."""
        return cls(np.sum(draws.rows >= 0, axis=1), draws.times[:, -1].copy())

    @classmethod
    def from_counts(cls, counts: Array) -> "Arrivals":
        """Return the arrivals of all the neighbors."""
        return cls(counts, np.full(len(counts), np.inf))

    @classmethod
    def concatenate(cls, blocks: Sequence["Arrivals"]) -> "Arrivals":
        """Join the arrivals of consecutive blocks of queries."""
        return cls(*map(np.concatenate, zip(*blocks, strict=True)))

    @property
    def is_exact(self) -> Array:
        """Whether ``n_found`` is the query's number of neighbors."""
        return np.isinf(self.last_time)

    def put(self, queries: Array, other: "Arrivals") -> None:
        """Overwrite the entries of these queries."""
        self.n_found[queries] = other.n_found
        self.last_time[queries] = other.last_time
