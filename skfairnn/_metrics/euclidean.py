"""The Euclidean distance: the length of the straight line between two rows."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._compiled import simd
from .._compiled.jit import Stateless
from .._utils.typing import Array, Matrix
from .base import Metric
from .geometry import EUCLIDEAN
from .pairs import Sums, sum_in_kernel_order
from .rows import row_sums


class _EuclideanFormula(Stateless):
    """The compiled code for ``sqrt(sum((row - query) ** 2))``."""

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        total, unused_1, unused_2 = sums
        difference = simd.subtract(row_value, query_value)
        # NumPy has no fused multiply-add, so `_paired_distances` could not reproduce one.
        total = simd.add(total, simd.multiply(difference, difference))
        return total, unused_1, unused_2

    def finalize(self, sums: Sums, n_features: int) -> float:
        total, _, _ = sums
        return math.sqrt(total)


def _paired_distances(rows: Matrix, queries: Matrix) -> Array:
    """Compute the formula for ``rows[i]`` and ``queries[i]`` in NumPy, to the bit."""
    if sparse.issparse(rows):
        differences = rows - queries
        return np.sqrt(row_sums(differences, np.square(differences.data)))
    squares = np.subtract(rows, queries, dtype=np.float64) ** 2
    return np.sqrt(sum_in_kernel_order(squares))


class Euclidean(Metric):
    """The straight-line distance, for dense or sparse rows."""

    name = "euclidean"
    aliases = ("l2",)
    formula = _EuclideanFormula()
    numpy_formula = staticmethod(_paired_distances)
    geometry = EUCLIDEAN
