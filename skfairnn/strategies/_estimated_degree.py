import math
from typing import Any, NamedTuple

from .._compiled.random import random_below
from .._search.block import Search
from .._search.sets import SetFamily
from .._utils.checks import is_number, require
from .._utils.typing import Array
from ._base import BaseStrategy
from ._rejection import draw_by_rejection, probes_to_hit
from ._task import DrawTask


class _EstimateRule(NamedTuple):
    hits: int

    def accepts(
        self, family: SetFamily, set_ids: Array, element: int, rng: Array
    ) -> bool:
        cap, count = len(set_ids) * self.hits, 0
        for _ in range(self.hits):
            count += probes_to_hit(family, set_ids, element, rng, cap - count)
        return random_below(rng, cap) < count


class EstimatedDegree(BaseStrategy):
    """Nearly uniform, independent draws, from an estimate of each row's degree.

    Tries random sets, out of the query's ``g``, until ``h = 1 / epsilon**2`` tries have
    held the row. After ``i`` tries the degree is about ``g * h / i``, and the row is kept
    with chance one over that (section 3.3). `ApproxDegree` gets the same bound faster.

    Parameters
    ----------
    epsilon : float, default=0.1
        Each neighbor's chance is within a factor ``1 + epsilon`` of uniform. At least
        0.001, which takes a million tries a set.
    """

    name = "estimated_degree"

    def __init__(self, epsilon: float = 0.1) -> None:
        self.epsilon = epsilon

    def _check_parameters(self) -> None:
        valid = is_number(self.epsilon) and 0.001 <= self.epsilon < 1
        require(valid, "epsilon", self.epsilon, "a number from 0.001 to below 1")

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        # The chance is unbiased but for being cut at 1, which costs under epsilon / 2.
        draw_by_rejection(search, task, _EstimateRule(math.ceil(self.epsilon**-2)))
