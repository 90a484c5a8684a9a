"""What an index is asked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiled.random import derive
from .._metrics.base import NO_STRATA, Space
from .._search.balls import Balls, balls_around
from .._search.constraints import Constraints
from .._utils.arrays import filled
from .._utils.records import changed
from .._utils.typing import Array, Matrix


@dataclass
class Queries:
    """Rows to find neighbors for, each with its radius and its random stream's key.

    Query ``i`` never gets the row ``skip[i]``, nor one that ``constraints`` forbid. Rows
    out to ``approx_factor`` times the radius are accepted, but need not be reached.
    """

    X: Matrix
    radius: Array
    keys: Array
    skip: Array
    constraints: Constraints | None = None
    approx_factor: float = 1.0
    #: The number, in the whole index, of what ``skip`` calls row 0.
    first_row: int = 0

    @classmethod
    def of(
        cls, X: Matrix, radius: Array | float, keys: Array, skip: Array | int = -1
    ) -> "Queries":
        radius = filled(len(keys), radius, np.float64)
        skip = filled(len(keys), skip, np.int64)
        return cls(X, radius, keys, skip)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, which: Array | slice) -> "Queries":
        if isinstance(which, slice) and which == slice(0, len(self)):
            return self
        arrays = self.X, self.radius, self.keys, self.skip
        X, radius, keys, skip = (array[which] for array in arrays)
        constraints = self.constraints and self.constraints.of_queries(which)
        return changed(
            self, X=X, radius=radius, keys=keys, skip=skip, constraints=constraints
        )

    @property
    def streams(self) -> Array:
        """Keys that no other part has. Lots are drawn from ``keys``, the same in all."""
        return derive(self.keys, self.first_row)

    @property
    def strata(self) -> Array:
        return self.constraints.strata if self.constraints else NO_STRATA

    def constrained(self, **more: Any) -> "Queries":
        """With these fields of `Constraints` set, unless all are empty."""
        if not any(map(len, more.values())):
            return self
        return changed(
            self, constraints=(self.constraints or Constraints())._replace(**more)
        )

    def within(self, radius: Array | float) -> "Queries":
        return changed(self, radius=filled(len(self), radius, np.float64))

    def forked(self, label: int) -> "Queries":
        """The same queries with independent random streams."""
        return changed(self, keys=derive(self.keys, label))

    def shifted(self, offset: int, n_rows: int) -> "Queries":
        """As seen by ``n_rows`` rows from ``offset`` on."""
        constraints = self.constraints and self.constraints.shifted(offset, n_rows)
        skip, first_row = self.skip - offset, self.first_row + offset
        return changed(self, skip=skip, constraints=constraints, first_row=first_row)

    def converted(self, space: Space) -> "Queries":
        """Ready to be compared with the rows of the space."""
        X = space.convert(self.X)
        queries = self if X is self.X else changed(self, X=X)
        if len(self.strata):
            queries = queries.constrained(row_strata=space.strata)
        return (
            queries.constrained(removed=space.removed) if len(space.removed) else queries
        )

    def balls(self, space: Space) -> Balls:
        radius = widened(self.radius, self.approx_factor)
        return balls_around(space, self.X, radius, self.skip, self.constraints)


def widened(radius: Array, factor: float) -> Array:
    """``factor`` times the radius; a negative one is moved out by as much."""
    return radius * np.where(radius < 0, 2 - factor, factor) if factor > 1 else radius
