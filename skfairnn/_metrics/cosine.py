"""One minus the cosine of the angle between two rows. A zero row is at 1 from all."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled.jit import inline
from .._utils.typing import Array, Matrix
from .base import Metric
from .geometry import ANGLE
from .pairs import Sums, add_products, sum_over_columns
from .rows import row_norms


@inline
def one_minus_cosine(product: float, xx: float, qq: float) -> float:
    # A row against itself must give exactly 0, and xx * qq could overflow.
    cosine = product / (xx if xx == qq else math.sqrt(xx) * math.sqrt(qq))
    if 1e-300 < xx * qq < 1e300:
        cosine = product / math.sqrt(xx * qq)
    return min(max(1.0 - cosine, 0.0), 2.0)


def chord(points: Matrix, distance: Array) -> Array:
    """The gap from each point to one of its own length, at this cosine distance."""
    return np.sqrt(2 * distance.clip(0, 2)) * row_norms(points)


class _CosineFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def dense_distance(self, x: Array, q: Array) -> float:
        return sum_over_columns(self, x, q)

    def accumulate(self, sums: Sums, x: Any, q: Any) -> Sums:
        return add_products(sums, x, q)

    def finalize(self, sums: Sums, width: int) -> float:
        return 1.0 if sums[1] == 0.0 or sums[2] == 0.0 else one_minus_cosine(*sums)


class Cosine(Metric):
    name = "cosine"
    formula = _CosineFormula()
    geometry = ANGLE

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        return chord(points, distance)
