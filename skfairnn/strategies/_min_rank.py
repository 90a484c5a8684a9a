from .._compiled.heap import new_heap
from .._compiled.jit import frozen, kernel
from .._search.block import Search, is_neighbor, most_sets
from .._utils.typing import Array
from ._ranks import Ranks, RankStrategy, open_walk, step, walk_or_list
from ._task import DONE, Job, lags, record


@kernel
def _draw(search: Search, job: Job, listed: bool, ranks: Ranks, walk: Array) -> None:
    in_sets = search.scratch.pool if listed else ranks.in_sets
    for i in range(len(job.keys)):
        if job.scan_from[i] == DONE:
            continue
        size, allowance = open_walk(search, i, job.keys[i], ranks, listed, walk)
        found = work = 0
        while size and found < job.size and not lags(work, allowance, found, job.size):
            rank, size = step(in_sets, walk, size)
            element, work = ranks.elements[rank], work + job.tuning.rank_step_cost
            while found < job.size and is_neighbor(search, i, element):
                found = record(search, job, i, found, element, float(found))
        job.scan_from[i] = 0.0 if size and found < job.size else DONE


class MinRank(RankStrategy):
    """The neighbors that come first in a random order fixed at fit.

    Over fits every neighbor has the same chance, but within one fit a query always gets
    the same answer, and nearby queries get related ones (sections 3.1 and 4.1). With
    ``replace=True`` that means one row, repeated.
    """

    name = "rank"

    def _attempt(self, search: Search, job: Job, state: Ranks) -> None:
        walk_or_list(_draw, search, job, frozen(state), new_heap(most_sets(search)))
