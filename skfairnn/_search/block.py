"""One block of queries in progress: what a backend hands to a strategy."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._compiled.jit import helper, inline
from .._compiled.random import below
from .._compiled.sorting import bisect
from .._metrics.pairs import fetch
from .._utils.typing import Array
from .balls import Balls, measure
from .screens import admits, preload
from .sets import CELLS, Sets, row_of, selected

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
    ends: Array  # running total of the sizes of the query's sets
    pool: Array
    degrees: Array  # zero between uses
    table: Array
    seen: Array
    distances: Array


class Search(NamedTuple):
    sets: Sets
    balls: Balls
    scratch: Scratch


def new_search(sets: Sets, balls: Balls, workspace: "Workspace | None" = None) -> Search:
    take, most = (workspace or Workspace()).take, sets.most
    overlap = sets.family.layout != CELLS
    n_sets = (sets.indptr[1:] - sets.indptr[:-1]).max() if overlap else 0
    scratch = Scratch(
        rng=np.empty(1, np.uint64),
        state=np.empty(3, np.int64),
        ends=np.empty(n_sets, np.int64),
        pool=take("pool", most + 1, np.int32),  # appends may write one past the end
        degrees=take("degrees", most if overlap else 0, np.uint8, np.zeros),
        table=take("table", max(4 * most, _FIRST_TABLE), np.int32),
        seen=take("seen", most, np.int32),
        distances=take("distances", most, np.float64),
    )
    return Search(sets, balls, scratch)


def most_sets(search: Search) -> int:
    """The largest number of sets that a query of the block has."""
    return int(np.diff(search.sets.indptr).max())


@inline
def begin(search: Search, i: int, key: Any) -> int:
    """Turn to query ``i`` and its random stream. Return the number of its slots."""
    scratch, family, chosen = search.scratch, search.sets.family, selected(search.sets, i)
    scratch.rng[0] = key
    scratch.state[_N_SEEN], scratch.state[_MASK] = 0, _FIRST_TABLE - 1
    for j in range(_FIRST_TABLE):
        scratch.table[j] = 0
    if family.layout == CELLS and len(chosen):
        scratch.state[_CELL] = size = family.offsets[1] * search.sets.spans[i]
        last = min(size, len(family.members) - chosen[len(chosen) - 1] * size)
        return (len(chosen) - 1) * size + last
    slots = 0
    for j in range(len(chosen)):
        slots += family.offsets[chosen[j] + 1] - family.offsets[chosen[j]]
        scratch.ends[j] = slots
    return slots


@inline
def random_position(search: Search, i: int, slots: int) -> int:
    """A random slot, as a place among the members: a set by size, then a place in it."""
    family, scratch = search.sets.family, search.scratch
    chosen = selected(search.sets, i)
    slot = below(scratch.rng, slots)
    if family.layout == CELLS and len(chosen) == 1:
        return slot + chosen[0] * scratch.state[_CELL]
    if family.layout == CELLS:
        size = min(scratch.state[_CELL], 2**31)
        cell = np.int64(np.uint32(np.uint32(slot) // np.uint32(size)))
        return slot + (chosen[np.uint64(cell)] - cell) * size
    j = bisect(scratch.ends[: len(chosen)], slot + 1)
    return family.offsets[chosen[j] + 1] - (scratch.ends[j] - slot)


@inline
def probe(search: Search, i: int, slots: int, batch: Array) -> None:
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
def place_of(scratch: Scratch, element: int) -> tuple[Any, bool]:
    """An element's place in ``distances``, and whether it has only now been given it."""
    at = _find(scratch.table, scratch.seen, scratch.state[_MASK], element)
    if scratch.table[at]:
        return np.uint64(scratch.table[at] - 1), False
    place = scratch.state[_N_SEEN]
    scratch.table[at] = scratch.state[_N_SEEN] = place + 1
    scratch.seen[np.uint64(place)] = element
    if 2 * place > scratch.state[_MASK]:
        _grow(scratch.table, scratch.seen, scratch.state)
    return np.uint64(place), True


@inline
def passes(search: Search, i: int, element: int) -> bool:
    """Whether the screen admits an element of the query's sets."""
    return admits(search.sets.screen, i, element, len(selected(search.sets, i)))


@inline
def fetch_row(search: Search, element: int) -> None:
    """Start loading a wide row that has passed, while others are screened."""
    if search.balls.pairs.row_bytes > _SHORT:
        fetch(search.balls.pairs, row_of(search.sets.family, element))


@inline
def is_neighbor(search: Search, i: int, element: int) -> bool:
    return passes(search, i, element) and is_near(search, i, element)


@inline
def is_near(search: Search, i: int, element: int) -> bool:
    """Whether an element is a neighbor. It is measured only if it is new."""
    row = row_of(search.sets.family, element)
    # A short row that is far is quicker to measure again than to look up.
    is_short = 0 < search.balls.pairs.row_bytes <= _SHORT
    value = measure(search.balls, i, row) if is_short else 0.0
    if math.isnan(value):
        return False
    place, is_new = place_of(search.scratch, element)
    if is_new:
        search.scratch.distances[place] = (
            value if is_short else measure(search.balls, i, row)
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
