"""Random ranks, and walks that visit the union of a query's sets in order of rank.

Each set stores the ranks of its elements as a sorted list. A walk merges those lists, and
keeps its cursors in a max-heap of floats with these columns:

- ``KEY`` is minus the rank under the cursor, so that the lowest rank is on top.
- ``TIE`` is the position of the cursor in the array of sorted ranks.
- ``VALUE`` is the position at which its list ends.

A query that stalls starts again on a single sorted list of its candidates. That walk
meets the same neighbors in the same order.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._compiled.heap import KEY, TIE, VALUE, pop, push, replace_top
from .._compiled.jit import helper, inline
from .._compiled.sorting import bisect_left, radix_sort
from .._search.block import Search, begin_query
from .._search.screens import list_union
from .._search.sets import CELLS, SetFamily, count_elements, sets_of_query
from .._search.shared_scan import prepare_scan
from .._utils.typing import Array
from ._base import BaseStrategy
from ._task import DrawTask, stalled_queries

#: The cost in probes of one step through the heap.
WALK_STEP_COST = 4


class Ranks(NamedTuple):
    """One random order of the elements of a family of sets."""

    rank_of_element: Array
    element_at_rank: Array
    #: The ranks of each set's elements, in increasing order, set after set. The sets
    #: have the same offsets as in ``SetFamily.members``.
    sorted_ranks: Array


def _ranks_from_order(family: SetFamily, order: Array) -> Ranks:
    """Build the `Ranks` of a family in which the element ``order[r]`` has rank ``r``."""
    rank_of_element = np.argsort(order).astype(np.int32)

    # Sort within all the sets at once, by keys that have the set id in their high 32 bits
    # and the rank in their low 32 bits.
    set_sizes = np.diff(family.offsets)
    n_sets = len(set_sizes)
    sort_keys = np.repeat(np.arange(n_sets, dtype=np.int64) << 32, set_sizes)
    if family.kind == CELLS:
        # The elements of cells are consecutive, so they already line up with the keys.
        sort_keys += rank_of_element
    else:
        sort_keys += rank_of_element[family.members]
    sort_keys.sort()
    sorted_ranks = sort_keys.astype(np.int32)  # The cast drops the set ids.

    return Ranks(
        rank_of_element=rank_of_element, element_at_rank=order, sorted_ranks=sorted_ranks
    )


class RankStrategy(BaseStrategy):
    """Base class of the strategies that put the rows in one random order at fit time."""

    def _build_state(self, family: SetFamily, seed: int) -> Ranks:
        order = np.random.default_rng(seed).permutation(count_elements(family))
        return _ranks_from_order(family, order.astype(np.int32))


@helper
def start_walk(
    sorted_ranks: Array,
    offsets: Array,
    set_ids: Array,
    rank_start: int,
    rank_stop: int,
    cursors: Array,
) -> int:
    """Put a cursor on each set's first rank in a range, and return their number.

    A set with no rank in ``[rank_start, rank_stop)`` gets no cursor. The cursors can
    later move past ``rank_stop``, so the caller must stop there.
    """
    n_cursors = 0
    for set_id in set_ids:
        position = offsets[set_id]
        set_stop = offsets[set_id + 1]
        if rank_start > 0:
            position += bisect_left(sorted_ranks[position:set_stop], rank_start)
        if position < set_stop and sorted_ranks[position] < rank_stop:
            heap_key = -float(sorted_ranks[position])
            n_cursors = push(
                cursors, n_cursors, heap_key, float(position), float(set_stop)
            )
    return n_cursors


@helper
def pop_lowest_rank(
    sorted_ranks: Array, cursors: Array, n_cursors: int
) -> tuple[int, int]:
    """Take the next rank of a walk, and move every cursor that is on it forward.

    Return the rank, and the number of cursors that are left.
    """
    top_key = cursors[0, KEY]  # This is minus the lowest rank.
    while n_cursors > 0 and cursors[0, KEY] == top_key:
        next_position = cursors[0, TIE] + 1.0
        set_stop = cursors[0, VALUE]
        if next_position < set_stop:
            next_key = -float(sorted_ranks[int(next_position)])
            replace_top(cursors, n_cursors, next_key, next_position, set_stop)
        else:
            n_cursors = pop(cursors, n_cursors)
    return int(-top_key), n_cursors


@inline
def begin_query_walk(
    search: Search, i: int, key: Any, ranks: Ranks, list_first: bool, cursors: Array
) -> tuple[int, float]:
    """Reset the scratch space for query ``i``, and start a walk from its lowest rank.

    With ``list_first``, the sorted ranks of the candidates are written to
    ``scratch.candidates``, and a single cursor points into that array. Otherwise each set
    gets a cursor into ``ranks.sorted_ranks``.

    Return the number of cursors, and the walk's budget in probes: the cost of a scan, or
    inf if the candidates have been listed.
    """
    sets = search.sets
    scratch = search.scratch
    n_elements = len(ranks.element_at_rank)
    set_ids = sets_of_query(sets, i)

    if not list_first:
        n_slots = begin_query(search, i, key)
        budget = sets.probes_per_slot[i] * n_slots
        offsets = sets.family.offsets
        n_cursors = start_walk(
            ranks.sorted_ranks, offsets, set_ids, 0, n_elements, cursors
        )
        return n_cursors, budget

    candidates = scratch.candidates
    n_candidates = list_union(
        sets.screen, i, sets.family, set_ids, candidates, scratch.degrees
    )
    for j in range(n_candidates):
        candidates[j] = ranks.rank_of_element[candidates[j]]
    # The sort borrows two arrays of the cache of distances as its scratch space.
    radix_sort(candidates[:n_candidates], n_elements, scratch.seen, scratch.hash_table)

    # This must follow the sort, which has overwritten the cache of distances.
    begin_query(search, i, key)
    n_cursors = 0
    if n_candidates:
        first_rank = float(candidates[0])
        position = 0.0
        n_cursors = push(cursors, n_cursors, -first_rank, position, float(n_candidates))
    return n_cursors, np.inf


def walk_with_fallback(
    draw_kernel: Callable[..., None], search: Search, task: DrawTask, *kernel_args: Any
) -> None:
    """Run a kernel that walks through the sets, and run it again if any query stalls.

    The kernel must skip the queries that are done, and pass its third argument,
    ``list_first``, to `begin_query_walk`.
    """
    draw_kernel(search, task, False, *kernel_args)
    queries = stalled_queries(task)
    if len(queries):
        draw_kernel(prepare_scan(search, queries), task, True, *kernel_args)
