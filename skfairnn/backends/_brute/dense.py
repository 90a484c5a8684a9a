"""Scanning dense rows in float32, sixteen queries to a vector."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import helper, inline, kernel, polymorphic, read_only
from ..._compiled.projection import CHUNK_ROWS, as_panels, multiply_panel
from ..._compiled.terms import (
    ABS_DIFFS,
    MAX_DIFF,
    MISMATCHES,
    PRODUCTS,
    SQUARED_DIFFS_SKIP_NAN,
    distance_to_score,
)
from ..._metrics.frame import Frame, scale_radius
from ..._metrics.geometry import (
    ANGLE,
    BOX,
    EUCLIDEAN,
    MANHATTAN,
    MISMATCH,
    SIDED,
    WITH_NAN,
)
from ..._metrics.rows import as_kernel_view, row_norms
from ..._search.balls import screening_radius
from ..._search.nearest import offer
from ..._utils.typing import Array
from .._base import Lookup
from .._problem import Pilot

#: What is summed for a query and a row. Euclidean distances come from products.
_TERMS = {
    MANHATTAN: ABS_DIFFS,
    MISMATCH: MISMATCHES,
    BOX: MAX_DIFF,
    SIDED: MAX_DIFF,
    WITH_NAN: SQUARED_DIFFS_SKIP_NAN,
}


@polymorphic
class _DenseRows(NamedTuple):
    geometry: int
    term: int
    X: Array
    center: Array
    scale: float
    edge: float
    error: float  # relative, of a float32 sum over the columns


class _QueryPanels(NamedTuple):
    numbers: Array  # in the block
    panels: Array
    norms: Array
    spherical: bool
    radius_scale: Array


@helper
def _load(rows: _DenseRows, row: int, out: Array) -> float:
    """Bring a row to the frame. Return its own term of the score, rounded down."""
    x, center, scale = rows.X[row], rows.center, rows.scale
    whole, squares = len(x) & ~7, simd.broadcast(0.0, np.float64)
    sums = squares
    for j in range(0, whole, 8):
        v = simd.subtract(simd.load(x, j, np.float64), simd.load(center, j, np.float64))
        squares, sums = simd.multiply_add(v, v, squares), simd.add(sums, simd.absolute(v))
    square, total = simd.reduce_sum(squares), simd.reduce_sum(sums)
    for j in range(whole, len(x)):
        gap = simd.load_scalar(x, j) - center[j]
        square, total = square + gap * gap, total + abs(gap)
    if rows.geometry == ANGLE:
        scale = 1.0 / math.sqrt(square) if square > 0.0 else 0.0
    if total * scale <= rows.edge:
        for j in range(len(x)):
            out[j] = (simd.load_scalar(x, j) - center[j]) * scale
    else:  # an outlier, or a row with NaN, which must stay NaN
        square, total = 0.0, 0.0
        for j in range(len(x)):
            value = (simd.load_scalar(x, j) - center[j]) * scale
            if abs(value) > rows.edge:
                value = math.copysign(rows.edge, value)
            out[j] = value
            value /= scale
            square, total = square + value * value, total + abs(value)
    if rows.term == ABS_DIFFS:
        return -rows.error * total * scale
    if rows.term != PRODUCTS:
        return 0.0
    square = square * scale * scale if rows.geometry == EUCLIDEAN else 1.0
    return (1.0 - rows.error) * square


@inline
def _limit(collector: Any, rows: _DenseRows, queries: _QueryPanels, j: int) -> float:
    """The highest score that a neighbor of the query in lane ``j`` can have."""
    radius = screening_radius(collector.balls, queries.numbers[j])
    reach = scale_radius(queries.spherical, queries.radius_scale[j], radius)
    reach *= 1.0 + rows.error
    if rows.term == MISMATCHES:
        return reach
    if rows.term == PRODUCTS:
        return (
            reach * abs(reach) - (1.0 - rows.error) * queries.norms[j] * queries.norms[j]
        )
    return distance_to_score(rows.term, reach + rows.error * queries.norms[j])


@kernel
def _scan(
    collector: Any,
    rows: _DenseRows,
    queries: _QueryPanels,
    chunk: Array,
    own: Array,
    sums: Array,
    limits: Array,
) -> None:
    """A score is a row's own term plus a multiple of its sum with the query."""
    n_queries = len(queries.numbers)
    factor = simd.broadcast(-2.0 if rows.term == PRODUCTS else 1.0, np.float32)
    for j in range(n_queries):
        limits[j] = _limit(collector, rows, queries, j)
    for start in range(0, len(rows.X), CHUNK_ROWS):
        count = min(CHUNK_ROWS, len(rows.X) - start)
        for r in range(count):
            own[r] = _load(rows, start + r, chunk[r])
        for first in range(0, n_queries, 16):
            multiply_panel(rows.term, chunk[:count], queries.panels[first >> 4], sums, 0)
            in_use = (1 << min(16, n_queries - first)) - 1
            for r in range(count):
                base = simd.broadcast(own[r], np.float32)
                scores = simd.multiply_add(
                    simd.load(sums, 16 * r, np.float32), factor, base
                )
                hits = (
                    simd.not_greater_mask(scores, simd.load(limits, first, np.float32))
                    & in_use
                )
                while hits:
                    j = first + simd.lowest_set_bit(hits)
                    if offer(collector, queries.numbers[j], start + r):
                        limits[j] = _limit(collector, rows, queries, j)
                    hits &= hits - 1


def _error(width: int) -> float:
    return (width + 16) * 2.0**-23


def marked(frame: Frame, pilot: Pilot, radius: float) -> Array:
    """About which of the pilot's pairs a scan would offer, its rounding included."""
    image, term = (
        frame.transform_queries(pilot.queries),
        _TERMS.get(frame.geometry, PRODUCTS),
    )
    distances, reach = (
        image.scaled_radius(pilot.distances.T).T,
        image.scaled_radius(radius)[:, None],
    )
    if term not in (PRODUCTS, ABS_DIFFS):
        return distances <= reach
    own, others = (
        row_norms(X, frame.norm_order) ** frame.norm_order
        for X in (image.points, frame.transform_rows(pilot.compared))
    )
    slack = _error(frame.width) * (own[:, None] + others)
    limit = np.abs(reach.clip(max=1e100)) ** frame.norm_order + slack
    return distances <= limit ** (1 / frame.norm_order)


def scan_rows(frame: Frame, lookup: Lookup, collector: Any, numbers: Array) -> None:
    X, width = as_kernel_view(lookup.space.embedded.X), lookup.X.shape[1]
    term, error = _TERMS.get(frame.geometry, PRODUCTS), _error(width)
    rows = _DenseRows(
        frame.geometry, term, X, frame.center, frame.scale, frame.max_coordinate, error
    )
    points, spherical, radius_scale = frame.transform_queries(lookup.X[numbers])
    norms = row_norms(
        np.nan_to_num(points) if term == SQUARED_DIFFS_SKIP_NAN else points,
        frame.norm_order,
    )
    panels = as_panels(points[:, :width].T, np.float32)
    queries = _QueryPanels(numbers, panels, norms, spherical, radius_scale)
    chunk = np.empty((CHUNK_ROWS, width), np.float32)
    sums = simd.aligned_zeros((CHUNK_ROWS, 16), np.float32)
    limits = np.zeros(16 * len(panels), np.float32)
    own = np.empty(CHUNK_ROWS, np.float32)
    _scan(collector, read_only(rows), read_only(queries), chunk, own, sums, limits)
