"""The Euclidean distance on the columns that the query has. The imputer's own.

Gaps in a row are made up for by scaling, as under ``nan_euclidean``.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._utils.typing import Array
from .base import DenseMetric
from .geometry import WITH_NAN
from .pairs import Sums, sum_in_kernel_order, sum_over_columns


class _ObservedFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def dense_distance(self, x: Array, q: Array) -> float:
        return sum_over_columns(self, x, q)

    def accumulate(self, sums: Sums, x: Any, q: Any) -> Sums:
        """Sum the squares, and count the NaNs of either side and of the query."""
        gap, zero = simd.subtract(x, q), simd.subtract(sums[1], sums[1])
        return (
            simd.add(sums[0], simd.maximum(simd.multiply(gap, gap), zero)),
            simd.add(sums[1], simd.not_equal(gap, gap)),
            simd.add(sums[2], simd.not_equal(q, q)),
        )

    def finalize(self, sums: Sums, width: int) -> float:
        return math.sqrt(sums[0] * ((width - sums[2]) / (width - sums[1])))


def _in_numpy(rows: Array, queries: Array) -> Array:
    squares = np.subtract(rows, queries, dtype=np.float64) ** 2
    own, shared = (np.sum(each == each, axis=1) for each in (queries, squares))
    return np.sqrt(sum_in_kernel_order(np.nan_to_num(squares)) * (own / shared))


class Observed(DenseMetric):
    name = "_observed"
    formula = _ObservedFormula()
    geometry = WITH_NAN
    allows_nan = True

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.numpy_formula = _in_numpy
