"""The angle between two places on a sphere, from latitude and longitude in radians.

The chord between their unit vectors is never longer than the arc.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._compiled.jit import inline
from .._utils.typing import Array, Matrix
from .._utils.warning import warn
from .base import DenseMetric, RadiusBound, Space
from .euclidean import Euclidean
from .geometry import EUCLIDEAN

#: Below this the series are exact to the last digit, and much quicker than the library.
_SMALL = 0.05
#: An angle may exceed its range by this factor, as 3.15 does for pi.
_ROOM = 1.01


@inline
def _sin(x: float) -> float:
    if abs(x) > _SMALL:
        return math.sin(x)
    s = x * x
    return x - x * s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * (1 / 362880))))


@inline
def _asin(x: float) -> float:
    if x > _SMALL:
        return math.asin(x)
    s = x * x
    rest = 15 / 336 + s * (35 / 1152 + s * (63 / 2816 + s * (231 / 13312)))
    return x + x * s * (1 / 6 + s * (3 / 40 + s * rest))


class _HaversineFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def dense_distance(self, x: Array, q: Array) -> float:
        latitude = simd.load_scalar(x, 0)
        north, east = (
            _sin(0.5 * (q[0] - latitude)),
            _sin(0.5 * (q[1] - simd.load_scalar(x, 1))),
        )
        middle = math.cos(0.5 * (q[0] + latitude))
        cosines = middle * middle - north * north  # the product of the latitudes'
        square = north * north + cosines * east * east
        return 2.0 * _asin(math.sqrt(min(max(square, 0.0), 1.0)))


class Haversine(DenseMetric):
    name = "haversine"
    formula = _HaversineFormula()
    base_metric, geometry = Euclidean, EUCLIDEAN

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        if X.shape[1] != 2:
            raise ValueError(
                "metric='haversine' takes latitude and longitude. X has "
                f"{X.shape[1]} columns."
            )
        return params

    def warn_if_suspicious(self, X: Matrix, radius: Array | float | None) -> None:
        if isinstance(X, np.ndarray) and (
            np.abs(X[:, 0]).max(initial=0) > _ROOM * math.pi / 2
            or np.abs(X[:, 1]).max(initial=0) > _ROOM * math.tau
        ):
            warn(
                "metric='haversine' takes latitude and then longitude, in radians, and "
                "X has larger values. If they are degrees, pass np.radians(X)."
            )
        if radius is not None and np.any(
            (radius > _ROOM * math.pi) & (radius < math.inf)
        ):
            warn(
                "Under metric='haversine' a radius is in radians, and one above pi "
                "holds the whole sphere. Divide kilometers by 6371, or miles by 3959."
            )

    def embed(self, X: Matrix) -> Matrix:
        latitude, longitude = np.asarray(X.T, np.float64, order="C")
        ring = np.cos(latitude)
        axes = ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)
        return np.column_stack(axes)

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        # Past the poles the formula's terms cancel, and huge angles lose digits.
        sizes = (
            space.max_abs_by_column.sum() + np.abs(queries[:, 0]) + np.abs(queries[:, 1])
        )
        return RadiusBound(False, 1 + 1e-12, 5e-8 + 1e-15 * sizes.astype(np.float64))
