"""Scanning dense rows in float32, sixteen queries to a vector."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import frozen, helper, inline, kernel
from ..._compiled.projection import CHUNK, GAPS, MISMATCHES, PRODUCTS, as_panels, multiply
from ..._metrics.frame import Frame, frame_radius
from ..._metrics.geometry import ANGLE, MANHATTAN, MISMATCH, PRODUCT
from ..._metrics.rows import lengths
from ..._search.nearest import offer
from ..._utils.typing import Array
from .._base import Lookup


class _DenseRows(NamedTuple):
    geometry: int
    X: Array
    center: Array
    scale: float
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
    whole, squares = len(x) & ~7, simd.splat(0.0, np.float64)
    sums = squares
    for j in range(0, whole, 8):
        v = simd.subtract(simd.load(x, j, np.float64), simd.load(center, j, np.float64))
        squares, sums = simd.multiply_add(v, v, squares), simd.add(sums, simd.absolute(v))
    square, total = simd.total(squares), simd.total(sums)
    for j in range(whole, len(x)):
        square, total = square + (x[j] - center[j]) ** 2, total + abs(x[j] - center[j])
    if rows.geometry == ANGLE:
        scale = 1.0 / math.sqrt(square) if square > 0.0 else 0.0
    for j in range(len(x)):
        out[j] = (x[j] - center[j]) * scale
    if rows.geometry == MISMATCH:
        return 0.0
    if rows.geometry == MANHATTAN:
        return -rows.error * total * scale
    on_sphere = rows.geometry == ANGLE or rows.geometry == PRODUCT
    return (1.0 - rows.error) * (1.0 if on_sphere else square * scale * scale)


@inline
def _limit(collector: Any, rows: _DenseRows, queries: _QueryPanels, j: int) -> float:
    """The highest score that a neighbor of the query in lane ``j`` can have."""
    radius = collector.balls.radius[queries.numbers[j]]
    reach = frame_radius(queries.spherical, queries.radius_scale[j], radius) * (
        1.0 + rows.error
    )
    if rows.geometry == MISMATCH:
        return reach
    if rows.geometry == MANHATTAN:
        return reach + rows.error * queries.norms[j]
    return reach * abs(reach) - (1.0 - rows.error) * queries.norms[j] ** 2


@kernel
def _scan(
    collector: Any,
    rows: _DenseRows,
    queries: _QueryPanels,
    chunk: Array,
    sums: Array,
    limits: Array,
) -> None:
    """A score is a row's own term plus a multiple of its sum with the query."""
    n_queries, own = len(queries.numbers), sums[CHUNK:].reshape(-1)
    term = GAPS if rows.geometry == MANHATTAN else PRODUCTS
    term = MISMATCHES if rows.geometry == MISMATCH else term
    factor = simd.splat(-2.0 if term == PRODUCTS else 1.0, np.float32)
    for j in range(n_queries):
        limits[j] = _limit(collector, rows, queries, j)
    for start in range(0, len(rows.X), CHUNK):
        count = min(CHUNK, len(rows.X) - start)
        for r in range(count):
            own[r] = _load(rows, start + r, chunk[r])
        for first in range(0, n_queries, 16):
            multiply(term, chunk[:count], queries.panels[first >> 4], sums, 0)
            in_use = (1 << min(16, n_queries - first)) - 1
            for r in range(count):
                base = simd.splat(own[r], np.float32)
                scores = simd.multiply_add(
                    simd.load(sums, 16 * r, np.float32), factor, base
                )
                hits = (
                    simd.not_above(scores, simd.load(limits, first, np.float32)) & in_use
                )
                while hits:
                    j = first + simd.lowest_bit(hits)
                    offer(collector, queries.numbers[j], start + r)
                    limits[j] = _limit(collector, rows, queries, j)
                    hits &= hits - 1


def scan_rows(frame: Frame, lookup: Lookup, collector: Any, numbers: Array) -> None:
    width = lookup.X.shape[1]
    error = (width + 16) * 2.0**-23
    rows = _DenseRows(frame.geometry, lookup.space.X, frame.center, frame.scale, error)
    points, spherical, radius_scale = frame.queries(lookup.X[numbers])
    panels, norms = (
        as_panels(points[:, :width].T, np.float32),
        lengths(points, frame.order),
    )
    queries = _QueryPanels(numbers, panels, norms, spherical, radius_scale)
    chunk = np.empty((CHUNK, width), np.float32)
    sums = simd.aligned_zeros((CHUNK + CHUNK // 16, 16), np.float32)
    limits = np.zeros(16 * len(panels), np.float32)
    _scan(collector, frozen(rows), frozen(queries), chunk, sums, limits)
