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

#: A product of two squared norms that is between these has not underflowed or overflowed.
_MIN_SAFE_PRODUCT = 1e-300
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
    """Return how far each point is from one of equal norm at this cosine distance."""
    # For unit vectors, |a - b| ** 2 == 2 * (1 - cosine).
    return np.sqrt(2 * distance.clip(0, 2)) * row_norms(points)


class _CosineFormula(Stateless):
    """The compiled code for ``1 - row @ query / (norm(row) * norm(query))``."""

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        return accumulate_products(sums, row_value, query_value)

    def finalize(self, sums: Sums, n_features: int) -> float:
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
        return chord_length(points, distance)
