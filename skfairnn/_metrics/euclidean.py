"""The straight-line distance."""

import math
from typing import Any, NamedTuple

from .._compiled import simd
from .._utils.typing import Array
from .base import Metric
from .geometry import EUCLIDEAN
from .pairs import Sums, summed


class _EuclideanFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def between(self, x: Array, q: Array) -> float:
        return summed(self, x, q)

    def add(self, sums: Sums, x: Any, q: Any) -> Sums:
        gap = simd.subtract(x, q)
        return simd.multiply_add(gap, gap, sums[0]), sums[1], sums[2]

    def conclude(self, sums: Sums, width: int) -> float:
        return math.sqrt(sums[0])


class Euclidean(Metric):
    name = "euclidean"
    aliases = ("l2",)
    formula = _EuclideanFormula()
    geometry = EUCLIDEAN
