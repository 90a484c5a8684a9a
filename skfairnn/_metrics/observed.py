"""The Euclidean distance over the columns that the query has. Only the imputer uses it.

If the training row lacks some of those columns, the sum is scaled up to make up for them.
That is like ``nan_euclidean``, which however scales up to all the columns.
"""

import math
from typing import Any

import numpy as np

from .._compiled import simd
from .._compiled.jit import Stateless
from .._utils.typing import Array
from .base import DenseMetric
from .geometry import WITH_NAN
from .pairs import Sums, sum_in_kernel_order


class _ObservedFormula(Stateless):
    """The compiled code for ``sqrt(nanmean((row - query) ** 2) * n_in_query)``."""

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        """Add a column's squared difference to the total, or count it as missing."""
        total, n_missing_in_either, n_missing_in_query = sums
        difference = simd.subtract(row_value, query_value)
        square = simd.multiply(difference, difference)

        # This makes a zero of the right type, number or SIMD vector. `simd.maximum`
        # returns it if the square is NaN.
        zero = simd.subtract(n_missing_in_either, n_missing_in_either)
        square_or_zero = simd.maximum(square, zero)

        # Only NaN differs from itself.
        is_missing_in_either = simd.not_equal(difference, difference)
        is_missing_in_query = simd.not_equal(query_value, query_value)
        return (
            simd.add(total, square_or_zero),
            simd.add(n_missing_in_either, is_missing_in_either),
            simd.add(n_missing_in_query, is_missing_in_query),
        )

    def finalize(self, sums: Sums, n_features: int) -> float:
        total, n_missing_in_either, n_missing_in_query = sums
        n_in_query = n_features - n_missing_in_query
        n_shared = n_features - n_missing_in_either
        # If no column is shared, this is NaN: compiled code may divide by 0.
        return math.sqrt(total * (n_in_query / n_shared))


def _paired_distances(rows: Array, queries: Array) -> Array:
    """Compute the formula for ``rows[i]`` and ``queries[i]`` in NumPy, to the bit."""
    squares = np.subtract(rows, queries, dtype=np.float64) ** 2
    # A value equals itself unless it is NaN.
    n_in_query = np.sum(queries == queries, axis=1)
    n_shared = np.sum(squares == squares, axis=1)
    totals = sum_in_kernel_order(np.nan_to_num(squares))
    return np.sqrt(totals * (n_in_query / n_shared))


class Observed(DenseMetric):
    """The Euclidean distance over the columns in which the query has a value."""

    name = "_observed"
    formula = _ObservedFormula()
    geometry = WITH_NAN
    allows_nan = True

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.numpy_formula = _paired_distances
