import numpy as np

from .._compiled.heap import KEY, new_heap, pop, push, replace_top
from .._compiled.jit import inline, kernel, read_only
from .._compiled.random import random_below
from .._search.block import Search, begin_query, is_neighbor, max_sets_per_query
from .._search.screens import list_union
from .._search.sets import count_degree, sets_of_query
from .._search.shared_scan import prepare_scan
from .._utils.typing import Array
from ._ranks import Ranks, RankStrategy, open_walk, step, walk_or_list
from ._swaps import SwappedRanks, swap
from ._task import DONE, DrawTask, exceeds_budget, record_draw

#: The rows of ``marks``: the last query to list an element, and the last to draw it.
_LISTED, _TAKEN = range(2)


@kernel
def _draw(
    search: Search,
    task: DrawTask,
    distinct: bool,
    ranks: SwappedRanks,
    heap: Array,
    marks: Array,
) -> None:
    """The lemmas hold for single draws, so ``distinct`` ones come by skipping repeats.

    The heap has minus the rank of each candidate.
    """
    sets, scratch, n = search.sets, search.scratch, len(ranks.elements)
    for i in range(len(task.keys)):
        begin_query(search, i, task.keys[i])
        set_ids, candidates, stamp = sets_of_query(sets, i), scratch.candidates, i + 1
        count = list_union(
            sets.screen, i, sets.family, set_ids, candidates, scratch.degrees
        )
        size = found = 0
        goal = 0 if distinct else task.n_draws
        for element in candidates[:count]:
            size = push(heap, size, -float(ranks.of_element[element]), 0.0, 0.0)
            marks[_LISTED, element] = stamp
            if goal < task.n_draws:  # a short ball must not be waited for
                goal += is_neighbor(search, i, element)
        while size and found < goal:
            rank = int(-heap[0, KEY])
            element = ranks.elements[rank]
            if not is_neighbor(search, i, element):
                size = pop(heap, size)
                continue
            if not (distinct and marks[_TAKEN, element] == stamp):
                found = record_draw(search, task, i, found, element, float(found))
                marks[_TAKEN, element] = stamp
            target = rank + random_below(scratch.rng, n - rank)
            if marks[_LISTED, ranks.elements[target]] != stamp:  # else both ranks stay
                replace_top(heap, size, -float(target), 0.0, 0.0)
            swap(ranks, rank, target)
        task.scan_start_time[i] = DONE


@inline
def _holder(ranks: Ranks, moved: Array, rank: int) -> int:
    return moved[rank] - 1 if moved[rank] else ranks.elements[rank]


@kernel
def _draw_and_forget(
    search: Search, task: DrawTask, listed: bool, ranks: Ranks, walk: Array, moved: Array
) -> None:
    """Each query starts from the ranks of the fit.

    ``moved[rank]`` is 1 plus the element swapped into that rank, or 0.
    """
    family, n = search.sets.family, len(ranks.elements)
    in_sets = search.scratch.candidates if listed else ranks.in_sets
    for i in range(len(task.keys)):
        if task.scan_start_time[i] == DONE:
            continue
        size, allowance = open_walk(search, i, task.keys[i], ranks, listed, walk)
        set_ids, found, work = sets_of_query(search.sets, i), 0, 0
        while (
            size
            and found < task.n_draws
            and not exceeds_budget(work, allowance, found, task.n_draws)
        ):
            rank, size = step(in_sets, walk, size)
            element, work = _holder(ranks, moved, rank), work + task.tuning.rank_step_cost
            moved[rank] = 0
            while found < task.n_draws and is_neighbor(search, i, element):
                found = record_draw(search, task, i, found, element, float(found))
                target = rank + random_below(search.scratch.rng, n - rank)
                if target == rank:
                    continue
                other = _holder(ranks, moved, target)
                in_union = moved[target] > 0 or count_degree(family, set_ids, other) > 0
                if not moved[target]:  # make the walk stop there
                    size = push(walk, size, -float(target), 0.0, 0.0)
                moved[target], element = element + 1, other
                if not in_union:
                    break
        for j in range(size):
            moved[int(-walk[j, KEY])] = 0
        task.scan_start_time[i] = 0.0 if size and found < task.n_draws else DONE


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
    _swaps_ranks = True

    def _draw_until_stalled(
        self, search: Search, task: DrawTask, state: Ranks | SwappedRanks
    ) -> None:
        n = len(state.elements)
        if isinstance(state, SwappedRanks):
            singly, marks = task._replace(replace=True), np.zeros((2, n), np.int32)
            heap = new_heap(search.sets.max_elements)
            _draw(prepare_scan(search), singly, not task.replace, state, heap, marks)
        else:
            walk = new_heap(max_sets_per_query(search) + min(n, task.n_draws))
            moved = np.zeros(n, np.int32)
            walk_or_list(_draw_and_forget, search, task, read_only(state), walk, moved)
