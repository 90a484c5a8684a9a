"""Questions that take no sampling: whole balls, and the work it takes to list them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._compiled.jit import helper, kernel, read_only
from .._compiled.sorting import radix_sort
from .._metrics.pairs import prefetch_row
from .._utils.threads import raise_if_cancelled
from .._utils.typing import Array
from .balls import Balls, distance_if_neighbor
from .block import Search
from .screens import admits, list_union, preload
from .sets import QuerySets, count_slots, row_of, sets_of_query
from .shared_scan import prepare_scan

_LOOKAHEAD = 16
_CHUNK = 2**21
#: Rows of more bytes than this are fetched only a few ahead, or they crowd the cache.
_WIDE, _WIDE_LOOKAHEAD = 256, 3


class Listing(NamedTuple):
    """The neighbors of some queries, ball after ball, each in the order of rows."""

    queries: Array
    counts: Array
    rows: Array
    distances: Array


@helper
def list_candidates(
    sets: QuerySets, i: int, candidates: Array, degrees: Array
) -> tuple[int, int]:
    """Leave in the pool the rows that only a distance can decide.

    Return how many `list_union` gave, and how many of those are left.
    """
    set_ids, kept = sets_of_query(sets, i), 0
    size = list_union(sets.screen, i, sets.family, set_ids, candidates, degrees)
    for j in range(size):
        preload(sets.screen, candidates[np.uint64(min(j + _LOOKAHEAD, size - 1))])
        element = candidates[j]
        candidates[np.uint64(kept)] = row_of(sets.family, element)
        kept += admits(sets.screen, i, element, len(set_ids))
    return size, kept


@kernel
def _list(search: Search, first: int, n_rows: int, out: Listing) -> tuple[int, int]:
    """Fill a chunk from query ``first`` on. Return the next query, and the size."""
    sets, balls, scratch = search
    i, size, candidates = first, 0, scratch.candidates
    ahead = _WIDE_LOOKAHEAD if balls.pairs.row_bytes > _WIDE else _LOOKAHEAD
    while i < len(balls.radius) and size + sets.max_elements <= len(out.rows):
        n_left, start = list_candidates(sets, i, candidates, scratch.degrees)[1], size
        radix_sort(candidates[:n_left], n_rows, scratch.seen, scratch.hash_table)
        for j in range(n_left):
            prefetch_row(balls.pairs, candidates[np.uint64(min(j + ahead, n_left - 1))])
            distance = distance_if_neighbor(balls, i, candidates[j])
            out.rows[np.uint64(size)], out.distances[np.uint64(size)] = (
                candidates[j],
                distance,
            )
            size += not math.isnan(distance)
        out.counts[i] = size - start
        i += 1
    return i, size


def list_balls(search: Search, n_rows: int) -> Iterator[Listing]:
    """Yield every reachable neighbor in order, in bounded chunks of whole queries."""
    search, n_queries = prepare_scan(search), len(search.balls.radius)
    numbers = np.arange(n_queries, dtype=np.intp)
    counts, first = np.empty(n_queries, np.intp), 0
    while first < n_queries:
        raise_if_cancelled()
        room = min(
            _CHUNK + search.sets.max_elements,
            (n_queries - first) * search.sets.max_elements,
        )
        out = Listing(numbers, counts, np.empty(room, np.intp), np.empty(room))
        stop, size = _list(search, first, n_rows, out)
        for array in out.rows, out.distances:
            array.resize(size, refcheck=False)
        yield out._replace(queries=numbers[first:stop], counts=counts[first:stop])
        first = stop


@kernel
def _count_work(sets: QuerySets, candidates: Array, degrees: Array, out: Array) -> None:
    for i in range(out.shape[1]):
        out[0, i], out[1, i] = list_candidates(sets, i, candidates, degrees)


def count_work(search: Search) -> Array:
    """For each query, count its slots, then what each of the two screens leaves."""
    search, out = prepare_scan(search), np.empty((2, len(search.balls.radius)))
    _count_work(search.sets, search.scratch.candidates, search.scratch.degrees, out)
    return np.vstack([count_slots(search.sets), out])


@kernel
def _measure_rows(balls: Balls, first: int, rows: Array, out: Array) -> None:
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            out[i, j] = distance_if_neighbor(balls, first + i, rows[i, j])


def measure_rows(balls: Balls, rows: Array, first: int = 0) -> Array:
    """The distance from query ``first + i`` to each of ``rows[i]``; NaN off its ball."""
    out = np.empty(rows.shape)
    _measure_rows(balls, first, read_only(np.ascontiguousarray(rows, np.intp)), out)
    return out


@kernel
def _shares_inside(balls: Balls, rows: Array, enough: int, out: Array) -> None:
    for i in range(len(out)):
        tried = hits = 0
        while tried < len(rows) and hits < enough:
            hits += not math.isnan(distance_if_neighbor(balls, i, rows[tried]))
            tried += 1
        out[i] = hits / tried


def fraction_in_ball(balls: Balls, rows: Array, enough: int) -> Array:
    """The share of these rows that is in each ball, until ``enough`` of them are."""
    out = np.empty(len(balls.radius))
    _shares_inside(balls, read_only(rows), int(enough), out)
    return out
