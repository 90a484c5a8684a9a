"""Support balls that extend farther on one side of the query than on the other.

Under a caliper, each axis can allow one width below the query and another above it. The
tree multiplies a difference by the *slope* of its side, which is one over that width, so
that the edge of the ball is at the same scaled difference on every side.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.records import saved_as
from ..._utils.typing import Array

#: A side of width 0 allows no difference, and gets this slope. It fits in a float32.
_MAX_SLOPE = 1e20
#: An axis with the widths 0 and infinity has no unit. It is rescaled to span about this
#: many widths of the other axes, which sets how often the tree splits it.
_ONE_SIDED_SPAN = 32
#: The span of an axis is measured on at most this many rows.
_MAX_SAMPLED_ROWS = 1024
#: The span of an axis is measured between these quantiles.
_SPAN_QUANTILES = [0.05, 0.95]
#: An axis is doubled or halved at most this many times, so that it cannot overflow.
_MAX_EXPONENT = 200


@saved_as(slopes="slopes", axis_scales="stretch")
class Sides(NamedTuple):
    """How the tree scales each axis. The arrays are empty if it scales nothing."""

    #: Shape (n_axes, 2). The factors for a difference below the query and above it.
    slopes: Array
    #: Shape (n_axes,). The factor for the coordinates of rows and queries. It is a power
    #: of two, so it causes no rounding.
    axis_scales: Array


#: This is for metrics that treat both sides of a query alike.
SYMMETRIC = Sides(slopes=np.empty((0, 2)), axis_scales=np.empty(0))


def fit_sides(widths: Array | None, X: Array) -> Sides:
    """Return the slopes and the scales of the axes for the training rows ``X``.

    ``widths`` has the shape (n_axes, 2), and gives the difference below and above the
    query that counts as a distance of 1. It is None for a symmetric metric.
    """
    if widths is None:
        return SYMMETRIC
    slopes = 1 / np.where(widths > 0, widths, 1 / _MAX_SLOPE)

    sample = X[:: len(X) // _MAX_SAMPLED_ROWS + 1]
    low, high = np.quantile(sample, _SPAN_QUANTILES, axis=0)
    is_one_sided = (widths.min(axis=1) == 0) & (widths.max(axis=1) == np.inf)
    _, exponents = np.frexp((high - low) / _ONE_SIDED_SPAN)
    exponents = np.where(is_one_sided & (high > low), exponents, 0)
    exponents = exponents.clip(-_MAX_EXPONENT, _MAX_EXPONENT)
    return Sides(slopes=slopes, axis_scales=np.ldexp(1.0, -exponents))
