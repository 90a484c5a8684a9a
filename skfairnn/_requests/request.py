"""What is wanted of a batch of queries."""

from dataclasses import dataclass, field

from .._search.block import Workspace
from .._search.draws import Draws
from .._search.priorities import HASHED, Priorities
from .._search.rules import CURRENT_RULES, Rules
from .._utils.records import fast_replace
from .._utils.threads import Workers
from .._utils.typing import Array
from ..strategies._swaps import Swaps
from ..strategies._task import DrawTask, new_task
from .queries import Queries
from .weights import Weights


@dataclass
class Request:
    """``size`` rows for each query. It travels whole from an estimator down to a part.

    Like `Queries`, it is never changed. Enforcing that would slow every call.
    """

    queries: Queries
    workers: Workers = field(default_factory=Workers)
    n_neighbors: int = 1
    replace: bool = False
    weights: Weights | None = None
    #: Whether no neighbor may be missed, even if that takes brute force.
    exact: bool = False
    #: Whether the draws need their times of arrival, by which they can be merged.
    timed: bool = True
    #: Where draws leave their mark on the ranks, if the strategy's do.
    swaps: Swaps | None = None
    #: As `Lots.n_bits`.
    priority_bits: int = HASHED
    rules: Rules = CURRENT_RULES
    workspace: Workspace = field(default_factory=Workspace)

    def __getitem__(self, which: Array | slice) -> "Request":
        return self.with_queries(self.queries[which])

    def with_queries(self, queries: Queries) -> "Request":
        return self if queries is self.queries else fast_replace(self, queries=queries)

    def for_part(self, offset: int, n_rows: int) -> "Request":
        """As seen by ``n_rows`` rows from ``offset`` on."""
        weights = self.weights and self.weights.for_part(offset, n_rows)
        return fast_replace(
            self, queries=self.queries.for_part(offset, n_rows), weights=weights
        )

    def has_positive_weight(self, found: Draws) -> Array:
        """Where ``found`` has a row, and its weight is not 0."""
        some = found.rows >= 0
        if self.weights is not None:
            some[some] = self.weights(found.rows[some], found.distances[some]) > 0
        return some

    def priorities(self, which: Array | slice) -> Priorities:
        return Priorities(
            self.queries.keys[which], self.queries.first_row, self.priority_bits
        )

    def make_task(self, which: Array | slice) -> DrawTask:
        keys = self.queries.stream_keys[which]
        return new_task(keys, self.n_neighbors, self.replace, self.timed, self.rules)
