"""The contract of a part, which `compiled` and `small` each fulfil."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from .._metrics.base import Space
from .._planning.settings import Choice, Plan
from .._requests.request import Request
from .._search.draws import Draws
from .._search.listing import Listing
from .._search.priorities import IndexRange, RowIndices
from .._utils.arrays import bitset_to_mask
from .._utils.records import fast_replace
from .._utils.typing import Array
from ..strategies._swaps import Swaps
from .arrivals import Arrivals
from .batch import Batch


@dataclass(kw_only=True)
class Part:
    """A batch of rows that answers queries.

    Every query method takes one block of queries, and runs on the calling thread.
    Positions count from the first row of the part.
    """

    space: Space
    targets: Array
    indices: RowIndices
    #: The radius that the part was built for.
    radius: float
    #: The number of rows that are stored, but hidden by `with_removed`.
    n_removed: int = 0

    #: Whether NumPy answers the queries, and not compiled code.
    is_small: ClassVar[bool]

    def batch(self) -> Batch:
        """Return the stored rows, without copying them."""
        return Batch(self.space.X, self.space.codes, self.targets, self.indices)

    def active_rows(self) -> Array:
        """Return the positions of the rows that are not removed, in increasing order."""
        return np.flatnonzero(~bitset_to_mask(self.space.removed, self.space.n_rows))

    def with_removed(self, rows: Array) -> Self:
        """Return a part that never returns these rows."""
        space = self.space.with_removed(rows)
        n_removed = np.count_nonzero(np.unpackbits(space.removed[space.removed != 0]))
        return fast_replace(self, space=space, n_removed=int(n_removed))

    def plan(self) -> Plan:
        """Describe the backend that was built for draws."""
        raise NotImplementedError

    def choice(self) -> Choice:
        """Return what is needed to build the backend for draws in the same way again."""
        plan = self.plan()
        return Choice(plan.backend.name, plan.n_hashes, plan.n_tables, False)

    def block_size(self, request: Request) -> int:
        """Return the largest number of the request's queries to answer at once."""
        raise NotImplementedError

    def draw(self, request: Request, timed: bool, swaps: Swaps | None) -> Draws:
        """Draw with the user's strategy. `AnyIndex.draw` describes the arguments."""
        raise NotImplementedError

    def draw_arrivals(self, request: Request, timed: bool = True) -> Draws:
        """Draw exactly uniformly, whatever the user's strategy is."""
        raise NotImplementedError

    def vote(self, request: Request, shuffled_indices: IndexRange) -> Draws:
        """Return the neighbors with the lowest priorities, which it gives as ``times``.

        The priorities come from a random order of ``shuffled_indices``.
        """
        raise NotImplementedError

    def nearest(
        self, request: Request, among_landmarks: bool, max_duplicates: int
    ) -> Draws:
        """Return the nearest rows in order, with the priorities that broke ties as times.

        `AnyIndex.nearest` describes the arguments.
        """
        raise NotImplementedError

    def list_balls(self, request: Request) -> Iterator[Listing]:
        """Yield all the reachable neighbors, in chunks of whole queries in any order."""
        raise NotImplementedError

    def count_exactly(self, request: Request) -> Array:
        """Return the number of neighbors of each query."""
        raise NotImplementedError

    def count_arrivals(self, request: Request) -> Arrivals:
        """Return what is needed to estimate the number of neighbors of each query."""
        raise NotImplementedError
