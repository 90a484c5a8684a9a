"""Boxes that reach farther on one side of the query than on the other."""

from typing import NamedTuple

import numpy as np

from ..._utils.records import saved_as
from ..._utils.typing import Array

#: The slope of a side on which no gap is allowed. It fits a float32.
_STEEP = 1e20
#: An axis with no finite width spans about this many widths of the others, which sets how
#: often it is split.
_SPAN = 32
_SAMPLE = 1024
#: The ends of an axis's usual values, and the most doublings that cannot overflow.
_USUAL, _MOST_POWER = [0.05, 0.95], 200


@saved_as(slopes="slopes", stretch="stretch")
class Sides(NamedTuple):
    #: As `Tree.slopes`.
    slopes: Array
    #: What each axis is multiplied by: a power of two, which rounds nothing.
    stretch: Array


EVEN = Sides(np.empty((0, 2)), np.empty(0))


def sides_for(sides: Array | None, X: Array) -> Sides:
    """From `Metric.sides`, and the rows."""
    if sides is None:
        return EVEN
    slopes = 1 / np.where(sides > 0, sides, 1 / _STEEP)
    low, high = np.quantile(X[:: len(X) // _SAMPLE + 1], _USUAL, axis=0)
    is_open = (sides.min(axis=1) == 0) & (sides.max(axis=1) == np.inf) & (high > low)
    powers = np.where(is_open, np.frexp((high - low) / _SPAN)[1], 0)
    return Sides(slopes, np.ldexp(1.0, -powers.clip(-_MOST_POWER, _MOST_POWER)))
