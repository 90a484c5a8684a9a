"""What a k-d tree stores: a bounding box for each node, and byte codes for each row.

Each leaf has a grid of 256 evenly spaced values on each axis, which starts at the low
corner of its box. The code of a coordinate is the number of the nearest of those
values. Codes give approximate distances to all the rows of a leaf from little memory.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import kernel
from ..._utils.arrays import ceil_div, round_up
from ..._utils.typing import Array
from .active_rows import ActiveRows
from .layout import LEAF_SIZE, N_CHILDREN

#: This replaces NaN while the tree is built, so that rows with a missing value gather at
#: one end of the axis.
MISSING_VALUE = 1e300
#: A leaf counts as at least this wide, so that its grid has a positive step.
_MIN_LEAF_WIDTH = 1e-147
_MAX_CODE = 255.0


class Nodes(NamedTuple):
    """The boxes and codes of a fitted tree.

    Boxes and grids are in the units of the data, and each leaf has a separate grid. So an
    outlier, or the scale of other rows, costs a row no precision.
    """

    #: Shape (n_tiles, n_axes, 2, N_CHILDREN). The low and the high corners of the boxes
    #: of a node's children.
    tiles: Array
    #: Shape (n_levels,). The index of the first tile with the boxes of each level, from
    #: the leaves up. The root has no box, so ``n_levels`` is also the root's level.
    first_tiles: Array
    #: Shape (n_leaves, n_axes + 1). The low corner of each leaf, and then the number of
    #: grid steps in one unit. The corner is NaN on an axis that has a missing value.
    grids: Array
    #: Shape (n_leaves, n_axes, LEAF_SIZE). The grid steps from that corner to each point.
    codes: Array
    n_rows: int


class Tree(NamedTuple):
    """The nodes of a tree, with everything else that a search of them needs."""

    nodes: Nodes
    active_rows: ActiveRows
    #: How the differences on the axes are combined: a constant of `_compiled.terms`.
    sum_kind: int
    #: Shape (n_axes, 2). The factors for a difference below the query and above it. The
    #: array is empty if all the factors are 1.
    slopes: Array


@kernel
def _encode_leaves(points: Array, boxes: Array, grids: Array, codes: Array) -> None:
    """Compute the bounding box, the grid and the codes of consecutive leaves.

    The outputs ``grids`` and ``codes`` are as in `Nodes`, and ``codes`` must start as
    zeros. ``boxes`` has the shape (n_leaves, n_axes, 2).
    """
    n_axes = points.shape[1]
    for leaf in range(len(codes)):
        leaf_points = points[leaf * LEAF_SIZE : (leaf + 1) * LEAF_SIZE]

        max_width = _MIN_LEAF_WIDTH
        for axis in range(n_axes):
            low = leaf_points[0, axis]
            high = leaf_points[0, axis]
            for j in range(len(leaf_points)):
                low = min(low, leaf_points[j, axis])
                high = max(high, leaf_points[j, axis])
            if high == MISSING_VALUE:
                # An axis with a missing value must rule no row of the leaf out.
                low = -np.inf
                high = np.inf
                grids[leaf, axis] = np.nan
            else:
                grids[leaf, axis] = low
                max_width = max(max_width, high - low)
            boxes[leaf, axis, 0] = low
            boxes[leaf, axis, 1] = high

        # All the axes have the same step.
        steps_per_unit = _MAX_CODE / max_width
        grids[leaf, n_axes] = steps_per_unit
        for axis in range(n_axes):
            low = grids[leaf, axis]
            if math.isnan(low):
                continue
            for j in range(len(leaf_points)):
                n_steps = (leaf_points[j, axis] - low) * steps_per_unit
                codes[leaf, axis, j] = np.int32(n_steps + 0.5)


class NodesBuilder:
    """Collects the leaves of a tree, and then builds the levels above them."""

    def __init__(self, n_rows: int, n_axes: int) -> None:
        n_leaves = ceil_div(n_rows, LEAF_SIZE)
        self._n_rows = n_rows
        self._leaf_boxes = np.empty((n_leaves, n_axes, 2))
        self._grids = np.empty((n_leaves, n_axes + 1))
        self._codes = simd.aligned_zeros((n_leaves, n_axes, LEAF_SIZE), np.uint8)

    def add_leaves(self, start: int, points: Array) -> None:
        """Encode sorted points from element ``start`` on, which must begin a leaf.

        Threads may add different leaves at the same time.
        """
        stop = start + len(points)
        leaves = slice(start // LEAF_SIZE, ceil_div(stop, LEAF_SIZE))
        _encode_leaves(
            points, self._leaf_boxes[leaves], self._grids[leaves], self._codes[leaves]
        )

    def build(self) -> Nodes:
        """Compute the boxes of all the levels from those of the leaves."""
        boxes = self._leaf_boxes
        n_axes = boxes.shape[1]
        tiles_by_level: list[Array] = []
        # Even a single leaf gets a root above it.
        while not tiles_by_level or len(boxes) > 1:
            # Repeat the last box to fill the last tile. That leaves its parent unchanged.
            n_padded = round_up(len(boxes), N_CHILDREN)
            children = boxes.take(np.arange(n_padded), axis=0, mode="clip")
            children = children.reshape(-1, N_CHILDREN, n_axes, 2)
            tiles_by_level.append(np.moveaxis(children, 1, 3))

            parent_lows = children[..., 0].min(axis=1)
            parent_highs = children[..., 1].max(axis=1)
            boxes = np.stack([parent_lows, parent_highs], axis=2)

        tile_offsets = np.cumsum([0, *map(len, tiles_by_level)], dtype=np.int64)
        n_tiles = tile_offsets[-1]
        tiles = simd.aligned_zeros((n_tiles, n_axes, 2, N_CHILDREN), np.float64)
        np.concatenate(tiles_by_level, out=tiles)
        return Nodes(
            tiles=tiles,
            first_tiles=tile_offsets[:-1],
            grids=self._grids,
            codes=self._codes,
            n_rows=self._n_rows,
        )
