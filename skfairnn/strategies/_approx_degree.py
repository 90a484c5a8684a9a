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


class _BackoffRule(NamedTuple):
    backoff: int
    keep_late: bool  # what to do when the coin's chance would exceed 1

    def accepts(
        self, family: SetFamily, set_ids: Array, element: int, rng: Array
    ) -> bool:
        cap = len(set_ids) * self.backoff
        count = probes_to_hit(family, set_ids, element, rng, cap)
        return self.keep_late if count > cap else random_below(rng, cap) < count


def backoff(epsilon: float) -> int:
    """The least back-off at which giving up costs a row a factor of ``1 + epsilon``.

    A row of degree 1 loses most: a share of at most ``(1 + b) * exp(-b)``.
    """
    b = 1
    while (1 + b) * math.exp(-b) > epsilon / (1 + epsilon):
        b += 1
    return b


class ApproxDegree(BaseStrategy):
    """Nearly uniform, independent draws, without counting a row's degree.

    Tries random sets, out of the query's ``g``, until try ``i`` holds the row. The mean
    of ``i / g`` is one over the degree, so the row is kept with chance ``i / (g * b)``,
    where the back-off ``b`` makes chances above 1 rare (section 3.4, Lemma 8).

    Parameters
    ----------
    epsilon : float or None, default=0.01
        Each neighbor's chance is within a factor ``1 + epsilon`` of uniform. None is the
        shortcut of section 7: no back-off, and no bound.
    """

    name = "approx_degree"

    def __init__(self, epsilon: float | None = 0.01) -> None:
        self.epsilon = epsilon

    def _check_parameters(self) -> None:
        epsilon = self.epsilon
        valid = epsilon is None or (is_number(epsilon) and 0 < epsilon < 1)
        require(valid, "epsilon", epsilon, "a number between 0 and 1, or None")

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        if self.epsilon is None:
            rule = _BackoffRule(1, keep_late=True)
        else:
            rule = _BackoffRule(backoff(self.epsilon), keep_late=False)
        draw_by_rejection(search, task, rule)
