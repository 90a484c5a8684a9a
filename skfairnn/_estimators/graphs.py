"""Sort neighbors, and convert them to the graphs and arrays that scikit-learn returns.

Neighbors come in two forms. `Draws` has the same number of rows for every query. A
`Listing` has all rows within the radius of some queries, one query after another, in flat
arrays.
"""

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
    """Raise an error unless ``mode`` is "connectivity" or "distance"."""
    check_choice("mode", mode, ["connectivity", "distance"])


def sort_draws_by_distance(draws: Draws) -> Draws:
    """Return the draws with each query's nearest row first. Ties keep their order."""
    return draws.reorder(np.argsort(draws.distances, axis=1, kind="stable"))


def sort_listing_by_distance(listing: Listing) -> Listing:
    """Return the listing with each query's nearest row first. Ties keep their order."""
    # lexsort sorts by its last key first, which is the query of each entry.
    order = np.lexsort((listing.distances, np.repeat(listing.queries, listing.counts)))
    return listing._replace(rows=listing.rows[order], distances=listing.distances[order])


def make_graph(
    indptr: Array, row_indices: Array, distances: Array, n_rows: int, mode: str
) -> Matrix:
    """Return a CSR graph that keeps the order of its entries and any explicit zeros.

    Parameters
    ----------
    indptr : ndarray of shape (n_queries + 1,)
        The edges of query ``i`` are those from ``indptr[i]`` to ``indptr[i + 1]``.
    row_indices, distances : ndarray of shape (n_edges,)
        The training row that each edge leads to, and its distance from the query.
    n_rows : int
        The number of training rows.
    mode : {"connectivity", "distance"}
        Whether the value of an edge is 1 or its distance.

    Returns
    -------
    graph : CSR matrix of shape (n_queries, n_rows)
        A sparse array if scikit-learn's ``sparse_interface`` setting asks for one.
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
    """Return a CSR graph of shape (n_queries, n_rows) with equally many edges per query.

    ``row_indices`` and ``distances`` have the shape (n_queries, n_neighbors). ``mode``
    says whether the value of an edge is 1 or its distance.
    """
    n_queries, n_neighbors = row_indices.shape
    indptr = np.arange(n_queries + 1, dtype=np.int64) * n_neighbors
    return make_graph(indptr, row_indices.ravel(), distances.ravel(), n_rows, mode)


def split_by_query(listings: list[Listing], field: str) -> Array:
    """Return a 1-D object array that holds one array of values for each query.

    ``field`` names the values to take from the listings: "rows" or "distances".
    """
    arrays = []
    for listing in listings:
        values = getattr(listing, field)
        start = 0
        for stop in listing.counts.cumsum().tolist():
            arrays.append(values[start:stop])
            start = stop
    # np.array would return a 2-D array if all the arrays had the same length.
    return np.fromiter(arrays, object, len(arrays))
