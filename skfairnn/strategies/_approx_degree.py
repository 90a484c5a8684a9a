"""Rejection sampling that simulates ``1 / degree`` (section 3.4 of the paper)."""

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


class _BackoffRule(NamedTuple):
    """The rule that accepts a neighbor with a chance near ``1 / (degree * backoff)``."""

    #: Every chance is divided by this factor, so that it seldom exceeds 1.
    backoff: int
    #: Whether to accept the neighbor if its chance would still exceed 1.
    accept_on_overflow: bool

    def accepts(
        self, family: SetFamily, set_ids: Array, element: int, rng: Array
    ) -> bool:
        """Accept an element with the chance ``n_tries / (n_sets * backoff)``.

        The mean of ``n_tries`` is ``n_sets / degree``.
        """
        max_tries = len(set_ids) * self.backoff
        n_tries = count_tries_until_hit(family, set_ids, element, rng, max_tries)
        if n_tries > max_tries:
            return self.accept_on_overflow
        return random_below(rng, max_tries) < n_tries


def _min_backoff(epsilon: float) -> int:
    """Return the smallest back-off that keeps the bias within a factor ``1 + epsilon``.

    A row loses some of its chance, because it is rejected when its tries run out. A row
    that is in only one set loses the largest fraction, which is at most
    ``(1 + backoff) * exp(-backoff)``.
    """
    # A row that loses this fraction keeps 1 / (1 + epsilon) of its chance.
    max_loss = epsilon / (1 + epsilon)
    backoff = 1
    while (1 + backoff) * math.exp(-backoff) > max_loss:
        backoff += 1
    return backoff


class ApproxDegree(BaseStrategy):
    """Nearly uniform, independent draws, without counting a row's degree.

    The backend selects ``g`` sets of candidate rows for a query, such as its LSH buckets.
    The degree of a row is the number of these sets that hold it. For each neighbor that
    is picked from a set, random sets are tried until one holds it. If that takes ``i``
    tries, the mean of ``i / g`` is one over the degree. So the neighbor is kept with
    probability ``i / (g * b)``, where the safety factor ``b`` (the back-off) makes values
    above 1 rare (section 3.4 and Lemma 8 of Aumüller et al., 2022).

    Parameters
    ----------
    epsilon : float or None, default=0.01
        The probability of each neighbor is within a factor ``1 + epsilon`` of uniform.
        None selects the shortcut of section 7 of Aumüller et al. (2022), which has no
        back-off and no such bound.
    """

    name = "approx_degree"

    def __init__(self, epsilon: float | None = 0.01) -> None:
        self.epsilon = epsilon

    def _check_parameters(self) -> None:
        epsilon = self.epsilon
        is_valid = epsilon is None or (is_number(epsilon) and 0 < epsilon < 1)
        require(is_valid, "epsilon", epsilon, "a number between 0 and 1, or None")

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        if self.epsilon is None:
            rule = _BackoffRule(backoff=1, accept_on_overflow=True)
        else:
            backoff = _min_backoff(self.epsilon)
            rule = _BackoffRule(backoff=backoff, accept_on_overflow=False)
        draw_by_rejection(search, task, rule)
