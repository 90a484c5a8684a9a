"""Draw from random segments of the rank order (sections 3.5 and 4.3 of the paper).

A row's *rank* is its position in one random order, which is fixed at fit time. The ranks
are cut into *segments* of equal width. Each segment has ``bound`` *places*, which stand
for its first ``bound`` neighbors in order of rank. A trial makes one uniform choice among
all the places and all the *slots* (the positions in the query's sets):

- A place gives the neighbor that it stands for, if the segment has that many.
- A slot can only give a neighbor that has no place, because its segment overflows. That
  neighbor is kept with a chance of one over the number of slots that hold it.

So every neighbor has the same chance in each trial, whatever the value of ``bound``.
"""

import math

from .._compiled.heap import new_heap
from .._compiled.jit import helper, inline, kernel, read_only
from .._compiled.random import random_below, random_gamma
from .._search.block import (
    Search,
    begin_query,
    is_neighbor,
    max_sets_per_query,
    random_position,
)
from .._search.rules import STALL_RESUME
from .._search.sets import count_degree, element_at, sets_of_query
from .._utils.tuning import RANK_SKETCH_SIZE
from .._utils.typing import Array
from ._ranks import Ranks, RankStrategy, pop_lowest_rank, start_walk
from ._task import DONE, DrawTask, exceeds_budget, record_draw

#: A trial that finds no neighbor gives this value instead of an element.
_NOT_FOUND = -1


def segment_bound(n_elements: int) -> int:
    """Return the number of neighbors that a segment of ranks should seldom exceed."""
    return math.ceil(math.log(n_elements + 2))


@helper
def estimate_union_size(
    ranks: Ranks, offsets: Array, set_ids: Array, cursors: Array
) -> float:
    """Estimate the number of distinct elements in the union of the sets ``set_ids``.

    The lowest ranks of a set are a sketch of its size: the lower they are, the larger the
    set. Merging the sets' lowest ranks gives that sketch for the union. The count is
    exact if the union has at most `RANK_SKETCH_SIZE` elements.

    ``offsets`` is that of the family of sets, and ``cursors`` is scratch space for a heap
    with one entry for each set.
    """
    n_elements = len(ranks.element_at_rank)
    n_cursors = start_walk(ranks.sorted_ranks, offsets, set_ids, 0, n_elements, cursors)
    n_visited = 0
    rank = 0
    while n_cursors > 0 and n_visited < RANK_SKETCH_SIZE:
        rank, n_cursors = pop_lowest_rank(ranks.sorted_ranks, cursors, n_cursors)
        n_visited += 1
    if n_cursors == 0:
        return float(n_visited)
    # The union has `n_visited - 1` of the ranks below `rank`. Scale that up to all ranks.
    return (n_visited - 1) * n_elements / rank


@helper
def _find_nth_neighbor(
    search: Search,
    i: int,
    ranks: Ranks,
    rank_start: int,
    rank_stop: int,
    n_to_skip: int,
    cursors: Array,
) -> tuple[int, int]:
    """Go through the neighbors in a range of ranks, in order, and return one of them.

    Parameters
    ----------
    search : Search
        The block of queries.
    i : int
        The query.
    ranks : Ranks
        The random order of the fit.
    rank_start, rank_stop : int
        The range of ranks, which excludes ``rank_stop``.
    n_to_skip : int
        The number of neighbors to pass over, so 0 asks for the first.
    cursors : ndarray of shape (max_sets_per_query, 3)
        Scratch space.

    Returns
    -------
    element : int
        The neighbor, or `_NOT_FOUND` if the range has too few neighbors.
    work : int
        The number of the query's sets plus the number of ranks visited.
    """
    set_ids = sets_of_query(search.sets, i)
    offsets = search.sets.family.offsets
    n_cursors = start_walk(
        ranks.sorted_ranks, offsets, set_ids, rank_start, rank_stop, cursors
    )
    work = len(set_ids)
    while n_cursors > 0:
        rank, n_cursors = pop_lowest_rank(ranks.sorted_ranks, cursors, n_cursors)
        work += 1
        if rank >= rank_stop:
            break
        element = ranks.element_at_rank[rank]
        if is_neighbor(search, i, element):
            if n_to_skip == 0:
                return element, work
            n_to_skip -= 1
    return _NOT_FOUND, work


@inline
def _try_overflow(
    search: Search,
    i: int,
    ranks: Ranks,
    n_slots: int,
    width: int,
    bound: int,
    cursors: Array,
) -> tuple[int, int]:
    """Try a random slot of query ``i`` for a neighbor that overflows its segment.

    A neighbor overflows if at least ``bound`` neighbors come before it in its segment of
    ``width`` ranks. ``n_slots`` is the total size of the query's sets, and ``cursors`` is
    scratch space. Return the neighbor or `_NOT_FOUND`, and the work that was done.
    """
    family = search.sets.family
    element = element_at(family, random_position(search, i, n_slots))
    if not is_neighbor(search, i, element):
        return _NOT_FOUND, 1

    # A neighbor that is in several sets comes up more often, so cancel that advantage.
    degree = count_degree(family, sets_of_query(search.sets, i), element)
    if random_below(search.scratch.rng, degree) != 0:
        return _NOT_FOUND, 1

    # The neighbor overflows if one with a lower rank has the last place of the segment.
    rank = ranks.rank_of_element[element]
    segment_start = (rank // width) * width
    in_last_place, work = _find_nth_neighbor(
        search, i, ranks, segment_start, rank, bound - 1, cursors
    )
    if in_last_place == _NOT_FOUND:
        return _NOT_FOUND, work
    return element, work


@kernel
def _draw_from_segments(
    search: Search, task: DrawTask, ranks: Ranks, bound: int, cursors: Array
) -> None:
    """Draw for each query by trying random places in random segments of the ranks.

    Parameters
    ----------
    search : Search
        The block of queries.
    task : DrawTask
        Receives the draws, and the time at which each unfinished query stalled.
    ranks : Ranks
        The random order of the fit.
    bound : int
        The number of places in a segment. They stand for its first neighbors.
    cursors : ndarray of shape (max_sets_per_query, 3)
        Scratch space.
    """
    sets = search.sets
    rng = search.scratch.rng
    n_elements = len(ranks.element_at_rank)
    # After this many failed trials in a row, the segments are made twice as wide.
    max_failures = 4 * bound * bound

    for i in range(len(task.keys)):
        n_slots = begin_query(search, i, task.keys[i])
        set_ids = sets_of_query(sets, i)

        # Start with about twice as many segments as the query's sets have elements.
        union_size = estimate_union_size(ranks, sets.family.offsets, set_ids, cursors)
        width = max(1, int(n_elements / (2.0 * union_size + 1.0)))

        # The query stalls if one draw takes too much work, or if all of them would.
        draw_budget = 4 * (n_slots + max_failures * len(set_ids)) if n_slots else 0
        scan_cost = sets.probes_per_slot[i] * n_slots
        total_budget = max(scan_cost, task.tuning.min_segment_budget)
        if task.on_stall != STALL_RESUME:
            total_budget = math.inf

        time = 0.0
        n_found = 0
        n_failures = 0
        draw_work = 0
        total_work = 0
        while n_found < task.n_draws and draw_work < draw_budget:
            if exceeds_budget(total_work, total_budget, n_found, task.n_draws):
                break

            # Each place and each slot comes up at rate 1. Wait for the next, and try it.
            n_segments = (n_elements + width - 1) // width
            n_places = n_segments * bound
            time += random_gamma(rng, 1) / (n_places + n_slots)
            choice = random_below(rng, n_places + n_slots)
            if choice < n_places:
                segment_start = (choice // bound) * width
                segment_stop = segment_start + width
                place = choice % bound
                element, work = _find_nth_neighbor(
                    search, i, ranks, segment_start, segment_stop, place, cursors
                )
            else:
                element, work = _try_overflow(
                    search, i, ranks, n_slots, width, bound, cursors
                )

            total_work += work
            if element != _NOT_FOUND:
                n_found = record_draw(search, task, i, n_found, element, time)
                n_failures = 0
                draw_work = 0
            else:
                n_failures += 1
                draw_work += work
                if n_failures == max_failures:
                    width = min(2 * width, n_elements)
                    n_failures = 0
        task.scan_start_time[i] = time if n_found < task.n_draws else DONE


class RankSegment(RankStrategy):
    """Uniform, independent draws from segments of a random order fixed in ``fit``.

    Sketches estimate the number of distinct rows in the query's sets. The order is then
    cut into segments that each have about one of these rows. A trial picks a segment, and
    a position in it below a bound of about ``log n``. It succeeds if the segment has a
    neighbor at that position. After many failures, the number of segments is halved
    (sections 3.5 and 4.3 of the paper).

    A segment can hold more neighbors than the bound. Those beyond the bound are found by
    trials like those of `ExactDegree`, which are mixed in at the rate that gives every
    neighbor the same probability.
    """

    name = "rank_segment"
    _can_merge = True

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Ranks) -> None:
        """Draw from random segments, and leave the queries that stall to the scan."""
        bound = segment_bound(len(state.element_at_rank))
        cursors = new_heap(max_sets_per_query(search))
        _draw_from_segments(search, task, read_only(state), bound, cursors)
