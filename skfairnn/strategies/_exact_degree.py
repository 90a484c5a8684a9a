"""Rejection sampling with exact degrees (section 3.2 of the paper)."""

from typing import Any

from .._compiled.jit import Stateless
from .._compiled.random import random_below
from .._search.block import Search
from .._search.sets import CELLS, SetFamily, count_degree
from .._utils.typing import Array
from ._base import BaseStrategy
from ._rejection import AcceptAll, draw_by_rejection
from ._task import DrawTask


class _ExactRule(Stateless):
    """The rule that makes the draws exactly uniform when the sets may overlap."""

    def accepts(
        self, family: SetFamily, set_ids: Array, element: int, rng: Array
    ) -> bool:
        degree = count_degree(family, set_ids, element)
        return random_below(rng, degree) == 0


class ExactDegree(BaseStrategy):
    """Uniform, independent draws by rejection sampling. This is the default strategy.

    The query's sets are the groups of candidate rows that the backend selects for a
    query, such as its LSH buckets. This strategy picks one of the sets in proportion to
    its size, and then a random row in that set. If the row is a neighbor, it is kept with
    a probability of one over its degree, which is the number of the query's sets that
    hold it (section 3.2 of Aumüller et al., 2022). If neighbors are too rare for this to
    be fast, the sets are scanned instead. The draws have the same distribution either
    way.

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
        sets_are_disjoint = search.sets.family.kind == CELLS
        rule = AcceptAll() if sets_are_disjoint else _ExactRule()
        draw_by_rejection(search, task, rule, leave_stalled=True)
