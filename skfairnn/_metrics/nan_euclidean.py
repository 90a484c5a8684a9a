"""The Euclidean distance on the columns that two rows both have, scaled up to all."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._utils.typing import Array, Matrix
from .base import DenseMetric
from .geometry import WITH_NAN
from .pairs import Sums, sum_over_columns


class _NanEuclideanFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def dense_distance(self, x: Array, q: Array) -> float:
        return sum_over_columns(self, x, q)

    def accumulate(self, sums: Sums, x: Any, q: Any) -> Sums:
        """Sum the squares and count the NaNs. The third sum stays 0."""
        gap = simd.subtract(x, q)
        known = simd.maximum(simd.absolute(gap), sums[2])
        missing = simd.add(sums[1], simd.not_equal(gap, gap))
        return simd.multiply_add(known, known, sums[0]), missing, sums[2]

    def finalize(self, sums: Sums, width: int) -> float:
        return math.sqrt(sums[0] * (width / (width - sums[1])))


class NanEuclidean(DenseMetric):
    name = "nan_euclidean"
    formula = _NanEuclideanFormula()
    geometry = WITH_NAN
    allows_nan = True
    nan_reason = ", as when two rows have no column in common"

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        return distance * np.sqrt(np.mean(~np.isnan(points), axis=1))
