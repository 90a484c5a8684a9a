"""Putting points in the order of a k-d tree's leaves."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from ..._compiled.jit import helper, inline, kernel
from ..._compiled.random import mix_bits
from ..._utils.arrays import ceil_div
from ..._utils.threads import Workers
from ..._utils.typing import Array

#: The rows of a leaf, and the children of a node, whose boxes fill one vector.
LEAF_BITS, FAN_BITS = 5, 3
LEAF, FAN = 2**LEAF_BITS, 2**FAN_BITS
#: Points that are enough to find the widest axis.
_SAMPLE = 24
#: Gives the float64 points of the rows with these numbers.
Reader = Callable[[Array | slice], Array]
#: Room for the runs that wait, two on each level; and the rows that are worth a thread.
_STACK, _FOR_THREADS = 128, 2**14
#: The rows are finished in at least so many shares: for the threads, or to hold little.
_FEWEST_SHARES, _FEWEST_FRUGAL_SHARES = 4, 32


@inline
def node_bits(level: int) -> int:
    """A node of this level has two to this power of rows."""
    return LEAF_BITS + FAN_BITS * level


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
    bits = mix_bits(n)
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


@inline
def _middle(start: int, stop: int) -> int:
    """Of the borders between the largest nodes that a run spans, the middle one."""
    node = LEAF
    while start // (node * FAN) < (stop - 1) // (node * FAN):
        node *= FAN
    return (start // node + (stop - 1) // node + 2) // 2 * node


@kernel
def _halve(points: Array, rows: Array, starts: Array, least: int, runs: Array) -> None:
    """Halve runs, at whole nodes, until each lies in one node of ``least`` points."""
    for j in range(len(starts) - 1):
        runs[0, 0], runs[0, 1], size = starts[j], starts[j + 1], 1
        while size:
            size -= 1
            start, stop = runs[size, 0], runs[size, 1]
            if start // least < (stop - 1) // least:
                cut = _middle(start, stop)
                _split(points[start:stop], rows[start:stop], cut - start)
                runs[size, 0], runs[size + 1, 0], runs[size + 1, 1] = cut, start, cut
                size += 2


def _halve_frugally(read: Reader, rows: Array, start: int, stop: int, least: int) -> None:
    """As `_halve`, but holding one column at a time."""
    if start // least < (stop - 1) // least:
        own, cut = rows[start:stop], _middle(start, stop)
        axis = np.ptp(read(own[:: len(own) // _SAMPLE + 1]), axis=0).argmax()
        pieces = np.array_split(own, len(own) // least + 1)
        column = np.concatenate([read(piece)[:, axis].copy() for piece in pieces])
        own[:] = own[np.argpartition(column, cut - start)]
        _halve_frugally(read, rows, start, cut, least)
        _halve_frugally(read, rows, cut, stop, least)


def arrange(
    read: Reader,
    rows: Array,
    starts: Array,
    workers: Workers,
    deliver: Callable[[int, Array], None],
    frugal: bool,
) -> None:
    """Put ``rows`` in the order of the leaves, each within its run between ``starts``.

    Their points go to ``deliver``, a share at a time, with the place of its first. If
    ``frugal``, they are never all in memory at once. A single run starts out in order.
    """
    n, share = len(rows), LEAF
    fewest_shares = _FEWEST_FRUGAL_SHARES if frugal else _FEWEST_SHARES
    while fewest_shares * share * FAN < n:
        share *= FAN

    def halve(points: Array, first: int, least: int) -> None:
        low, high = np.searchsorted(starts, [first, first + len(points)])
        own = np.r_[0, starts[low:high] - first, len(points)].astype(np.int64)
        _halve(points, rows[first:], own, least, np.empty((_STACK, 2), np.int64))

    def finish(block: slice) -> None:
        for first in range(block.start * share, block.stop * share, share):
            span = slice(first, first + share)
            halve(points := read(rows[span]) if frugal else whole[span], first, LEAF)
            deliver(first, points)

    if frugal:
        for start, stop in pairwise(starts.tolist()):
            _halve_frugally(read, rows, start, stop, share)
    else:
        halve(whole := read(rows if len(starts) > 2 else slice(None)), 0, share)
    n_shares = ceil_div(n, share)
    workers.map(
        finish, n_shares, 1 if n > _FOR_THREADS else n_shares, "Building the tree"
    )
