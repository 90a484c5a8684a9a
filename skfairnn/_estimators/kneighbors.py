"""The k nearest rows."""

from typing import Any

from numpy.typing import ArrayLike

from .._search.draws import Draws
from .._utils.typing import Array, Matrix
from .call import Call
from .graphs import check_mode, even_graph
from .short import undefined_distances


def require_full(draws: Draws, call: Call) -> Draws:
    if len(short := draws.short_queries()):
        index = call.index
        is_limited = call.queries.constraints is not None or index.has_removed_rows
        cause = (
            "Too few rows are in their strata, or equal them where a width is 0, or the "
            "rest are excluded or removed. Lower n_neighbors, or call sample_neighbors, "
            "which can pad."
            if is_limited or index.metric.nan_reason is None
            else undefined_distances(index.metric, short)
        )
        raise ValueError(
            f"{draws.rows.shape[1]} neighbors are required, but {len(short)} queries "
            f"have a distance to fewer rows. {cause}"
        )
    return draws


class KNeighborsMixin:
    n_samples_fit_: int

    def _select(self, call: Call, size: int) -> Draws:
        return call.index.nearest(
            call.make_vote_request(call.queries, size, nearest=True)
        )

    def _kneighbors(
        self, X: ArrayLike | None, n_neighbors: int | None, strata: Any, exclude: Any
    ) -> Draws:
        call = Call(self, X, strata, exclude=exclude)
        found = self._select(call, call.check_n_neighbors(n_neighbors, full=True))
        return require_full(found, call)

    def kneighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
        *,
        strata: Any = None,
        exclude: Any = None,
    ) -> Array | tuple[Array, Array]:
        """Find the nearest rows, exactly; or a fair sample, if ``selection="fair"``.

        Rows tied for the last place have equal chances. Equal queries get equal answers.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, none of which gets itself.
        n_neighbors : int, default=None
            How many to return for each query, if not the estimator's number.
        return_distance : bool, default=True
            Whether to return the distances too.
        strata : array-like of shape (n_queries,) or (n_queries, n_labels), default=None
            Each query's stratum, if the rows were fitted with strata.
        exclude : sequence of index arrays, mask or sparse matrix, default=None
            For each query, training rows that it must not get, as in `sample_neighbors`.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            In increasing order. Only if ``return_distance`` is true.
        indices : ndarray of shape (n_queries, n_neighbors)
            Numbers of training rows.
        """
        found = self._kneighbors(X, n_neighbors, strata, exclude)
        return (found.distances, found.rows) if return_distance else found.rows

    def kneighbors_graph(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        mode: str = "connectivity",
        *,
        strata: Any = None,
        exclude: Any = None,
    ) -> Matrix:
        """The result of `kneighbors` as a graph.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, none of which gets itself.
        n_neighbors : int, default=None
            How many to return for each query, if not the estimator's number.
        mode : {"connectivity", "distance"}, default="connectivity"
            Whether an edge holds 1 or its distance.
        strata : array-like of shape (n_queries,) or (n_queries, n_labels), default=None
            Each query's stratum, if the rows were fitted with strata.
        exclude : sequence of index arrays, mask or sparse matrix, default=None
            For each query, training rows that it must not get, as in `sample_neighbors`.

        Returns
        -------
        graph : CSR matrix of shape (n_queries, n_samples_fit)
        """
        check_mode(mode)
        found = self._kneighbors(X, n_neighbors, strata, exclude)
        return even_graph(found.rows, found.distances, self.n_samples_fit_, mode)
