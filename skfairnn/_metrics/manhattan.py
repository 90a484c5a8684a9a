"""The Manhattan distance: the sum of the absolute differences between two rows."""

from typing import Any

from .._compiled import simd
from .._compiled.jit import Stateless
from .base import Metric
from .geometry import MANHATTAN
from .pairs import Sums


class _ManhattanFormula(Stateless):
    """The compiled code for ``sum(abs(row - query))``."""

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        total, unused_1, unused_2 = sums
        difference = simd.subtract(row_value, query_value)
        total = simd.add(total, simd.absolute(difference))
        return total, unused_1, unused_2

    def finalize(self, sums: Sums, n_features: int) -> float:
        total, _, _ = sums
        return total


class Manhattan(Metric):
    """The sum of the absolute differences, for dense or sparse rows."""

    name = "manhattan"
    aliases = ("l1", "cityblock")
    formula = _ManhattanFormula()
    geometry = MANHATTAN
