"""Draw the neighbor with the lowest rank, then swap its rank (Lemmas 4, 12 of the paper).

The drawn row swaps with a random row of the same or a higher rank, as in a Fisher-Yates
shuffle. The swaps either last for later queries, or are forgotten when the query ends.
"""

import numpy as np

from .._compiled.heap import KEY, new_heap, pop, push, replace_top
from .._compiled.jit import inline, kernel, read_only
from .._compiled.random import random_below
from .._search.block import Search, begin_query, is_neighbor, max_sets_per_query
from .._search.screens import list_union
from .._search.sets import count_degree, sets_of_query
from .._search.shared_scan import prepare_scan
from .._utils.typing import Array
from ._ranks import (
    WALK_STEP_COST,
    Ranks,
    RankStrategy,
    begin_query_walk,
    pop_lowest_rank,
    walk_with_fallback,
)
from ._swaps import SwappedRanks, swap_ranks
from ._task import DONE, DrawTask, exceeds_budget, record_draw

#: This row of ``stamps`` has, for each element, the last query that listed it.
_LISTED_BY = 0
#: This row of ``stamps`` has, for each element, the last query that drew it.
_DRAWN_BY = 1


@kernel
def _draw_with_lasting_swaps(
    search: Search,
    task: DrawTask,
    distinct: bool,
    ranks: SwappedRanks,
    heap: Array,
    stamps: Array,
) -> None:
    """Draw for each query in turn, and leave the swap after each draw in ``ranks``.

    ``task.replace`` must be True. The paper's lemmas hold for single draws, so
    ``distinct`` rows are found by drawing with replacement and skipping the repeats.

    ``heap`` is a max-heap, so it holds the candidates' ranks negated. ``stamps``, of
    shape (2, n_elements), starts as zeros. Query ``i`` writes ``i + 1`` in it, so it is
    never cleared between queries.
    """
    sets = search.sets
    scratch = search.scratch
    candidates = scratch.candidates
    n_elements = len(ranks.element_at_rank)
    for i in range(len(task.keys)):
        begin_query(search, i, task.keys[i])
        stamp = i + 1
        set_ids = sets_of_query(sets, i)
        n_candidates = list_union(
            sets.screen, i, sets.family, set_ids, candidates, scratch.degrees
        )

        # Put the candidates' ranks in the heap. For distinct draws, also count neighbors
        # up to `n_draws`: waiting for more neighbors than there are would never end.
        heap_size = 0
        goal = 0 if distinct else task.n_draws
        for element in candidates[:n_candidates]:
            heap_size = push(
                heap, heap_size, -float(ranks.rank_of_element[element]), 0.0, 0.0
            )
            stamps[_LISTED_BY, element] = stamp
            if goal < task.n_draws:
                goal += is_neighbor(search, i, element)

        n_found = 0
        while heap_size and n_found < goal:
            # Draw the candidate with the lowest rank, if it is a neighbor.
            rank = int(-heap[0, KEY])
            element = ranks.element_at_rank[rank]
            if not is_neighbor(search, i, element):
                heap_size = pop(heap, heap_size)
                continue
            is_repeat = distinct and stamps[_DRAWN_BY, element] == stamp
            if not is_repeat:
                n_found = record_draw(search, task, i, n_found, element, float(n_found))
                stamps[_DRAWN_BY, element] = stamp

            # Swap it to a random rank from its own upward. If the other element is a
            # candidate too, both ranks are in the heap already, and both stay there.
            # Otherwise the new rank replaces the old one, which is on top.
            new_rank = rank + random_below(scratch.rng, n_elements - rank)
            other_element = ranks.element_at_rank[new_rank]
            if stamps[_LISTED_BY, other_element] != stamp:
                replace_top(heap, heap_size, -float(new_rank), 0.0, 0.0)
            swap_ranks(ranks, rank, new_rank)
        task.scan_start_time[i] = DONE


@inline
def _element_at_rank(ranks: Ranks, moved: Array, rank: int) -> int:
    """Return the element that has a rank, after the swaps of the current query."""
    if moved[rank]:
        return moved[rank] - 1
    return ranks.element_at_rank[rank]


@kernel
def _draw_with_temporary_swaps(
    search: Search,
    task: DrawTask,
    list_first: bool,
    ranks: Ranks,
    cursors: Array,
    moved: Array,
) -> None:
    """Draw for each query that is not done, starting each from the ranks of the fit.

    Swaps are only noted in ``moved``, which is all zeros before and after:
    ``moved[rank]`` is 1 plus the element that was swapped into that rank.
    """
    family = search.sets.family
    rng = search.scratch.rng
    n_elements = len(ranks.element_at_rank)
    # With `list_first`, `begin_query_walk` leaves a query's ranks in the scratch space.
    sorted_ranks = search.scratch.candidates if list_first else ranks.sorted_ranks
    for i in range(len(task.keys)):
        if task.scan_start_time[i] == DONE:
            continue
        n_cursors, budget = begin_query_walk(
            search, i, task.keys[i], ranks, list_first, cursors
        )
        set_ids = sets_of_query(search.sets, i)
        n_found = 0
        work = 0
        while (
            n_cursors
            and n_found < task.n_draws
            and not exceeds_budget(work, budget, n_found, task.n_draws)
        ):
            rank, n_cursors = pop_lowest_rank(sorted_ranks, cursors, n_cursors)
            element = _element_at_rank(ranks, moved, rank)
            work += WALK_STEP_COST
            moved[rank] = 0  # The walk never comes back to this rank.

            # Each swap brings an element to this rank, which may be the next draw.
            while n_found < task.n_draws and is_neighbor(search, i, element):
                n_found = record_draw(search, task, i, n_found, element, float(n_found))
                new_rank = rank + random_below(rng, n_elements - rank)
                if new_rank == rank:
                    continue

                # An element that was moved has been drawn, so it is in the query's sets.
                other_element = _element_at_rank(ranks, moved, new_rank)
                other_is_in_sets = (
                    moved[new_rank] > 0
                    or count_degree(family, set_ids, other_element) > 0
                )
                if not moved[new_rank]:
                    # Add a cursor for this one rank, so that the walk stops there. Its
                    # key is minus the rank. The zeros say that no more ranks follow it.
                    n_cursors = push(cursors, n_cursors, -float(new_rank), 0.0, 0.0)
                moved[new_rank] = element + 1
                element = other_element
                if not other_is_in_sets:
                    break

        # Undo the swaps that the walk did not get to. Each of them still has a cursor.
        for j in range(n_cursors):
            moved[int(-cursors[j, KEY])] = 0
        # A walk with no cursors left has seen every row, so it is done even if short.
        is_stalled = n_cursors > 0 and n_found < task.n_draws
        task.scan_start_time[i] = 0.0 if is_stalled else DONE


class RankPerturbation(RankStrategy):
    """Like `MinRank`, but each drawn row then swaps its rank with a random later one.

    A row's rank is its position in the random order. The swap undoes what the draw
    revealed about the order. So a query that is repeated gets independent, uniform draws
    (Lemmas 4 and 12 of Aumüller et al., 2022). There is no guarantee between different
    queries: a row that one query has drawn is less likely to be drawn by another query
    that also has it as a neighbor.

    In calls that advance the estimator's random state, such as ``sample_neighbors``, the
    swaps are kept from one query to the next, and from one call to the next. These calls
    therefore run on one thread. A call that is given its own ``random_state`` starts from
    the ranks chosen in ``fit``. So does each query in ``predict``, and in the other
    methods that give equal answers to equal queries.
    """

    name = "rank_perturbation"
    _swaps_ranks = True

    def _draw_until_stalled(
        self, search: Search, task: DrawTask, state: Ranks | SwappedRanks
    ) -> None:
        """Make all the draws. The swaps last only if ``state`` is a `SwappedRanks`."""
        n_elements = len(state.element_at_rank)
        if isinstance(state, SwappedRanks):
            distinct = not task.replace
            task = task._replace(replace=True)
            stamps = np.zeros((2, n_elements), np.int32)
            heap = new_heap(search.sets.max_elements)
            search = prepare_scan(search)
            _draw_with_lasting_swaps(search, task, distinct, state, heap, stamps)
        else:
            # Each draw makes one swap, which can add one cursor.
            max_swapped_ranks = min(n_elements, task.n_draws)
            cursors = new_heap(max_sets_per_query(search) + max_swapped_ranks)
            moved = np.zeros(n_elements, np.int32)
            walk_with_fallback(
                _draw_with_temporary_swaps, search, task, read_only(state), cursors, moved
            )
