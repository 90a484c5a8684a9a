"""The boxes of a tree's nodes and the codes of its leaves, and how near they can be.

The tree is complete, so it needs no pointers. Node ``j`` of level 0 is the leaf with the
elements from ``j * LEAF`` on, and its parent is node ``j // FAN`` of level 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import inline, kernel
from ..._compiled.terms import ABS_DIFFS, MAX_DIFF, accumulate_diff, distance_to_score
from ..._utils.arrays import ceil_div, round_up
from ..._utils.records import saved_as
from ..._utils.tuning import BOX_DEPTH_INSIDE
from ..._utils.typing import Array
from .active_rows import ActiveRows, living_children, living_rows
from .order import FAN, LEAF, node_bits

#: Stands for NaN while the tree is built, so that such rows gather at one end.
UNKNOWN = 1e300
#: Gaps below this can vanish when they are squared.
_UNDERFLOW = 1e-149
#: A code is off by half a step on each axis, and float32 by a little more.
_CODE_ERROR = 0.501


@saved_as(
    tiles="tiles",
    first_tiles="first_tiles",
    grids="grids",
    codes="codes",
    n_rows="n_rows",
)
class Nodes(NamedTuple):
    """Everything is in the data's own units, so no outlier or scale blurs another row."""

    #: Of shape (tiles, axes, 2, FAN): the low and high corners of a node's children.
    tiles: Array
    #: For each level below the root, its first tile.
    first_tiles: Array
    #: For each leaf, its low corner and then the number of steps in one unit.
    grids: Array
    #: Of shape (leaves, axes, LEAF): each point's steps from that corner.
    codes: Array
    n_rows: int


class Tree(NamedTuple):
    """The nodes as a search sees them."""

    nodes: Nodes
    active_rows: ActiveRows
    term: int
    #: For each axis, what a gap below the query and one above it are multiplied by. It is
    #: empty if all are 1.
    slopes: Array


@kernel
def _encode(points: Array, corners: Array, grids: Array, codes: Array) -> None:
    for leaf in range(len(codes)):
        own, widest = points[leaf * LEAF : (leaf + 1) * LEAF], 1e-147
        for axis in range(points.shape[1]):
            low = high = own[0, axis]
            for j in range(len(own)):
                low, high = min(low, own[j, axis]), max(high, own[j, axis])
            if high == UNKNOWN:  # this axis rules nothing out
                low, high, grids[leaf, axis] = -np.inf, np.inf, np.nan
            else:
                grids[leaf, axis], widest = low, max(widest, high - low)
            corners[leaf, axis, 0], corners[leaf, axis, 1] = low, high
        grids[leaf, points.shape[1]] = steps = 255.0 / widest
        for axis in range(points.shape[1]):
            low = grids[leaf, axis]
            for j in range(0 if math.isnan(low) else len(own)):
                codes[leaf, axis, j] = np.int32((own[j, axis] - low) * steps + 0.5)


class Leaves:
    """The leaves of a tree, while they are filled."""

    def __init__(self, n_rows: int, width: int) -> None:
        self._n_rows, count = n_rows, ceil_div(n_rows, LEAF)
        self._corners = np.empty((count, width, 2))
        self._grids = np.empty((count, width + 1))
        self._codes = simd.aligned_zeros((count, width, LEAF), np.uint8)

    def fill(self, first: int, points: Array) -> None:
        """With points that are in order, from the start of a leaf on."""
        own = slice(first // LEAF, ceil_div(first + len(points), LEAF))
        _encode(points, self._corners[own], self._grids[own], self._codes[own])

    def nodes(self) -> Nodes:
        corners, width = self._corners, self._corners.shape[1]
        levels: list[Array] = []
        while not levels or len(corners) > 1:
            padded = corners.take(np.arange(round_up(len(corners), FAN)), 0, mode="clip")
            padded = padded.reshape(-1, FAN, width, 2)
            levels.append(np.moveaxis(padded, 1, 3))
            corners = np.stack(
                [padded[..., 0].min(axis=1), padded[..., 1].max(axis=1)], 2
            )
        first_tiles = np.cumsum([0, *map(len, levels)], dtype=np.int64)
        tiles = simd.aligned_zeros((first_tiles[-1], width, 2, FAN), np.float64)
        np.concatenate(levels, out=tiles)
        return Nodes(tiles, first_tiles[:-1], self._grids, self._codes, self._n_rows)


@inline
def children_among(
    tree: Tree, level: int, node: int, low: int, high: int, whole: bool
) -> int:
    """A bit for each child with elements from ``low`` to ``high``; or only with those."""
    shift = node_bits(level - 1)
    spare = (1 << shift) - 1
    first = (low + (spare if whole else 0)) >> shift
    stop = (high + (0 if whole else spare)) >> shift
    active_rows = living_children(
        tree.active_rows, tree.nodes.first_tiles[level - 1] + node
    )
    return _bits(first - node * FAN, stop - node * FAN, FAN) & active_rows


@inline
def rows_among(tree: Tree, leaf: int, low: int, high: int) -> int:
    active_rows = living_rows(tree.active_rows, leaf)
    return _bits(low - leaf * LEAF, high - leaf * LEAF, LEAF) & active_rows


@inline
def _bits(first: int, stop: int, count: int) -> int:
    return ((1 << min(max(stop, 0), count)) - 1) & -(1 << min(max(first, 0), count))


@inline
def _worse_side(tree: Tree, axis: int, below: Any, above: Any, dtype: Any) -> Any:
    """The gap that counts, of how far something lies below the query and above it."""
    if len(tree.slopes):
        below = simd.multiply(below, simd.broadcast(tree.slopes[axis, 0], dtype))
        above = simd.multiply(above, simd.broadcast(tree.slopes[axis, 1], dtype))
    return simd.maximum(simd.maximum(above, below), simd.broadcast(0.0, dtype))


@inline
def child_scores(tree: Tree, level: int, node: int, point: Array) -> tuple[Any, Any]:
    """For a node's children: the least score, and that of a row far inside the box."""
    nodes, term = tree.nodes, tree.term
    start = (nodes.first_tiles[level - 1] + node) * len(point) * 2 * FAN
    least = typical = simd.broadcast(0.0, np.float64)
    for axis in range(len(point)):
        q, at = simd.broadcast(point[axis], np.float64), start + 2 * FAN * axis
        above = simd.subtract(simd.load(nodes.tiles, at, np.float64), q)
        below = simd.subtract(q, simd.load(nodes.tiles, at + FAN, np.float64))
        least = accumulate_diff(
            term, least, _worse_side(tree, axis, below, above, np.float64)
        )
        minus_size, share = (
            simd.add(above, below),
            simd.broadcast(-BOX_DEPTH_INSIDE, np.float64),
        )
        below = simd.multiply_add(minus_size, share, below)
        above = simd.multiply_add(minus_size, share, above)
        inward = _worse_side(tree, axis, below, above, np.float64)
        typical = accumulate_diff(term, typical, inward)
    return least, typical


@inline
def node_limit(term: int, reach: float) -> float:
    """The highest of the `child_scores` that a box within reach can have."""
    return distance_to_score(term, reach * (1 + 1e-12) + _UNDERFLOW)


@inline
def _row_gaps(tree: Tree, axis: int, codes: Any, q: Any) -> Any:
    gaps = simd.subtract(codes, q)
    if not len(tree.slopes):
        return gaps
    error = simd.broadcast(_CODE_ERROR, np.float32)  # a steep slope would blow it up
    below = simd.subtract(simd.subtract(q, codes), error)
    above = simd.subtract(gaps, error)
    return _worse_side(tree, axis, below, above, np.float32)


@inline
def row_scores(tree: Tree, leaf: int, point: Array) -> tuple[Any, Any]:
    """For the two halves of a leaf, the scores in its steps."""
    nodes, term = tree.nodes, tree.term
    grid, start = nodes.grids[np.uint64(leaf)], leaf * len(point) * LEAF
    first = second = simd.broadcast(0.0, np.float32)
    for axis in range(len(point)):
        q = simd.broadcast((point[axis] - grid[axis]) * grid[len(point)], np.float32)
        low = simd.load(nodes.codes, start + axis * LEAF, np.float32)
        high = simd.load(nodes.codes, start + axis * LEAF + 16, np.float32)
        first = accumulate_diff(term, first, _row_gaps(tree, axis, low, q))
        second = accumulate_diff(term, second, _row_gaps(tree, axis, high, q))
    return first, second


@inline
def row_limit(tree: Tree, leaf: int, reach: float) -> float:
    """The highest of the `row_scores` that a row within reach can have."""
    grids, term, width = tree.nodes.grids, tree.term, tree.nodes.grids.shape[1] - 1
    diagonal = (
        1.0 if term == MAX_DIFF else width if term == ABS_DIFFS else math.sqrt(width)
    )
    steps = (reach + _UNDERFLOW) * grids[np.uint64(leaf), width] + _CODE_ERROR * diagonal
    steps *= 1 + 2e-7 * (width + 4)  # the rounding of a sum in float32
    return distance_to_score(term, steps) if steps < 1e15 else np.inf


@inline
def children_within(scores: Any, limit: float) -> int:
    return simd.not_greater_mask(scores, simd.broadcast(limit, np.float64))


@inline
def rows_within(first: Any, second: Any, limit: float) -> int:
    limits = simd.broadcast(limit, np.float32)
    return (
        simd.not_greater_mask(first, limits) | simd.not_greater_mask(second, limits) << 16
    )
