"""The interface between the index and a strategy.

A strategy draws in its own way for as long as that is efficient. If the neighbors of a
query are too rare for that, the query *stalls*. A *scan*, which lists all the rows in the
query's sets, then makes the remaining draws (see `_scan`).
"""

from typing import Any, ClassVar

from .._search.block import Search
from .._search.draws import Draws
from .._search.sets import SetFamily, elements_to_rows
from .._utils.component import Component
from ._scan import finish_by_scan
from ._task import DrawTask


class BaseStrategy(Component):
    """Base class of all strategies. A built-in one implements `_draw_until_stalled`."""

    #: Whether the times of the draws are true arrival times, with every neighbor arriving
    #: at a rate of exactly 1. If so, draws from disjoint parts of the data can be merged
    #: by keeping the earliest.
    _can_merge: ClassVar[bool] = False
    #: Whether the distribution of the draws does not depend on how the rows are grouped
    #: into sets. If so, a backend may join consecutive cells into one larger set.
    _allows_merged_cells: ClassVar[bool] = False
    #: Whether a fresh draw changes the ranks that the next draw sees (see `Swaps`).
    _swaps_ranks: ClassVar[bool] = False

    def _build_state(self, family: SetFamily, seed: int) -> Any:
        """Build, at fit time, the state that drawing needs besides the backend's sets.

        The result is passed to `_draw_block` as ``state``. By default it is None.
        """
        return None

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        """Draw for each query until it is done, or until a scan would be faster.

        An implementation writes its draws to ``task.draws``. It sets
        ``task.scan_start_time[i]`` to the time at which the scan takes over query ``i``,
        or to `DONE` if that query needs no scan.
        """
        raise NotImplementedError

    def _draw_block(self, search: Search, task: DrawTask, state: Any = None) -> Draws:
        """Make all the draws for a block of queries, and return them as row indices."""
        self._draw_until_stalled(search, task, state)
        finish_by_scan(search, task)
        # The kernels record elements, which are the backend's own numbers for its rows.
        rows = elements_to_rows(search.sets.family, task.draws.rows)
        return task.draws._replace(rows=rows)
