"""Questions that take no sampling: whole balls, and the work it takes to list them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._compiled.jit import frozen, helper, kernel
from .._metrics.pairs import fetch
from .._utils.typing import Array
from .balls import Balls, measure
from .block import Search
from .screens import admits, list_union, preload
from .sets import Sets, count_slots, row_of, selected

_LOOKAHEAD = 8
_CHUNK = 2**19
_ROW = 2**32 - 1


class Listing(NamedTuple):
    """Neighbors as flat arrays, grouped by query."""

    queries: Array
    rows: Array
    distances: Array


@helper
def _screen(sets: Sets, i: int, pool: Array, degrees: Array) -> tuple[int, int]:
    """Leave in the pool the rows that only a distance can decide.

    Return how many `list_union` gave, and how many of those are left.
    """
    chosen, kept = selected(sets, i), 0
    size = list_union(sets.screen, i, sets.family, chosen, pool, degrees)
    for j in range(size):
        preload(sets.screen, pool[min(j + _LOOKAHEAD, size - 1)])
        if admits(sets.screen, i, pool[j], len(chosen)):
            pool[kept] = row_of(sets.family, pool[j])
            kept += 1
    return size, kept


@kernel
def _candidates(
    sets: Sets, pool: Array, degrees: Array, first: int, out: Array
) -> tuple[int, int]:
    """Fill a chunk with ``query << 32 | row``. Return the next query and the size."""
    i, size = first, 0
    while i < len(sets.indptr) - 1 and size < _CHUNK:
        for row in pool[: _screen(sets, i, pool, degrees)[1]]:
            out[size] = i << 32 | row
            size += 1
        i += 1
    return i, size


@kernel
def _confirm(balls: Balls, candidates: Array, out: Listing) -> int:
    size = 0
    for j in range(len(candidates)):
        fetch(balls.pairs, candidates[min(j + 3, len(candidates) - 1)] & _ROW)
        i, row = candidates[j] >> 32, candidates[j] & _ROW
        distance = measure(balls, i, row)
        out.queries[size], out.rows[size], out.distances[size] = i, row, distance
        size += not math.isnan(distance)
    return size


def list_balls(search: Search) -> Iterator[Listing]:
    """Yield every reachable neighbor in order, in bounded chunks of whole queries."""
    sets, balls, scratch = search
    n_queries, n_rows = len(balls.radius), len(scratch.pool)
    candidates, i = np.empty(min(_CHUNK + n_rows, n_queries * n_rows), np.int64), 0
    while i < n_queries:
        i, size = _candidates(sets, scratch.pool, scratch.degrees, i, candidates)
        candidates[:size].sort()  # also makes the rows quicker to fetch
        out = Listing(np.empty(size, np.intp), np.empty(size, np.intp), np.empty(size))
        size = _confirm(balls, candidates[:size], out)
        yield Listing(*(array[:size] for array in out))


@kernel
def _count_work(sets: Sets, pool: Array, degrees: Array, out: Array) -> None:
    for i in range(out.shape[1]):
        out[0, i], out[1, i] = _screen(sets, i, pool, degrees)


def count_work(search: Search) -> Array:
    """For each query, count its slots, then what each of the two screens leaves."""
    out = np.empty((2, len(search.balls.radius)))
    _count_work(search.sets, search.scratch.pool, search.scratch.degrees, out)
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
