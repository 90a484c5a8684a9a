"""Scanning dense rows in float32, sixteen queries to a vector."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._core import simd
from ..._core.distances import COSINE, HAMMING, INNER_PRODUCT, MANHATTAN, METRIC_CODES
from ..._core.frame import Frame, lengths, stretch
from ..._core.jit import frozen, helper, inline, kernel
from ..._core.nearest import offer
from ..._core.projection import CHUNK, as_panels, multiply
from ..._core.space import Space
from ..._core.typing import Array, Matrix


class _DenseRows(NamedTuple):
    metric: int
    X: Array
    center: Array
    scale: float
    error: float  # relative, of a float32 sum over the columns


class _QueryPanels(NamedTuple):
    numbers: Array  # in the block
    panels: Array
    norms: Array
    spherical: bool
    gain: Array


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
    if rows.metric == COSINE:
        scale = 1.0 / math.sqrt(square) if square > 0.0 else 0.0
    for j in range(len(x)):
        out[j] = (x[j] - center[j]) * scale
    if rows.metric == HAMMING:
        return 0.0
    if rows.metric == MANHATTAN:
        return -rows.error * total * scale
    on_sphere = rows.metric == COSINE or rows.metric == INNER_PRODUCT
    return (1.0 - rows.error) * (1.0 if on_sphere else square * scale * scale)


@inline
def _limit(collector: Any, rows: _DenseRows, queries: _QueryPanels, j: int) -> float:
    """The highest score that a neighbor of the query in lane ``j`` can have."""
    radius = collector.balls.radius[queries.numbers[j]]
    reach = stretch(queries.spherical, queries.gain[j], radius) * (1.0 + rows.error)
    if rows.metric == HAMMING:
        return reach
    if rows.metric == MANHATTAN:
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
    by_products = rows.metric != MANHATTAN and rows.metric != HAMMING
    factor = simd.splat(-2.0 if by_products else 1.0, np.float32)
    for j in range(n_queries):
        limits[j] = _limit(collector, rows, queries, j)
    for start in range(0, len(rows.X), CHUNK):
        count = min(CHUNK, len(rows.X) - start)
        for r in range(count):
            own[r] = _load(rows, start + r, chunk[r])
        for first in range(0, n_queries, 16):
            multiply(rows.metric, chunk[:count], queries.panels[first >> 4], sums, 0)
            in_use = (1 << min(16, n_queries - first)) - 1
            for r in range(count):
                term = simd.splat(own[r], np.float32)
                scores = simd.multiply_add(
                    simd.load(sums, 16 * r, np.float32), factor, term
                )
                hits = (
                    simd.not_above(scores, simd.load(limits, first, np.float32)) & in_use
                )
                while hits:
                    j = first + simd.lowest_bit(hits)
                    offer(collector, queries.numbers[j], start + r)
                    limits[j] = _limit(collector, rows, queries, j)
                    hits &= hits - 1


class DenseScanner:
    def __init__(self, space: Space, frame: Frame) -> None:
        self.space, self.frame = space, frame

    @property
    def row_cost(self) -> float:
        return 0.8 + 0.022 * self.space.row_size

    def scan(self, collector: Any, X: Matrix, numbers: Array) -> None:
        frame, width = self.frame, X.shape[1]
        metric, error = METRIC_CODES[str(frame.metric)], (width + 16) * 2.0**-23
        rows = _DenseRows(metric, self.space.X, frame.center, frame.scale, error)
        points, spherical, gain = frame.queries(X[numbers])
        panels = as_panels(points[:, :width].T, np.float32)
        queries = _QueryPanels(
            numbers, panels, lengths(points, frame.order), spherical, gain
        )
        chunk = np.empty((CHUNK, width), np.float32)
        sums = simd.aligned_zeros((CHUNK + CHUNK // 16, 16), np.float32)
        limits = np.zeros(16 * len(panels), np.float32)
        _scan(collector, frozen(rows), frozen(queries), chunk, sums, limits)
