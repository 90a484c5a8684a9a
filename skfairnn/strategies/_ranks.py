"""Random ranks, and walking through a union of sets in their order.

A walk is a heap with one cursor for each set: its key is minus the rank under the cursor,
its tie-breaker the cursor's position, and its value the position where the set ends.

Where a walk meets mostly outliers, the query starts again on one sorted list of its
candidates. That meets the same neighbors in the same order.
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
from .._utils.records import saved_as
from .._utils.typing import Array
from ._base import BaseStrategy
from ._task import DrawTask, stalled_queries


@saved_as(of_element="of_element", elements="elements", in_sets="in_sets")
class Ranks(NamedTuple):
    of_element: Array
    elements: Array  # by rank
    in_sets: Array  # like ``Family.members``, but ranks, in increasing order in each set


def ranks_of(family: SetFamily, elements: Array) -> Ranks:
    """The ranks in which ``elements`` is the order."""
    of_element = np.argsort(elements).astype(np.int32)
    sizes = np.diff(family.offsets)
    keys = np.repeat(np.arange(len(sizes), dtype=np.int64) << 32, sizes)
    keys += of_element if family.layout == CELLS else of_element[family.members]
    keys.sort()
    return Ranks(of_element, elements, keys.astype(np.int32))


class RankStrategy(BaseStrategy):
    """A strategy that puts the rows in one random order at fit."""

    def _prepare(self, family: SetFamily, seed: int) -> Ranks:
        order = np.random.default_rng(seed).permutation(count_elements(family))
        return ranks_of(family, order.astype(np.int32))


@helper
def start_walk(
    in_sets: Array, offsets: Array, set_ids: Array, low: int, high: int, walk: Array
) -> int:
    """Put a cursor in each set that has ranks in ``[low, high)``; count them."""
    size = 0
    for j in set_ids:
        start, stop = offsets[j], offsets[j + 1]
        if low > 0:
            start += bisect_left(in_sets[start:stop], low)
        if start < stop and in_sets[start] < high:
            size = push(walk, size, -float(in_sets[start]), float(start), float(stop))
    return size


@helper
def step(in_sets: Array, walk: Array, size: int) -> tuple[int, int]:
    """Pass the lowest rank left, in all its sets. Return it and the cursors left."""
    key = walk[0, KEY]
    while size > 0 and walk[0, KEY] == key:
        position, stop = walk[0, TIE] + 1.0, walk[0, VALUE]
        if position < stop:
            replace_top(walk, size, -float(in_sets[int(position)]), position, stop)
        else:
            size = pop(walk, size)
    return int(-key), size


@inline
def open_walk(
    search: Search, i: int, key: Any, ranks: Ranks, listed: bool, walk: Array
) -> tuple[int, float]:
    """`begin_query` a query. Return its cursors, and how many probes its walk may cost.

    If ``listed``, the one cursor is in the pool, and not in ``ranks.in_sets``.
    """
    sets, scratch, n = search.sets, search.scratch, len(ranks.elements)
    set_ids, candidates = sets_of_query(sets, i), scratch.candidates
    if not listed:
        allowance = sets.probes_per_slot[i] * begin_query(search, i, key)
        size = start_walk(ranks.in_sets, sets.family.offsets, set_ids, 0, n, walk)
        return size, allowance
    count = list_union(sets.screen, i, sets.family, set_ids, candidates, scratch.degrees)
    for j in range(count):
        candidates[j] = ranks.of_element[candidates[j]]
    radix_sort(candidates[:count], n, scratch.seen, scratch.hash_table)
    begin_query(search, i, key)
    size = push(walk, 0, -float(candidates[0]), 0.0, float(count)) if count else 0
    return size, np.inf


def walk_or_list(
    draw: Callable[..., None], search: Search, task: DrawTask, *rest: Any
) -> None:
    """Run a kernel that calls `open_walk`, and again for the queries that stall."""
    draw(search, task, False, *rest)
    if len(queries := stalled_queries(task)):
        draw(prepare_scan(search, queries), task, True, *rest)
