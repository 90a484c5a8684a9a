"""The state of a search for one block of queries, and the steps that strategies share.

Exact distances are cached until the next query begins, so an element that comes up again
costs little.
"""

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

#: This entry of `Scratch.state` counts the elements in the cache of distances.
_N_SEEN = 0
#: This entry of `Scratch.state` is the size of the hash table in use, minus one.
_HASH_MASK = 1
#: This entry of `Scratch.state` is the size of each of the query's sets, for `CELLS`.
_CELL_SIZE = 2

#: Each query starts with a hash table of this size, which is a power of two.
_MIN_HASH_TABLE_SIZE = 128
#: The hash table doubles once it is over half full, so it is then over a quarter full.
_MAX_HASH_ENTRIES_PER_ELEMENT = 4
#: This odd multiplier scatters consecutive numbers over the hash table.
_HASH_MULTIPLIER = 0x5851F42D4C957F2D
#: A dense row of up to this size is narrow: its distance costs no more to compute than to
#: cache. Larger dense rows are wide.
_MAX_NARROW_ROW_BYTES = 128


class Workspace(threading.local):
    """Scratch arrays that are reused from block to block, separately in each thread.

    Allocating new memory would take longer than a cheap query does.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, ()

    def get_array(
        self, name: str, length: int, dtype: Any, allocate: Any = np.empty
    ) -> Array:
        """Return the 1-D array ``name``, with the values that its last user left."""
        arrays = vars(self)  # `threading.local` gives each thread its own attributes.
        array = arrays.get(name)
        if array is None or len(array) < length:
            array = allocate(length, dtype)
            arrays[name] = array
        return array[:length]


class Scratch(NamedTuple):
    """Working memory for one query at a time.

    The last three fields are the cache of distances. Its hash table starts small and
    grows. So the memory that a query touches depends on the work that the query does,
    and not on the size of the data.
    """

    #: The state of the query's random stream, of shape (1,).
    rng: Array
    #: Three integers, at the indices `_N_SEEN`, `_HASH_MASK` and `_CELL_SIZE`.
    state: Array
    #: The running total of the sizes of the query's sets. Empty if the sets are cells.
    cumulative_sizes: Array
    candidates: Array
    #: Room to flag the elements whose degree is positive. It is all zeros between uses.
    degrees: Array
    #: Each entry is 1 plus an index into ``seen``, or 0 if the entry is free.
    hash_table: Array
    #: The elements in the cache, in the order in which they were added.
    seen: Array
    #: The distance to each element of ``seen``, or NaN if the query cannot draw it.
    distances: Array


class Search(NamedTuple):
    """Everything that a kernel needs to find the neighbors of a block of queries."""

    sets: QuerySets
    balls: Balls
    scratch: Scratch


def new_search(
    sets: QuerySets, balls: Balls, workspace: Workspace | None = None
) -> Search:
    """Build a `Search`, and take its large scratch arrays from ``workspace`` if given."""
    if workspace is None:
        workspace = Workspace()
    max_elements = sets.max_elements
    if sets.family.kind == CELLS:
        # Cells are disjoint and of equal size, so no sizes or degrees are counted.
        max_sets = 0
        n_degrees = 0
    else:
        max_sets = (sets.indptr[1:] - sets.indptr[:-1]).max()
        n_degrees = max_elements
    table_size = max(_MAX_HASH_ENTRIES_PER_ELEMENT * max_elements, _MIN_HASH_TABLE_SIZE)
    scratch = Scratch(
        rng=np.empty(1, np.uint64),
        state=np.empty(3, np.int64),
        cumulative_sizes=np.empty(max_sets, np.int64),
        # A branch-free append may write one entry past the last candidate.
        candidates=workspace.get_array("candidates", max_elements + 1, np.int32),
        degrees=workspace.get_array("degrees", n_degrees, np.uint8, np.zeros),
        hash_table=workspace.get_array("hash_table", table_size, np.int32),
        seen=workspace.get_array("seen", max_elements, np.int32),
        distances=workspace.get_array("distances", max_elements, np.float64),
    )
    return Search(sets, balls, scratch)


def max_sets_per_query(search: Search) -> int:
    """Return the largest number of sets that any query of the block has."""
    return int(np.diff(search.sets.indptr).max())


@inline
def begin_query(search: Search, i: int, key: Any) -> int:
    """Reset the scratch space for query ``i``, and return the total size of its sets.

    This starts the random stream that the ``uint64`` value ``key`` names, empties the
    cache of distances, and stores the set sizes that `random_position` needs.
    """
    scratch = search.scratch
    family = search.sets.family
    set_ids = sets_of_query(search.sets, i)
    n_sets = len(set_ids)

    scratch.rng[0] = key
    scratch.state[_N_SEEN] = 0
    scratch.state[_HASH_MASK] = _MIN_HASH_TABLE_SIZE - 1
    for j in range(_MIN_HASH_TABLE_SIZE):
        scratch.hash_table[j] = 0

    if family.kind == CELLS and n_sets:
        # One set id can stand for several consecutive cells, which then count as one
        # larger cell. `offsets[1]` is the size of the family's first cell.
        cell_size = family.offsets[1] * search.sets.cells_per_id[i]
        scratch.state[_CELL_SIZE] = cell_size
        # The ids are sorted, so only the last can be the family's smaller last cell.
        last_cell_start = set_ids[n_sets - 1] * cell_size
        last_cell_size = min(cell_size, len(family.members) - last_cell_start)
        return (n_sets - 1) * cell_size + last_cell_size

    n_slots = 0
    for j in range(n_sets):
        n_slots += family.offsets[set_ids[j] + 1] - family.offsets[set_ids[j]]
        scratch.cumulative_sizes[j] = n_slots
    return n_slots


@inline
def random_position(search: Search, i: int, n_slots: int) -> int:
    """Pick a uniform random slot of query ``i``, as an index into ``family.members``."""
    family = search.sets.family
    scratch = search.scratch
    set_ids = sets_of_query(search.sets, i)
    # The slots are numbered through all the query's sets, one set after another.
    slot = random_below(scratch.rng, n_slots)

    if family.kind == CELLS and len(set_ids) == 1:
        return slot + set_ids[0] * scratch.state[_CELL_SIZE]

    if family.kind == CELLS:
        # The slot is in the query's j-th cell. Division is faster in 32 bits, and no
        # slot reaches 2**31, so the cap only keeps the divisor from overflowing.
        cell_size = min(scratch.state[_CELL_SIZE], 2**31)
        j = np.int64(np.uint32(np.uint32(slot) // np.uint32(cell_size)))
        # Add the cells before that one which the query did not select.
        n_skipped_cells = set_ids[np.uint64(j)] - j
        return slot + n_skipped_cells * cell_size

    # The slot is in the first set whose running total exceeds it. Count back from the
    # end of that set.
    set_index = bisect_left(scratch.cumulative_sizes[: len(set_ids)], slot + 1)
    set_stop = family.offsets[set_ids[set_index] + 1]
    return set_stop - (scratch.cumulative_sizes[set_index] - slot)


@inline
def draw_probes(search: Search, i: int, n_slots: int, batch: Array) -> None:
    """Fill ``batch`` with the elements in random slots of query ``i``.

    The screen's data for them are prefetched, so that the waits for memory overlap.
    """
    family = search.sets.family
    for j in range(len(batch)):
        batch[j] = random_position(search, i, n_slots)
        if family.kind == CELLS:
            # In a family of cells, the position is the element.
            preload(search.sets.screen, batch[j])
        else:
            simd.prefetch(family.members, batch[j])
    if family.kind != CELLS:
        # Replace each position by its element, which has had time to load.
        for j in range(len(batch)):
            batch[j] = family.members[np.uint64(batch[j])]
            preload(search.sets.screen, batch[j])


@inline
def _find_hash_entry(hash_table: Array, seen: Array, mask: int, element: int) -> Any:
    """Return the index of an element's entry, or of the free entry that it would take.

    ``mask`` is the size of the table in use, a power of two, minus one.
    """
    # The low bits of a product are poorly mixed, so shift them out.
    hashed = (element * _HASH_MULTIPLIER) >> 31
    entry = np.uint64(hashed & mask)
    while hash_table[entry] and seen[np.uint64(hash_table[entry] - 1)] != element:
        entry = np.uint64((np.int64(entry) + 1) & mask)
    return entry


@helper
def _grow_hash_table(hash_table: Array, seen: Array, state: Array) -> None:
    """Double the part of the hash table that is in use, and insert ``seen`` again."""
    mask = 2 * state[_HASH_MASK] + 1
    state[_HASH_MASK] = mask
    for j in range(mask + 1):
        hash_table[j] = 0
    for j in range(state[_N_SEEN]):
        entry = _find_hash_entry(hash_table, seen, mask, int(seen[j]))
        hash_table[entry] = j + 1


@inline
def find_or_add_seen(scratch: Scratch, element: int) -> tuple[Any, bool]:
    """Return an element's index in the cache of distances, and whether it is new there.

    If it is new, the caller must store its distance.
    """
    hash_table = scratch.hash_table
    state = scratch.state
    entry = _find_hash_entry(hash_table, scratch.seen, state[_HASH_MASK], element)
    if hash_table[entry]:
        return np.uint64(hash_table[entry] - 1), False

    cache_index = state[_N_SEEN]
    hash_table[entry] = cache_index + 1
    state[_N_SEEN] = cache_index + 1
    scratch.seen[np.uint64(cache_index)] = element
    if 2 * cache_index > state[_HASH_MASK]:  # The table is more than half full.
        _grow_hash_table(hash_table, scratch.seen, state)
    return np.uint64(cache_index), True


@inline
def passes_screen(search: Search, i: int, element: int) -> bool:
    return admits(search.sets.screen, i, element)


@inline
def prefetch_wide_row(search: Search, element: int) -> None:
    """Start loading an element's row into the CPU cache, if rows are dense and wide.

    Call this once it has passed the screen, so that it loads while others are screened.
    """
    if search.balls.pairs.row_bytes > _MAX_NARROW_ROW_BYTES:
        prefetch_row(search.balls.pairs, row_of(search.sets.family, element))


@inline
def is_neighbor(search: Search, i: int, element: int) -> bool:
    """Return whether query ``i`` can draw an element: screen it, then test it exactly."""
    return passes_screen(search, i, element) and is_in_ball(search, i, element)


@inline
def is_in_ball(search: Search, i: int, element: int) -> bool:
    """Return whether an element is a neighbor, by its exact distance and the constraints.

    A neighbor's distance is left in the cache, and a cached value decides the answer. So
    the result is False for a neighbor that was drawn without replacement.
    """
    row = row_of(search.sets.family, element)

    # For a narrow row, computing the distance again is faster than looking it up. So the
    # distance comes first, and far rows stay out of the cache. `row_bytes` is 0 for rows
    # that are not dense.
    is_narrow = 0 < search.balls.pairs.row_bytes <= _MAX_NARROW_ROW_BYTES
    distance = 0.0
    if is_narrow:
        distance = distance_if_neighbor(search.balls, i, row)
        if math.isnan(distance):
            return False

    cache_index, is_new = find_or_add_seen(search.scratch, element)
    if is_new:
        if not is_narrow:
            distance = distance_if_neighbor(search.balls, i, row)
        search.scratch.distances[cache_index] = distance
    return not math.isnan(search.scratch.distances[cache_index])
