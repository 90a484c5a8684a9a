"""The share of the columns in which two rows differ."""

from typing import Any, NamedTuple

from .._compiled import simd
from .._utils.typing import Array
from .base import Metric
from .geometry import MISMATCH
from .pairs import Sums, summed


class _HammingFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def between(self, x: Array, q: Array) -> float:
        return summed(self, x, q)

    def add(self, sums: Sums, x: Any, q: Any) -> Sums:
        return simd.add(sums[0], simd.differ(x, q)), sums[1], sums[2]

    def conclude(self, sums: Sums, width: int) -> float:
        return sums[0] / width


class Hamming(Metric):
    name = "hamming"
    formula = _HammingFormula()
    geometry = MISMATCH
    compares_exactly = True
