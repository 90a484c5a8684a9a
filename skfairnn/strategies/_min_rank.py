from .._compiled.heap import new_heap
from .._compiled.jit import kernel, read_only
from .._search.block import Search, is_neighbor, max_sets_per_query
from .._utils.typing import Array
from ._ranks import Ranks, RankStrategy, open_walk, step, walk_or_list
from ._task import DONE, DrawTask, exceeds_budget, record_draw


@kernel
def _draw(
    search: Search, task: DrawTask, listed: bool, ranks: Ranks, walk: Array
) -> None:
    in_sets = search.scratch.candidates if listed else ranks.in_sets
    for i in range(len(task.keys)):
        if task.scan_start_time[i] == DONE:
            continue
        size, allowance = open_walk(search, i, task.keys[i], ranks, listed, walk)
        found = work = 0
        while (
            size
            and found < task.n_draws
            and not exceeds_budget(work, allowance, found, task.n_draws)
        ):
            rank, size = step(in_sets, walk, size)
            element, work = ranks.elements[rank], work + task.tuning.rank_step_cost
            while found < task.n_draws and is_neighbor(search, i, element):
                found = record_draw(search, task, i, found, element, float(found))
        task.scan_start_time[i] = 0.0 if size and found < task.n_draws else DONE


class MinRank(RankStrategy):
    """The neighbors that come first in a random order fixed at fit.

    Over fits every neighbor has the same chance, but within one fit a query always gets
    the same answer, and nearby queries get related ones (sections 3.1 and 4.1). With
    ``replace=True`` that means one row, repeated.
    """

    name = "rank"

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Ranks) -> None:
        walk_or_list(
            _draw, search, task, read_only(state), new_heap(max_sets_per_query(search))
        )
