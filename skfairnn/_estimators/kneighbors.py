"""An estimator with its rows in this process: growing, and the k nearest."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compiled.announcing import announcing
from .._index.index import Index
from .._index.planner import Blueprint
from .._index.queries import Queries
from .._index.request import Request
from .._index.uses import draw_limited
from .._metrics.base import NO_STRATA
from .._search.draws import Draws
from .._utils.records import changed
from .._utils.typing import Array, Matrix
from .base import SamplingEstimator
from .graphs import check_mode, even_graph
from .short import undefined_distances, user_stacklevel


def require_full(draws: Draws, index: Index) -> Draws:
    if len(short := np.flatnonzero(draws.rows[:, -1] < 0)):
        cause = (
            "Too few rows are in their strata, or equal them where a width is 0. Lower "
            "n_neighbors, or call sample_neighbors, which can pad."
            if len(index.space.strata) or index.metric.undefined is None
            else undefined_distances(index.metric, short)
        )
        raise ValueError(
            f"{draws.rows.shape[1]} neighbors are required, but {len(short)} queries "
            f"have a distance to fewer rows. {cause}"
        )
    return draws


class KNeighborsEstimator(SamplingEstimator):
    _index: Index

    def _new_index(self, X: Matrix, blueprint: Blueprint) -> Index:
        return Index.build(X, blueprint)

    def _add(self, X: Matrix, strata: Array = NO_STRATA) -> None:
        """Add a copy of checked rows to the index, or start one."""
        if self._pairwise:
            raise ValueError("partial_fit cannot extend a precomputed matrix. Call fit.")
        if self.__sklearn_is_fitted__():
            self._check_parameters()
            with announcing(self.verbose > 0):
                workers = self._workers(self._index.metric)
                self._adopt(self._index.extended(X, strata, workers))
            self._seeds = self._seeds.without_swaps()
            return
        self._build(X.copy(), strata=strata)
        if self.radius == "auto" and self._neighborhood_size(X.shape[0]) == X.shape[0]:
            warnings.warn(
                f"radius='auto' was fixed at {self.radius_:g} from a first batch of only "
                f"{X.shape[0]} rows. Give a number, or start with a larger batch.",
                stacklevel=user_stacklevel(),
            )

    def _by_row(self, queries: Queries, size: int) -> Request:
        """A request whose answers are a function of each query's row and radius."""
        seeds, index = self._seeds, self._index
        is_training = queries.skip[0] >= 0
        keys = (
            seeds.by_numbers(len(queries))
            if is_training
            else seeds.by_values(queries, index.space)
        )
        options = {"by_lots": index.recipe.by_lots, "format_1": seeds.format_1}
        return self._request(changed(queries, keys=keys), size, **options)

    def _draw_limited(self, request: Request, fill: bool, max_uses: int) -> Draws:
        return draw_limited(self._index, self._widened(request), max_uses, fill)

    def _select(self, queries: Queries, size: int) -> Draws:
        return self._index.nearest(self._by_row(queries, size))

    def _kneighbors(
        self, X: ArrayLike | None, n_neighbors: int | None, strata: Any
    ) -> Draws:
        queries = self._queries(X, strata)
        found = self._select(queries, self._size(n_neighbors, queries, True))
        return require_full(found, self._index)

    def kneighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
        *,
        strata: Any = None,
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

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            In increasing order. Only if ``return_distance`` is true.
        indices : ndarray of shape (n_queries, n_neighbors)
            Numbers of training rows.
        """
        found = self._kneighbors(X, n_neighbors, strata)
        return (found.distances, found.rows) if return_distance else found.rows

    def kneighbors_graph(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        mode: str = "connectivity",
        *,
        strata: Any = None,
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

        Returns
        -------
        graph : CSR matrix of shape (n_queries, n_samples_fit)
        """
        check_mode(mode)
        found = self._kneighbors(X, n_neighbors, strata)
        return even_graph(found.rows, found.distances, self.n_samples_fit_, mode)
