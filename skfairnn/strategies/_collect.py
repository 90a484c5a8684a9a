from typing import Any

from .._search.block import Search
from ._base import BaseStrategy
from ._task import DrawTask


class Collect(BaseStrategy):
    """Uniform, independent draws by listing the union of the query's sets.

    The rows are then checked in random order until enough are neighbors (section 7.3 of
    the paper). Simple, but every query pays for all of its sets.
    """

    name = "collect"
    _can_merge = True
    _allows_merged_cells = True

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        task.scan_start_time[:] = 0.0  # the closing scan is this very algorithm
