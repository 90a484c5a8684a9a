"""The `kneighbors` and `kneighbors_graph` methods, which find the k nearest rows."""

from __future__ import annotations

from typing import Any, Literal, overload

from .._search.draws import Draws
from .._utils.typing import Array, Matrix
from .call import QueryCall
from .graphs import check_graph_mode, make_kneighbors_graph
from .short import check_no_short_queries
from .typing import MatrixLike
from .updates import reads_state


class KNeighborsMixin:
    """Mixin that adds `kneighbors` and `kneighbors_graph` to a `NeighborsBase`."""

    n_samples_fit_: int

    def _select_kneighbors(self, call: QueryCall, n_neighbors: int) -> Draws:
        """Return the nearest rows of each query in order, padded if too few."""
        # A vote request breaks ties at random, but in the same way for equal queries.
        request = call.make_vote_request(call.queries, n_neighbors, nearest=True)
        return call.index.nearest(request)

    def _kneighbors(
        self,
        X: MatrixLike | None,
        n_neighbors: int | None,
        strata: Any,
        exclude: Any,
        exclude_labels: Any,
    ) -> Draws:
        """Validate the arguments, and return exactly ``n_neighbors`` rows per query."""
        call = QueryCall(self, X, strata, exclude=exclude, exclude_labels=exclude_labels)
        n_neighbors = call.check_n_neighbors(n_neighbors, must_be_full=True)
        neighbors = self._select_kneighbors(call, n_neighbors)
        check_no_short_queries(neighbors, call)
        return neighbors._replace(rows=call.index.indices_of(neighbors.rows))

    @overload
    def kneighbors(
        self,
        X: MatrixLike | None = ...,
        n_neighbors: int | None = ...,
        return_distance: Literal[True] = ...,
        *,
        strata: Any = ...,
        exclude: Any = ...,
        exclude_labels: Any = ...,
    ) -> tuple[Array, Array]: ...

    @overload
    def kneighbors(
        self,
        X: MatrixLike | None = ...,
        n_neighbors: int | None = ...,
        return_distance: Literal[False] = ...,
        *,
        strata: Any = ...,
        exclude: Any = ...,
        exclude_labels: Any = ...,
    ) -> Array: ...

    @overload
    def kneighbors(
        self,
        X: MatrixLike | None = ...,
        n_neighbors: int | None = ...,
        return_distance: bool = ...,
        *,
        strata: Any = ...,
        exclude: Any = ...,
        exclude_labels: Any = ...,
    ) -> Array | tuple[Array, Array]: ...

    @reads_state
    def kneighbors(
        self,
        X: MatrixLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
        *,
        strata: Any = None,
        exclude: Any = None,
        exclude_labels: Any = None,
    ) -> Array | tuple[Array, Array]:
        """Find the exact nearest rows, or a fair sample if ``selection="fair"``.

        Rows that tie for the last place are equally likely to be returned. Equal queries
        get equal answers.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. If None, each training row is a query and does not get itself.
        n_neighbors : int, default=None
            The number of neighbors for each query. None uses the estimator's.
        return_distance : bool, default=True
            Whether to return the distances too.
        strata : array-like of shape (n_queries,) or (n_queries, n_labels), default=None
            The stratum of each query, if the rows were fitted with strata.
        exclude, exclude_labels : default=None
            For each query, the rows or the label to leave out, as in `sample_neighbors`.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            The distances to the neighbors, in increasing order. Only returned if
            ``return_distance`` is true.
        indices : ndarray of shape (n_queries, n_neighbors)
            The indices of the neighbors among the training rows.
        """
        neighbors = self._kneighbors(X, n_neighbors, strata, exclude, exclude_labels)
        if return_distance:
            return neighbors.distances, neighbors.rows
        return neighbors.rows

    @reads_state
    def kneighbors_graph(
        self,
        X: MatrixLike | None = None,
        n_neighbors: int | None = None,
        mode: str = "connectivity",
        *,
        strata: Any = None,
        exclude: Any = None,
        exclude_labels: Any = None,
    ) -> Matrix:
        """Return the result of `kneighbors` as a sparse graph.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. If None, each training row is a query and does not get itself.
        n_neighbors : int, default=None
            The number of neighbors for each query. None uses the estimator's.
        mode : {"connectivity", "distance"}, default="connectivity"
            Whether the value of an edge is 1 or its distance.
        strata : array-like of shape (n_queries,) or (n_queries, n_labels), default=None
            The stratum of each query, if the rows were fitted with strata.
        exclude, exclude_labels : default=None
            For each query, the rows or the label to leave out, as in `sample_neighbors`.

        Returns
        -------
        graph : CSR matrix of shape (n_queries, n_samples_fit)
            Row ``i`` has an entry for each neighbor of query ``i``.
        """
        check_graph_mode(mode)
        neighbors = self._kneighbors(X, n_neighbors, strata, exclude, exclude_labels)
        return make_kneighbors_graph(
            neighbors.rows, neighbors.distances, self.n_samples_fit_, mode
        )
