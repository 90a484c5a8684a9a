"""The settings from which an index is built, and the summary of what was built."""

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
    #: The minimum probability that a row at the radius can be drawn at all.
    recall: float
    #: The number of draws for each query that the planner should expect.
    n_draws: int
    #: The seed of all the random choices that are made while building.
    seed: int
    #: The number of hashes in each LSH table (k), and the number of tables (L). If
    #: None, they are derived from the recall.
    n_hashes: int | None = None
    n_tables: int | None = None
    #: Whether the user set a parameter that only matters to LSH.
    prefers_lsh: bool = False
    #: Whether a prediction uses the neighbors with the lowest priorities. It is false if
    #: the user named a strategy, which then draws the voters.
    votes_by_priority: bool = True
    #: The radius to build for. If None, it is chosen from ``neighborhood_size``.
    radius: float | None = None
    #: A chosen radius gives the median row this many neighbors.
    neighborhood_size: int = 1
    #: The fraction of the rows that are landmarks. 0 builds no index of them.
    landmark_rate: float = 0.0
    #: The seed that picks the landmarks. Unlike ``seed``, it is the same for all parts.
    landmark_seed: int = 0
    #: How many rows the other shards hold, if the estimator is spread over Dask workers.
    n_rows_elsewhere: int = 0
    workers: Workers = field(default_factory=Workers)


class Choice(NamedTuple):
    """What the planner chose for an index, in a form that outlasts its backends."""

    #: The name of the backend for draws.
    backend: str
    n_hashes: int | None
    n_tables: int | None
    was_chosen_by_cost: bool


class Plan(NamedTuple):
    """A summary of what was built for one batch of rows, and why."""

    n_rows: int
    #: The backend that serves random draws.
    backend: Backend
    #: The recall that this backend achieves at the radius.
    recall: float
    #: The sizes of the LSH tables, or None if the backend has none.
    n_hashes: int | None
    n_tables: int | None
    #: The estimated cost of a query for each backend that was considered, by name.
    costs: dict[str, float]

    def __str__(self) -> str:
        """Describe the plan in one line, with costs relative to the lowest."""
        text = f"{self.n_rows:,} rows: backend {self.backend.name}"
        text += f", recall {self.recall:.6g}"
        if self.n_hashes:
            text += f", n_hashes {self.n_hashes}, n_tables {self.n_tables}"
        lowest_cost = min(self.costs.values(), default=1)
        relative_costs = [
            f"{name} {cost / lowest_cost:.3g}"
            for name, cost in self.costs.items()
            if math.isfinite(cost)
        ]
        if relative_costs:
            text += f" (relative costs: {', '.join(relative_costs)})"
        return text
