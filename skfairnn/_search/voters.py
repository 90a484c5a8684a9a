"""Finding the neighbors with the lowest lots.

In a crowded ball, a *walk* tries the rows in the order of their lots and stops at the
last voter, so it is shorter the larger the ball. Otherwise the candidates are listed and
ranked. Both find the same rows, so the choice between them is one of speed alone.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compiled import simd
from .._compiled.heap import drain_sorted, new_heap, push_or_replace, would_keep
from .._compiled.jit import inline, kernel, read_only
from .._utils.typing import Array
from .balls import distance_if_neighbor
from .block import Search, begin_query, passes_screen, prefetch_wide_row
from .draws import Draws, empty_draws
from .priorities import (
    HASHED,
    Priorities,
    hashed_priority,
    priority_of_row,
    round_keys,
    row_with_priority,
)
from .screens import list_union, preload
from .sets import CELLS, count_degree, row_of, sets_of_query
from .shared_scan import append_marked, prepare_scan

#: How many rows ahead memory is fetched for a screen, and for a distance.
_SCREEN_AHEAD, _MEASURE_AHEAD = 16, 2
#: The places that a walk takes at once: few at first, since most give up at once.
_FIRST_STRIDE, _STRIDE = 4, 64
#: Rough nanoseconds to pass one place, and to list and rank one neighbor.
_PLACE_COST, _RANK_COST = 1.0, 10.0
#: A walk that meets no neighbor ends after about this share of the cost of listing.
_TRIAL = 0.05
#: A band of lots is this much wider than should be enough, so that it mostly is.
_MARGIN = 1.3
#: The least and the most by which one more band raises the highest lot.
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 6.0


class RowAccess(NamedTuple):
    """What it takes to try any row: its element, and some rough nanoseconds."""

    elements: Array
    cost: float


@inline
def _is_reached(search: Search, i: int, element: int) -> bool:
    """Whether a neighbor that has passed the screen is in the query's sets."""
    sets = search.sets
    if sets.family.layout == CELLS:  # no cell that has a neighbor is left out
        return True
    return count_degree(sets.family, sets_of_query(sets, i), element) > 0


@kernel
def _walk(
    search: Search,
    lots: Priorities,
    probes: RowAccess,
    stride: Array,
    out: Draws,
    done: Array,
) -> None:
    """A query is ``done`` unless listing comes to look cheaper."""
    sets, size, n_rows = search.sets, out.rows.shape[1], len(probes.elements)
    n_places, rows, places = 1 << lots.n_bits, stride[0], stride[1]
    price = probes.cost + _PLACE_COST * n_places / n_rows  # of trying one row
    credit = min(_TRIAL * size, 1.0)  # in neighbors
    for i in range(len(lots.keys)):
        slots, keys = begin_query(search, i, lots.keys[i]), round_keys(lots.keys[i])
        scan_cost, found, tried = slots * sets.probes_per_slot[i] * probes.cost, 0, 0
        stop = 0
        while slots and stop < n_places:
            # The share of neighbors. Until rows are tried, every slot is taken for one.
            share = (found + credit) / (tried + credit * n_rows / slots)
            listing_cost = scan_cost + _RANK_COST * share * n_rows
            if found == size or (size - found) * price > share * listing_cost:
                break
            start, stop = stop, stop + min(max(stop, _FIRST_STRIDE), _STRIDE)
            for j in range(_STRIDE):  # a fixed length compiles to vectors
                rows[j] = row_with_priority(keys, lots.n_bits, start + j) - lots.first_row
            count = 0
            for j in range(stop - start):
                row, at = rows[j], np.uint64(count)
                rows[at], places[at] = row, start + j
                count += int(np.uint32(row) < n_rows)  # else it is not in this part
            tried += count
            for j in range(count):
                rows[j] = probes.elements[np.uint32(rows[j])]
            for j in range(count):
                preload(sets.screen, rows[j])
            n_passed = 0
            for j in range(count):
                element, at = rows[j], np.uint64(n_passed)
                rows[at], places[at] = element, places[j]
                n_passed += passes_screen(search, i, element)
            for j in range(n_passed):
                prefetch_wide_row(search, rows[min(j + _MEASURE_AHEAD, n_passed - 1)])
                row = row_of(sets.family, rows[j])
                distance = distance_if_neighbor(search.balls, i, row)
                if not math.isnan(distance) and _is_reached(search, i, rows[j]):
                    out.rows[i, found], out.distances[i, found] = row, distance
                    out.times[i, found] = places[j]
                    found += 1
                    if found == size:
                        break
        done[i] = found == size


@inline
def _draw_lots(search: Search, lots: Priorities, i: int, count: int) -> float:
    """Put the lots of the pool in ``scratch.distances``. Return a bound on all lots."""
    candidates, rows, out = (
        search.scratch.candidates,
        search.scratch.seen,
        search.scratch.distances,
    )
    for j in range(count):
        rows[j] = lots.first_row + row_of(search.sets.family, candidates[j])
    if lots.n_bits == HASHED:
        for j in range(count):
            out[j] = hashed_priority(lots.keys[i], rows[j])
        return 1.0
    keys = round_keys(lots.keys[i])
    for j in range(count):
        rows[j] = priority_of_row(keys, lots.n_bits, rows[j])
    for j in range(count):  # apart, or the loop above would take half as many at once
        out[j] = rows[j]
    return float(1 << lots.n_bits)


@inline
def _between(lots: Array, low: float, high: float, out: Array) -> int:
    """List the places of the lots from ``low`` to below ``high``, and count them."""
    lows, highs = simd.broadcast(low, np.float64), simd.broadcast(high, np.float64)
    count, whole = 0, len(lots) & ~7
    for start in range(0, whole, 8):
        some = simd.load(lots, start, np.float64)
        hits = simd.not_greater_mask(lows, some) & ~simd.not_greater_mask(highs, some)
        count = append_marked(hits, start, whole, out, count)
    for j in range(whole, len(lots)):
        out[np.uint64(count)] = j
        count += (low <= lots[j]) & (lots[j] < high)
    return count


@kernel
def _rank(
    search: Search, lots: Priorities, queries: Array, heap: Array, out: Draws
) -> None:
    """Candidates are measured in bands of rising lots, until one completes the vote."""
    sets, scratch = search.sets, search.scratch
    candidates, own_lots, band, size = (
        scratch.candidates,
        scratch.distances,
        scratch.seen,
        len(heap),
    )
    for i in queries:
        set_ids = sets_of_query(sets, i)
        n = list_union(sets.screen, i, sets.family, set_ids, candidates, scratch.degrees)
        top = _draw_lots(search, lots, i, n)
        found, low, high = 0, 0.0, top * _MARGIN * size / max(n, 1)
        while found < size and low < top:
            count, n_passed = _between(own_lots[:n], low, high, band), 0
            for j in range(min(_SCREEN_AHEAD, count)):
                preload(sets.screen, candidates[band[j]])
            for j in range(count):
                preload(sets.screen, candidates[band[min(j + _SCREEN_AHEAD, count - 1)]])
                band[np.uint64(n_passed)] = band[j]
                n_passed += passes_screen(search, i, candidates[band[j]])
            for j in range(n_passed):
                prefetch_wide_row(
                    search, candidates[band[min(j + _MEASURE_AHEAD, n_passed - 1)]]
                )
                row, lot = row_of(sets.family, candidates[band[j]]), own_lots[band[j]]
                if would_keep(heap, found, lot, 0.0):
                    distance = distance_if_neighbor(search.balls, i, row)
                    if not math.isnan(distance):
                        found = push_or_replace(heap, found, lot, distance, float(row))
            growth = _MARGIN * size / (found + 0.5)
            low, high = high, high * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)
        drain_sorted(heap, found, out.times[i], out.distances[i], out.rows[i])


def find_voters(search: Search, lots: Priorities, probes: RowAccess, size: int) -> Draws:
    """The voters, with their lots as ``times``."""
    lots, n_queries = read_only(lots), len(lots.keys)
    out, done = empty_draws(n_queries, size), np.zeros(n_queries, bool)
    if lots.n_bits != HASHED:
        _walk(
            search, lots, read_only(probes), np.empty((2, _STRIDE), np.int32), out, done
        )
    if len(left := np.flatnonzero(~done)):
        _rank(prepare_scan(search, left), lots, left, new_heap(size), out)
    return out
