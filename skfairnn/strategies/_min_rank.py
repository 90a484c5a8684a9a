"""Draw the neighbors with the lowest ranks (sections 3.1 and 4.1 of the paper).

A row's *rank* is its position in one random order, which is fixed at fit time.

- An *element* is the backend's own number for a row.
- A *walk* visits the rows of a query's sets in order of rank. It merges the sets' sorted
  lists of ranks, with a heap that has one *cursor* in each list (see `_ranks`).
- A *scan* lists the query's *candidates*: the rows that a cheap test cannot rule out.
- A query *stalls* if its walk would cost more than a scan. It then starts again, and
  walks through its sorted candidates alone.
"""

from .._compiled.heap import new_heap
from .._compiled.jit import kernel, read_only
from .._search.block import Search, is_neighbor, max_sets_per_query
from .._utils.typing import Array
from ._ranks import (
    WALK_STEP_COST,
    Ranks,
    RankStrategy,
    begin_query_walk,
    pop_lowest_rank,
    walk_with_fallback,
)
from ._task import DONE, DrawTask, exceeds_budget, record_draw


@kernel
def _draw_lowest_ranks(
    search: Search, task: DrawTask, list_first: bool, ranks: Ranks, cursors: Array
) -> None:
    """Record the neighbors with the lowest ranks, for each query that is not done.

    Parameters
    ----------
    search : Search
        The block of queries.
    task : DrawTask
        Receives the draws. Its ``scan_start_time`` serves as each query's status: `DONE`,
        or 0 if the query has stalled or has not started.
    list_first : bool
        If False, walk through the query's sets, and stall if that takes too long. If
        True, list and sort its candidates first, and walk through that list to the end.
    ranks : Ranks
        The random order of the fit.
    cursors : ndarray of shape (max_sets_per_query, 3)
        Scratch space for the heap of the walk.
    """
    # With `list_first`, `begin_query_walk` leaves a query's ranks in the scratch space.
    sorted_ranks = search.scratch.candidates if list_first else ranks.sorted_ranks
    for i in range(len(task.keys)):
        if task.scan_start_time[i] == DONE:
            continue
        # The budget is the cost of a scan, or inf once the candidates are listed.
        n_cursors, budget = begin_query_walk(
            search, i, task.keys[i], ranks, list_first, cursors
        )
        n_found = 0
        work = 0
        while (
            n_cursors
            and n_found < task.n_draws
            and not exceeds_budget(work, budget, n_found, task.n_draws)
        ):
            rank, n_cursors = pop_lowest_rank(sorted_ranks, cursors, n_cursors)
            element = ranks.element_at_rank[rank]
            work += WALK_STEP_COST
            # With replacement, the first neighbor fills all the draws. Without, it stops
            # counting as a neighbor once it is recorded.
            while n_found < task.n_draws and is_neighbor(search, i, element):
                n_found = record_draw(search, task, i, n_found, element, float(n_found))
        # A walk with no cursors left has seen every row, so it is done even if short.
        is_stalled = n_cursors > 0 and n_found < task.n_draws
        task.scan_start_time[i] = 0.0 if is_stalled else DONE


class MinRank(RankStrategy):
    """The neighbors that come first in a random order that is fixed in ``fit``.

    Over many fits, every neighbor has the same probability. But within one fit, a query
    always gets the same answer, and nearby queries get related answers (sections 3.1 and
    4.1 of Aumüller et al., 2022). With ``replace=True``, the answer is a single row,
    repeated.
    """

    name = "rank"

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Ranks) -> None:
        """Record the neighbors with the lowest ranks. This finishes every query.

        This implements the hook of `BaseStrategy`. ``state`` is the random order that
        `RankStrategy` built in ``fit``, and the draws are written to ``task``.
        """
        cursors = new_heap(max_sets_per_query(search))
        walk_with_fallback(_draw_lowest_ranks, search, task, read_only(state), cursors)
