"""Test a query against the children of a tree node, or against the rows of a leaf.

All the children, or half of the rows, are tested at once in a vector. The answers are bit
masks, in which bit ``j`` stands for child ``j`` or for row ``j`` of the leaf. Children
are scored by their boxes, in the units of the data. Rows are scored by their codes, in
steps of the leaf's grid.
"""

import math
from typing import Any

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import inline
from ..._compiled.terms import ABS_DIFFS, MAX_DIFF, accumulate_diff, distance_to_score
from ..._utils.typing import Array
from .active_rows import active_child_mask, active_row_mask
from .layout import LEAF_SIZE, N_CHILDREN, log2_node_size
from .nodes import Tree

#: A radius is widened by this much, as smaller differences can vanish when squared.
_UNDERFLOW_MARGIN = 1e-149
#: This relative error covers the rounding of a box's score in float64.
_BOX_ROUNDING = 1e-12
#: This relative error covers the rounding of one term of a sum in float32.
_FLOAT32_ROUNDING_PER_TERM = 2e-7
#: A code is off by at most half a grid step on each axis, and float32 adds a little.
_MAX_CODE_ERROR = 0.501
#: A radius of this many grid steps or more rules no row out, as its square nears the
#: range of float32.
_MAX_RADIUS_IN_STEPS = 1e15
#: A vector of float32 holds the scores of half a leaf.
_ROWS_PER_VECTOR = 16
#: A box counts as inside a ball if the ball holds the point at this fraction of the way
#: through the box, as seen from the query.
_BOX_DEPTH_INSIDE = 0.75


@inline
def _bit_range(start: int, stop: int, n_bits: int) -> int:
    """Return a mask with the bits ``start:stop`` set, both clipped to ``0:n_bits``."""
    bits_before_stop = (1 << min(max(stop, 0), n_bits)) - 1
    bits_from_start = -(1 << min(max(start, 0), n_bits))
    return bits_before_stop & bits_from_start


@inline
def eligible_children(
    tree: Tree, level: int, node: int, start: int, stop: int, fully_inside: bool
) -> int:
    """Return a bit mask of a node's children that overlap the elements ``start:stop``.

    If ``fully_inside``, a child must lie wholly within that range. Children whose rows
    are all removed are left out.
    """
    # Round the range to whole children: inward if `fully_inside`, and otherwise outward.
    shift = log2_node_size(level - 1)
    round_up = (1 << shift) - 1
    start_node = (start + (round_up if fully_inside else 0)) >> shift
    stop_node = (stop + (0 if fully_inside else round_up)) >> shift

    first_child = node * N_CHILDREN
    in_range = _bit_range(start_node - first_child, stop_node - first_child, N_CHILDREN)
    tile = tree.nodes.first_tiles[level - 1] + node
    return in_range & active_child_mask(tree.active_rows, tile)


@inline
def eligible_rows(tree: Tree, leaf: int, start: int, stop: int) -> int:
    """Return a bit mask of a leaf's active rows among the elements ``start:stop``."""
    first_element = leaf * LEAF_SIZE
    in_range = _bit_range(start - first_element, stop - first_element, LEAF_SIZE)
    return in_range & active_row_mask(tree.active_rows, leaf)


@inline
def _larger_side(tree: Tree, axis: int, below: Any, above: Any, dtype: Any) -> Any:
    """Return ``max(below, above, 0)``, with each side multiplied by its slope, if any.

    ``below`` and ``above`` are vectors of ``dtype``. They say how far some boxes or rows
    lie below the query on ``axis``, and how far above it.
    """
    if len(tree.slopes):
        below = simd.multiply(below, simd.broadcast(tree.slopes[axis, 0], dtype))
        above = simd.multiply(above, simd.broadcast(tree.slopes[axis, 1], dtype))
    return simd.maximum(simd.maximum(above, below), simd.broadcast(0.0, dtype))


@inline
def score_children(tree: Tree, level: int, node: int, query: Array) -> tuple[Any, Any]:
    """Score the bounding boxes of a node's children against a query.

    Return two vectors. The first is for the nearest point of each box, so no row in it
    scores less. The second is for the point `_BOX_DEPTH_INSIDE` of the way through it.
    """
    nodes = tree.nodes
    tile = nodes.first_tiles[level - 1] + node
    # `simd.load` takes a flat index, and the shape is (n_tiles, n_axes, 2, N_CHILDREN).
    tile_offset = tile * len(query) * 2 * N_CHILDREN
    minus_depth = simd.broadcast(-_BOX_DEPTH_INSIDE, np.float64)
    min_scores = simd.broadcast(0.0, np.float64)
    typical_scores = simd.broadcast(0.0, np.float64)
    for axis in range(len(query)):
        coordinate = simd.broadcast(query[axis], np.float64)
        offset = tile_offset + 2 * N_CHILDREN * axis
        lows = simd.load(nodes.tiles, offset, np.float64)
        highs = simd.load(nodes.tiles, offset + N_CHILDREN, np.float64)

        # How far each box lies above or below the query. At most one is positive.
        above = simd.subtract(lows, coordinate)
        below = simd.subtract(coordinate, highs)
        diffs = _larger_side(tree, axis, below, above, np.float64)
        min_scores = accumulate_diff(tree.sum_kind, min_scores, diffs)

        # The same differences, with a fraction of each box's width added. The sum
        # above + below is lows - highs, so the two minus signs cancel.
        minus_widths = simd.add(above, below)
        below = simd.multiply_add(minus_widths, minus_depth, below)
        above = simd.multiply_add(minus_widths, minus_depth, above)
        diffs = _larger_side(tree, axis, below, above, np.float64)
        typical_scores = accumulate_diff(tree.sum_kind, typical_scores, diffs)
    return min_scores, typical_scores


@inline
def max_box_score(sum_kind: int, scaled_radius: float) -> float:
    """Return the highest score that `score_children` gives a box that has a neighbor."""
    widened_radius = scaled_radius * (1 + _BOX_ROUNDING) + _UNDERFLOW_MARGIN
    return distance_to_score(sum_kind, widened_radius)


@inline
def children_within(scores: Any, max_score: float) -> int:
    """Return a bit mask of the children whose score does not exceed ``max_score``.

    A NaN rules no child out.
    """
    return simd.not_greater_mask(scores, simd.broadcast(max_score, np.float64))


@inline
def _code_diffs(tree: Tree, axis: int, codes: Any, coordinate: Any) -> Any:
    """Return the differences between a vector of codes and a query's coordinate.

    All are in grid steps. If the tree has slopes, the differences are scaled by them.
    """
    diffs = simd.subtract(codes, coordinate)
    if not len(tree.slopes):
        return diffs
    # Take the error of the codes off first, because a steep slope would magnify it.
    error = simd.broadcast(_MAX_CODE_ERROR, np.float32)
    below = simd.subtract(simd.subtract(coordinate, codes), error)
    above = simd.subtract(diffs, error)
    return _larger_side(tree, axis, below, above, np.float32)


@inline
def score_rows(tree: Tree, leaf: int, query: Array) -> tuple[Any, Any]:
    """Score the rows of a leaf by their byte codes, in steps of the leaf's grid.

    Return two vectors of float32, for the first and the second half of the leaf.
    """
    nodes = tree.nodes
    n_axes = len(query)
    grid = nodes.grids[np.uint64(leaf)]
    steps_per_unit = grid[n_axes]
    # `simd.load` takes a flat index, and the shape is (n_leaves, n_axes, LEAF_SIZE).
    leaf_offset = leaf * n_axes * LEAF_SIZE
    first_scores = simd.broadcast(0.0, np.float32)
    second_scores = simd.broadcast(0.0, np.float32)
    for axis in range(n_axes):
        query_in_steps = (query[axis] - grid[axis]) * steps_per_unit
        coordinate = simd.broadcast(query_in_steps, np.float32)
        offset = leaf_offset + axis * LEAF_SIZE
        first_codes = simd.load(nodes.codes, offset, np.float32)
        second_codes = simd.load(nodes.codes, offset + _ROWS_PER_VECTOR, np.float32)
        first_diffs = _code_diffs(tree, axis, first_codes, coordinate)
        first_scores = accumulate_diff(tree.sum_kind, first_scores, first_diffs)
        second_diffs = _code_diffs(tree, axis, second_codes, coordinate)
        second_scores = accumulate_diff(tree.sum_kind, second_scores, second_diffs)
    return first_scores, second_scores


@inline
def max_row_score(tree: Tree, leaf: int, scaled_radius: float) -> float:
    """Return the highest score that `score_rows` gives a neighbor in this leaf."""
    grids = tree.nodes.grids
    n_axes = grids.shape[1] - 1
    steps_per_unit = grids[np.uint64(leaf), n_axes]

    # A code can be off on every axis at once. This is the length of one step on all axes.
    if tree.sum_kind == MAX_DIFF:
        diagonal = 1.0
    elif tree.sum_kind == ABS_DIFFS:
        diagonal = float(n_axes)
    else:
        diagonal = math.sqrt(n_axes)

    radius_in_steps = (scaled_radius + _UNDERFLOW_MARGIN) * steps_per_unit
    radius_in_steps += _MAX_CODE_ERROR * diagonal
    # There is a term for each axis. The 4 is a rough allowance for the other roundings.
    radius_in_steps *= 1 + _FLOAT32_ROUNDING_PER_TERM * (n_axes + 4)
    if radius_in_steps < _MAX_RADIUS_IN_STEPS:
        return distance_to_score(tree.sum_kind, radius_in_steps)
    return np.inf


@inline
def rows_within(first_scores: Any, second_scores: Any, max_score: float) -> int:
    """Return a bit mask of a leaf's rows whose score does not exceed ``max_score``.

    A NaN rules no row out.
    """
    max_scores = simd.broadcast(max_score, np.float32)
    first_mask = simd.not_greater_mask(first_scores, max_scores)
    second_mask = simd.not_greater_mask(second_scores, max_scores)
    return first_mask | (second_mask << _ROWS_PER_VECTOR)
