"""What an index is asked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiled.random import derive_keys
from .._metrics.base import NO_STRATA, Space
from .._search.balls import Balls, make_balls
from .._search.constraints import Constraints
from .._utils.arrays import fast_full
from .._utils.records import fast_replace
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
    def create(
        cls, X: Matrix, radius: Array | float, keys: Array, skip: Array | int = -1
    ) -> "Queries":
        radius = fast_full(len(keys), radius, np.float64)
        skip = fast_full(len(keys), skip, np.int64)
        return cls(X, radius, keys, skip)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, which: Array | slice) -> "Queries":
        if isinstance(which, slice) and which == slice(0, len(self)):
            return self
        arrays = self.X, self.radius, self.keys, self.skip
        X, radius, keys, skip = (array[which] for array in arrays)
        constraints = self.constraints and self.constraints.for_queries(which)
        return fast_replace(
            self, X=X, radius=radius, keys=keys, skip=skip, constraints=constraints
        )

    @property
    def stream_keys(self) -> Array:
        """Keys that no other part has. Lots are drawn from ``keys``, the same in all."""
        return derive_keys(self.keys, self.first_row)

    @property
    def strata(self) -> Array:
        return self.constraints.strata if self.constraints else NO_STRATA

    def with_constraints(self, **more: Any) -> "Queries":
        """With these fields of `Constraints` set, unless all are empty."""
        if not any(map(len, more.values())):
            return self
        return fast_replace(
            self, constraints=(self.constraints or Constraints())._replace(**more)
        )

    def with_radius(self, radius: Array | float) -> "Queries":
        return fast_replace(self, radius=fast_full(len(self), radius, np.float64))

    def with_new_streams(self, label: int) -> "Queries":
        """The same queries with independent random streams."""
        return fast_replace(self, keys=derive_keys(self.keys, label))

    def for_part(self, offset: int, n_rows: int) -> "Queries":
        """As seen by ``n_rows`` rows from ``offset`` on."""
        constraints = self.constraints and self.constraints.for_part(offset, n_rows)
        skip, first_row = self.skip - offset, self.first_row + offset
        return fast_replace(self, skip=skip, constraints=constraints, first_row=first_row)

    def prepared_for(self, space: Space) -> "Queries":
        """Ready to be compared with the rows of the space."""
        X = space.convert(self.X)
        queries = self if X is self.X else fast_replace(self, X=X)
        if len(self.strata):
            queries = queries.with_constraints(row_strata=space.strata)
        return (
            queries.with_constraints(removed=space.removed)
            if len(space.removed)
            else queries
        )

    def make_balls(self, space: Space) -> Balls:
        radius = widen_radius(self.radius, self.approx_factor)
        return make_balls(space, self.X, radius, self.skip, self.constraints)


def widen_radius(radius: Array, factor: float) -> Array:
    """``factor`` times the radius; a negative one is moved out by as much."""
    return radius * np.where(radius < 0, 2 - factor, factor) if factor > 1 else radius
