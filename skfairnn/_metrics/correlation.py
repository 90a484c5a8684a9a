"""The cosine distance between rows less their means. NaN for a constant row."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._compiled.jit import inline
from .._utils.typing import Array, Matrix
from .base import DenseMetric, RadiusBound, Space
from .cosine import Cosine, chord, one_minus_cosine
from .geometry import ANGLE
from .pairs import add_products


@inline
def _less(values: Array, j: int, first: float, mean: float) -> Any:
    shifted = simd.subtract(
        simd.load(values, j, np.float64), simd.broadcast(first, np.float64)
    )
    return simd.subtract(shifted, simd.broadcast(mean, np.float64))


@inline
def _mean_over_first(values: Array) -> float:
    """The first value is taken off before, so that a constant row becomes exactly 0."""
    first = simd.load_scalar(values, 0)
    whole = len(values) & ~7
    lanes = simd.broadcast(0.0, np.float64)
    for j in range(0, whole, 8):
        lanes = simd.add(lanes, _less(values, j, first, 0.0))
    total = simd.reduce_sum(lanes)
    for j in range(whole, len(values)):
        total += simd.load_scalar(values, j) - first
    return total / len(values)


class _CorrelationFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def dense_distance(self, x: Array, q: Array) -> float:
        x0, x_mean, q_mean = (
            simd.load_scalar(x, 0),
            _mean_over_first(x),
            _mean_over_first(q),
        )
        whole, zero = len(x) & ~7, simd.broadcast(0.0, np.float64)
        lanes = (zero, zero, zero)
        for j in range(0, whole, 8):
            lanes = add_products(
                lanes, _less(x, j, x0, x_mean), _less(q, j, q[0], q_mean)
            )
        sums = (
            simd.reduce_sum(lanes[0]),
            simd.reduce_sum(lanes[1]),
            simd.reduce_sum(lanes[2]),
        )
        for j in range(whole, len(x)):
            sums = add_products(
                sums, simd.load_scalar(x, j) - x0 - x_mean, q[j] - q[0] - q_mean
            )
        return math.nan if sums[1] == 0.0 or sums[2] == 0.0 else one_minus_cosine(*sums)


class Correlation(DenseMetric):
    name = "correlation"
    formula = _CorrelationFormula()
    base_metric, geometry = Cosine, ANGLE
    nan_reason = ", as when a row is constant"

    def embed(self, X: Matrix) -> Matrix:
        shifted = np.subtract(X, X[:, :1], dtype=np.float64)
        shifted -= shifted.mean(axis=1, keepdims=True)
        return shifted

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        return RadiusBound(False, 1.0, np.full(len(queries), 1e-14 * queries.shape[1]))

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        return chord(points, distance)
