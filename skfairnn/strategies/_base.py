"""What every strategy shares."""

from typing import Any, ClassVar

from .._search.block import Search
from .._search.draws import Draws
from .._search.sets import SetFamily, rows_of
from .._utils.component import Component
from ._scan import finish_by_scan
from ._task import DrawTask


class BaseStrategy(Component):
    """A strategy draws in its own way while that pays; a scan does what is left."""

    #: Whether every neighbor arrives at rate exactly 1, so that draws from disjoint
    #: parts of the data can be merged by their times.
    _can_merge: ClassVar[bool] = False
    #: Whether it is indifferent to the sets, so that a backend may join cells into runs.
    _allows_merged_cells: ClassVar[bool] = False
    #: Whether a fresh draw changes the ranks for the next one (see `Swaps`).
    _swaps_ranks: ClassVar[bool] = False

    def _prepare(self, family: SetFamily, seed: int) -> Any:
        """Build what `_attempt` needs besides the sets."""
        return None

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        """Record draws, and set when the closing scan takes over."""
        raise NotImplementedError

    def _draw_block(self, search: Search, task: DrawTask, state: Any = None) -> Draws:
        self._draw_until_stalled(search, task, state)
        finish_by_scan(search, task)
        return task.draws._replace(rows=rows_of(search.sets.family, task.draws.rows))
