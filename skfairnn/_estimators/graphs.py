"""Neighbors in the containers that scikit-learn returns."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config

from .._metrics.rows import csr_matrix_class
from .._search.draws import Draws
from .._search.listing import Listing
from .._utils.checks import check_choice
from .._utils.typing import Array, Matrix


def check_mode(mode: Any) -> None:
    check_choice("mode", mode, ["connectivity", "distance"])


def by_distance(draws: Draws) -> Draws:
    return draws.reorder(np.argsort(draws.distances, axis=1, kind="stable"))


def graph(indptr: Array, rows: Array, distances: Array, n_rows: int, mode: str) -> Matrix:
    """A CSR graph that keeps the order of its entries, and its zeros."""
    data = distances if mode == "distance" else np.ones(len(rows))
    as_array = get_config().get("sparse_interface") == "sparray"
    container = sparse.csr_array if as_array else csr_matrix_class()
    return container((data, rows, indptr), shape=(len(indptr) - 1, n_rows))


def even_graph(rows: Array, distances: Array, n_rows: int, mode: str) -> Matrix:
    indptr = np.arange(len(rows) + 1, dtype=np.int64) * rows.shape[1]
    return graph(indptr, rows.ravel(), distances.ravel(), n_rows, mode)


def nearest_first(chunk: Listing) -> Listing:
    order = np.lexsort((chunk.distances, np.repeat(chunk.queries, chunk.counts)))
    return chunk._replace(rows=chunk.rows[order], distances=chunk.distances[order])


def ragged(chunks: list[Listing], column: str) -> Array:
    """A 1-D object array with an array for each ball, even if all have one length."""
    balls = []
    for chunk in chunks:
        values, stops = getattr(chunk, column), chunk.counts.cumsum().tolist()
        balls += [values[a:b] for a, b in zip([0, *stops], stops, strict=False)]
    return np.fromiter(balls, object, len(balls))
