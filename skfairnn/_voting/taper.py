"""Tapered votes, in which the row of rank r has the weight exp(-r / h).

That is the chance that the row is the nearest one in a random subsample of the rows. So
the vote is that of bagged nearest neighbors, without their sampling noise.

A taper is named by its *size*: the number of equal voters whose mean would vary as much.
With ``q = exp(-1 / h)``, that is ``(1 + q) / (1 - q)``, or about 2h.
"""

import math

import numpy as np

from .._planning.ties import just_above
from .._utils.typing import Array

#: The voters end where the later rows would have only this share of the weight.
_NEGLIGIBLE_SHARE = 0.01
#: A tie at that end votes as a whole, up to this many voters in all.
MAX_TIED_VOTERS = 1024


def _ratio(size: int) -> float:
    """Return the weight of a rank over that of the rank before it."""
    return (size - 1) / (size + 1)


def n_tapered_voters(size: int) -> int:
    """Return the number of ranks that have any weight."""
    if size == 1:
        return 1
    return math.ceil(math.log(_NEGLIGIBLE_SHARE) / math.log(_ratio(size)))


def tapered_weights(size: int, n_ranks: int) -> Array:
    """Return the weights of the first ``n_ranks`` ranks."""
    ranks = np.arange(n_ranks)
    return np.where(ranks < n_tapered_voters(size), _ratio(size) ** ranks, 0)


class Ties:
    """The runs of equal distances among the nearest rows of each query."""

    def __init__(self, sorted_distances: Array) -> None:
        starts_run = np.ones(sorted_distances.shape, bool)
        starts_run[:, 1:] = sorted_distances[:, 1:] > just_above(sorted_distances[:, :-1])
        self._starts = np.flatnonzero(starts_run)
        self._lengths = np.diff(self._starts, append=starts_run.size)

    def average(self, values: Array) -> Array:
        """Replace the value of each row by the mean over the rows that tie with it."""
        if len(self._starts) == values.size:
            return values
        means = np.add.reduceat(values.ravel(), self._starts) / self._lengths
        return np.repeat(means, self._lengths).reshape(values.shape)
