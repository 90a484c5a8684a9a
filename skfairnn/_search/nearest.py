"""Keeping the nearest of the rows that a scan offers."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled.heap import KEY, drain_sorted, push_or_replace, would_keep
from .._compiled.jit import dispatched, kernel, read_only
from .._metrics.pairs import pair_distance
from .._utils.typing import Array
from .balls import Balls, min_allowed_distance
from .draws import Draws, empty_draws
from .priorities import hashed_priority


@dispatched
def offer(collector: Any, i: int, row: int) -> bool:
    """Hand over a row that may be in ball ``i`` of ``collector.balls``. Did it shrink?"""
    raise NotImplementedError


class Duplicates(NamedTuple):
    """If not empty, row ``j`` stands for ``rows[offsets[j]:offsets[j + 1]]``."""

    rows: Array
    offsets: Array


NO_DUPLICATES = read_only(Duplicates(np.empty(0, np.int32), np.empty(0, np.int64)))


class NearestCollector(NamedTuple):
    """A collector that shrinks each ball to the best rows so far.

    Every row has a hashed lot, and the lower lot wins a tie. So rows tied for the last
    place have equal chances, in whatever order they come.
    """

    balls: Balls
    keys: Array
    first_row: int
    duplicates: Duplicates
    heaps: Array
    sizes: Array

    def offer(self, i: int, row: int) -> bool:
        balls, copies, heap = self.balls, self.duplicates, self.heaps[np.uint64(i)]
        start, stop, radius = np.int64(row), np.int64(row + 1), balls.radius[i]
        if len(copies.rows):
            start, stop = copies.offsets[start], copies.offsets[stop]
        elif math.isnan(min_allowed_distance(balls, i, row)):
            return False
        value = pair_distance(balls.pairs, i, row)
        if not value <= radius:
            return False
        size, key = self.sizes[i], self.keys[i]
        for j in range(start, stop):
            copy: Any = np.int64(copies.rows[np.uint64(j)]) if len(copies.rows) else j
            lot = hashed_priority(key, self.first_row + copy)
            if (
                would_keep(heap, size, value, lot)
                and min_allowed_distance(balls, i, copy) <= value
            ):
                size = push_or_replace(heap, size, value, lot, float(copy))
        self.sizes[i] = size
        if size == len(heap):
            balls.radius[i] = heap[0, KEY]
        return balls.radius[i] < radius


def new_collector(
    balls: Balls, keys: Array, first_row: int, size: int, copies: Duplicates
) -> NearestCollector:
    """It shrinks the radii of ``balls`` in place."""
    heaps, sizes = np.empty((len(keys), size, 3)), np.zeros(len(keys), np.int64)
    return NearestCollector(balls, read_only(keys), first_row, copies, heaps, sizes)


@kernel
def _unload(heaps: Array, sizes: Array, out: Draws) -> None:
    for i in range(len(heaps)):
        drain_sorted(heaps[i], sizes[i], out.distances[i], out.times[i], out.rows[i])


def collected_rows(nearest: NearestCollector) -> Draws:
    """The rows kept, nearest first, with their lots as ``times``."""
    out = empty_draws(*nearest.heaps.shape[:2])
    _unload(nearest.heaps, nearest.sizes, out)
    return out
