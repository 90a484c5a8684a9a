import numpy as np

from .._core.heap import KEY, new_heap, push
from .._core.jit import frozen, inline, kernel
from .._core.random import below
from .._core.search import Search, begin, is_neighbor
from .._core.sets import degree, selected
from .._core.typing import Array
from ._job import DONE, Job, record
from ._ranks import Ranks, RankStrategy, start_walk, step


@inline
def _holder(ranks: Ranks, moved: Array, rank: int) -> int:
    return moved[rank] - 1 if moved[rank] else ranks.elements[rank]


@kernel
def _draw(search: Search, job: Job, ranks: Ranks, walk: Array, moved: Array) -> None:
    """``moved[rank]`` is 1 plus the element swapped into that rank, or 0."""
    family, n = search.sets.family, len(ranks.elements)
    for i in range(len(job.keys)):
        begin(search, i, job.keys[i])
        chosen, found = selected(search.sets, i), 0
        size = start_walk(ranks.in_sets, family.offsets, chosen, 0, n, walk)
        while size > 0 and found < job.size:
            rank, size = step(ranks.in_sets, walk, size)
            element = _holder(ranks, moved, rank)
            moved[rank] = 0
            while found < job.size and is_neighbor(search, i, element):
                found = record(search, job, i, found, element, float(found))
                target = rank + below(search.scratch.rng, n - rank)
                if target == rank:
                    continue
                other = _holder(ranks, moved, target)
                in_union = moved[target] > 0 or degree(family, chosen, other) > 0
                if not moved[target]:  # make the walk stop there
                    size = push(walk, size, -float(target), 0.0, 0.0)
                moved[target], element = element + 1, other
                if not in_union:
                    break
        for j in range(size):
            moved[int(-walk[j, KEY])] = 0
        job.handover[i] = DONE


class RankPerturbation(RankStrategy):
    """Like `MinRank`, but each draw then swaps its rank with a random later one.

    The swap undoes what the draw revealed, so the draws of one query are independent of
    each other (Lemmas 4 and 12). Swaps last for that query only: its first draw is
    uniform over fits, and the same on every call.
    """

    name = "rank_perturbation"

    def _attempt(self, search: Search, job: Job, state: Ranks) -> None:
        n = len(state.elements)
        walk = new_heap(len(search.scratch.ends) + min(n, job.size))
        _draw(search, job, frozen(state), walk, np.zeros(n, np.int32))
