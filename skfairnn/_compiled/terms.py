"""The ways in which screens sum over columns."""

from typing import Any

from . import simd
from .jit import inline

#: Of ``x * q``; of absolute gaps; of 1 for each gap; of squared gaps; of those that are
#: not NaN; and no sum but the largest gap.
PRODUCTS, GAPS, MISMATCHES, SQUARES, KNOWN_SQUARES, LARGEST = range(6)


@inline
def add_gap(term: int, total: Any, gap: Any) -> Any:
    """Add a vector of gaps to *scores*: distances, squared if squares are summed."""
    if term == SQUARES:
        return simd.multiply_add(gap, gap, total)
    if term == GAPS:
        return simd.add(total, simd.absolute(gap))
    if term == LARGEST:
        return simd.maximum(simd.absolute(gap), total)
    return simd.maximum(simd.multiply_add(gap, gap, total), total)


@inline
def as_score(term: int, distance: float) -> float:
    return distance if (term == GAPS) | (term == LARGEST) else distance * abs(distance)
