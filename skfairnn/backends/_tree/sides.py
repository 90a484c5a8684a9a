"""Support balls that extend farther on one side of the query than on the other.

The caliper metric gives each axis two widths: the largest differences below and above
the query that still match. Its distance is the largest ratio of a difference to its
width. A width of 0 allows no difference on that side, and an infinite width allows any.

The tree computes that ratio as ``(row * scale - query * scale) * slope``:

- The slope of a side is one over its width.
- The scale of an axis is 1, unless the axis is one-sided: its widths are 0 and
  infinity, as in "no older than the query". There only the sign of a difference matters,
  so a positive scale leaves the ball unchanged, and the slopes need no correction.

The scale only shapes the tree, which always splits the axis with the largest range. The
metric has already divided every other axis by its smaller positive width. A one-sided
axis has no such width, so without a scale its arbitrary units would decide the splits.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.typing import Array

#: A side of width 0 gets this slope in place of infinity. It fits in a float32.
_MAX_SLOPE = 1e20
#: A one-sided axis is scaled so that its values span from half of this number up to this
#: number. So it is split about as often as an ordinary axis that spans so many widths.
_ONE_SIDED_SPAN = 32
_MAX_SAMPLED_ROWS = 1024
_SPAN_QUANTILES = [0.05, 0.95]
#: An axis is doubled or halved at most this many times, so that it cannot overflow.
_MAX_EXPONENT = 200


class Sides(NamedTuple):
    """How the tree scales each axis. The arrays are empty if it scales nothing."""

    #: Shape (n_axes, 2). The factors for a difference below the query and above it.
    slopes: Array
    #: Shape (n_axes,). The factor for the coordinates of rows and queries. It is a power
    #: of two, so it causes no rounding.
    axis_scales: Array


_SYMMETRIC = Sides(slopes=np.empty((0, 2)), axis_scales=np.empty(0))


def fit_sides(widths: Array | None, X: Array) -> Sides:
    """Return the slopes of all the axes, and scales that even out the one-sided axes.

    ``widths`` has the shape (n_axes, 2): the differences below and above the query that
    count as a distance of 1, in the units of ``X``. It is None if the metric treats both
    sides alike.
    """
    if widths is None:
        return _SYMMETRIC
    slopes = 1 / np.where(widths > 0, widths, 1 / _MAX_SLOPE)

    # Measure the span of each axis on evenly spaced rows, without the outliers.
    sample = X[:: len(X) // _MAX_SAMPLED_ROWS + 1]
    low, high = np.quantile(sample, _SPAN_QUANTILES, axis=0)
    is_one_sided = (widths.min(axis=1) == 0) & (widths.max(axis=1) == np.inf)

    # Dividing by span / _ONE_SIDED_SPAN would give an axis the span that we want. Divide
    # by the next power of two instead, which causes no rounding: `frexp` returns the
    # lowest exponent for which 2**exponent exceeds its argument.
    _, exponents = np.frexp((high - low) / _ONE_SIDED_SPAN)
    exponents = np.where(is_one_sided & (high > low), exponents, 0)
    exponents = exponents.clip(-_MAX_EXPONENT, _MAX_EXPONENT)
    axis_scales = np.ldexp(1.0, -exponents)
    return Sides(slopes=slopes, axis_scales=axis_scales)
