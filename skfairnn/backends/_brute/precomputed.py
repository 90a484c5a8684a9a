"""Scan distances that are already computed, in a dense table or in a sparse graph.

They come from the user, or from scikit-learn for a metric that is not compiled here.
"""

from typing import Any

from ..._compiled.jit import kernel, read_only
from ..._metrics.precomputed import GraphPairs
from ..._metrics.rows import Csr
from ..._search.nearest import offer
from ..._utils.typing import Array


@kernel
def _scan_table(collector: Any, table: Array, query_indices: Array) -> None:
    """Offer each row whose distance ``table[i, row]`` is within query ``i``'s radius."""
    for i in query_indices:
        for row in range(table.shape[1]):
            if table[i, row] <= collector.balls.radius[i]:
                offer(collector, i, row)


@kernel
def _scan_graph(collector: Any, graph: Csr, query_indices: Array) -> None:
    """Offer each row whose distance in row ``i`` of a CSR graph is within the radius."""
    for i in query_indices:
        for j in range(graph.indptr[i], graph.indptr[i + 1]):
            if graph.data[j] <= collector.balls.radius[i]:
                offer(collector, i, graph.indices[j])


def scan_precomputed(collector: Any, query_indices: Array) -> None:
    """Offer to a collector the rows within the radius of the queries at these indices."""
    source = collector.balls.pairs.source
    (distances,) = source  # Its only field is the table or the graph.
    scan = _scan_graph if isinstance(source, GraphPairs) else _scan_table
    scan(collector, distances, read_only(query_indices))
