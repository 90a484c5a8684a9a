"""The square of the Euclidean distance."""

from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._utils.typing import Array, Matrix
from .base import Bound, DenseMetric, Space
from .euclidean import Euclidean
from .geometry import EUCLIDEAN
from .pairs import Sums, summed


class _SqEuclideanFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def between(self, x: Array, q: Array) -> float:
        return summed(self, x, q)

    def add(self, sums: Sums, x: Any, q: Any) -> Sums:
        gap = simd.subtract(x, q)
        return simd.multiply_add(gap, gap, sums[0]), sums[1], sums[2]

    def conclude(self, sums: Sums, width: int) -> float:
        return sums[0]


class SqEuclidean(DenseMetric):
    name = "sqeuclidean"
    formula = _SqEuclideanFormula()
    base, geometry = Euclidean, EUCLIDEAN

    def bound(self, queries: Matrix, space: Space) -> Bound:
        return Bound(True, 1 + 1e-12, np.zeros(len(queries)))

    def least_gap(self, points: Matrix, distance: Array) -> Array:
        return np.sqrt(distance)
