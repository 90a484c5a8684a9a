"""Lots: for each query, a random order of all the rows (section 3.1 of the paper).

A lot is a fixed function of the query's key and the row's number. So the neighbors with
the lowest lots are a uniform sample that does not depend on how they were found.
"""

import math
from typing import Any

import numpy as np

from .._compiled.heap import has_room, keep, new_heap, unload
from .._compiled.jit import frozen, inline, kernel
from .._compiled.random import mix, unit
from .._utils.typing import Array
from .balls import measure
from .block import Search, fetch_row, passes
from .draws import Draws, empty_draws
from .passes import ready_to_scan
from .screens import list_union, preload
from .sets import row_of, selected

_LOOKAHEAD = 16


@inline
def lot_bits(keys: Any, rows: Any) -> Any:
    """Both are ``uint64``. Saved predictors rely on this very function."""
    return mix(keys + mix(rows))


@inline
def lot_of(key: Any, row: int) -> float:
    return unit(lot_bits(key, np.uint64(row)))


@kernel
def _lowest(search: Search, keys: Array, first_row: int, heap: Array, out: Draws) -> None:
    """Candidates are measured in bands of rising lots, until one completes the draw."""
    sets, scratch = search.sets, search.scratch
    pool, lots, band, size = scratch.pool, scratch.distances, scratch.seen, len(heap)
    for i in range(len(keys)):
        chosen = selected(sets, i)
        n = list_union(sets.screen, i, sets.family, chosen, pool, scratch.degrees)
        for j in range(n):
            lots[j] = lot_of(keys[i], first_row + row_of(sets.family, pool[j]))
        found, low, high = 0, 0.0, 1.3 * size / max(n, 1)
        while found < size and low < 1.0:
            count = 0
            for j in range(n):
                band[np.uint64(count)] = j
                count += (low <= lots[j]) & (lots[j] < high)
            n_passed = 0
            for j in range(count):
                preload(sets.screen, pool[band[min(j + _LOOKAHEAD, count - 1)]])
                band[np.uint64(n_passed)] = band[j]
                n_passed += passes(search, i, pool[band[j]])
            for j in range(n_passed):
                fetch_row(search, pool[band[min(j + 2, n_passed - 1)]])
                row, lot = row_of(sets.family, pool[band[j]]), lots[band[j]]
                if has_room(heap, found, lot, 0.0):
                    distance = measure(search.balls, i, row)
                    if not math.isnan(distance):
                        found = keep(heap, found, lot, distance, float(row))
            low, high = high, high * min(max(1.1 * size / (found + 0.5), 1.25), 6.0)
        unload(heap, found, out.times[i], out.distances[i], out.rows[i])


def lowest_lots(search: Search, keys: Array, first_row: int, size: int) -> Draws:
    out = empty_draws(len(keys), size)
    _lowest(ready_to_scan(search), frozen(keys), first_row, new_heap(size), out)
    return out
