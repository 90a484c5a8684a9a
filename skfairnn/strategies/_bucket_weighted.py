"""The biased baseline that picks a bucket by its size, and then a random row in it.

This is the sampling loop of `_rejection`, with a rule that rejects no neighbor. A
*bucket* is one of the sets of rows that the backend selects for a query.

An *element* is the backend's own number for a row, and ``family`` has all the backend's
sets. The loop calls a rule's ``accepts`` on each neighbor that comes up, with the query's
sets ``set_ids`` and its random stream ``rng``.
"""

from typing import Any

from .._compiled.jit import Stateless
from .._search.block import Search
from .._search.sets import SetFamily
from .._utils.typing import Array
from ._base import BaseStrategy
from ._rejection import draw_by_rejection
from ._task import DrawTask


class _AcceptAll(Stateless):
    """The rule that does not correct for the number of sets that hold a neighbor."""

    def accepts(
        self, family: SetFamily, set_ids: Array, element: int, rng: Array
    ) -> bool:
        """Accept every neighbor. The arguments, which every rule takes, are unused."""
        return True


class BucketWeighted(BaseStrategy):
    """A **biased** baseline that picks a bucket by its size, and then a row in it.

    The probability of a neighbor is proportional to the number of buckets that it shares
    with the query. This favors the closest rows (section 7 of Aumüller et al., 2022).
    """

    name = "bucket_weighted"

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        """Try random positions in the query's sets, and keep every neighbor found.

        This implements the hook of `BaseStrategy`. The draws are written to ``task``,
        and ``state`` is unused, because this strategy builds nothing in ``fit``.
        """
        draw_by_rejection(search, task, _AcceptAll())
