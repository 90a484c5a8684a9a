"""Rejection sampling with an estimate of each degree (section 3.3 of the paper)."""

import math
from typing import Any, NamedTuple

from .._compiled.random import random_below
from .._search.block import Search
from .._search.sets import SetFamily
from .._utils.checks import is_number, require
from .._utils.typing import Array
from ._base import BaseStrategy
from ._rejection import count_tries_until_hit, draw_by_rejection
from ._task import DrawTask

#: At this ``epsilon``, one estimate already takes up to a million tries for each set.
_MIN_EPSILON = 0.001


class _EstimateRule(NamedTuple):
    """The rule that accepts a neighbor with the chance ``1 / estimated_degree``."""

    #: An estimate tries random sets until this many tries have held the neighbor.
    n_hits: int

    def accepts(
        self, family: SetFamily, set_ids: Array, element: int, rng: Array
    ) -> bool:
        """Accept with the chance ``n_tries / (n_sets * n_hits)``, at most 1."""
        # At this many tries the chance is 1, so further tries would change nothing.
        # A search that runs out of tries leaves `n_tries` above it, which accepts.
        max_tries = len(set_ids) * self.n_hits
        n_tries = 0
        for _ in range(self.n_hits):
            n_tries_left = max_tries - n_tries
            n_tries += count_tries_until_hit(family, set_ids, element, rng, n_tries_left)
        return random_below(rng, max_tries) < n_tries


class EstimatedDegree(BaseStrategy):
    """Nearly uniform, independent draws, from an estimate of each row's degree.

    The backend selects ``g`` sets of candidate rows for a query, such as its LSH buckets.
    The degree of a row is the number of these sets that hold it. For each neighbor that
    is picked from a set, random sets are tried until ``h = 1 / epsilon**2`` tries have
    held it. If that takes ``i`` tries, the degree is about ``g * h / i``. The neighbor is
    kept with a probability of one over this estimate (section 3.3 of Aumüller et al.,
    2022). `ApproxDegree` gives the same guarantee, and is faster.

    Parameters
    ----------
    epsilon : float, default=0.1
        The probability of each neighbor is within a factor ``1 + epsilon`` of uniform.
        The smallest allowed value is 0.001, which takes a million tries for each set.
    """

    name = "estimated_degree"

    def __init__(self, epsilon: float = 0.1) -> None:
        self.epsilon = epsilon

    def _check_parameters(self) -> None:
        is_valid = is_number(self.epsilon) and _MIN_EPSILON <= self.epsilon < 1
        require(is_valid, "epsilon", self.epsilon, "a number from 0.001 to below 1")

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        # The chance of acceptance is unbiased, except that it is cut off at 1. With this
        # many hits, the cut costs a row less than epsilon / 2 of its chance.
        n_hits = math.ceil(self.epsilon**-2)
        draw_by_rejection(search, task, _EstimateRule(n_hits))
