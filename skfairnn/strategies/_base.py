"""The interface between the index and a strategy."""

from typing import Any, ClassVar

from .._search.block import Search
from .._search.draws import Draws
from .._search.sets import SetFamily, elements_to_rows
from .._utils.component import Component
from ._scan import finish_by_scan
from ._task import DrawTask


class BaseStrategy(Component):
    """Base class of all strategies. A built-in one implements `_draw_until_stalled`."""

    #: Whether the draws have true arrival times, so that those of parts can be merged.
    _can_merge: ClassVar[bool] = False
    #: Whether the distribution of the draws does not depend on how the rows are grouped
    #: into sets. If so, a backend may join consecutive cells into one larger set.
    _allows_merged_cells: ClassVar[bool] = False
    #: Whether the strategy keeps the rows in a random order that draws can change for
    #: later calls (see `Swaps`).
    _swaps_ranks: ClassVar[bool] = False

    def _build_state(self, family: SetFamily, seed: int) -> Any:
        """Build, at fit time, the ``state`` that drawing needs besides the sets."""
        return None

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        """Draw for each query until it is done or stalls.

        Write the draws to ``task.draws``. Set ``task.scan_start_time[i]`` to `DONE` if
        query ``i`` needs no scan, and otherwise to the arrival time that it has reached.
        """
        raise NotImplementedError

    def _draw_block(self, search: Search, task: DrawTask, state: Any = None) -> Draws:
        """Make all the draws for a block of queries, and return them as rows."""
        self._draw_until_stalled(search, task, state)
        finish_by_scan(search, task)
        rows = elements_to_rows(search.sets.family, task.draws.rows)
        return task.draws._replace(rows=rows)
