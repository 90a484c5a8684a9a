"""Collect the nearest rows of each query while a backend goes through its index.

Once the collector has enough rows, it shrinks the query's radius to the farthest of them,
so that the backend can rule out more of the rows that follow.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled.heap import KEY, drain_sorted, push_or_replace, would_keep
from .._compiled.jit import dispatched, kernel, read_only
from .._metrics.pairs import pair_distance
from .._utils.typing import Array
from .balls import Balls, min_allowed_distance
from .draws import Draws, empty_draws
from .priorities import RowIndices, hashed_priority, index_of_row


@dispatched
def offer(collector: Any, i: int, row: int) -> bool:
    """Give a collector a row that may be within the radius of query ``i``.

    Return whether that radius, in ``collector.balls``, has shrunk as a result. Compiled
    code calls the method ``offer`` of the named tuple ``collector``.
    """
    raise NotImplementedError


class Duplicates(NamedTuple):
    """The groups of equal training rows, for an index that has one row of each group.

    Row ``j`` of that index stands for ``rows[offsets[j]:offsets[j + 1]]``. If the arrays
    are empty, each row stands only for itself.
    """

    rows: Array
    offsets: Array


NO_DUPLICATES = read_only(
    Duplicates(rows=np.empty(0, np.int32), offsets=np.empty(0, np.int64))
)


class NearestCollector(NamedTuple):
    """A collector that keeps the nearest rows of each query, and shrinks its radius.

    Among rows at the same distance, the lower hashed priority wins. So the rows that tie
    for the last place have equal chances, in whatever order they are offered.
    """

    #: The queries' balls. Their radii shrink in place.
    balls: Balls
    keys: Array
    row_indices: RowIndices
    duplicates: Duplicates
    #: If false, only the distances matter, so any of the tied rows will do.
    breaks_ties: bool
    #: Of a larger group of equal rows, only about this many are tried.
    max_duplicates: int
    #: A max-heap of (distance, priority, row) for each query. The shape is
    #: (n_queries, n_neighbors, 3).
    heaps: Array
    heap_sizes: Array

    def offer(self, i: int, row: int) -> bool:
        """Keep ``row``, or its duplicates, if among the nearest to query ``i`` so far."""
        balls = self.balls
        duplicates = self.duplicates
        heap = self.heaps[np.uint64(i)]
        old_radius = balls.radius[i]

        # Find the range of training rows that the offered row stands for.
        start = np.int64(row)
        stop = np.int64(row + 1)
        if len(duplicates.rows):
            start = duplicates.offsets[start]
            stop = duplicates.offsets[stop]
        elif math.isnan(min_allowed_distance(balls, i, row)):
            # A constraint forbids the only row, so save the cost of its distance.
            return False

        distance = pair_distance(balls.pairs, i, row)
        if not distance <= old_radius:  # This also rejects a distance of NaN.
            return False

        # Duplicates share the distance, but each has its own priority and constraints.
        heap_size = self.heap_sizes[i]
        key = self.keys[i]
        step: Any = 1
        if stop - start > self.max_duplicates:
            # Every step-th row from a random start gives each row the same chance.
            step = (stop - start) // self.max_duplicates
            start += int(step * hashed_priority(key, -1 - row))
        for j in range(start, stop, step):
            is_full = heap_size == len(heap)
            if is_full and not self.breaks_ties and distance >= heap[0, KEY]:
                break
            training_row: Any = j
            if len(duplicates.rows):
                training_row = np.int64(duplicates.rows[np.uint64(j)])
            priority = hashed_priority(key, index_of_row(self.row_indices, training_row))
            # The second test also fails for NaN, which marks a forbidden row.
            if (
                would_keep(heap, heap_size, distance, priority)
                and min_allowed_distance(balls, i, training_row) <= distance
            ):
                heap_size = push_or_replace(
                    heap, heap_size, distance, priority, float(training_row)
                )
        self.heap_sizes[i] = heap_size

        # Once the heap is full, no row beyond its farthest entry can get in.
        if heap_size == len(heap):
            balls.radius[i] = heap[0, KEY]  # The largest distance in the heap.
        return balls.radius[i] < old_radius


def new_collector(
    balls: Balls,
    keys: Array,
    row_indices: RowIndices,
    n_neighbors: int,
    duplicates: Duplicates,
    breaks_ties: bool,
    max_duplicates: int,
) -> NearestCollector:
    """Return an empty collector for the ``n_neighbors`` nearest rows of each query."""
    n_queries = len(keys)
    return NearestCollector(
        balls=balls,
        keys=read_only(keys),
        row_indices=read_only(row_indices),
        duplicates=read_only(duplicates),
        breaks_ties=breaks_ties,
        max_duplicates=max_duplicates,
        heaps=np.empty((n_queries, n_neighbors, 3)),  # distance, priority and row
        heap_sizes=np.zeros(n_queries, np.int64),
    )


@kernel
def _drain_heaps(heaps: Array, heap_sizes: Array, out: Draws) -> None:
    """Empty the heap of each query into ``out``, nearest first, and pad the rest."""
    for i in range(len(heaps)):
        drain_sorted(heaps[i], heap_sizes[i], out.distances[i], out.times[i], out.rows[i])


def collected_rows(collector: NearestCollector) -> Draws:
    """Return the rows that a collector kept, nearest first. This uses up its heaps.

    The ``times`` of the result are the priorities that break ties.
    """
    n_queries, n_neighbors, _ = collector.heaps.shape
    nearest = empty_draws(n_queries, n_neighbors)
    _drain_heaps(collector.heaps, collector.heap_sizes, nearest)
    return nearest
