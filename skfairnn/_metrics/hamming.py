"""The share of the columns in which two rows differ."""

from typing import Any, NamedTuple

from .._compiled import simd
from .._utils.typing import Array
from .base import Metric
from .geometry import MISMATCH
from .pairs import Sums, sum_over_columns


class _HammingFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def dense_distance(self, x: Array, q: Array) -> float:
        return sum_over_columns(self, x, q)

    def accumulate(self, sums: Sums, x: Any, q: Any) -> Sums:
        return simd.add(sums[0], simd.not_equal(x, q)), sums[1], sums[2]

    def finalize(self, sums: Sums, width: int) -> float:
        return sums[0] / width


class Hamming(Metric):
    name = "hamming"
    formula = _HammingFormula()
    geometry = MISMATCH
    compares_exactly = True
