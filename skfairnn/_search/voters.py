"""Find the voters of each query: its neighbors with the lowest priorities.

A walk tries all the rows of a part in order of priority, and stops at the last voter. The
more neighbors a query has, the shorter its walk is. Otherwise its candidates are listed,
and tested in order of priority. Both ways find the same rows, so the choice only affects
speed. For speed too, the kernels split their work into short loops.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._compiled.heap import drain_sorted, new_heap, push_or_replace, would_keep
from .._compiled.jit import inline, kernel, read_only
from .._compiled.sorting import bisect_left
from .._utils.typing import Array
from .balls import distance_if_neighbor
from .block import Search, begin_query, passes_screen, prefetch_wide_row
from .draws import Draws, empty_draws
from .priorities import (
    Priorities,
    index_of_row,
    priority_of_row,
    round_keys,
    row_with_priority,
)
from .screens import list_union, preload
from .sets import CELLS, count_degree, row_of, sets_of_query
from .shared_scan import append_marked, prepare_scan

#: The data for the screen are prefetched this many candidates ahead.
_SCREEN_LOOKAHEAD = 16
#: The data for an exact distance are prefetched this many candidates ahead.
_DISTANCE_LOOKAHEAD = 2

#: A walk starts with a batch of only this many priorities, as most walks give up at once.
_MIN_BATCH_SIZE = 4
#: The batches of a walk grow until they have this many priorities.
_MAX_BATCH_SIZE = 64
#: Finding the row that has a given priority takes roughly this many nanoseconds.
_COST_PER_PRIORITY = 1.0
#: If the indices of a part have gaps, finding the position of one takes this many more.
_COST_PER_LOOKUP = 40.0
#: Listing and ranking one neighbor takes roughly this many nanoseconds.
_COST_PER_LISTED_NEIGHBOR = 10.0
#: A walk that meets no neighbor ends after at most about this fraction of the cost of
#: listing.
_TRIAL_FRACTION = 0.05

#: A band of priorities is this many times as wide as should be enough, so that it usually
#: is enough.
_BAND_MARGIN = 1.3
#: Each further band multiplies the highest priority so far by at least this factor.
_MIN_BAND_GROWTH = 1.25
#: Each further band multiplies the highest priority so far by at most this factor.
_MAX_BAND_GROWTH = 6.0
#: One SIMD vector holds this many float64 values.
_VALUES_PER_VECTOR = 8


class RowAccess(NamedTuple):
    """The data that a walk needs in order to try any row of a part."""

    #: The element of each row.
    elements: Array
    #: The rough cost of screening one random row, in nanoseconds.
    probe_cost: float


@inline
def _is_reachable(search: Search, i: int, element: int) -> bool:
    """Return whether a neighbor that passed the screen is in a set of query ``i``.

    A walk tries all the rows, but listing finds only those in the sets. This test makes
    the two agree under a backend that can miss neighbors, such as LSH.
    """
    sets = search.sets
    if sets.family.kind == CELLS:
        # A backend whose sets are disjoint cells selects every cell that has a neighbor.
        return True
    return count_degree(sets.family, sets_of_query(sets, i), element) > 0


@inline
def _find_index(listed_indices: Array, index: int) -> int:
    """Return the position of an index among the sorted indices, or else -1."""
    if index < listed_indices[0] or index > listed_indices[-1]:
        return -1
    position = bisect_left(listed_indices, index)
    return position if listed_indices[position] == index else -1


@inline
def _fill_batch(
    priorities: Priorities,
    feistel_keys: Any,
    start: int,
    stop: int,
    n_rows: int,
    batch: Array,
) -> int:
    """List the part's rows whose priorities are in ``[start, stop)``, and count them.

    The rows go to ``batch[0]`` in order, and their priorities to ``batch[1]``.
    """
    rows = batch[0]
    row_priorities = batch[1]
    start_index, n_bits = priorities.shuffled
    first_index, listed_indices = priorities.row_indices
    low_bits = (1 << n_bits) - 1
    # This may compute more rows than needed, as a loop of fixed length is vectorized.
    for j in range(_MAX_BATCH_SIZE):
        number = row_with_priority(feistel_keys, n_bits, start + j)
        # Find the index in the shuffled range whose low bits are this number.
        index = start_index + ((number - start_index) & low_bits)
        rows[j] = index - first_index
    if len(listed_indices):
        for j in range(stop - start):
            rows[j] = _find_index(listed_indices, first_index + rows[j])

    # The order covers the whole index and more. Keep only the rows of this part.
    n_in_part = 0
    for j in range(stop - start):
        row = rows[j]
        rows[np.uint64(n_in_part)] = row
        row_priorities[np.uint64(n_in_part)] = start + j
        # The cast makes a negative row large, so one comparison tests both ends.
        n_in_part += int(np.uint32(row) < n_rows)
    return n_in_part


@inline
def _screen_batch(
    search: Search, i: int, row_access: RowAccess, batch: Array, batch_size: int
) -> int:
    """Keep the rows of a batch that pass the screen, as elements, and count them."""
    elements = batch[0]
    row_priorities = batch[1]
    for j in range(batch_size):
        row = np.uint32(elements[j])
        elements[j] = row_access.elements[row]
    for j in range(batch_size):
        preload(search.sets.screen, elements[j])

    n_passed = 0
    for j in range(batch_size):
        element = elements[j]
        priority = row_priorities[j]
        elements[np.uint64(n_passed)] = element
        row_priorities[np.uint64(n_passed)] = priority
        n_passed += passes_screen(search, i, element)
    return n_passed


@kernel
def _walk_in_priority_order(
    search: Search,
    priorities: Priorities,
    row_access: RowAccess,
    batch: Array,
    out: Draws,
    is_done: Array,
) -> None:
    """Find the voters of each query by trying all the rows in order of priority.

    A query gives up as soon as listing its candidates looks cheaper than walking on. Its
    ``is_done`` is then False, and its entries in ``out`` are incomplete.
    """
    sets = search.sets
    n_voters = out.rows.shape[1]
    n_rows = len(row_access.elements)
    n_priorities = 1 << priorities.shuffled.n_bits
    elements = batch[0]
    row_priorities = batch[1]
    # Trying a row includes passing the priorities that belong to no row of this part.
    has_gaps = len(priorities.row_indices.listed) > 0
    cost_per_priority = _COST_PER_PRIORITY + has_gaps * _COST_PER_LOOKUP
    cost_per_row = row_access.probe_cost + cost_per_priority * n_priorities / n_rows
    # The first guess at the fraction of neighbors weighs as much as this many neighbors.
    # A walk that finds none gives up after about `pseudo_n_found / n_voters` of the cost
    # of listing.
    pseudo_n_found = min(_TRIAL_FRACTION * n_voters, 1.0)

    for i in range(len(priorities.keys)):
        n_slots = begin_query(search, i, priorities.keys[i])
        feistel_keys = round_keys(priorities.keys[i])
        scan_cost = n_slots * sets.probes_per_slot[i] * row_access.probe_cost
        n_found = 0
        n_tried = 0
        stop = 0  # All the priorities below this have been tried.
        while n_slots and stop < n_priorities:
            # Estimate the fraction of the rows that are neighbors. The first guess is
            # that every slot of the query's sets holds one.
            pseudo_n_tried = pseudo_n_found * n_rows / n_slots
            fraction = (n_found + pseudo_n_found) / (n_tried + pseudo_n_tried)

            # The rest of the walk should cost n_missing * cost_per_row / fraction. Stop
            # if that is more than listing, which scans and then ranks every neighbor.
            n_missing = n_voters - n_found
            listing_cost = scan_cost + _COST_PER_LISTED_NEIGHBOR * fraction * n_rows
            if n_missing == 0 or n_missing * cost_per_row > fraction * listing_cost:
                break

            # Screen the rows that have the next priorities. A batch is as long as all the
            # earlier ones together, within the limits.
            start = stop
            stop = start + min(max(start, _MIN_BATCH_SIZE), _MAX_BATCH_SIZE)
            batch_size = _fill_batch(priorities, feistel_keys, start, stop, n_rows, batch)
            n_tried += batch_size
            n_passed = _screen_batch(search, i, row_access, batch, batch_size)

            for j in range(n_passed):
                ahead = min(j + _DISTANCE_LOOKAHEAD, n_passed - 1)
                prefetch_wide_row(search, elements[ahead])
                row = row_of(sets.family, elements[j])
                distance = distance_if_neighbor(search.balls, i, row)
                if not math.isnan(distance) and _is_reachable(search, i, elements[j]):
                    out.rows[i, n_found] = row
                    out.distances[i, n_found] = distance
                    out.times[i, n_found] = row_priorities[j]
                    n_found += 1
                    if n_found == n_voters:
                        break
        is_done[i] = n_found == n_voters


@inline
def _compute_priorities(
    search: Search, priorities: Priorities, i: int, n_candidates: int
) -> float:
    """Write the candidates' priorities to ``scratch.distances``.

    ``scratch.seen`` is overwritten. Return a number above every possible priority.
    """
    candidates = search.scratch.candidates
    rows = search.scratch.seen
    out = search.scratch.distances
    for j in range(n_candidates):
        row = row_of(search.sets.family, candidates[j])
        rows[j] = index_of_row(priorities.row_indices, row)

    # The conversion to float64 has its own loop. In one loop with the 32-bit permutation,
    # each vector would take only half as many rows.
    feistel_keys = round_keys(priorities.keys[i])
    n_bits = priorities.shuffled.n_bits
    for j in range(n_candidates):
        rows[j] = priority_of_row(feistel_keys, n_bits, rows[j])
    for j in range(n_candidates):
        out[j] = rows[j]
    return float(1 << n_bits)


@inline
def _indices_in_range(values: Array, low: float, high: float, out: Array) -> int:
    """Write to ``out`` each ``j`` with ``low <= values[j] < high``, and count them."""
    low_vector = simd.broadcast(low, np.float64)
    high_vector = simd.broadcast(high, np.float64)
    # Round down to a whole number of vectors, whose length is a power of two.
    n_vectorized = len(values) & ~(_VALUES_PER_VECTOR - 1)

    n_found = 0
    for start in range(0, n_vectorized, _VALUES_PER_VECTOR):
        vector = simd.load(values, start, np.float64)
        # These are integers with one bit for each value of the vector.
        at_least_low = simd.not_greater_mask(low_vector, vector)
        at_least_high = simd.not_greater_mask(high_vector, vector)
        in_range = at_least_low & ~at_least_high
        n_found = append_marked(in_range, start, n_vectorized, out, n_found)
    for j in range(n_vectorized, len(values)):
        out[np.uint64(n_found)] = j
        n_found += (low <= values[j]) & (values[j] < high)
    return n_found


@kernel
def _list_and_rank(
    search: Search, priorities: Priorities, queries: Array, heap: Array, out: Draws
) -> None:
    """Find the voters of some queries by listing their candidates.

    The candidates are tested in bands of priority, from the lowest upward. The search
    ends with the band that completes the voters, so most candidates never need an exact
    distance. ``heap``, of shape (n_voters, 3), holds (priority, distance, row) entries.
    """
    sets = search.sets
    scratch = search.scratch
    n_voters = len(heap)
    candidates = scratch.candidates
    # The cache of distances is not in use here, so its arrays serve other purposes.
    candidate_priorities = scratch.distances
    band = scratch.seen  # The band's candidates, as indices into `candidates`.

    for i in queries:
        set_ids = sets_of_query(sets, i)
        n_candidates = list_union(
            sets.screen, i, sets.family, set_ids, candidates, scratch.degrees
        )
        max_priority = _compute_priorities(search, priorities, i, n_candidates)

        # The first band should hold all the voters if every candidate is a neighbor.
        n_found = 0
        band_start = 0.0
        band_stop = max_priority * _BAND_MARGIN * n_voters / max(n_candidates, 1)
        while n_found < n_voters and band_start < max_priority:
            band_size = _indices_in_range(
                candidate_priorities[:n_candidates], band_start, band_stop, band
            )

            for j in range(min(_SCREEN_LOOKAHEAD, band_size)):
                preload(sets.screen, candidates[band[j]])
            n_passed = 0
            for j in range(band_size):
                ahead = min(j + _SCREEN_LOOKAHEAD, band_size - 1)
                preload(sets.screen, candidates[band[ahead]])
                band[np.uint64(n_passed)] = band[j]
                n_passed += passes_screen(search, i, candidates[band[j]])

            # Compute a distance only if the priority is low enough to enter the heap.
            # The heap breaks ties by distance, so 0.0 stands in for the unknown one.
            for j in range(n_passed):
                ahead = min(j + _DISTANCE_LOOKAHEAD, n_passed - 1)
                prefetch_wide_row(search, candidates[band[ahead]])
                row = row_of(sets.family, candidates[band[j]])
                priority = candidate_priorities[band[j]]
                if would_keep(heap, n_found, priority, 0.0):
                    distance = distance_if_neighbor(search.balls, i, row)
                    if not math.isnan(distance):
                        n_found = push_or_replace(
                            heap, n_found, priority, distance, float(row)
                        )

            # Size the next band by the rate at which neighbors have been found. The 0.5
            # keeps that rate above zero.
            growth = _BAND_MARGIN * n_voters / (n_found + 0.5)
            band_start = band_stop
            band_stop *= min(max(growth, _MIN_BAND_GROWTH), _MAX_BAND_GROWTH)
        drain_sorted(heap, n_found, out.times[i], out.distances[i], out.rows[i])


def find_voters(
    search: Search, priorities: Priorities, row_access: RowAccess, n_voters: int
) -> Draws:
    """Return the ``n_voters`` neighbors of each query that have the lowest priorities.

    They are sorted by priority, and the priorities are returned as ``times``.
    """
    priorities = read_only(priorities)
    n_queries = len(priorities.keys)
    voters = empty_draws(n_queries, n_voters)
    is_done = np.zeros(n_queries, bool)

    batch = np.empty((2, _MAX_BATCH_SIZE), np.int32)
    _walk_in_priority_order(
        search, priorities, read_only(row_access), batch, voters, is_done
    )

    remaining_queries = np.flatnonzero(~is_done)
    if len(remaining_queries):
        search = prepare_scan(search, remaining_queries)
        _list_and_rank(search, priorities, remaining_queries, new_heap(n_voters), voters)
    return voters
