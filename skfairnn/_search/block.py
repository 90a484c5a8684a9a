"""One block of queries in progress: what a backend hands to a strategy."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._compiled.jit import helper, inline
from .._compiled.random import random_below
from .._compiled.sorting import bisect_left
from .._metrics.pairs import prefetch_row
from .._utils.typing import Array
from .balls import Balls, distance_if_neighbor
from .screens import admits, preload
from .sets import CELLS, QuerySets, row_of, sets_of_query

#: The places in `Scratch.state`.
_N_SEEN, _MASK, _CELL = range(3)
_FIRST_TABLE = 128
#: The bytes of a row that costs no more to measure than to remember.
_SHORT = 128
#: An odd multiplier that scatters neighboring numbers.
_SCATTER = 0x5851F42D4C957F2D


class Scratch(NamedTuple):
    """Working memory for one query at a time.

    ``seen`` lists the elements measured so far, and ``distances`` how far they are.
    ``table`` is a hash table of their places in those, plus one. It starts small and
    grows, so that a query touches memory by its own work and not by the size of the data.
    """

    rng: Array
    state: Array
    cumulative_sizes: Array  # running total of the sizes of the query's sets
    candidates: Array
    degrees: Array  # zero between uses
    hash_table: Array
    seen: Array
    distances: Array


class Search(NamedTuple):
    sets: QuerySets
    balls: Balls
    scratch: Scratch


def new_search(
    sets: QuerySets, balls: Balls, workspace: "Workspace | None" = None
) -> Search:
    take, most = (workspace or Workspace()).take, sets.max_elements
    overlap = sets.family.layout != CELLS
    n_sets = (sets.indptr[1:] - sets.indptr[:-1]).max() if overlap else 0
    scratch = Scratch(
        rng=np.empty(1, np.uint64),
        state=np.empty(3, np.int64),
        cumulative_sizes=np.empty(n_sets, np.int64),
        candidates=take("pool", most + 1, np.int32),  # appends may write one past the end
        degrees=take("degrees", most if overlap else 0, np.uint8, np.zeros),
        hash_table=take("table", max(4 * most, _FIRST_TABLE), np.int32),
        seen=take("seen", most, np.int32),
        distances=take("distances", most, np.float64),
    )
    return Search(sets, balls, scratch)


def max_sets_per_query(search: Search) -> int:
    """The largest number of sets that a query of the block has."""
    return int(np.diff(search.sets.indptr).max())


@inline
def begin_query(search: Search, i: int, key: Any) -> int:
    """Turn to query ``i`` and its random stream. Return the number of its slots."""
    scratch, family, set_ids = (
        search.scratch,
        search.sets.family,
        sets_of_query(search.sets, i),
    )
    scratch.rng[0] = key
    scratch.state[_N_SEEN], scratch.state[_MASK] = 0, _FIRST_TABLE - 1
    for j in range(_FIRST_TABLE):
        scratch.hash_table[j] = 0
    if family.layout == CELLS and len(set_ids):
        scratch.state[_CELL] = size = family.offsets[1] * search.sets.cells_per_id[i]
        last = min(size, len(family.members) - set_ids[len(set_ids) - 1] * size)
        return (len(set_ids) - 1) * size + last
    slots = 0
    for j in range(len(set_ids)):
        slots += family.offsets[set_ids[j] + 1] - family.offsets[set_ids[j]]
        scratch.cumulative_sizes[j] = slots
    return slots


@inline
def random_position(search: Search, i: int, slots: int) -> int:
    """A random slot, as a place among the members: a set by size, then a place in it."""
    family, scratch = search.sets.family, search.scratch
    set_ids = sets_of_query(search.sets, i)
    slot = random_below(scratch.rng, slots)
    if family.layout == CELLS and len(set_ids) == 1:
        return slot + set_ids[0] * scratch.state[_CELL]
    if family.layout == CELLS:
        size = min(scratch.state[_CELL], 2**31)
        cell = np.int64(np.uint32(np.uint32(slot) // np.uint32(size)))
        return slot + (set_ids[np.uint64(cell)] - cell) * size
    j = bisect_left(scratch.cumulative_sizes[: len(set_ids)], slot + 1)
    return family.offsets[set_ids[j] + 1] - (scratch.cumulative_sizes[j] - slot)


@inline
def draw_probes(search: Search, i: int, slots: int, batch: Array) -> None:
    """Fill the batch with the elements of random slots, and `preload` them."""
    family = search.sets.family
    for j in range(len(batch)):
        batch[j] = random_position(search, i, slots)
        if family.layout == CELLS:
            preload(search.sets.screen, batch[j])
        else:
            simd.prefetch(family.members, batch[j])
    if family.layout != CELLS:
        for j in range(len(batch)):
            batch[j] = family.members[np.uint64(batch[j])]
            preload(search.sets.screen, batch[j])


@inline
def _find(table: Array, seen: Array, mask: int, element: int) -> Any:
    """Where the table has an element, or else where it would go."""
    at = np.uint64((element * _SCATTER >> 31) & mask)
    while table[at] and seen[np.uint64(table[at] - 1)] != element:
        at = np.uint64((np.int64(at) + 1) & mask)
    return at


@helper
def _grow(table: Array, seen: Array, state: Array) -> None:
    state[_MASK] = mask = 2 * state[_MASK] + 1
    for j in range(mask + 1):
        table[j] = 0
    for j in range(state[_N_SEEN]):
        table[_find(table, seen, mask, int(seen[j]))] = j + 1


@inline
def find_or_add_seen(scratch: Scratch, element: int) -> tuple[Any, bool]:
    """An element's place in ``distances``, and whether it has only now been given it."""
    at = _find(scratch.hash_table, scratch.seen, scratch.state[_MASK], element)
    if scratch.hash_table[at]:
        return np.uint64(scratch.hash_table[at] - 1), False
    place = scratch.state[_N_SEEN]
    scratch.hash_table[at] = scratch.state[_N_SEEN] = place + 1
    scratch.seen[np.uint64(place)] = element
    if 2 * place > scratch.state[_MASK]:
        _grow(scratch.hash_table, scratch.seen, scratch.state)
    return np.uint64(place), True


@inline
def passes_screen(search: Search, i: int, element: int) -> bool:
    """Whether the screen admits an element of the query's sets."""
    return admits(search.sets.screen, i, element, len(sets_of_query(search.sets, i)))


@inline
def prefetch_wide_row(search: Search, element: int) -> None:
    """Start loading a wide row that has passed, while others are screened."""
    if search.balls.pairs.row_bytes > _SHORT:
        prefetch_row(search.balls.pairs, row_of(search.sets.family, element))


@inline
def is_neighbor(search: Search, i: int, element: int) -> bool:
    return passes_screen(search, i, element) and is_in_ball(search, i, element)


@inline
def is_in_ball(search: Search, i: int, element: int) -> bool:
    """Whether an element is a neighbor. It is measured only if it is new."""
    row = row_of(search.sets.family, element)
    # A short row that is far is quicker to measure again than to look up.
    is_short = 0 < search.balls.pairs.row_bytes <= _SHORT
    value = distance_if_neighbor(search.balls, i, row) if is_short else 0.0
    if math.isnan(value):
        return False
    place, is_new = find_or_add_seen(search.scratch, element)
    if is_new:
        search.scratch.distances[place] = (
            value if is_short else distance_if_neighbor(search.balls, i, row)
        )
    return not math.isnan(search.scratch.distances[place])


class Workspace(threading.local):
    """Each thread has its own arrays. New memory costs more than a cheap query does."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, ()

    def take(self, name: str, size: int, dtype: Any, make: Any = np.empty) -> Array:
        """An array as its last user left it."""
        kept = vars(self).get(name)
        if kept is None or len(kept) < size:
            kept = vars(self)[name] = make(size, dtype)
        return kept[:size]
