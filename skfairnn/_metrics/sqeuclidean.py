"""The square of the Euclidean distance."""

from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._utils.typing import Array, Matrix
from .base import DenseMetric, RadiusBound, Space
from .euclidean import Euclidean
from .geometry import EUCLIDEAN
from .pairs import Sums, sum_over_columns


class _SqEuclideanFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def dense_distance(self, x: Array, q: Array) -> float:
        return sum_over_columns(self, x, q)

    def accumulate(self, sums: Sums, x: Any, q: Any) -> Sums:
        gap = simd.subtract(x, q)
        return simd.multiply_add(gap, gap, sums[0]), sums[1], sums[2]

    def finalize(self, sums: Sums, width: int) -> float:
        return sums[0]


class SqEuclidean(DenseMetric):
    name = "sqeuclidean"
    formula = _SqEuclideanFormula()
    base_metric, geometry = Euclidean, EUCLIDEAN

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        return RadiusBound(True, 1 + 1e-12, np.zeros(len(queries)))

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        return np.sqrt(distance)
