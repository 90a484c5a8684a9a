"""The straight-line distance."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._compiled import simd
from .._utils.typing import Array, Matrix
from .base import Metric
from .geometry import EUCLIDEAN
from .pairs import Sums, sum_in_kernel_order, sum_over_columns
from .rows import row_sums


class _EuclideanFormula(NamedTuple):
    #: Some saved models round so. NumPy cannot fuse, so `in_numpy` is true only without.
    fused: bool

    def dense_distance(self, x: Array, q: Array) -> float:
        return sum_over_columns(self, x, q)

    def accumulate(self, sums: Sums, x: Any, q: Any) -> Sums:
        gap = simd.subtract(x, q)
        if self.fused:
            return simd.multiply_add(gap, gap, sums[0]), sums[1], sums[2]
        return simd.add(sums[0], simd.multiply(gap, gap)), sums[1], sums[2]

    def finalize(self, sums: Sums, width: int) -> float:
        return math.sqrt(sums[0])


def in_numpy(rows: Matrix, queries: Matrix) -> Array:
    """The formula for each row and its query, to the last bit."""
    if sparse.issparse(rows):
        gaps = rows - queries
        return np.sqrt(row_sums(gaps, np.square(gaps.data)))
    return np.sqrt(sum_in_kernel_order(np.subtract(rows, queries, dtype=np.float64) ** 2))


class Euclidean(Metric):
    name = "euclidean"
    aliases = ("l2",)
    geometry = EUCLIDEAN

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.formula = _EuclideanFormula(params.get("fused", False))
        self.numpy_formula = None if params else in_numpy
