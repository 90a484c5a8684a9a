"""What is wanted of a batch of queries."""

from dataclasses import dataclass, field

from .._search.block import Workspace
from .._search.draws import Draws
from .._search.priorities import HASHED, Lots
from .._search.rules import CURRENT_RULES, Rules
from .._utils.records import changed
from .._utils.threads import Workers
from .._utils.typing import Array
from ..strategies._swaps import Swaps
from ..strategies._task import Job, new_job
from .queries import Queries
from .weights import Weights


@dataclass
class Request:
    """``size`` rows for each query. It travels whole from an estimator down to a part.

    Like `Queries`, it is never changed. Enforcing that would slow every call.
    """

    queries: Queries
    workers: Workers = field(default_factory=Workers)
    size: int = 1
    replace: bool = False
    weights: Weights | None = None
    #: Whether no neighbor may be missed, even if that takes brute force.
    exact: bool = False
    #: Whether the draws need their times of arrival, by which they can be merged.
    timed: bool = True
    #: Where draws leave their mark on the ranks, if the strategy's do.
    swaps: Swaps | None = None
    #: As `Lots.n_bits`.
    lot_bits: int = HASHED
    rules: Rules = CURRENT_RULES
    workspace: Workspace = field(default_factory=Workspace)

    def __getitem__(self, which: Array | slice) -> "Request":
        return self.about(self.queries[which])

    def about(self, queries: Queries) -> "Request":
        return self if queries is self.queries else changed(self, queries=queries)

    def shifted(self, offset: int, n_rows: int) -> "Request":
        """As seen by ``n_rows`` rows from ``offset`` on."""
        weights = self.weights and self.weights.shifted(offset, n_rows)
        return changed(
            self, queries=self.queries.shifted(offset, n_rows), weights=weights
        )

    def weighs(self, found: Draws) -> Array:
        """Where ``found`` has a row, and its weight is not 0."""
        some = found.rows >= 0
        if self.weights is not None:
            some[some] = self.weights(found.rows[some], found.distances[some]) > 0
        return some

    def lots(self, which: Array | slice) -> Lots:
        return Lots(self.queries.keys[which], self.queries.first_row, self.lot_bits)

    def job(self, which: Array | slice) -> Job:
        keys = self.queries.streams[which]
        return new_job(keys, self.size, self.replace, self.timed, self.rules)
