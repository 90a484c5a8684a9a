"""Searches that involve no sampling: list all neighbors, or test given rows."""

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

#: Memory is prefetched this many candidates before it is needed.
_LOOKAHEAD = 16
#: Wide rows are prefetched only this far ahead, or they would crowd the CPU cache.
_WIDE_ROW_LOOKAHEAD = 3
#: Rows of more bytes than this get the shorter lookahead.
_MAX_BYTES_FOR_FULL_LOOKAHEAD = 256
#: A chunk takes no further query once it holds more neighbors than this.
_NEIGHBORS_PER_CHUNK = 2**21


class Listing(NamedTuple):
    """All the neighbors of some queries, stored flat, one query after another."""

    queries: Array
    #: The number of neighbors of each of these queries.
    counts: Array
    #: The row indices of the neighbors, in increasing order for each query.
    rows: Array
    distances: Array


@helper
def list_candidates(
    sets: QuerySets, i: int, candidates: Array, degrees: Array
) -> tuple[int, int]:
    """List in ``candidates`` the rows (not elements) that pass the screen.

    Return the number of elements that `list_union` gave, and the number that passed.
    """
    set_ids = sets_of_query(sets, i)
    n_listed = list_union(sets.screen, i, sets.family, set_ids, candidates, degrees)

    n_passed = 0
    for j in range(n_listed):
        ahead = min(j + _LOOKAHEAD, n_listed - 1)
        preload(sets.screen, candidates[np.uint64(ahead)])
        element = candidates[j]
        candidates[np.uint64(n_passed)] = row_of(sets.family, element)
        n_passed += admits(sets.screen, i, element)
    return n_listed, n_passed


@kernel
def _fill_chunk(
    search: Search, first_query: int, n_rows: int, out: Listing
) -> tuple[int, int]:
    """List the neighbors of consecutive queries, for as long as they are sure to fit.

    ``out.counts`` covers the whole block, while ``out.rows`` and ``out.distances`` are
    filled from their start. Return the first query that was not listed, and the number of
    neighbors that were written.
    """
    sets, balls, scratch = search
    candidates = scratch.candidates
    n_queries = len(balls.radius)
    has_wide_rows = balls.pairs.row_bytes > _MAX_BYTES_FOR_FULL_LOOKAHEAD
    lookahead = _WIDE_ROW_LOOKAHEAD if has_wide_rows else _LOOKAHEAD

    i = first_query
    n_found = 0
    # A query has at most `max_elements` neighbors. Start it only if that many would fit.
    while i < n_queries and n_found + sets.max_elements <= len(out.rows):
        _, n_candidates = list_candidates(sets, i, candidates, scratch.degrees)
        # `seen` and `hash_table` are idle here, so they are the sort's buffers.
        radix_sort(candidates[:n_candidates], n_rows, scratch.seen, scratch.hash_table)

        query_start = n_found
        for j in range(n_candidates):
            ahead = min(j + lookahead, n_candidates - 1)
            prefetch_row(balls.pairs, candidates[np.uint64(ahead)])
            distance = distance_if_neighbor(balls, i, candidates[j])
            out.rows[np.uint64(n_found)] = candidates[j]
            out.distances[np.uint64(n_found)] = distance
            n_found += not math.isnan(distance)
        out.counts[i] = n_found - query_start
        i += 1
    return i, n_found


def list_balls(search: Search, n_rows: int) -> Iterator[Listing]:
    """Yield all the neighbors that the queries' sets hold, in the order of the queries.

    They come in chunks of bounded size, and no query is split between two chunks.
    """
    search = prepare_scan(search)  # Let the queries share one pass over the index.
    n_queries = len(search.balls.radius)
    max_elements = search.sets.max_elements
    queries = np.arange(n_queries, dtype=np.intp)
    counts = np.empty(n_queries, np.intp)

    start = 0
    while start < n_queries:
        raise_if_cancelled()
        max_neighbors_left = (n_queries - start) * max_elements
        # Leave room for one more query with the most neighbors that it can have.
        capacity = min(_NEIGHBORS_PER_CHUNK + max_elements, max_neighbors_left)
        chunk = Listing(
            queries=queries,
            counts=counts,
            rows=np.empty(capacity, np.intp),
            distances=np.empty(capacity),
        )
        stop, n_found = _fill_chunk(search, start, n_rows, chunk)
        # Shrink in place, which frees the unused memory without a copy.
        chunk.rows.resize(n_found, refcheck=False)
        chunk.distances.resize(n_found, refcheck=False)
        yield chunk._replace(queries=queries[start:stop], counts=counts[start:stop])
        start = stop


@kernel
def _count_candidates(
    sets: QuerySets, candidates: Array, degrees: Array, out: Array
) -> None:
    """Write the two counts of `list_candidates` to ``out``, of shape (2, n_queries)."""
    for i in range(out.shape[1]):
        n_listed, n_passed = list_candidates(sets, i, candidates, degrees)
        out[0, i] = n_listed
        out[1, i] = n_passed


def count_work(search: Search) -> Array:
    """Count the work of each stage of listing a query's neighbors.

    The result has shape (3, n_queries). Its rows are the total size of the query's sets,
    the number of elements that `list_union` gives, and the number of those that pass
    `admits` and so need an exact distance.
    """
    search = prepare_scan(search)
    scratch = search.scratch
    n_queries = len(search.balls.radius)
    counts = np.empty((2, n_queries))
    _count_candidates(search.sets, scratch.candidates, scratch.degrees, counts)
    return np.vstack([count_slots(search.sets), counts])


@kernel
def _fill_distances(balls: Balls, first_query: int, rows: Array, out: Array) -> None:
    """Write the result of `measure_rows` to ``out``."""
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            out[i, j] = distance_if_neighbor(balls, first_query + i, rows[i, j])


def measure_rows(balls: Balls, rows: Array, first_query: int = 0) -> Array:
    """Return the distances from each query ``first_query + i`` to the rows ``rows[i]``.

    ``rows`` is 2-D, and the result has the same shape. A row that is not a neighbor of
    its query gets NaN.
    """
    distances = np.empty(rows.shape)
    rows = read_only(np.ascontiguousarray(rows, np.intp))
    _fill_distances(balls, first_query, rows, distances)
    return distances


@kernel
def _fill_fractions(balls: Balls, rows: Array, max_neighbors: int, out: Array) -> None:
    """Write the result of `fraction_in_ball` to ``out``."""
    for i in range(len(out)):
        n_tried = 0
        n_found = 0
        while n_tried < len(rows) and n_found < max_neighbors:
            distance = distance_if_neighbor(balls, i, rows[n_tried])
            n_found += not math.isnan(distance)
            n_tried += 1
        out[i] = n_found / n_tried


def fraction_in_ball(balls: Balls, rows: Array, max_neighbors: int) -> Array:
    """Estimate, for each query, the fraction of ``rows`` that are its neighbors.

    A query tries the rows in order, and stops early once it has found ``max_neighbors``
    neighbors. Its fraction is taken among the rows that it tried.
    """
    fractions = np.empty(len(balls.radius))
    _fill_fractions(balls, read_only(rows), int(max_neighbors), fractions)
    return fractions
