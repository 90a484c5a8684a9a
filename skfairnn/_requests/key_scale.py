"""How far the training rows are spread: the scale of a key's grid, beside the radius."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._metrics.base import Space
from .._metrics.geometry import MANHATTAN
from .._metrics.rows import find_columns, take_columns
from .._search.balls import make_balls
from .._search.listing import measure_rows
from .._utils.typing import Array, Matrix

_N_ROWS = 64
#: One row in this many, at either end of a column, is taken for an outlier.
_OUTLIERS = 8


def rows_to_measure(n_rows: int) -> Array:
    """Evenly spaced, whatever the batches were. They change only as the rows double."""
    if n_rows <= _N_ROWS:
        return np.arange(n_rows)
    top = 2 ** ((n_rows - 1).bit_length() - 1)  # the last power of two below
    return np.arange(0, top, top // _N_ROWS)


class KeyScale:
    """Made from the `rows_to_measure` of a space. Saved predictors rely on it."""

    def __init__(self, space: Space, rows: Matrix) -> None:
        self.metric, self._space, self._rows = space.metric, space, space.convert(rows)
        points = self.points(rows)
        if sparse.issparse(points):
            columns = np.unique(points.indices)
            points = take_columns(points, columns).toarray()
        else:
            columns = np.arange(points.shape[1])
        spreads = _spreads(points)
        self._columns, spreads = columns[spreads > 0], spreads[spreads > 0]
        # The last stands for every column that has none. Too small is the safe side.
        self._spreads = np.append(spreads, spreads.min(initial=1) if len(spreads) else 0)
        order = 1 if self.metric.geometry == MANHATTAN else 2
        #: The length across the rows, which no radius need exceed; inf if they are equal.
        self.extent = float(np.linalg.norm(spreads, order)) or np.inf

    def points(self, X: Matrix) -> Matrix:
        """Checked rows, in the columns that keys are made of."""
        X = self._space.convert(X)
        if self.metric.embeds_linearly:  # large values would swamp the other columns
            X = np.subtract(X, self._rows[0], dtype=np.float64)
        return self.metric.embed(X)

    def spreads(self, columns: Array) -> Array:
        return self._spreads[find_columns(self._columns, columns)]

    @cached_property
    def diameter(self) -> float:
        """A long distance between rows, if the metric's units are unknown; else NaN."""
        if self.metric.formula is not None or self.metric.pairwise:
            return np.nan
        space = self.metric.make_space(self._rows)
        balls = make_balls(space, self._rows[:1], np.inf)
        return float(
            np.fmax.reduce(measure_rows(balls, np.arange(space.n_rows)[None])[0])
        )


def _spreads(points: Array) -> Array:
    """The range of each column without its outliers; with them, if that leaves none."""
    in_order = np.sort(points.astype(np.float64), axis=0)  # NaN goes last
    last = np.maximum(np.count_nonzero(~np.isnan(in_order), axis=0) - 1, 0)
    columns, outliers = np.arange(points.shape[1]), last // _OUTLIERS
    inner = in_order[last - outliers, columns] - in_order[outliers, columns]
    return np.where(inner > 0, inner, in_order[last, columns] - in_order[0])
