"""Putting points in the order of a k-d tree's leaves."""

from typing import Any

import numpy as np

from ..._compiled.jit import helper, inline, kernel
from ..._compiled.random import mix
from ..._utils.threads import Workers
from ..._utils.typing import Array

LEAF = 32
#: The children of a node. Their boxes fill one vector.
FAN = 8
_SAMPLE = 24


@helper
def _widest_axis(points: Array, stride: int) -> int:
    """By every ``stride``-th point; -1 if those are all equal."""
    best, widest = -1, 0.0
    for axis in range(points.shape[1]):
        low = high = points[0, axis]
        for j in range(0, len(points), stride):
            low, high = min(low, points[j, axis]), max(high, points[j, axis])
        if high - low > widest:
            best, widest = axis, high - low
    return best


@helper
def _move_below(points: Array, rows: Array, axis: int, pivot: float) -> Any:
    """Move the points below the pivot to the front, without a branch. Count them."""
    count = np.uint64(0)
    for j in range(np.uint64(len(points))):
        below = points[j, np.uint64(axis)] < pivot
        for c in range(np.uint64(points.shape[1])):
            points[j, c], points[count, c] = points[count, c], points[j, c]
        rows[j], rows[count] = rows[count], rows[j]
        count += np.uint64(below)
    return np.int64(count)


@inline
def _pivot(points: Array, axis: int) -> float:
    """The median of three values from places that no order of the data can foresee."""
    n = np.uint64(len(points))
    bits = mix(n)
    a, b = points[bits % n, axis], points[(bits >> np.uint64(16)) % n, axis]
    return max(min(a, b), min(max(a, b), points[(bits >> np.uint64(32)) % n, axis]))


@helper
def _split(points: Array, rows: Array, cut: int) -> None:
    """Put the ``cut`` lowest points on the widest axis first.

    Points that tie at the cut are split on their own widest axis, and so on. Otherwise
    the rows with a column's commonest value would be spread over the whole tree.
    """
    start, stop, axis = 0, len(points), -1
    while start < cut < stop:
        run = points[start:stop]
        for stride in len(run) // _SAMPLE + 1, 1:
            axis = _widest_axis(run, stride) if axis < 0 else axis
        if axis < 0:
            return
        pivot = _pivot(run, axis)
        count = _move_below(run, rows[start:stop], axis, pivot)
        if count == 0:  # the pivot is the least: move its equals
            count = _move_below(run, rows[start:stop], axis, np.nextafter(pivot, np.inf))
            axis = -1 if cut < start + count else axis
        if cut < start + count:
            stop = start + count
        else:
            start += count


@kernel
def _halve(points: Array, rows: Array, starts: Array, least: int, runs: Array) -> None:
    """Halve runs, at whole nodes, until each lies in one node of ``least`` points."""
    for j in range(len(starts) - 1):
        runs[0, 0], runs[0, 1], size = starts[j], starts[j + 1], 1
        while size:
            size -= 1
            start, stop = runs[size, 0], runs[size, 1]
            if start // least < (stop - 1) // least:
                node = least
                while start // (node * FAN) < (stop - 1) // (node * FAN):
                    node *= FAN
                cut = (start // node + (stop - 1) // node + 2) // 2 * node
                _split(points[start:stop], rows[start:stop], cut - start)
                runs[size, 0], runs[size + 1, 0], runs[size + 1, 1] = cut, start, cut
                size += 2


def leaf_order(points: Array, rows: Array, starts: Array, workers: Workers) -> Array:
    """Reorder float64 points in place, each within its run. Return their ``rows``."""
    n, share, rows = len(points), LEAF, rows.astype(np.int32)
    while 4 * share * FAN < n:
        share *= FAN

    def halve(start: int, stop: int, least: int) -> None:
        first, last = np.searchsorted(starts, [start, stop])
        own = np.r_[start, starts[first:last], stop].astype(np.int64)
        _halve(points, rows, own, least, np.empty((128, 2), np.int64))

    def finish(block: slice) -> None:
        for start in range(block.start * share, block.stop * share, share):
            halve(start, min(start + share, n), LEAF)

    halve(0, n, share)
    n_shares = -(-n // share)
    workers.map(finish, n_shares, 1 if n > 2**14 else n_shares, "Building the tree")
    return rows
