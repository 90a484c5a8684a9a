"""A batch of queries, with the radius, random key and constraints of each query."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiled.random import derive_keys
from .._metrics.base import Space
from .._metrics.row_codes import NO_CODES
from .._search.balls import Balls, make_balls
from .._search.constraints import Constraints
from .._utils.arrays import fast_full
from .._utils.records import fast_replace
from .._utils.typing import Array, Matrix


@dataclass
class Queries:
    """The rows to find neighbors for.

    An instance is never modified. Its methods return a copy that shares the arrays.
    """

    X: Matrix
    radius: Array
    keys: Array
    #: For each query, one row that it must not get, which keeps a training row from being
    #: its own neighbor. A number that is no row's index, such as -1, skips nothing.
    skipped_row: Array
    constraints: Constraints | None = None
    #: Rows out to this multiple of the radius may be returned. Beyond the radius itself,
    #: the index need not find them.
    approx_factor: float = 1.0
    #: The recall is promised only up to this radius. So a larger one is no reason for an
    #: exact backend to take over from an approximate one.
    max_promised_radius: float = np.inf
    #: If the queries are for one part, the position of that part's first row in the whole
    #: index. ``skipped_row`` counts from that row.
    first_row: int = 0

    @classmethod
    def create(
        cls, X: Matrix, radius: Array | float, keys: Array, skip: Array | int = -1
    ) -> "Queries":
        """Create queries. A scalar ``radius`` or ``skip`` applies to every query."""
        radius = fast_full(len(keys), radius, np.float64)
        skip = fast_full(len(keys), skip, np.int64)
        return cls(X, radius, keys, skip)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, selection: Array | slice) -> "Queries":
        """Return the queries that a slice, a mask or an array of indices selects."""
        if isinstance(selection, slice) and selection == slice(0, len(self)):
            return self
        constraints = self.constraints
        if constraints is not None:
            constraints = constraints.for_queries(selection)
        return fast_replace(
            self,
            X=self.X[selection],
            radius=self.radius[selection],
            keys=self.keys[selection],
            skipped_row=self.skipped_row[selection],
            constraints=constraints,
        )

    @property
    def stream_keys(self) -> Array:
        """The key of each query's random stream in this part of the index.

        These differ between the parts, so that the parts draw independently. Priorities
        must agree between the parts, so they come from ``keys`` instead.
        """
        return derive_keys(self.keys, self.first_row)

    @property
    def strata(self) -> Array:
        """The code of each query's stratum, or an empty array if there are no strata."""
        return self.constraints.strata if self.constraints else NO_CODES

    def with_constraints(self, **fields: Any) -> "Queries":
        """Return the queries with these fields of their `Constraints` replaced.

        An empty array constrains nothing, so if all are empty, nothing is replaced.
        """
        if not any(map(len, fields.values())):
            return self
        constraints = self.constraints or Constraints()
        return fast_replace(self, constraints=constraints._replace(**fields))

    def with_radius(self, radius: Array | float) -> "Queries":
        """Return the queries with a new radius: a scalar, or one for each query."""
        return fast_replace(self, radius=fast_full(len(self), radius, np.float64))

    def with_new_streams(self, label: int) -> "Queries":
        """Return the queries with new keys. Each label gives independent randomness."""
        return fast_replace(self, keys=derive_keys(self.keys, label))

    def for_part(self, offset: int, n_rows: int) -> "Queries":
        """Return the queries for a part that holds ``n_rows`` rows from ``offset`` on.

        In the result, ``skipped_row`` and the constraints use the part's row indices. A
        skipped row of another part falls outside their range, and so matches no row.
        """
        constraints = self.constraints
        if constraints is not None:
            constraints = constraints.for_part(offset, n_rows)
        return fast_replace(
            self,
            skipped_row=self.skipped_row - offset,
            constraints=constraints,
            first_row=self.first_row + offset,
        )

    def prepared_for(self, space: Space) -> "Queries":
        """Return the queries in a form that can be compared with the rows of ``space``.

        This converts ``X``, and adds the rows' strata and labels, and the removed rows,
        to the constraints.
        """
        X = space.convert(self.X)
        queries = self if X is self.X else fast_replace(self, X=X)
        if len(self.strata):
            queries = queries.with_constraints(row_strata=space.codes.strata)
        constraints = self.constraints
        if (
            constraints
            and len(constraints.excluded_labels)
            and not len(constraints.row_labels)
        ):
            queries = queries.with_constraints(row_labels=space.codes.labels)
        if len(space.removed):
            queries = queries.with_constraints(removed=space.removed)
        return queries

    def make_balls(self, space: Space) -> Balls:
        """Return the balls, widened by ``approx_factor``. Call `prepared_for` first."""
        radius = widen_radius(self.radius, self.approx_factor)
        return make_balls(space, self.X, radius, self.skipped_row, self.constraints)


def widen_radius(radius: Array, factor: float) -> Array:
    """Increase each radius by ``factor - 1`` times its absolute value.

    For a positive radius, that is ``factor * radius``. A negative radius, which the
    inner product allows, moves upward too, so that its ball also grows.
    """
    if factor > 1:
        # For a negative radius r, r + (factor - 1) * abs(r) is (2 - factor) * r.
        return radius * np.where(radius < 0, 2 - factor, factor)
    return radius
