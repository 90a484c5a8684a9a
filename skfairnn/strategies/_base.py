"""The interface between the index and a strategy.

A backend selects some *sets* of rows for each query, and a strategy draws from them.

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

    #: Whether each draw has a true arrival time, on a simulated clock by which every
    #: neighbor comes up at a rate of exactly 1. If so, draws from disjoint parts of the
    #: data can be merged by keeping the earliest.
    _can_merge: ClassVar[bool] = False
    #: Whether the distribution of the draws does not depend on how the rows are grouped
    #: into sets. If so, a backend may join consecutive cells (disjoint sets of equal
    #: size) into one larger set.
    _allows_merged_cells: ClassVar[bool] = False
    #: Whether the strategy keeps the rows in a random order that draws can change for
    #: later calls (see `Swaps`).
    _swaps_ranks: ClassVar[bool] = False

    def _build_state(self, family: SetFamily, seed: int) -> Any:
        """Build, at fit time, the state that drawing needs besides the backend's sets.

        ``family`` has all the sets of one backend, and ``seed`` seeds any random choice.
        The result is passed to `_draw_block` as ``state``. By default it is None, and
        neither argument is used.
        """
        return None

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        """Draw for each query until it is done, or until a scan would be faster.

        ``search`` holds a block of queries with their sets, ``task`` says what to draw,
        and ``state`` is the result of `_build_state`.

        An implementation writes its draws to ``task.draws``. It sets
        ``task.scan_start_time[i]`` to `DONE` if query ``i`` needs no scan. Otherwise it
        sets the *arrival time* that the query has reached: each neighbor arrives at a
        random time, the earliest are drawn, and the scan continues from there.
        """
        raise NotImplementedError

    def _draw_block(self, search: Search, task: DrawTask, state: Any = None) -> Draws:
        """Make all the draws for a block of queries, and return them as row indices.

        The arguments are those of `_draw_until_stalled`.
        """
        self._draw_until_stalled(search, task, state)
        finish_by_scan(search, task)
        # The kernels record elements, which are the backend's own numbers for its rows.
        rows = elements_to_rows(search.sets.family, task.draws.rows)
        return task.draws._replace(rows=rows)
