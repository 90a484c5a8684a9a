"""Draw from random segments of the rank order (sections 3.5 and 4.3 of the paper).

The ranks are cut into segments of equal width. Every segment has the same number of
places: place 0 stands for its neighbor of lowest rank, place 1 for the next, and so on. A
trial makes one uniform choice among all the places and all the slots:

- A place gives the neighbor that it stands for, if the segment has that many.
- A slot can only give a neighbor that has no place, because its segment overflows. That
  neighbor is kept with a chance of one over its degree.

So in each trial every neighbor has the same chance, however many places a segment has.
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
from .._search.sets import count_degree, element_at, sets_of_query
from .._utils.typing import Array
from ._ranks import Ranks, RankStrategy, pop_lowest_rank, start_walk
from ._task import DONE, DrawTask, exceeds_budget, record_draw

_NOT_FOUND = -1

#: The size of a union is estimated from this many ranks.
_SKETCH_SIZE = 16
#: The least budget in probes, or small sets would be scanned before any trial.
_MIN_TOTAL_BUDGET = 500.0
#: The segments are widened after this many failed trials in a row, times the square of
#: the places in a segment. No value would bias the draws.
_FAILURES_FACTOR = 4
#: One draw may take this many times the work of reading all the query's slots and of one
#: such run of failed trials.
_DRAW_BUDGET_FACTOR = 4


def count_places_per_segment(n_elements: int) -> int:
    """Return the number of places in a segment, which its neighbors seldom exceed."""
    # Adding 2 keeps the logarithm positive, so that there is at least one place.
    return math.ceil(math.log(n_elements + 2))


@helper
def estimate_union_size(
    ranks: Ranks, offsets: Array, set_ids: Array, cursors: Array
) -> float:
    """Estimate the number of distinct elements in the union of the sets ``set_ids``.

    The lowest ranks of a set are a sketch of its size: the lower they are, the larger the
    set. Merging the sets' lowest ranks gives that sketch for the union. The count is
    exact if the union has at most `_SKETCH_SIZE` elements.
    """
    n_elements = len(ranks.element_at_rank)
    n_cursors = start_walk(ranks.sorted_ranks, offsets, set_ids, 0, n_elements, cursors)
    n_visited = 0
    rank = 0
    while n_cursors > 0 and n_visited < _SKETCH_SIZE:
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
    """Find the neighbor that follows ``n_to_skip`` others in ``[rank_start, rank_stop)``.

    Return its element or `_NOT_FOUND`, and the work: the number of the query's sets plus
    the number of ranks visited.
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
    places_per_segment: int,
    cursors: Array,
) -> tuple[int, int]:
    """Try a random slot of query ``i`` for a neighbor that overflows its segment.

    Return its element or `_NOT_FOUND`, and the work.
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
    last_place = places_per_segment - 1
    last_placed_element, work = _find_nth_neighbor(
        search, i, ranks, segment_start, rank, last_place, cursors
    )
    if last_placed_element == _NOT_FOUND:
        return _NOT_FOUND, work
    return element, work


@kernel
def _draw_from_segments(
    search: Search, task: DrawTask, ranks: Ranks, places_per_segment: int, cursors: Array
) -> None:
    """Draw for each query by trying random places in random segments of the ranks.

    A query stops when it has all its draws. It stalls before that in two cases:

    - The failed trials since its last draw have used up ``draw_budget``. This also ends
      a query that has no neighbor left.
    - At the pace so far, all its draws together would exceed ``total_budget``, which is
      about the cost of a scan.
    """
    sets = search.sets
    rng = search.scratch.rng
    n_elements = len(ranks.element_at_rank)
    # After this many failed trials in a row, the segments are made twice as wide. That
    # halves the number of places, so a trial is more likely to find a rare neighbor.
    max_failures = _FAILURES_FACTOR * places_per_segment * places_per_segment

    for i in range(len(task.keys)):
        n_slots = begin_query(search, i, task.keys[i])
        set_ids = sets_of_query(sets, i)

        # Start with about twice as many segments as the query's sets have elements, so
        # half an element in each. The 1.0 avoids dividing by zero if the sets are empty.
        union_size = estimate_union_size(ranks, sets.family.offsets, set_ids, cursors)
        width = max(1, int(n_elements / (2.0 * union_size + 1.0)))

        # Work counts the sets opened and the ranks visited. Trying a place opens every
        # set. A query with no slots gets no budget, so it makes no trial.
        failed_run_work = max_failures * len(set_ids)
        draw_budget = _DRAW_BUDGET_FACTOR * (n_slots + failed_run_work) if n_slots else 0

        scan_cost = sets.probes_per_slot[i] * n_slots
        total_budget = max(scan_cost, _MIN_TOTAL_BUDGET)

        time = 0.0  # the arrival time of the latest trial
        n_found = 0
        n_failures = 0  # since the last draw or widening
        draw_work = 0  # since the last draw
        total_work = 0
        while n_found < task.n_draws and draw_work < draw_budget:
            if exceeds_budget(total_work, total_budget, n_found, task.n_draws):
                break

            # Each place and each slot comes up at rate 1, so the wait for the next one is
            # exponential with mean 1 / n_choices. A gamma of shape 1 is an exponential.
            n_segments = (n_elements + width - 1) // width  # rounded up
            n_places = n_segments * places_per_segment
            n_choices = n_places + n_slots
            time += random_gamma(rng, 1) / n_choices

            # The choices number the places, segment after segment, and then the slots.
            choice = random_below(rng, n_choices)
            if choice < n_places:
                segment_start = (choice // places_per_segment) * width
                segment_stop = segment_start + width
                place = choice % places_per_segment
                element, work = _find_nth_neighbor(
                    search, i, ranks, segment_start, segment_stop, place, cursors
                )
            else:
                # This picks a uniform slot of its own.
                element, work = _try_overflow(
                    search, i, ranks, n_slots, width, places_per_segment, cursors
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

    The query's sets are the groups of candidate rows that the backend selects for a
    query, such as its LSH buckets. Small summaries of the sets (sketches) give an
    estimate of the number of distinct rows in them. The random order of the training rows
    is then cut into about twice as many segments, but at most one for each training row.
    A trial picks a segment, and a number ``j`` up to a bound of about ``log n``. It draws
    the segment's ``j``-th neighbor, and fails if there is none. After many failures, the
    number of segments is halved (sections 3.5 and 4.3 of Aumüller et al., 2022).

    A segment can hold more neighbors than the bound. Those beyond the bound are found by
    trials like those of `ExactDegree`, which are mixed in at the rate that gives every
    neighbor the same probability.
    """

    name = "rank_segment"
    _can_merge = True

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Ranks) -> None:
        ranks = read_only(state)
        places_per_segment = count_places_per_segment(len(ranks.element_at_rank))
        cursors = new_heap(max_sets_per_query(search))
        _draw_from_segments(search, task, ranks, places_per_segment, cursors)
