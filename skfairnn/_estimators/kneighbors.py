"""scikit-learn's two k-nearest-neighbor methods."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.search import Draws
from .._core.typing import Array, Matrix
from .._index.queries import Queries
from .base import SamplingEstimator
from .graphs import check_mode, even_graph
from .short import undefined_distances


def require_full(draws: Draws, metric: Any) -> Draws:
    if len(short := np.flatnonzero(draws.rows[:, -1] < 0)):
        raise ValueError(
            f"{draws.rows.shape[1]} neighbors are required, but {len(short)} queries "
            f"have a distance to fewer rows. {undefined_distances(metric, short)}"
        )
    return draws


class KNeighborsEstimator(SamplingEstimator):
    def _select(self, queries: Queries, size: int) -> Draws:
        return self._index.nearest(self._request(queries, size))

    def _kneighbors(self, X: ArrayLike | None, n_neighbors: int | None) -> Draws:
        queries = self._queries(X, fresh=False)
        found = self._select(queries, self._size(n_neighbors, queries, True))
        return require_full(found, self.effective_metric_)

    def kneighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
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

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            In increasing order. Only if ``return_distance`` is true.
        indices : ndarray of shape (n_queries, n_neighbors)
            Numbers of training rows.
        """
        found = self._kneighbors(X, n_neighbors)
        return (found.distances, found.rows) if return_distance else found.rows

    def kneighbors_graph(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        mode: str = "connectivity",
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

        Returns
        -------
        graph : CSR matrix of shape (n_queries, n_samples_fit)
        """
        check_mode(mode)
        found = self._kneighbors(X, n_neighbors)
        return even_graph(found.rows, found.distances, self.n_samples_fit_, mode)
