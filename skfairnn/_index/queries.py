"""What an index is asked."""

from dataclasses import dataclass

import numpy as np

from .._compiled.random import derive
from .._metrics.base import Space
from .._search.balls import NOTHING_EXCLUDED, Balls, balls_around
from .._utils.arrays import filled
from .._utils.records import changed
from .._utils.typing import Array, Matrix


@dataclass(frozen=True)
class Queries:
    """Rows to find neighbors for, each with its radius and its random stream's key.

    Query ``i`` never gets the row ``skip[i]``, nor any row flagged in ``excluded``. Rows
    out to ``approx_factor`` times the radius are accepted, but need not be reached.
    """

    X: Matrix
    radius: Array
    keys: Array
    skip: Array
    excluded: Array
    approx_factor: float = 1.0
    #: The number, in the whole index, of what ``skip`` and ``excluded`` call row 0.
    first_row: int = 0

    @classmethod
    def of(
        cls, X: Matrix, radius: Array | float, keys: Array, skip: Array | int = -1
    ) -> "Queries":
        radius = filled(len(keys), radius, np.float64)
        skip = filled(len(keys), skip, np.int64)
        return cls(X, radius, keys, skip, NOTHING_EXCLUDED)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, which: Array | slice) -> "Queries":
        if isinstance(which, slice) and which == slice(0, len(self)):
            return self
        arrays = self.X, self.radius, self.keys, self.skip
        X, radius, keys, skip = (array[which] for array in arrays)
        return changed(self, X=X, radius=radius, keys=keys, skip=skip)

    @property
    def streams(self) -> Array:
        """Keys that no other part has. Lots are drawn from ``keys``, the same in all."""
        return derive(self.keys, self.first_row)

    def within(self, radius: Array | float) -> "Queries":
        return changed(self, radius=filled(len(self), radius, np.float64))

    def forked(self, label: int) -> "Queries":
        """The same queries with independent random streams."""
        return changed(self, keys=derive(self.keys, label))

    def shifted(self, offset: int, n_rows: int) -> "Queries":
        """As seen by ``n_rows`` rows from ``offset`` on."""
        excluded = self.excluded[offset : offset + n_rows]
        skip, first_row = self.skip - offset, self.first_row + offset
        return changed(self, skip=skip, excluded=excluded, first_row=first_row)

    def converted(self, space: Space) -> "Queries":
        return changed(self, X=space.convert(self.X))

    def balls(self, space: Space) -> Balls:
        radius = widened(self.radius, self.approx_factor)
        return balls_around(space, self.X, radius, self.skip, self.excluded)


def widened(radius: Array, factor: float) -> Array:
    """``factor`` times the radius; a negative one is moved out by as much."""
    return radius * np.where(radius < 0, 2 - factor, factor) if factor > 1 else radius
