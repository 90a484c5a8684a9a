import numpy as np

from .._compiled.heap import KEY, new_heap, push
from .._compiled.jit import frozen, helper, inline, kernel
from .._compiled.random import below
from .._search.block import Search, begin, is_neighbor, most_sets
from .._search.sets import degree, selected
from .._utils.typing import Array
from ._job import DONE, Job, record
from ._ranks import Ranks, RankStrategy, start_walk, step
from ._swaps import SwappedRanks, copy_set, swap


@helper
def _next_neighbor(
    search: Search, i: int, ranks: SwappedRanks, low: int, walk: Array
) -> int:
    """The lowest rank of a neighbor from ``low`` on, or -1."""
    offsets, chosen = search.sets.family.offsets, selected(search.sets, i)
    size = start_walk(ranks.in_sets, offsets, chosen, low, len(ranks.elements), walk)
    while size > 0:
        rank, size = step(ranks.in_sets, walk, size)
        if is_neighbor(search, i, ranks.elements[rank]):
            return rank
    return -1


@kernel
def _draw(
    search: Search,
    job: Job,
    distinct: bool,
    ranks: SwappedRanks,
    walk: Array,
    taken: Array,
) -> None:
    """The lemmas hold for single draws, so ``distinct`` ones come by skipping repeats."""
    family, n = search.sets.family, len(ranks.elements)
    for i in range(len(job.keys)):
        begin(search, i, job.keys[i])
        for number in selected(search.sets, i):
            copy_set(ranks, family, number)
        rank = last = _next_neighbor(search, i, ranks, 0, walk)
        goal, found = 0 if rank < 0 else 1 if distinct else job.size, 0
        while 0 < goal < job.size and last >= 0:  # a short ball must not be waited for
            last = _next_neighbor(search, i, ranks, last + 1, walk)
            goal += last >= 0
        while found < goal:
            element = ranks.elements[rank]
            if not (distinct and taken[element] == i + 1):
                found = record(search, job, i, found, element, float(found))
                taken[element] = i + 1
            swap(ranks, family, rank, rank + below(search.scratch.rng, n - rank))
            if found < goal:
                rank = _next_neighbor(search, i, ranks, rank, walk)
        job.scan_from[i] = DONE


@inline
def _holder(ranks: Ranks, moved: Array, rank: int) -> int:
    return moved[rank] - 1 if moved[rank] else ranks.elements[rank]


@kernel
def _draw_and_forget(
    search: Search, job: Job, ranks: Ranks, walk: Array, moved: Array
) -> None:
    """Each query starts from the ranks of the fit.

    ``moved[rank]`` is 1 plus the element swapped into that rank, or 0.
    """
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
        job.scan_from[i] = DONE


class RankPerturbation(RankStrategy):
    """Like `MinRank`, but each draw then swaps its rank with a random later one.

    The swap undoes what the draw revealed, so a query that is repeated gets independent,
    uniform draws (Lemmas 4 and 12). Nothing is promised between different queries: rows
    that one has drawn are at a disadvantage for another that shares them.

    Swaps last from one fresh draw to the next, across rows and calls, so those run on one
    thread. A call with its own seed starts from the ranks of the fit, and so does each
    row in ``predict`` and the other methods that are functions of the row.
    """

    name = "rank_perturbation"
    _swaps = True

    def _attempt(self, search: Search, job: Job, state: Ranks | SwappedRanks) -> None:
        n, n_sets = len(state.elements), most_sets(search)
        marks = np.zeros(n, np.int32)
        if isinstance(state, SwappedRanks):
            single = job._replace(replace=True)
            _draw(search, single, not job.replace, state, new_heap(n_sets), marks)
        else:
            walk = new_heap(n_sets + min(n, job.size))
            _draw_and_forget(search, job, frozen(state), walk, marks)
