"""Sort the rows into the order of a k-d tree's leaves.

A run of consecutive elements is split near its middle, with the lower values of its
widest axis first, and both halves are split again until each lies within one leaf. Every
split is at a boundary between nodes (see `layout`).

The first splits cut the rows into chunks, each of which is one node. The chunks are
then finished independently, on several threads.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..._compiled.jit import helper, inline, kernel
from ..._compiled.random import mix_bits
from ..._utils.arrays import ceil_div
from ..._utils.progress import progress_bar
from ..._utils.threads import Workers
from ..._utils.typing import Array
from .layout import LEAF_SIZE, N_CHILDREN

#: A function that takes row indices, and returns a new float64 array of their points.
PointReader = Callable[[Array | slice], Array]

#: This many points of a run are enough to find its widest axis.
_MAX_SAMPLED_POINTS = 24
_NO_AXIS = -1
#: The stack of runs that wait to be split has room for two on each level of splits.
_MAX_PENDING_RUNS = 128
#: Up to this many rows are not worth more than one thread.
_MAX_ROWS_FOR_ONE_THREAD = 2**14
#: The rows are cut into more than this many chunks, so that threads can divide the work.
_CHUNKS_TO_EXCEED = 4
#: To save memory, the rows are cut into more than this many chunks.
_CHUNKS_TO_EXCEED_LOW_MEMORY = 32


@helper
def _find_widest_axis(points: Array, stride: int) -> int:
    """Return the widest axis of ``points[::stride]``, or `_NO_AXIS` if all are equal."""
    widest_axis = _NO_AXIS
    max_range = 0.0
    for axis in range(points.shape[1]):
        low = points[0, axis]
        high = points[0, axis]
        for j in range(0, len(points), stride):
            low = min(low, points[j, axis])
            high = max(high, points[j, axis])
        if high - low > max_range:
            widest_axis = axis
            max_range = high - low
    return widest_axis


@helper
def _partition_below(points: Array, row_indices: Array, axis: int, pivot: float) -> Any:
    """Move the points that are below ``pivot`` on ``axis`` to the front, and count them.

    ``points`` and ``row_indices`` are permuted together, in place.
    """
    # For speed, the indices are unsigned and the loop has no branch: every point is
    # swapped, and the front grows only if that point belongs there.
    n_below = np.uint64(0)
    for j in range(np.uint64(len(points))):
        is_below = points[j, np.uint64(axis)] < pivot
        for column in range(np.uint64(points.shape[1])):
            displaced = points[n_below, column]
            points[n_below, column] = points[j, column]
            points[j, column] = displaced
        row_indices[j], row_indices[n_below] = row_indices[n_below], row_indices[j]
        n_below += np.uint64(is_below)
    return np.int64(n_below)


@inline
def _choose_pivot(points: Array, axis: int) -> float:
    """Return the median of the values of three points on ``axis``.

    Their positions come from a hash, so that sorted or periodic data is not a bad case.
    """
    n_points = np.uint64(len(points))
    # The shifts get three different numbers out of one 64-bit hash.
    bits = mix_bits(n_points)
    first = points[bits % n_points, axis]
    second = points[(bits >> np.uint64(16)) % n_points, axis]
    third = points[(bits >> np.uint64(32)) % n_points, axis]
    return max(min(first, second), min(max(first, second), third))


@helper
def _split_on_widest_axis(points: Array, row_indices: Array, cut: int) -> None:
    """Move the ``cut`` points that are lowest on the widest axis to the front.

    This is quickselect. It permutes ``points`` and ``row_indices`` together, in place.

    Points that tie at the cut are split on the axis that is widest among them, and so on.
    Otherwise the rows that have the most common value of a column would be spread over
    the whole tree.
    """
    # Only the points from start to stop may still be on the wrong side of the cut.
    start = 0
    stop = len(points)
    axis = _NO_AXIS
    while start < cut < stop:
        run = points[start:stop]
        run_indices = row_indices[start:stop]

        # Choose the axis from a sample, or from all the points if the sample is constant.
        if axis == _NO_AXIS:
            axis = _find_widest_axis(run, len(run) // _MAX_SAMPLED_POINTS + 1)
        if axis == _NO_AXIS:
            axis = _find_widest_axis(run, 1)
        if axis == _NO_AXIS:
            return

        pivot = _choose_pivot(run, axis)
        n_moved = _partition_below(run, run_indices, axis, pivot)
        if n_moved == 0:
            # The pivot is the minimum, so move the points that equal it.
            just_above_pivot = np.nextafter(pivot, np.inf)
            n_moved = _partition_below(run, run_indices, axis, just_above_pivot)
            if cut < start + n_moved:
                axis = _NO_AXIS  # The cut lies among these ties, which need a new axis.

        if cut < start + n_moved:
            stop = start + n_moved
        else:
            start += n_moved


@inline
def _spans_several_nodes(start: int, stop: int, node_size: int) -> bool:
    return start // node_size < (stop - 1) // node_size


@inline
def _middle_node_boundary(start: int, stop: int) -> int:
    """Return the position at which to split the run from ``start`` to ``stop``.

    It is the middle one of the boundaries between the largest nodes that the run spans.
    """
    node_size = LEAF_SIZE
    while _spans_several_nodes(start, stop, node_size * N_CHILDREN):
        node_size *= N_CHILDREN
    first_node = start // node_size
    last_node = (stop - 1) // node_size
    # The boundaries are the starts of the nodes from first_node + 1 to last_node. Take
    # the mean of those two, rounded up.
    middle_node = (first_node + last_node + 2) // 2
    return middle_node * node_size


@kernel
def _split_runs(
    points: Array, row_indices: Array, run_offsets: Array, node_size: int, stack: Array
) -> None:
    """Split runs again and again, until each lies within one node of ``node_size`` rows.

    Initial run ``j`` is ``run_offsets[j]:run_offsets[j + 1]``, and no point leaves it.
    ``points`` and ``row_indices`` are permuted together. ``stack`` is scratch space.
    """
    for j in range(len(run_offsets) - 1):
        stack[0, 0] = run_offsets[j]
        stack[0, 1] = run_offsets[j + 1]
        n_pending = 1
        while n_pending:
            n_pending -= 1
            start = stack[n_pending, 0]
            stop = stack[n_pending, 1]
            if not _spans_several_nodes(start, stop, node_size):
                continue
            cut = _middle_node_boundary(start, stop)
            n_lower = cut - start
            _split_on_widest_axis(points[start:stop], row_indices[start:stop], n_lower)

            stack[n_pending, 0] = cut
            stack[n_pending, 1] = stop
            stack[n_pending + 1, 0] = start
            stack[n_pending + 1, 1] = cut
            n_pending += 2


def _split_within_strata(
    points: Array, start: int, row_indices: Array, stratum_offsets: Array, node_size: int
) -> None:
    """Sort ``points`` into nodes of ``node_size`` rows, without mixing the strata.

    The points belong to the rows from ``row_indices[start]`` on, and both arrays are
    permuted in place. ``stratum_offsets`` are positions in ``row_indices``.
    """
    stop = start + len(points)
    # Each stratum that begins among these points begins a new run.
    first_stratum, stop_stratum = np.searchsorted(stratum_offsets, [start, stop])
    inner_offsets = stratum_offsets[first_stratum:stop_stratum] - start
    run_offsets = np.r_[0, inner_offsets, len(points)].astype(np.int64)
    stack = np.empty((_MAX_PENDING_RUNS, 2), np.int64)
    _split_runs(points, row_indices[start:], run_offsets, node_size, stack)


def _split_run_low_memory(
    read_points: PointReader, row_indices: Array, start: int, stop: int, node_size: int
) -> None:
    """Sort ``row_indices[start:stop]`` in place into nodes of ``node_size`` rows.

    Unlike `_split_runs`, this does not hold all the points. For each split it reads them
    again in pieces, and keeps only the column on which it splits.
    """
    if not _spans_several_nodes(start, stop, node_size):
        return
    run = row_indices[start:stop]
    cut = _middle_node_boundary(start, stop)
    sampled_rows = run[:: len(run) // _MAX_SAMPLED_POINTS + 1]
    axis = np.ptp(read_points(sampled_rows), axis=0).argmax()

    # A copy of the column lets the other columns of a piece be freed.
    pieces = np.array_split(run, len(run) // node_size + 1)
    column = np.concatenate([read_points(piece)[:, axis].copy() for piece in pieces])
    run[:] = run[np.argpartition(column, cut - start)]

    _split_run_low_memory(read_points, row_indices, start, cut, node_size)
    _split_run_low_memory(read_points, row_indices, cut, stop, node_size)


def _choose_chunk_size(n_rows: int, chunks_to_exceed: int) -> int:
    """Return the largest node size that gives more than ``chunks_to_exceed`` chunks.

    The last chunk may be partial. If even leaves give too few, return `LEAF_SIZE`.
    """
    chunk_size = LEAF_SIZE
    while chunks_to_exceed * chunk_size * N_CHILDREN < n_rows:
        chunk_size *= N_CHILDREN
    return chunk_size


def sort_into_leaves(
    read_points: PointReader,
    row_indices: Array,
    stratum_offsets: Array,
    workers: Workers,
    store_chunk: Callable[[int, Array], None],
    low_memory: bool,
) -> None:
    """Sort ``row_indices`` in place into the order of the leaves.

    The rows must be grouped by stratum, and none leaves its stratum's range. With one
    stratum they must be ``arange(n_rows)``. ``store_chunk(start, points)`` gets the first
    element and the sorted points of each chunk. With ``low_memory``, the points are never
    all in memory at once.
    """
    n_rows = len(row_indices)
    chunks_to_exceed = _CHUNKS_TO_EXCEED_LOW_MEMORY if low_memory else _CHUNKS_TO_EXCEED
    chunk_size = _choose_chunk_size(n_rows, chunks_to_exceed)

    # A few added rows can have codes from among many strata. Drop the empty ones.
    is_distinct = np.append(True, stratum_offsets[1:] > stratum_offsets[:-1])
    stratum_offsets = stratum_offsets[is_distinct]

    # 1. Split the rows into chunks.
    if low_memory:
        for start, stop in pairwise(stratum_offsets.tolist()):
            _split_run_low_memory(read_points, row_indices, start, stop, chunk_size)
    else:
        # With one stratum the rows are still in order, so a slice reads them all.
        has_several_strata = len(stratum_offsets) > 2
        all_points = read_points(row_indices if has_several_strata else slice(None))
        _split_within_strata(all_points, 0, row_indices, stratum_offsets, chunk_size)

    # 2. Split each chunk into leaves.
    def finish_chunks(chunks: slice) -> None:
        for chunk in range(chunks.start, chunks.stop):
            start = chunk * chunk_size
            stop = start + chunk_size
            if low_memory:
                points = read_points(row_indices[start:stop])
            else:
                points = all_points[start:stop]
            _split_within_strata(points, start, row_indices, stratum_offsets, LEAF_SIZE)
            store_chunk(start, points)

    n_chunks = ceil_div(n_rows, chunk_size)
    chunks_per_task = 1 if n_rows > _MAX_ROWS_FOR_ONE_THREAD else n_chunks
    with progress_bar("Building the tree", n_rows, "row", workers.verbose) as advance:
        # The threads count chunks, and the bar counts rows.
        workers = replace(workers, advance=lambda n_done: advance(n_done * chunk_size))
        workers.map(finish_chunks, n_chunks, chunks_per_task)
