"""The Chebyshev distance: the largest absolute difference between two rows."""

import numpy as np

from .._compiled import simd
from .._compiled.jit import Stateless
from .._utils.typing import Array
from .base import DenseMetric
from .geometry import BOX
from .pairs import N_LANES


class _ChebyshevFormula(Stateless):
    """The compiled code for ``max(abs(row - query))``."""

    def dense_distance(self, row: Array, query: Array) -> float:
        n_vectorized = len(row) & -N_LANES
        lane_maxima = simd.broadcast(0.0, np.float64)
        for j in range(0, n_vectorized, N_LANES):
            row_values = simd.load(row, j, np.float64)
            query_values = simd.load(query, j, np.float64)
            differences = simd.absolute(simd.subtract(row_values, query_values))
            lane_maxima = simd.maximum(differences, lane_maxima)
        max_difference = simd.reduce_max(lane_maxima)

        for j in range(n_vectorized, len(row)):
            difference = abs(simd.load_scalar(row, j) - query[j])
            max_difference = simd.maximum(difference, max_difference)
        return max_difference


class Chebyshev(DenseMetric):
    """The largest absolute difference in any column, for dense rows."""

    name = "chebyshev"
    formula = _ChebyshevFormula()
    geometry = BOX
