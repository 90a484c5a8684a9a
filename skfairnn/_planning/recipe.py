"""What is to be built, and what was."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from .._metrics.base import NO_STRATA, Metric
from .._utils.threads import Workers
from .._utils.typing import Array
from ..backends._base import Backend
from ..backends._problem import Goals
from ..strategies._base import BaseStrategy


@dataclass(frozen=True)
class Recipe:
    """How to index any batch of rows."""

    backend: str | Backend
    strategy: BaseStrategy
    goals: Goals
    #: Whether the user set something that only matters to LSH.
    prefers_lsh: bool
    #: Whether the strategy was left to us, so that votes can go by lots.
    by_lots: bool = False


@dataclass(frozen=True)
class Blueprint:
    """All that it takes to start an index, but the rows."""

    metric: Metric
    recipe: Recipe
    #: None chooses one that holds ``neighborhood_size`` rows.
    radius: float | None
    neighborhood_size: int
    seed: int
    workers: Workers
    #: If not 0, a chosen radius also gives nine rows in ten this many neighbors.
    least_neighbors: int = 0
    #: The code of each row's stratum.
    strata: Array = field(default_factory=lambda: NO_STRATA)
    #: How many rows other shards of the same estimator have.
    rows_elsewhere: int = 0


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
