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
    """The compiled code for ``sum((row - query) ** 2)``.

    `pairs.sum_over_columns` passes each column to `accumulate`, and the totals to
    `finalize`. It gives every formula three running ``sums`` and ``n_features``. This one
    needs only the first sum.
    """

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        """Add the squared difference in a column (or a vector of them) to the total."""
        total, unused_1, unused_2 = sums
        difference = simd.subtract(row_value, query_value)
        total = simd.multiply_add(difference, difference, total)
        return total, unused_1, unused_2

    def finalize(self, sums: Sums, n_features: int) -> float:
        """Return the distance, which is the total over all the columns."""
        total, _, _ = sums
        return total


class SqEuclidean(DenseMetric):
    """The squared Euclidean distance. Backends screen by the plain Euclidean one."""

    name = "sqeuclidean"
    formula = _SqEuclideanFormula()
    base_metric = Euclidean
    geometry = EUCLIDEAN

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        """Return a bound that takes the square root of each radius, and rounds it up.

        This is a hook of `Metric`. A backend may skip rows whose Euclidean distance is
        above ``sqrt(radius) * scale + slack``. ``space``, the training rows, is unused.
        """
        return RadiusBound(
            take_sqrt=True, scale=RADIUS_ROUNDING_FACTOR, slack=np.zeros(len(queries))
        )

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        """Convert squared distances to Euclidean lengths.

        This hook of `Metric` sets the step of the grid to which a query is rounded before
        it is hashed to a random key. It does not need ``points``, the queries.
        """
        return np.sqrt(distance)
