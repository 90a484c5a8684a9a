"""Scanning distances that are already known: a dense table or a sparse graph."""

from typing import Any

from ..._core.distances import SparsePairs
from ..._core.jit import frozen, kernel
from ..._core.nearest import offer
from ..._core.typing import Array, Matrix


@kernel
def _scan_table(collector: Any, numbers: Array) -> None:
    table = collector.balls.pairs.queries
    for i in numbers:
        for row in range(table.shape[1]):
            if table[i, row] <= collector.balls.radius[i]:
                offer(collector, i, row)


@kernel
def _scan_graph(collector: Any, numbers: Array) -> None:
    graph = collector.balls.pairs.queries
    for i in numbers:
        for j in range(graph.indptr[i], graph.indptr[i + 1]):
            if graph.data[j] <= collector.balls.radius[i]:
                offer(collector, i, graph.indices[j])


class GivenScanner:
    row_cost = 0.0  # the distances have been paid for

    def scan(self, collector: Any, X: Matrix, numbers: Array) -> None:
        is_graph = isinstance(collector.balls.pairs, SparsePairs)
        (_scan_graph if is_graph else _scan_table)(collector, frozen(numbers))
