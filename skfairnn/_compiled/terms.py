"""The ways in which screens sum over columns."""

from typing import Any

from . import simd
from .jit import inline

#: Of ``x * q``; of absolute gaps; of 1 for each gap; of squared gaps; of those that are
#: not NaN; and no sum but the largest gap.
PRODUCTS, ABS_DIFFS, MISMATCHES, SQUARED_DIFFS, SQUARED_DIFFS_SKIP_NAN, MAX_DIFF = range(
    6
)


@inline
def accumulate_diff(term: int, total: Any, gap: Any) -> Any:
    """Add a vector of gaps to *scores*: distances, squared if squares are summed."""
    if term == SQUARED_DIFFS:
        return simd.multiply_add(gap, gap, total)
    if term == ABS_DIFFS:
        return simd.add(total, simd.absolute(gap))
    if term == MAX_DIFF:
        return simd.maximum(simd.absolute(gap), total)
    return simd.maximum(simd.multiply_add(gap, gap, total), total)


@inline
def distance_to_score(term: int, distance: float) -> float:
    return (
        distance if (term == ABS_DIFFS) | (term == MAX_DIFF) else distance * abs(distance)
    )
