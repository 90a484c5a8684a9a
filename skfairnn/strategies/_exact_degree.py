from typing import Any, NamedTuple

from .._compiled.random import random_below
from .._search.block import Search
from .._search.sets import CELLS, SetFamily, count_degree
from .._utils.typing import Array
from ._base import BaseStrategy
from ._rejection import draw_by_rejection
from ._task import DrawTask


class _ExactRule(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def accepts(
        self, family: SetFamily, set_ids: Array, element: int, rng: Array
    ) -> bool:
        return random_below(rng, count_degree(family, set_ids, element)) == 0


class _DisjointRule(NamedTuple):
    """Every degree is 1, so there is no coin to toss."""

    unused: int = 0

    def accepts(
        self, family: SetFamily, set_ids: Array, element: int, rng: Array
    ) -> bool:
        return True


class ExactDegree(BaseStrategy):
    """Uniform, independent draws by rejection. The default.

    Picks a set by its size and a row in it, and keeps a neighbor with chance one over
    its degree: the number of the query's sets that hold it (section 3.2 of the paper).
    When neighbors are too rare for that to pay, it scans the sets, with the same law.

    Examples
    --------
    >>> from skfairnn import FairNeighborSampler
    >>> FairNeighborSampler().fit([[0.0], [1.0], [2.0]]).strategy_
    ExactDegree()
    """

    name = "exact_degree"
    _can_merge = True
    _allows_merged_cells = True

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        disjoint = search.sets.family.layout == CELLS
        draw_by_rejection(
            search, task, _DisjointRule() if disjoint else _ExactRule(), uniform=True
        )
