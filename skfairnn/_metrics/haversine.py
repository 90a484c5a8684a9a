"""The angle between two places on a sphere, from latitude and longitude in radians.

The chord between their unit vectors is never longer than the arc.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._utils.typing import Array, Matrix
from .base import Bound, DenseMetric, Space
from .euclidean import Euclidean
from .geometry import EUCLIDEAN


class _HaversineFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def between(self, x: Array, q: Array) -> float:
        north = math.sin(0.5 * (q[0] - simd.item(x, 0)))
        east = math.sin(0.5 * (q[1] - simd.item(x, 1)))
        cosines = math.cos(q[0]) * math.cos(simd.item(x, 0))
        square = north * north + cosines * east * east
        return 2.0 * math.asin(math.sqrt(min(max(square, 0.0), 1.0)))


class Haversine(DenseMetric):
    name = "haversine"
    formula = _HaversineFormula()
    base, geometry = Euclidean, EUCLIDEAN

    @classmethod
    def checked(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        if X.shape[1] != 2:
            raise ValueError(
                "metric='haversine' takes latitude and longitude. X has "
                f"{X.shape[1]} columns."
            )
        return params

    def embed(self, X: Matrix) -> Matrix:
        latitude, longitude = np.asarray(X.T, np.float64, order="C")
        ring = np.cos(latitude)
        axes = ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)
        return np.column_stack(axes)

    def bound(self, queries: Matrix, space: Space) -> Bound:
        # Past the poles the formula's terms cancel, and huge angles lose digits.
        sizes = space.largest.sum() + np.abs(queries[:, 0]) + np.abs(queries[:, 1])
        return Bound(False, 1 + 1e-12, 5e-8 + 1e-15 * sizes.astype(np.float64))
