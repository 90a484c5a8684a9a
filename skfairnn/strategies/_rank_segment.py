import math

from .._compiled.heap import new_heap
from .._compiled.jit import helper, kernel, read_only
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
from ._ranks import Ranks, RankStrategy, start_walk, step
from ._task import DONE, DrawTask, exceeds_budget, record_draw


def segment_bound(n: int) -> int:
    """How many neighbors a segment is expected to hold at most."""
    return math.ceil(math.log(n + 2))


@helper
def count_distinct(ranks: Ranks, offsets: Array, set_ids: Array, walk: Array) -> float:
    """Estimate the size of the union by merging the sets' sketches.

    A set's sketch is its smallest ranks, and the smallest of those sketch the union.
    """
    n, count, rank = len(ranks.elements), 0, 0
    size = start_walk(ranks.in_sets, offsets, set_ids, 0, n, walk)
    while size > 0 and count < RANK_SKETCH_SIZE:
        rank, size = step(ranks.in_sets, walk, size)
        count += 1
    return float(count) if size == 0 else (count - 1) * n / rank


@helper
def _find(
    search: Search, i: int, ranks: Ranks, low: int, high: int, place: int, walk: Array
) -> tuple[int, int]:
    """The neighbor at ``place`` among the ranks ``[low, high)`` or -1, and the work."""
    set_ids = sets_of_query(search.sets, i)
    size = start_walk(ranks.in_sets, search.sets.family.offsets, set_ids, low, high, walk)
    work = len(set_ids)
    while size > 0:
        rank, size = step(ranks.in_sets, walk, size)
        work += 1
        if rank >= high:
            break
        if is_neighbor(search, i, ranks.elements[rank]):
            if place == 0:
                return ranks.elements[rank], work
            place -= 1
    return -1, work


@kernel
def _draw(search: Search, task: DrawTask, ranks: Ranks, bound: int, walk: Array) -> None:
    family, rng, n = search.sets.family, search.scratch.rng, len(ranks.elements)
    for i in range(len(task.keys)):
        slots, set_ids = (
            begin_query(search, i, task.keys[i]),
            sets_of_query(search.sets, i),
        )
        distinct = count_distinct(ranks, family.offsets, set_ids, walk)
        width = max(1, int(n / (2.0 * distinct + 1.0)))
        stamina = 4 * bound * bound  # failures before the segments are doubled
        now, found, failures, spent, total = 0.0, 0, 0, 0, 0
        # The work that one draw may take, and that all of them may.
        budget = 4 * (slots + stamina * len(set_ids)) if slots else 0
        allowance = max(
            search.sets.probes_per_slot[i] * slots, task.tuning.min_segment_budget
        )
        if task.on_stall != STALL_RESUME:
            allowance = math.inf
        while found < task.n_draws and spent < budget:
            if exceeds_budget(total, allowance, found, task.n_draws):
                break
            places = (n + width - 1) // width * bound
            now += random_gamma(rng, 1) / (places + slots)
            pick, element, work = random_below(rng, places + slots), -1, 1
            if pick < places:  # a segment, and one of its first `bound` places
                low = pick // bound * width
                element, work = _find(
                    search, i, ranks, low, low + width, pick % bound, walk
                )
            else:  # the way in for neighbors beyond those places
                other = element_at(family, random_position(search, i, slots))
                near = is_neighbor(search, i, other)
                if near and random_below(rng, count_degree(family, set_ids, other)) == 0:
                    rank = ranks.of_element[other]
                    low = rank // width * width
                    last, work = _find(search, i, ranks, low, rank, bound - 1, walk)
                    element = other if last >= 0 else -1
            failures, spent, total = failures + 1, spent + work, total + work
            if element >= 0:
                found, failures, spent = (
                    record_draw(search, task, i, found, element, now),
                    0,
                    0,
                )
            elif failures == stamina:
                width, failures = min(2 * width, n), 0
        task.scan_start_time[i] = now if found < task.n_draws else DONE


class RankSegment(RankStrategy):
    """Uniform, independent draws from segments of a random order fixed at fit.

    Distinct-count sketches tell how many segments leave about one row of the union in
    each. A trial picks a segment and a place in it below a bound of about ``log n``, and
    succeeds if a neighbor is there; many failures halve the segments (sections 3.5, 4.3).

    A segment can hold more neighbors than the bound. The surplus is reached by trials as
    in `ExactDegree`, mixed in at the rate that gives every neighbor the same chance.
    """

    name = "rank_segment"
    _can_merge = True

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Ranks) -> None:
        bound = segment_bound(len(state.elements))
        _draw(search, task, read_only(state), bound, new_heap(max_sets_per_query(search)))
