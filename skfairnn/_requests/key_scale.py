"""Measure how far the training rows are spread, for the grid of `keys`.

The step of that grid follows the query's radius. The key scale limits the step where the
radius is very large, and sets it where the radius is not a length.
"""

import numpy as np
from scipy import sparse

from .._metrics.base import Space
from .._metrics.geometry import MANHATTAN
from .._metrics.rows import find_columns, take_columns
from .._search.balls import make_balls
from .._search.listing import measure_rows
from .._utils.caching import cached_property
from .._utils.typing import Array, Matrix

_MAX_MEASURED_ROWS = 64
#: At either end of a column, one row in this many is treated as an outlier.
_ROWS_PER_OUTLIER = 8


def rows_to_measure(n_rows: int) -> Array:
    """Return the indices of the training rows from which to compute the key scale.

    They are evenly spaced, and do not depend on the batches in which the rows were added.
    Above `_MAX_MEASURED_ROWS` rows, they change only when ``n_rows`` passes a power of
    two, so adding rows seldom changes keys.
    """
    if n_rows <= _MAX_MEASURED_ROWS:
        return np.arange(n_rows)
    power_of_two_below = 2 ** ((n_rows - 1).bit_length() - 1)
    return np.arange(0, power_of_two_below, power_of_two_below // _MAX_MEASURED_ROWS)


class KeyScale:
    """The spread of a few training rows, for each column and over all columns.

    ``rows`` are those that `rows_to_measure` selects. ``space`` only converts rows.
    """

    def __init__(self, space: Space, rows: Matrix) -> None:
        """Measure the spread of ``rows``."""
        self.metric = space.metric
        self._space = space
        self._rows = space.convert(rows)

        points = self.key_coordinates(rows)
        if sparse.issparse(points):
            # Make only the columns that have stored values dense.
            columns = np.unique(points.indices)
            points = take_columns(points, columns).toarray()
        else:
            columns = np.arange(points.shape[1])

        spreads = _robust_column_ranges(points)
        has_spread = spreads > 0
        spreads = spreads[has_spread]
        self._columns_with_spread = columns[has_spread]
        # One more entry stands for all the columns that have no spread. It is the least
        # spread, and at most 1, because a grid that is too fine is safer than one that is
        # too coarse. If no column has any spread it is 0, and keys use the exact values.
        default_spread = spreads.min(initial=1) if len(spreads) else 0
        self._spreads = np.append(spreads, default_spread)

        norm_order = 1 if self.metric.geometry == MANHATTAN else 2
        #: The diagonal of the box that the spreads span. A larger radius makes the grid
        #: no coarser. It is infinite, and so limits nothing, if all the rows are equal.
        self.extent = float(np.linalg.norm(spreads, norm_order)) or np.inf

    def key_coordinates(self, X: Matrix) -> Matrix:
        """Map validated rows to the coordinates from which keys are computed."""
        X = self._space.convert(X)
        if self.metric.embeds_linearly:
            # Subtract one training row first. The linear map mixes the columns, so the
            # rounding of large values in one would swamp the differences in the others.
            X = np.subtract(X, self._rows[0], dtype=np.float64)
        return self.metric.embed(X)

    def column_spreads(self, columns: Array) -> Array:
        """Return the spread of each of these columns of the embedded rows."""
        # A column that is not found gets position -1, which is the default spread.
        return self._spreads[find_columns(self._columns_with_spread, columns)]

    @cached_property
    def diameter(self) -> float:
        """The largest distance from the first measured row to the other measured rows.

        This is only a rough diameter. It gives a scale to a metric whose units are
        unknown, such as a user's function. It is NaN for a metric that has a compiled
        ``formula``, and for precomputed distances.
        """
        if self.metric.formula is not None or self.metric.is_precomputed:
            return np.nan
        space = self.metric.make_space(self._rows)
        # An infinite radius makes every row a neighbor, so every distance is returned.
        around_first_row = make_balls(space, self._rows[:1], np.inf)
        all_rows = np.arange(space.n_rows)[None]
        distances = measure_rows(around_first_row, all_rows)[0]
        return float(np.fmax.reduce(distances))  # fmax ignores NaN


def _robust_column_ranges(points: Array) -> Array:
    """Return the range of each column, without its outliers and missing values.

    Where that range is zero, return the range that includes the outliers. A column that
    has only missing values gets NaN.
    """
    sorted_values = np.sort(points.astype(np.float64), axis=0)  # NaN goes last
    n_known = np.count_nonzero(~np.isnan(sorted_values), axis=0)
    # For each column: the index of its largest value, and how many to drop at each end.
    last_known = np.maximum(n_known - 1, 0)
    n_outliers = last_known // _ROWS_PER_OUTLIER

    columns = np.arange(points.shape[1])
    inner_ranges = (
        sorted_values[last_known - n_outliers, columns]
        - sorted_values[n_outliers, columns]
    )
    full_ranges = sorted_values[last_known, columns] - sorted_values[0]
    return np.where(inner_ranges > 0, inner_ranges, full_ranges)
