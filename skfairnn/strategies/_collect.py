"""The baseline that lists all the rows in a query's sets before it draws."""

from typing import Any

from .._search.block import Search
from ._base import BaseStrategy
from ._task import DrawTask


class Collect(BaseStrategy):
    """Uniform, independent draws by listing the union of the query's sets.

    The query's sets are the groups of candidate rows that the backend selects for a
    query, such as its LSH buckets. Their rows are checked in random order until enough
    neighbors are found (section 7.3 of Aumüller et al., 2022). This is simple, but every
    query has to read all of its sets.
    """

    name = "collect"
    _can_merge = True
    _allows_merged_cells = True

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        # The closing scan is exactly this algorithm, so it takes over at time 0.
        task.scan_start_time[:] = 0.0
