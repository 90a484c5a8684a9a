"""Sort neighbors, and convert them to the graphs and arrays that scikit-learn returns."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config

from .._metrics.rows import csr_matrix_class
from .._search.draws import Draws
from .._search.listing import Listing
from .._utils.checks import check_choice
from .._utils.typing import Array, Matrix


def check_graph_mode(mode: Any) -> None:
    check_choice("mode", mode, ["connectivity", "distance"])


def sort_draws_by_distance(draws: Draws) -> Draws:
    """Return the draws with each query's nearest row first. Ties keep their order."""
    return draws.reorder(np.argsort(draws.distances, axis=1, kind="stable"))


def sort_listing_by_distance(listing: Listing) -> Listing:
    """Return the listing with each query's nearest row first. Ties keep their order."""
    order = np.lexsort((listing.distances, np.repeat(listing.queries, listing.counts)))
    return listing._replace(rows=listing.rows[order], distances=listing.distances[order])


def make_graph(
    indptr: Array, row_indices: Array, distances: Array, n_rows: int, mode: str
) -> Matrix:
    """Return a CSR graph that keeps the order of its entries and any explicit zeros.

    Its shape is (n_queries, n_rows). The other arrays have an entry for each edge.
    """
    data = distances if mode == "distance" else np.ones(len(row_indices))
    if get_config().get("sparse_interface") == "sparray":
        csr_class = sparse.csr_array
    else:
        csr_class = csr_matrix_class()
    n_queries = len(indptr) - 1
    return csr_class((data, row_indices, indptr), shape=(n_queries, n_rows))


def make_kneighbors_graph(
    row_indices: Array, distances: Array, n_rows: int, mode: str
) -> Matrix:
    """Return a CSR graph from arrays of shape (n_queries, n_neighbors)."""
    n_queries, n_neighbors = row_indices.shape
    indptr = np.arange(n_queries + 1, dtype=np.int64) * n_neighbors
    return make_graph(indptr, row_indices.ravel(), distances.ravel(), n_rows, mode)


def split_by_query(listings: list[Listing], field: str) -> Array:
    """Return an object array with each query's ``field``: "rows" or "distances"."""
    arrays = []
    for listing in listings:
        values = getattr(listing, field)
        start = 0
        for stop in listing.counts.cumsum().tolist():
            arrays.append(values[start:stop])
            start = stop
    # np.array would return a 2-D array if all the arrays had the same length.
    return np.fromiter(arrays, object, len(arrays))
