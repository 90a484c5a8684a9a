"""A request: a batch of queries, and the options for answering them."""

from dataclasses import dataclass, field

from .._search.block import Workspace
from .._search.draws import Draws
from .._utils.records import fast_replace
from .._utils.threads import Workers
from .._utils.typing import Array
from .queries import Queries
from .weights import Weights


@dataclass
class Request:
    """Queries, and what every operation of an index needs to know to answer them.

    It is never modified. It is not frozen only because that would slow down every call.
    """

    queries: Queries
    workers: Workers = field(default_factory=Workers)
    n_neighbors: int = 1
    #: Whether a query may draw the same row more than once.
    replace: bool = False
    #: None gives every neighbor the same chance.
    weights: Weights | None = None
    #: Whether no neighbor may be missed, even if that takes brute force.
    exact: bool = False
    #: Scratch space that the blocks of queries of this request reuse.
    workspace: Workspace = field(default_factory=Workspace)

    def __getitem__(self, selection: Array | slice) -> "Request":
        return self.with_queries(self.queries[selection])

    def with_queries(self, queries: Queries) -> "Request":
        return self if queries is self.queries else fast_replace(self, queries=queries)

    def asking_for(self, n_neighbors: int) -> "Request":
        return fast_replace(self, n_neighbors=n_neighbors)

    def quiet(self) -> "Request":
        """Return the same request without a progress bar, for work on the side."""
        return fast_replace(self, workers=self.workers.quiet())

    def for_part(self, offset: int, n_rows: int) -> "Request":
        """Return the request for a part that holds ``n_rows`` rows from ``offset`` on."""
        queries = self.queries.for_part(offset, n_rows)
        weights = None if self.weights is None else self.weights.for_part(offset, n_rows)
        return fast_replace(self, queries=queries, weights=weights)

    def has_positive_weight(self, found: Draws) -> Array:
        """Return a mask of the entries that are not padding, and not of weight 0."""
        mask = found.rows >= 0
        if self.weights is not None:
            mask[mask] = self.weights(found.rows[mask], found.distances[mask]) > 0
        return mask
