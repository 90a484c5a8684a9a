"""Scan by exact distances alone, for bit vectors that have no faster backend."""

from typing import Any

from ..._compiled.jit import kernel
from ..._metrics.pairs import pair_distance
from ..._search.nearest import offer
from ..._utils.typing import Array


@kernel
def measure_every_row(collector: Any, n_rows: int, query_indices: Array) -> None:
    """Offer to a collector the rows within the radius of the queries at these indices."""
    balls = collector.balls
    for i in query_indices:
        for row in range(n_rows):
            if pair_distance(balls.pairs, i, row) <= balls.radius[i]:
                offer(collector, i, row)
