"""The sum of the gaps between two rows."""

from typing import Any, NamedTuple

from .._compiled import simd
from .._utils.typing import Array
from .base import Metric
from .geometry import MANHATTAN
from .pairs import Sums, sum_over_columns


class _ManhattanFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def dense_distance(self, x: Array, q: Array) -> float:
        return sum_over_columns(self, x, q)

    def accumulate(self, sums: Sums, x: Any, q: Any) -> Sums:
        return simd.add(sums[0], simd.absolute(simd.subtract(x, q))), sums[1], sums[2]

    def finalize(self, sums: Sums, width: int) -> float:
        return sums[0]


class Manhattan(Metric):
    name = "manhattan"
    aliases = ("l1", "cityblock")
    formula = _ManhattanFormula()
    geometry = MANHATTAN
