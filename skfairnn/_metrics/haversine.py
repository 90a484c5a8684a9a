"""The haversine distance: the angle between two places on a sphere.

A row is a latitude and a longitude, in radians. Backends screen by the Euclidean distance
between unit vectors. That loses no neighbor, as a chord is never longer than its arc.
"""

import math
from typing import Any

import numpy as np

from .._compiled import simd
from .._compiled.jit import Stateless, inline
from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array, Matrix
from .base import (
    MAX_RELATIVE_ROUNDING,
    RADIUS_ROUNDING_FACTOR,
    DenseMetric,
    RadiusBound,
    Space,
)
from .euclidean import Euclidean
from .geometry import EUCLIDEAN

#: Up to this argument, the Taylor series below are exact to the last digit, and much
#: faster than the math library.
_MAX_SERIES_ARGUMENT = 0.05
#: An angle may exceed its range by this factor, as 3.15 does for pi.
_ANGLE_TOLERANCE_FACTOR = 1.01
#: A radius for screening is widened by at least this much, because the terms of the
#: formula cancel for a latitude beyond a pole.
_MIN_SLACK = 5e-8


@inline
def _fast_sin(x: float) -> float:
    """Return ``sin(x)``, from its Taylor series if ``x`` is near 0."""
    if abs(x) > _MAX_SERIES_ARGUMENT:
        return math.sin(x)
    # The series is x - x**3 / 3! + x**5 / 5! - x**7 / 7! + x**9 / 9!, in Horner form.
    x2 = x * x
    return x - x * x2 * (1 / 6 - x2 * (1 / 120 - x2 * (1 / 5040 - x2 * (1 / 362880))))


@inline
def _fast_asin(x: float) -> float:
    """Return ``asin(x)`` for ``x >= 0``, from its Taylor series if ``x`` is near 0."""
    if x > _MAX_SERIES_ARGUMENT:
        return math.asin(x)
    # The fractions are the coefficients of x**3, x**5, ..., x**13, in Horner form.
    x2 = x * x
    higher_terms = 15 / 336 + x2 * (35 / 1152 + x2 * (63 / 2816 + x2 * (231 / 13312)))
    return x + x * x2 * (1 / 6 + x2 * (3 / 40 + x2 * higher_terms))


class _HaversineFormula(Stateless):
    """The compiled code for the haversine formula."""

    def dense_distance(self, row: Array, query: Array) -> float:
        """Return the angle in radians between two (latitude, longitude) pairs."""
        row_latitude = simd.load_scalar(row, 0)
        row_longitude = simd.load_scalar(row, 1)
        query_latitude = query[0]
        query_longitude = query[1]

        # These are the sines of half the differences in latitude and in longitude.
        sin_north = _fast_sin(0.5 * (query_latitude - row_latitude))
        sin_east = _fast_sin(0.5 * (query_longitude - row_longitude))

        # This equals cos(row_latitude) * cos(query_latitude), but takes only one cosine.
        cos_middle = math.cos(0.5 * (query_latitude + row_latitude))
        cos_product = cos_middle * cos_middle - sin_north * sin_north

        # The haversine of an angle is sin(angle / 2) ** 2.
        haversine = sin_north * sin_north + cos_product * sin_east * sin_east
        haversine = min(max(haversine, 0.0), 1.0)  # rounding can leave this range
        return 2.0 * _fast_asin(math.sqrt(haversine))


class Haversine(DenseMetric):
    """The angle between two places that are given by latitude and longitude."""

    name = "haversine"
    formula = _HaversineFormula()
    base_metric = Euclidean
    geometry = EUCLIDEAN

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        if X.shape[1] != 2:
            raise ValueError(
                "metric='haversine' takes latitude and longitude. X has "
                f"{X.shape[1]} columns."
            )
        return params

    def check_rows(self, X: Matrix) -> None:
        """Refuse values that are too large for radians. Dask checks block by block."""
        if not isinstance(X, np.ndarray):
            return
        max_latitude = _ANGLE_TOLERANCE_FACTOR * math.pi / 2
        max_longitude = _ANGLE_TOLERANCE_FACTOR * math.tau  # it may run from 0 to 2 pi
        if (np.abs(X, dtype=np.float64) > (max_latitude, max_longitude)).any():
            raise InvalidArgumentError(
                "metric='haversine' takes latitude and then longitude, in radians, but X "
                "has values that are too large for that. If they are degrees, pass "
                "np.radians(X)."
            )

    def read_radius(self, radius: Any, n_features: int) -> Any:
        max_radius = _ANGLE_TOLERANCE_FACTOR * math.pi
        if np.any((radius > max_radius) & (radius < math.inf)):
            raise InvalidArgumentError(
                "Under metric='haversine' a radius is in radians, and one above pi "
                "holds the whole sphere. Divide kilometers by 6371, or miles by 3959."
            )
        return radius

    def embed(self, X: Matrix) -> Matrix:
        """Return the unit vector of each place, in an array of shape (n_rows, 3)."""
        latitude, longitude = np.asarray(X.T, np.float64, order="C")
        cos_latitude = np.cos(latitude)
        coordinates = (
            cos_latitude * np.cos(longitude),
            cos_latitude * np.sin(longitude),
            np.sin(latitude),
        )
        return np.column_stack(coordinates)

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        """Return a bound that uses each arc as a chord, widened for rounding."""
        # Huge angles lose digits, so the slack grows with the angles that are involved.
        max_row_angles = space.max_abs_by_column.sum()
        magnitudes = max_row_angles + np.abs(queries[:, 0]) + np.abs(queries[:, 1])
        slack = _MIN_SLACK + MAX_RELATIVE_ROUNDING * magnitudes.astype(np.float64)
        return RadiusBound(take_sqrt=False, scale=RADIUS_ROUNDING_FACTOR, slack=slack)
