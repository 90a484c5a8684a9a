"""The squared Euclidean distance: the sum of the squared differences."""

from typing import Any

import numpy as np

from .._compiled import simd
from .._compiled.jit import Stateless
from .._utils.typing import Array, Matrix
from .base import RADIUS_ROUNDING_FACTOR, DenseMetric, RadiusBound, Space
from .euclidean import Euclidean
from .geometry import EUCLIDEAN
from .pairs import Sums


class _SqEuclideanFormula(Stateless):
    """The compiled code for ``sum((row - query) ** 2)``."""

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        total, unused_1, unused_2 = sums
        difference = simd.subtract(row_value, query_value)
        total = simd.multiply_add(difference, difference, total)
        return total, unused_1, unused_2

    def finalize(self, sums: Sums, n_features: int) -> float:
        total, _, _ = sums
        return total


class SqEuclidean(DenseMetric):
    """The squared Euclidean distance. Backends screen by the plain Euclidean one."""

    name = "sqeuclidean"
    formula = _SqEuclideanFormula()
    base_metric = Euclidean
    geometry = EUCLIDEAN

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        return RadiusBound(
            take_sqrt=True, scale=RADIUS_ROUNDING_FACTOR, slack=np.zeros(len(queries))
        )

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        return np.sqrt(distance)
