"""The cosine distance: one minus the cosine of the angle between two rows.

A row of zeros has no direction. Its distance from every row is 1.
"""

import math
from typing import Any

import numpy as np

from .._compiled.jit import Stateless, inline
from .._utils.typing import Array, Matrix
from .base import Metric
from .geometry import ANGLE
from .pairs import Sums, accumulate_products
from .rows import row_norms

#: A product of two squared norms that is above this value has not underflowed.
_MIN_SAFE_PRODUCT = 1e-300
#: A product of two squared norms that is below this value has not overflowed.
_MAX_SAFE_PRODUCT = 1e300


@inline
def one_minus_cosine(product: float, row_squares: float, query_squares: float) -> float:
    """Return the cosine distance, clipped to the range from 0 to 2.

    The arguments are the inner product of a row and a query, and their squared norms,
    which must not be 0. The distance from a row to itself is exactly 0.
    """
    if _MIN_SAFE_PRODUCT < row_squares * query_squares < _MAX_SAFE_PRODUCT:
        norm_product = math.sqrt(row_squares * query_squares)
    elif row_squares == query_squares:
        # Two separate roots would round, and leave a row some way from itself.
        norm_product = row_squares
    else:
        norm_product = math.sqrt(row_squares) * math.sqrt(query_squares)
    cosine = product / norm_product
    return min(max(1.0 - cosine, 0.0), 2.0)


def chord_length(points: Matrix, distance: Array) -> Array:
    """Convert one cosine distance for each point to a Euclidean length.

    That is the length of the straight line from the point to another point that has the
    same norm and is at this cosine distance.
    """
    # For unit vectors, |a - b| ** 2 == 2 * (1 - cosine).
    return np.sqrt(2 * distance.clip(0, 2)) * row_norms(points)


class _CosineFormula(Stateless):
    """The compiled code for ``1 - row @ query / (norm(row) * norm(query))``.

    `pairs.sum_over_columns` passes each column to `accumulate`, and the totals to
    `finalize`. It gives every formula three running ``sums`` and ``n_features``. This one
    does not need ``n_features``.
    """

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        """Add a column to the inner product and to the two squared norms."""
        return accumulate_products(sums, row_value, query_value)

    def finalize(self, sums: Sums, n_features: int) -> float:
        """Return one minus the cosine, or 1 if the row or the query is all zeros."""
        product, row_squares, query_squares = sums
        if row_squares == 0.0 or query_squares == 0.0:
            return 1.0
        return one_minus_cosine(product, row_squares, query_squares)


class Cosine(Metric):
    """One minus the cosine of the angle, for dense or sparse rows."""

    name = "cosine"
    formula = _CosineFormula()
    geometry = ANGLE

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        """Return the Euclidean length that each cosine distance spans at its point.

        This hook of `Metric` sets the step of the grid to which a query is rounded before
        it is hashed to a random key. ``points`` holds the queries, and ``distance`` one
        distance for each.
        """
        return chord_length(points, distance)
