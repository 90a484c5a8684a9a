"""Keep a tie at the edge of an automatic ball from swelling it.

Among short texts, say, all the unrelated rows tie at the distance 1. A ball that reaches
them would hold every row, so it ends just before them.
"""

from typing import Any

import numpy as np

from .._utils.typing import Array

#: A tie is too large if it makes a ball this many times as large as it should be.
MAX_SWELLING = 3
#: Distances that differ by less than this fraction tie. That covers the rounding of rows
#: that were normalized in float32, whose equal distances differ in their last digits.
_TIE_TOLERANCE = 1e-6


def just_below(distance: Any) -> Any:
    """Return the largest radius that leaves out the rows that tie with a distance."""
    return np.nextafter(distance - _TIE_TOLERANCE * np.abs(distance), -np.inf)


def just_above(distance: Any) -> Any:
    """Return the smallest radius that holds all the rows that tie with a distance."""
    return distance + _TIE_TOLERANCE * np.abs(distance)


def last_finite(distances: Array) -> Array:
    """Return the largest finite distance of each query, or -inf if it has none."""
    return np.max(distances, axis=1, where=np.isfinite(distances), initial=-np.inf)
