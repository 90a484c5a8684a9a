"""Questions that take no sampling: whole balls, and the work it takes to list them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .jit import frozen, inline, kernel
from .search import Balls, Search, begin, gather, measure
from .sets import admits, anticipate, row_of, selected
from .typing import Array

_LOOKAHEAD = 8
_CHUNK = 2**20


class Listing(NamedTuple):
    """Neighbors as flat arrays, grouped by query."""

    queries: Array
    rows: Array
    distances: Array


@inline
def _screened(search: Search, i: int) -> int:
    """Leave in the pool the rows that only a distance can decide; count them."""
    sets, pool = search.sets, search.scratch.pool
    size = gather(sets, i, pool, search.scratch.tally)
    n_sets, kept = len(selected(sets, i)), 0
    for j in range(size):
        anticipate(sets.screen, pool[min(j + _LOOKAHEAD, size - 1)])
        if admits(sets.screen, i, pool[j], n_sets):
            pool[kept] = row_of(sets.family, pool[j])
            kept += 1
    return kept


@kernel
def _list(search: Search, first: int, out: Listing) -> tuple[int, int]:
    i, size = first, 0
    while i < len(search.balls.radius) and size < _CHUNK:
        for j in range(_screened(search, i)):
            row = search.scratch.pool[j]
            distance = measure(search.balls, i, row)
            out.queries[size], out.rows[size], out.distances[size] = i, row, distance
            size += not math.isnan(distance)
        i += 1
    return i, size


def list_balls(search: Search) -> Iterator[Listing]:
    """Yield every reachable neighbor, in chunks of bounded size and whole queries."""
    n_queries, n_rows = len(search.balls.radius), len(search.scratch.pool)
    room = min(_CHUNK + n_rows, n_queries * n_rows)
    out = Listing(np.empty(room, np.intp), np.empty(room, np.intp), np.empty(room))
    i = 0
    while i < n_queries:
        i, size = _list(search, i, out)
        yield Listing(*(array[:size].copy() for array in out))


@kernel
def _census(search: Search, out: Array) -> None:
    for i in range(out.shape[1]):
        out[0, i] = begin(search, i, np.uint64(0))
        out[1, i] = gather(search.sets, i, search.scratch.pool, search.scratch.tally)
        out[2, i] = _screened(search, i)


def census(search: Search) -> Array:
    """For each query, count its slots, then what each of the two screens leaves."""
    out = np.empty((3, len(search.balls.radius)))
    _census(search, out)
    return out


@kernel
def _measure_rows(balls: Balls, first: int, rows: Array, out: Array) -> None:
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            out[i, j] = measure(balls, first + i, rows[i, j])


def measure_rows(balls: Balls, rows: Array, first: int = 0) -> Array:
    """The distance from query ``first + i`` to each of ``rows[i]``; NaN off its ball."""
    out = np.empty(rows.shape)
    _measure_rows(frozen(balls), first, frozen(np.ascontiguousarray(rows, np.intp)), out)
    return out
