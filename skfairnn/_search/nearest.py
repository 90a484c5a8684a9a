"""Keeping the nearest of the rows that a scan offers."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled.heap import KEY, TIE, VALUE, keep_smallest
from .._compiled.jit import dispatched, frozen
from .._compiled.random import mix, unit
from .._utils.typing import Array
from .balls import Balls, measure
from .draws import Draws


@dispatched
def offer(collector: Any, i: int, row: int) -> None:
    """Hand over a row that may be in the ball of query ``i`` in ``collector.balls``."""
    raise NotImplementedError


class Nearest(NamedTuple):
    """A collector that shrinks each ball to the best rows so far.

    Every row has a lot, drawn from the query's key, and the lower lot wins a tie. So
    rows tied for the last place have equal chances, in whatever order they come.
    """

    balls: Balls
    keys: Array
    heaps: Array
    sizes: Array

    def offer(self, i: int, row: int) -> None:
        distance = measure(self.balls, i, row)
        if not math.isnan(distance):
            heap, lot = self.heaps[i], unit(mix(self.keys[i] + mix(np.uint64(row))))
            self.sizes[i] = keep_smallest(heap, self.sizes[i], distance, lot, float(row))
            if self.sizes[i] == len(heap):
                self.balls.radius[i] = heap[0, KEY]


def new_nearest(balls: Balls, keys: Array, size: int) -> Nearest:
    heaps = np.empty((len(keys), size, 3))
    heaps[..., KEY], heaps[..., TIE], heaps[..., VALUE] = np.inf, np.inf, -1
    balls = frozen(balls)._replace(radius=balls.radius.copy())
    return Nearest(balls, frozen(keys), heaps, np.zeros(len(keys), np.int64))


def collected(nearest: Nearest) -> Draws:
    """The rows kept, nearest first, with their lots as ``times``."""
    heaps = nearest.heaps
    found = Draws(heaps[..., VALUE].astype(np.intp), heaps[..., KEY], heaps[..., TIE])
    return found.reorder(np.lexsort((found.times, found.distances)))
