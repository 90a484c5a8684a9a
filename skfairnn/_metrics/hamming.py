"""The Hamming distance: the fraction of the columns in which two rows differ."""

from typing import Any, NamedTuple

from .._compiled import simd
from .._compiled.jit import Stateless
from .._utils.typing import Array
from .bits import BitMetric, count_different_and_union
from .geometry import MISMATCH
from .pairs import Sums


class _HammingFormula(Stateless):
    """The compiled code for ``mean(row != query)``."""

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        n_different, unused_1, unused_2 = sums
        n_different = simd.add(n_different, simd.not_equal(row_value, query_value))
        return n_different, unused_1, unused_2

    def finalize(self, sums: Sums, n_features: int) -> float:
        n_different, _, _ = sums
        return n_different / n_features


class _PackedHammingFormula(NamedTuple):
    """The compiled code for the Hamming distance between packed rows."""

    #: The number of columns before packing.
    n_bits: int

    def dense_distance(self, row: Array, query: Array) -> float:
        n_different, _ = count_different_and_union(row, query)
        return n_different / self.n_bits


class Hamming(BitMetric):
    """The fraction of the columns that differ, for dense, sparse or packed rows."""

    name = "hamming"
    formula = _HammingFormula()
    geometry = MISMATCH

    def bit_formula(self, n_bits: int) -> Any:
        return _PackedHammingFormula(n_bits)

    def is_lossless_to_pack(self, X: Array) -> bool:
        return X.dtype == bool or bool(((X == 0) | (X == 1)).all())
