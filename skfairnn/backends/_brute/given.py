"""Scanning distances that are already known: a dense table or a sparse graph."""

from typing import Any

from ..._compiled.jit import kernel, read_only
from ..._metrics.precomputed import GraphPairs
from ..._metrics.rows import Csr
from ..._search.nearest import offer
from ..._utils.typing import Array


@kernel
def _scan_table(collector: Any, table: Array, numbers: Array) -> None:
    for i in numbers:
        for row in range(table.shape[1]):
            if table[i, row] <= collector.balls.radius[i]:
                offer(collector, i, row)


@kernel
def _scan_graph(collector: Any, graph: Csr, numbers: Array) -> None:
    for i in numbers:
        for j in range(graph.indptr[i], graph.indptr[i + 1]):
            if graph.data[j] <= collector.balls.radius[i]:
                offer(collector, i, graph.indices[j])


def scan_given(collector: Any, numbers: Array) -> None:
    source = collector.balls.pairs.source
    scan = _scan_graph if isinstance(source, GraphPairs) else _scan_table
    scan(collector, source[0], read_only(numbers))
