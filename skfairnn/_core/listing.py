"""Questions that take no sampling: whole balls, and the work it takes to list them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .jit import frozen, helper, kernel
from .screens import admits, anticipate, sweep
from .search import Balls, Search, measure
from .sets import Sets, count_slots, row_of, selected
from .typing import Array

_LOOKAHEAD = 8
_CHUNK = 2**20


class Listing(NamedTuple):
    """Neighbors as flat arrays, grouped by query."""

    queries: Array
    rows: Array
    distances: Array


@helper
def _screen(sets: Sets, i: int, pool: Array, tally: Array) -> tuple[int, int]:
    """Leave in the pool the rows that only a distance can decide.

    Return how many the sweep listed, and how many of those are left.
    """
    chosen, kept = selected(sets, i), 0
    size = sweep(sets.screen, i, sets.family, chosen, pool, tally)
    for j in range(size):
        anticipate(sets.screen, pool[min(j + _LOOKAHEAD, size - 1)])
        if admits(sets.screen, i, pool[j], len(chosen)):
            pool[kept] = row_of(sets.family, pool[j])
            kept += 1
    return size, kept


@kernel
def _list(search: Search, first: int, out: Listing) -> tuple[int, int]:
    i, size, pool, tally = first, 0, search.scratch.pool, search.scratch.tally
    while i < len(search.balls.radius) and size < _CHUNK:
        for row in pool[: _screen(search.sets, i, pool, tally)[1]]:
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
def _census(sets: Sets, pool: Array, tally: Array, out: Array) -> None:
    for i in range(out.shape[1]):
        out[0, i], out[1, i] = _screen(sets, i, pool, tally)


def census(search: Search) -> Array:
    """For each query, count its slots, then what each of the two screens leaves."""
    out = np.empty((2, len(search.balls.radius)))
    _census(search.sets, search.scratch.pool, search.scratch.tally, out)
    return np.vstack([count_slots(search.sets), out])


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
