"""The largest gap between two rows."""

from typing import NamedTuple

import numpy as np

from .._compiled import simd
from .._utils.typing import Array
from .base import DenseMetric
from .geometry import BOX


class _ChebyshevFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def dense_distance(self, x: Array, q: Array) -> float:
        lanes, whole = simd.broadcast(0.0, np.float64), len(x) & ~7
        for j in range(0, whole, 8):
            gaps = simd.subtract(simd.load(x, j, np.float64), simd.load(q, j, np.float64))
            lanes = simd.maximum(simd.absolute(gaps), lanes)
        largest = simd.reduce_max(lanes)
        for j in range(whole, len(x)):
            largest = simd.maximum(abs(simd.load_scalar(x, j) - q[j]), largest)
        return largest


class Chebyshev(DenseMetric):
    name = "chebyshev"
    formula = _ChebyshevFormula()
    geometry = BOX
