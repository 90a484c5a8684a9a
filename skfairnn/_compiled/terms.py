"""The ways in which a screen combines the features of a row ``x`` and a query ``q``.

A screen computes a score from one term for each feature. The argument ``sum_kind`` of a
compiled function is one of the constants below, and says what that term is.
"""

from typing import Any

from . import simd
from .jit import inline

#: The score is ``sum(x * q)``.
PRODUCTS = 0
#: The score is ``sum(abs(x - q))``.
ABS_DIFFS = 1
#: The score is ``sum(x != q)``.
MISMATCHES = 2
#: The score is ``sum((x - q) ** 2)``.
SQUARED_DIFFS = 3
#: The score is ``nansum((x - q) ** 2)``, which skips missing values.
SQUARED_DIFFS_SKIP_NAN = 4
#: The score is ``max(abs(x - q))``.
MAX_DIFF = 5


@inline
def accumulate_diff(sum_kind: int, scores: Any, differences: Any) -> Any:
    """Return a vector of running ``scores``, updated with a vector of ``x - q``.

    ``sum_kind`` is any constant of this module except PRODUCTS and MISMATCHES.
    """
    if sum_kind == SQUARED_DIFFS:
        return simd.multiply_add(differences, differences, scores)
    if sum_kind == ABS_DIFFS:
        return simd.add(scores, simd.absolute(differences))
    if sum_kind == MAX_DIFF:
        return simd.maximum(simd.absolute(differences), scores)
    # SQUARED_DIFFS_SKIP_NAN. Adding a square never lowers a score, so `maximum` returns
    # the new score, except where that is NaN. There it keeps the old score.
    new_scores = simd.multiply_add(differences, differences, scores)
    return simd.maximum(new_scores, scores)


@inline
def distance_to_score(sum_kind: int, distance: float) -> float:
    """Return the score that a row at ``distance`` has.

    That is the distance itself, or its square if ``sum_kind`` sums squares. The square
    keeps the sign, so a negative radius stays below every score.
    """
    if (sum_kind == ABS_DIFFS) | (sum_kind == MAX_DIFF):
        return distance
    return distance * abs(distance)
