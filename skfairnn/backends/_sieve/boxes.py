"""Cells of nearby rows, under two levels of bounding boxes."""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import inline, kernel
from ..._compiled.terms import accumulate_diff, distance_to_score
from ..._utils.arrays import ceil_div, round_up
from ..._utils.records import saved_as
from ..._utils.typing import Array

CELL = 64
#: Boxes are tested this many at a time, and a group is this many cells.
FAN = 16
#: Points that are enough to find the widest axis.
_SAMPLE = 128


def kd_order(points: Array, units: tuple[int, ...]) -> Array:
    """Order the points by halving along the widest axis, again and again.

    A run is cut at a multiple of the largest unit it exceeds, and left whole if none.
    """
    order, runs = np.arange(len(points)), [(0, len(points))]
    while runs:
        start, stop = runs.pop()
        unit = max((unit for unit in units if unit < stop - start), default=0)
        if unit:
            run, half = order[start:stop], ceil_div(stop - start, 2 * unit) * unit
            axis = points[run[:: len(run) // _SAMPLE + 1]].var(axis=0).argmax()
            run[:] = run[np.argpartition(points[run, axis], half)]
            runs += [(start, start + half), (start + half, stop)]
    return order


@saved_as(groups="groups", cells="cells", n_cells="n_cells")
class Boxes(NamedTuple):
    """Arrays of shape (tiles, axes, 2, FAN): the low and high corner of each box."""

    groups: Array
    cells: Array
    n_cells: int


def bound(points: Array) -> Boxes:
    """The boxes of points that are in cell order."""

    def tiles(run: int) -> Array:
        starts = np.arange(0, len(points), run)
        corners = np.zeros((round_up(len(starts), FAN), points.shape[1], 2), np.float32)
        corners[: len(starts), :, 0] = np.minimum.reduceat(points, starts)
        corners[: len(starts), :, 1] = np.maximum.reduceat(points, starts)
        out = simd.aligned_zeros(
            (len(corners) // FAN, *corners.shape[1:], FAN), np.float32
        )
        out[:] = np.moveaxis(corners.reshape(len(out), FAN, -1, 2), 1, 3)
        return out

    return Boxes(tiles(CELL * FAN), tiles(CELL), ceil_div(len(points), CELL))


@inline
def scores(term: int, tile: Array, point: Array) -> Any:
    """The score from a point to each box of a tile."""
    zero = total = simd.broadcast(0.0, np.float32)
    for axis in range(len(point)):
        q = simd.broadcast(point[axis], np.float32)
        below = simd.subtract(simd.load(tile, 2 * axis * FAN, np.float32), q)
        above = simd.subtract(q, simd.load(tile, (2 * axis + 1) * FAN, np.float32))
        total = accumulate_diff(
            term, total, simd.maximum(simd.maximum(below, above), zero)
        )
    return total


@inline
def within(values: Any, limit: float, count: int) -> int:
    """A bit for each of the first ``count`` scores that does not exceed the limit."""
    in_use = (1 << min(count, FAN)) - 1
    return simd.not_greater_mask(values, simd.broadcast(limit, np.float32)) & in_use


@kernel
def select(
    boxes: Boxes,
    term: int,
    points: Array,
    reach: Array,
    marks: Array,
    indptr: Array,
    set_ids: Array,
) -> None:
    """List, for each point, the cells whose boxes are within its reach.

    ``marks`` starts as zeros, and gets a bit for each cell of each group.
    """
    for tile in range(len(boxes.groups)):  # all points read a tile while it is cached
        for i in range(len(points)):
            limit = distance_to_score(term, reach[i])
            near = scores(term, boxes.groups[tile], points[i])
            groups = within(near, limit, len(boxes.cells) - tile * FAN)
            while groups:
                group = tile * FAN + simd.lowest_set_bit(groups)
                groups &= groups - 1
                near = scores(term, boxes.cells[group], points[i])
                marks[i, group] = within(near, limit, boxes.n_cells - group * FAN)
    size = 0
    for i in range(len(points)):
        for group in range(marks.shape[1]):
            cells = np.int64(marks[i, group])
            while cells:
                set_ids[size] = group * FAN + simd.lowest_set_bit(cells)
                size += 1
                cells &= cells - 1
        indptr[i + 1] = size
