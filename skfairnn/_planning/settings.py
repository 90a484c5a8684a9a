"""What to build for an index, and what was built."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from .._metrics.base import Metric
from .._utils.threads import Workers
from ..backends._base import Backend
from ..strategies._base import BaseStrategy


@dataclass(frozen=True, kw_only=True)
class IndexSettings:
    """Everything that is needed to index a batch of rows, except for the rows."""

    metric: Metric
    #: The name of a backend, "auto", or an unfitted backend.
    backend: str | Backend
    strategy: BaseStrategy
    #: The least chance with which a row at the radius must be reachable.
    recall: float
    #: The number of draws for each query that the planner should expect.
    n_draws: int
    seed: int
    #: LSH's k and L. None derives them from the recall.
    n_hashes: int | None = None
    n_tables: int | None = None
    #: Whether the user set a parameter that only matters to LSH.
    prefers_lsh: bool = False
    #: Whether the voters are the neighbors with the lowest priorities. If the user named
    #: a strategy, that strategy draws them instead.
    votes_by_priority: bool = True
    #: None chooses the radius at which the median row has ``neighborhood_size`` neighbors.
    radius: float | None = None
    neighborhood_size: int = 1
    #: If not 0, a chosen radius also gives nine rows in ten this many neighbors.
    min_neighbors: int = 0
    #: How many rows the other shards of the same estimator hold.
    n_rows_elsewhere: int = 0
    #: The threads that build the index.
    workers: Workers = field(default_factory=Workers)


class Plan(NamedTuple):
    """What was built for a batch of rows, and the estimated costs it was chosen by."""

    n_rows: int
    backend: Backend
    recall: float
    n_hashes: int | None
    n_tables: int | None
    costs: dict[str, float]

    def __str__(self) -> str:
        text = (
            f"{self.n_rows:,} rows: backend {self.backend.name}, recall {self.recall:.6g}"
        )
        if self.n_hashes:
            text += f", n_hashes {self.n_hashes}, n_tables {self.n_tables}"
        costs = [
            f"{name} {cost / self.costs['brute']:.2g}"
            for name, cost in self.costs.items()
            if math.isfinite(cost)
        ]
        return f"{text} (relative costs: {', '.join(costs)})" if costs else text
