"""Draw the neighbors with the lowest ranks (sections 3.1 and 4.1 of the paper)."""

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
    """Record the neighbors with the lowest ranks, for each query that is not done."""
    # With `list_first`, `begin_query_walk` leaves a query's ranks in the scratch space.
    sorted_ranks = search.scratch.candidates if list_first else ranks.sorted_ranks
    for i in range(len(task.keys)):
        if task.scan_start_time[i] == DONE:
            continue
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
        cursors = new_heap(max_sets_per_query(search))
        walk_with_fallback(_draw_lowest_ranks, search, task, read_only(state), cursors)
