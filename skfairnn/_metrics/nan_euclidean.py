"""The Euclidean distance between rows that have missing values (NaN).

It sums over the columns that both rows have, and scales the sum up to all the columns.
"""

import math
from typing import Any

import numpy as np

from .._compiled import simd
from .._compiled.jit import Stateless
from .._utils.typing import Array, Matrix
from .base import DenseMetric
from .geometry import WITH_NAN
from .pairs import Sums


class _NanEuclideanFormula(Stateless):
    """The compiled code for ``sqrt(nanmean((row - query) ** 2) * n_features)``."""

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        # The third sum stays 0. It is a zero of the right type, number or SIMD vector.
        total, n_missing, zero = sums
        difference = simd.subtract(row_value, query_value)

        # `simd.maximum` returns its second argument if the first is NaN.
        difference_or_zero = simd.maximum(simd.absolute(difference), zero)
        total = simd.multiply_add(difference_or_zero, difference_or_zero, total)

        # Only NaN differs from itself.
        n_missing = simd.add(n_missing, simd.not_equal(difference, difference))
        return total, n_missing, zero

    def finalize(self, sums: Sums, n_features: int) -> float:
        total, n_missing, _ = sums
        n_shared = n_features - n_missing
        # In compiled code, dividing by 0 gives infinity, and 0 times that is NaN.
        return math.sqrt(total * (n_features / n_shared))


class NanEuclidean(DenseMetric):
    """The Euclidean distance that skips missing values, as in scikit-learn."""

    name = "nan_euclidean"
    formula = _NanEuclideanFormula()
    geometry = WITH_NAN
    allows_nan = True
    nan_reason = ", as when two rows have no column in common"

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        """Scale each distance down to a length over the columns that its query has."""
        fraction_present = np.mean(~np.isnan(points), axis=1)
        return distance * np.sqrt(fraction_present)
