"""Draw the neighbor with the lowest rank, then swap its rank (Lemmas 4, 12 of the paper).

A row's *rank* is its position in a random order. After each draw, the drawn row swaps
ranks with a random row of the same or a higher rank, as in a Fisher-Yates shuffle.

There are two kernels. In one, the swaps last, and later queries see them. In the other,
each query starts from the ranks of the fit, and its swaps are forgotten when it ends.

Other terms:

- An *element* is the backend's own number for a row.
- A *walk* visits the rows of a query's sets in order of rank. It merges the sets' sorted
  lists of ranks, with a heap that has one *cursor* in each list (see `_ranks`).
- A *scan* lists the query's *candidates*: the rows that a cheap test cannot rule out.
- A query *stalls* if its walk would cost more than a scan. It then starts again, and
  walks through its sorted candidates alone.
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

    Parameters
    ----------
    search : Search
        The block of queries, which `prepare_scan` has made ready for listing.
    task : DrawTask
        Receives the draws. Its ``replace`` must be True.
    distinct : bool
        Whether a query's draws must all differ. The paper's lemmas hold for single draws,
        so distinct rows are found by drawing with replacement and skipping the repeats.
    ranks : SwappedRanks
        The current order of the elements. It is modified in place.
    heap : ndarray of shape (max_elements, 3)
        Scratch space for the ranks of a query's candidates. It is a max-heap, so the
        ranks are negated in order to have the lowest on top. Only the column ``KEY`` is
        used, and the other two are set to 0.
    stamps : ndarray of shape (2, n_elements)
        Scratch space, initially zeros. Query ``i`` writes ``i + 1`` in it, so it is never
        cleared between queries.
    """
    sets = search.sets
    scratch = search.scratch
    candidates = scratch.candidates
    n_elements = len(ranks.element_at_rank)
    for i in range(len(task.keys)):
        begin_query(search, i, task.keys[i])
        stamp = i + 1
        set_ids = sets_of_query(sets, i)
        # List the candidates. They are written to the start of `candidates`.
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
    """Return the element that has a rank, after the swaps of the current query.

    ``moved[rank]`` is 1 plus the element that was swapped into the rank, or else 0.
    """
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

    A query walks through its sets in order of rank. Its swaps are only noted in
    ``moved``, and are undone when it ends.

    Parameters
    ----------
    search : Search
        The block of queries.
    task : DrawTask
        Receives the draws. Its ``scan_start_time`` serves as each query's status: `DONE`,
        or 0 if the query has stalled or has not started.
    list_first : bool
        If False, walk through the query's sets, and stall if that takes too long. If
        True, list and sort its candidates first, and walk through that list to the end.
    ranks : Ranks
        The random order of the fit. It is not modified.
    cursors : ndarray of shape (capacity, 3)
        Scratch space for the heap of the walk, with room for each set and each swap.
    moved : ndarray of shape (n_elements,)
        Scratch space, all zeros before and after. ``moved[rank]`` is 1 plus the element
        that was swapped into that rank.
    """
    family = search.sets.family
    rng = search.scratch.rng
    n_elements = len(ranks.element_at_rank)
    # With `list_first`, `begin_query_walk` leaves a query's ranks in the scratch space.
    sorted_ranks = search.scratch.candidates if list_first else ranks.sorted_ranks
    for i in range(len(task.keys)):
        if task.scan_start_time[i] == DONE:
            continue
        # The budget is the cost of a scan, or inf once the candidates are listed.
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
        """Make all the draws. The swaps last only if ``state`` is a `SwappedRanks`.

        This implements the hook of `BaseStrategy`. ``state`` is the order of the rows:
        either the read-only one of the fit, or a writable copy that later queries
        share. The draws are written to ``task``.
        """
        n_elements = len(state.element_at_rank)
        if isinstance(state, SwappedRanks):
            # The kernel draws with replacement, and skips the repeats if it has to.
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
