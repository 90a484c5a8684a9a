"""A request: a batch of queries, and all the options for answering them."""

from dataclasses import dataclass, field

from .._search.block import Workspace
from .._search.draws import Draws
from .._search.priorities import HASHED_INDICES, IndexRange
from .._utils.limits import MAX_ROWS
from .._utils.records import fast_replace
from .._utils.threads import Workers
from .._utils.typing import Array
from ..strategies._swaps import Swaps
from ..strategies._task import DrawTask, new_task
from .queries import Queries
from .weights import Weights


@dataclass
class Request:
    """Everything that an estimator asks of its index in one call.

    The same record is passed from the estimator down to each *part* of the index, which
    holds one batch of consecutive rows. Like `Queries`, it is never modified. It is not a
    frozen dataclass only because that would slow down every call.
    """

    #: The queries, with their radii, random keys and constraints.
    queries: Queries
    #: The threads that answer the queries.
    workers: Workers = field(default_factory=Workers)
    #: How many rows to return for each query.
    n_neighbors: int = 1
    #: Whether a query may draw the same row more than once.
    replace: bool = False
    #: The weights of the rows. None gives every neighbor the same chance.
    weights: Weights | None = None
    #: Whether no neighbor may be missed, even if that takes brute force.
    exact: bool = False
    #: Whether a search for the nearest rows looks only at the landmarks.
    among_landmarks: bool = False
    #: That search may sample a group of equal rows down to this many. It stays fair, but
    #: then depends on how the index was built.
    max_duplicates: int = MAX_ROWS
    #: Whether the draws need their arrival times: random sort keys by which the draws of
    #: several parts can be merged.
    timed: bool = True
    #: If the strategy changes its random order of the rows with each draw, the record in
    #: which it keeps those changes.
    swaps: Swaps | None = None
    #: The indices whose random order gives the priorities. A vote must set it.
    shuffled_indices: IndexRange = HASHED_INDICES
    #: Scratch space that the blocks of queries of this request reuse.
    workspace: Workspace = field(default_factory=Workspace)

    def __getitem__(self, selection: Array | slice) -> "Request":
        """Return the same request for the selected queries only."""
        return self.with_queries(self.queries[selection])

    def with_queries(self, queries: Queries) -> "Request":
        """Return a request with the same options for other queries."""
        return self if queries is self.queries else fast_replace(self, queries=queries)

    def for_part(self, offset: int, n_rows: int) -> "Request":
        """Return the request for a part that holds ``n_rows`` rows from ``offset`` on."""
        queries = self.queries.for_part(offset, n_rows)
        weights = None if self.weights is None else self.weights.for_part(offset, n_rows)
        return fast_replace(self, queries=queries, weights=weights)

    def has_positive_weight(self, found: Draws) -> Array:
        """Return a mask of the entries of ``found.rows`` whose weight is above 0.

        Padding is always False. Without weights, every other entry is True.
        """
        mask = found.rows >= 0
        if self.weights is not None:
            mask[mask] = self.weights(found.rows[mask], found.distances[mask]) > 0
        return mask

    def make_task(self, selection: Array | slice) -> DrawTask:
        """Return a new task in which a strategy can draw for the selected queries.

        A task holds the options of the draws, and the arrays that will receive them.
        """
        keys = self.queries.stream_keys[selection]
        return new_task(keys, self.n_neighbors, self.replace, self.timed)
