"""The correlation distance: the cosine distance after each row's mean is subtracted.

The distance to a constant row is NaN. To detect such a row, its centered values must be
exactly 0, which subtracting a rounded mean would not ensure. So a row is centered in two
steps: subtract its first value, and then subtract the mean of what is left.
"""

import math
from typing import Any

import numpy as np

from .._compiled import simd
from .._compiled.jit import Stateless, inline
from .._utils.typing import Array, Matrix
from .base import DenseMetric, RadiusBound, Space
from .cosine import Cosine, chord_length, one_minus_cosine
from .geometry import ANGLE
from .pairs import N_LANES, accumulate_products

#: A radius for screening is widened by this much for each column, to cover rounding.
_SLACK_PER_FEATURE = 1e-14


@inline
def _load_centered(values: Array, j: int, first: float, mean: float) -> Any:
    """Return ``values[j : j + N_LANES] - first - mean`` as a SIMD vector."""
    loaded = simd.load(values, j, np.float64)
    shifted = simd.subtract(loaded, simd.broadcast(first, np.float64))
    return simd.subtract(shifted, simd.broadcast(mean, np.float64))


@inline
def _shifted_mean(values: Array) -> float:
    """Return the mean of ``values - values[0]``, which is exactly 0 if all are equal."""
    first = simd.load_scalar(values, 0)

    n_vectorized = len(values) & -N_LANES
    lane_sums = simd.broadcast(0.0, np.float64)
    for j in range(0, n_vectorized, N_LANES):
        lane_sums = simd.add(lane_sums, _load_centered(values, j, first, 0.0))
    total = simd.reduce_sum(lane_sums)

    for j in range(n_vectorized, len(values)):
        total += simd.load_scalar(values, j) - first
    return total / len(values)


class _CorrelationFormula(Stateless):
    """The compiled code for one minus the Pearson correlation of two rows."""

    def dense_distance(self, row: Array, query: Array) -> float:
        """Return the cosine distance of the centered rows; NaN if either is constant."""
        row_first = simd.load_scalar(row, 0)
        row_mean = _shifted_mean(row)
        query_first = query[0]
        query_mean = _shifted_mean(query)

        n_vectorized = len(row) & -N_LANES
        zeros = simd.broadcast(0.0, np.float64)
        lane_sums = (zeros, zeros, zeros)
        for j in range(0, n_vectorized, N_LANES):
            row_values = _load_centered(row, j, row_first, row_mean)
            query_values = _load_centered(query, j, query_first, query_mean)
            lane_sums = accumulate_products(lane_sums, row_values, query_values)
        sums = (
            simd.reduce_sum(lane_sums[0]),
            simd.reduce_sum(lane_sums[1]),
            simd.reduce_sum(lane_sums[2]),
        )

        for j in range(n_vectorized, len(row)):
            row_value = simd.load_scalar(row, j) - row_first - row_mean
            query_value = query[j] - query_first - query_mean
            sums = accumulate_products(sums, row_value, query_value)

        product, row_squares, query_squares = sums
        if row_squares == 0.0 or query_squares == 0.0:
            return math.nan
        return one_minus_cosine(product, row_squares, query_squares)


class Correlation(DenseMetric):
    """One minus the Pearson correlation. Backends screen the centered rows by cosine."""

    name = "correlation"
    formula = _CorrelationFormula()
    base_metric = Cosine
    geometry = ANGLE
    nan_reason = ", as when a row is constant"

    def embed(self, X: Matrix) -> Matrix:
        """Return the rows in float64, each with its own mean subtracted."""
        # Subtract the first value first, so that a constant row becomes exactly 0.
        centered = np.subtract(X, X[:, :1], dtype=np.float64)
        centered -= centered.mean(axis=1, keepdims=True)
        return centered

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        n_queries, n_features = queries.shape
        slack = np.full(n_queries, _SLACK_PER_FEATURE * n_features)
        return RadiusBound(take_sqrt=False, scale=1.0, slack=slack)

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        return chord_length(points, distance)
