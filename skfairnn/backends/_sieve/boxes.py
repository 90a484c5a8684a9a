"""Cut the rows into cells of nearby rows, and select cells by their bounding boxes.

There are two levels of boxes: one around each cell of 64 rows, and one around each group
of 16 cells. Here a tile holds 16 boxes, and the cells of one group make one tile.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import inline, kernel
from ..._compiled.terms import accumulate_diff, distance_to_score
from ..._utils.arrays import ceil_div, round_up
from ..._utils.typing import Array

#: Every cell but the last holds this many rows.
CELL_SIZE = 64
TILE_SIZE = 16
ROWS_PER_GROUP = CELL_SIZE * TILE_SIZE
#: This many points of a run are enough to find its widest axis.
_MAX_SAMPLED_POINTS = 128


def kd_order(points: Array, block_sizes: tuple[int, ...]) -> Array:
    """Return the indices that put points in k-d tree order, with nearby points together.

    A run of points is halved along its axis of largest variance, again and again. The cut
    is at a multiple of the largest of ``block_sizes`` that is shorter than the run. A run
    that exceeds none of them is left whole.
    """
    order = np.arange(len(points))
    pending_runs = [(0, len(points))]
    while pending_runs:
        start, stop = pending_runs.pop()
        run = order[start:stop]
        smaller_sizes = [size for size in block_sizes if size < len(run)]
        if not smaller_sizes:
            continue
        block_size = max(smaller_sizes)
        # The lower part is half of the run, rounded up to whole blocks.
        n_lower = ceil_div(len(run), 2 * block_size) * block_size

        sampled = run[:: len(run) // _MAX_SAMPLED_POINTS + 1]
        axis = points[sampled].var(axis=0).argmax()
        run[:] = run[np.argpartition(points[run, axis], n_lower)]
        pending_runs.append((start, start + n_lower))
        pending_runs.append((start + n_lower, stop))
    return order


class Boxes(NamedTuple):
    """The bounding boxes of the groups and of the cells.

    Both arrays have the shape (n_tiles, n_axes, 2, TILE_SIZE), and hold the low and the
    high corner of each box. The last tile is padded with zeros.
    """

    group_tiles: Array
    #: Tile ``g`` has the cells of group ``g``, so there are as many tiles as groups.
    cell_tiles: Array
    n_cells: int


def _box_tiles(points: Array, rows_per_box: int) -> Array:
    """Return the tiles of the boxes around each ``rows_per_box`` consecutive points."""
    n_axes = points.shape[1]
    box_starts = np.arange(0, len(points), rows_per_box)
    n_boxes = len(box_starts)
    corners = np.zeros((round_up(n_boxes, TILE_SIZE), n_axes, 2), np.float32)
    corners[:n_boxes, :, 0] = np.minimum.reduceat(points, box_starts)
    corners[:n_boxes, :, 1] = np.maximum.reduceat(points, box_starts)

    n_tiles = len(corners) // TILE_SIZE
    tiles = simd.aligned_zeros((n_tiles, n_axes, 2, TILE_SIZE), np.float32)
    tiles[:] = np.moveaxis(corners.reshape(n_tiles, TILE_SIZE, n_axes, 2), 1, 3)
    return tiles


def bounding_boxes(points: Array) -> Boxes:
    """Return the boxes of the groups and cells, for points in the order of the cells."""
    return Boxes(
        group_tiles=_box_tiles(points, ROWS_PER_GROUP),
        cell_tiles=_box_tiles(points, CELL_SIZE),
        n_cells=ceil_div(len(points), CELL_SIZE),
    )


@inline
def score_boxes(sum_kind: int, tile: Array, query: Array) -> Any:
    """Return a vector with the score from a query to the nearest point of each box.

    ``tile`` has the shape (n_axes, 2, TILE_SIZE).
    """
    zeros = simd.broadcast(0.0, np.float32)
    scores = zeros
    for axis in range(len(query)):
        coordinate = simd.broadcast(query[axis], np.float32)
        # `load` takes a flat index. These are tile[axis, 0] and tile[axis, 1].
        lows = simd.load(tile, 2 * axis * TILE_SIZE, np.float32)
        highs = simd.load(tile, (2 * axis + 1) * TILE_SIZE, np.float32)
        below_box = simd.subtract(lows, coordinate)
        above_box = simd.subtract(coordinate, highs)
        diffs = simd.maximum(simd.maximum(below_box, above_box), zeros)
        scores = accumulate_diff(sum_kind, scores, diffs)
    return scores


@inline
def _boxes_within(scores: Any, max_score: float, n_boxes: int) -> int:
    """Return a bit mask of the boxes of a tile that score at most ``max_score``.

    Only the first ``n_boxes`` are considered, because any others are padding. A score of
    NaN passes.
    """
    in_use = (1 << min(n_boxes, TILE_SIZE)) - 1
    return simd.not_greater_mask(scores, simd.broadcast(max_score, np.float32)) & in_use


@kernel
def select_cells(
    boxes: Boxes,
    sum_kind: int,
    queries: Array,
    scaled_radius: Array,
    cell_masks: Array,
    indptr: Array,
    cells: Array,
) -> None:
    """List for each query the cells whose boxes are within its radius.

    Query ``i`` selects ``cells[indptr[i]:indptr[i + 1]]``, in increasing order.
    ``cell_masks`` is scratch space of shape (n_queries, n_groups), with a bit for each
    cell. It and ``indptr`` must start as zeros.
    """
    n_groups = len(boxes.cell_tiles)

    # 1. Test the groups, and then the cells of each group that passes. The queries are
    # the inner loop, so that they all read a tile while it is in the cache.
    for tile in range(len(boxes.group_tiles)):
        first_group = tile * TILE_SIZE
        for i in range(len(queries)):
            max_score = distance_to_score(sum_kind, scaled_radius[i])
            group_scores = score_boxes(sum_kind, boxes.group_tiles[tile], queries[i])
            group_mask = _boxes_within(group_scores, max_score, n_groups - first_group)
            while group_mask:
                group = first_group + simd.lowest_set_bit(group_mask)
                group_mask &= group_mask - 1
                cell_scores = score_boxes(sum_kind, boxes.cell_tiles[group], queries[i])
                n_cells_left = boxes.n_cells - group * TILE_SIZE
                cell_masks[i, group] = _boxes_within(cell_scores, max_score, n_cells_left)

    # 2. Turn the bits into a list of cells for each query.
    n_selected = 0
    for i in range(len(queries)):
        for group in range(n_groups):
            cell_mask = np.int64(cell_masks[i, group])
            while cell_mask:
                cells[n_selected] = group * TILE_SIZE + simd.lowest_set_bit(cell_mask)
                n_selected += 1
                cell_mask &= cell_mask - 1
        indptr[i + 1] = n_selected
