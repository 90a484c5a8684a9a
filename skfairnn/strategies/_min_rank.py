from .._compiled.heap import new_heap
from .._compiled.jit import frozen, kernel
from .._search.block import Search, begin, is_neighbor, most_sets
from .._search.sets import selected
from .._utils.typing import Array
from ._job import DONE, Job, record
from ._ranks import Ranks, RankStrategy, start_walk, step


@kernel
def _draw(search: Search, job: Job, ranks: Ranks, walk: Array) -> None:
    offsets, n = search.sets.family.offsets, len(ranks.elements)
    for i in range(len(job.keys)):
        begin(search, i, job.keys[i])
        size = start_walk(ranks.in_sets, offsets, selected(search.sets, i), 0, n, walk)
        found = 0
        while size > 0 and found < job.size:
            rank, size = step(ranks.in_sets, walk, size)
            element = ranks.elements[rank]
            while found < job.size and is_neighbor(search, i, element):
                found = record(search, job, i, found, element, float(found))
        job.scan_from[i] = DONE


class MinRank(RankStrategy):
    """The neighbors that come first in a random order fixed at fit.

    Over fits every neighbor has the same chance, but within one fit a query always gets
    the same answer, and nearby queries get related ones (sections 3.1 and 4.1). With
    ``replace=True`` that means one row, repeated.
    """

    name = "rank"

    def _attempt(self, search: Search, job: Job, state: Ranks) -> None:
        _draw(search, job, frozen(state), new_heap(most_sets(search)))
