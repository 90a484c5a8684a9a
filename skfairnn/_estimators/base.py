"""From a call's arguments to its draws: what all the neighbor estimators do."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._index.queries import Queries
from .._index.request import Request
from .._search.draws import Draws
from .._utils.arrays import filled
from .._utils.checks import InvalidArgumentError, check_count, is_number
from .._utils.limits import check_memory
from .._utils.records import changed
from .._utils.typing import Array, RandomState
from .exclusions import check_exclude
from .fitting import IndexedEstimator
from .inputs import check_radii, check_weights, validate_rows
from .short import fill_with_nearest, report_short

#: An index, a distance and a time, and a copy of each while blocks are joined.
_BYTES_PER_DRAW = 48


class SamplingEstimator(IndexedEstimator):
    """The audit builds requests as the query methods do, and may call the same steps.

    They are `_queries`, `_around`, `_keyed`, `_size`, `_request`, `_afresh` and `_draw`.
    """

    def _queries(
        self,
        X: ArrayLike | None,
        strata: Any = None,
        min_radius: ArrayLike | None = None,
        exclude: Any = None,
    ) -> Queries:
        """Checked queries under their constraints, with no radius or random keys yet."""
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        self._check_parameters()
        rows = self._index.rows() if X is None else validate_rows(self, X, reset=False)
        n, constraints = rows.shape[0], {}
        if X is None and strata is None:
            constraints["strata"] = self._index.strata()
        else:
            self._expect_strata(strata is not None)
            if self._strata is not None:
                constraints["strata"] = self._strata.encode(strata, n)
        if min_radius is not None:
            floors = check_radii(min_radius, n, self._signed, "min_radius")
            constraints["min_radius"] = filled(n, floors, np.float64)
        if exclude is not None:
            constraints |= check_exclude(exclude, n, self.n_samples_fit_)
        skip = np.arange(n) if X is None else -1
        queries = Queries.of(rows, np.inf, np.zeros(n, np.uint64), skip)
        return queries.constrained(**constraints)

    def _keyed(self, queries: Queries, random_state: RandomState) -> Queries:
        """Give them fresh random streams. This counts as a call, so check first."""
        return changed(queries, keys=self._seeds.fresh(len(queries), random_state))

    def _around(self, queries: Queries, radius: ArrayLike | None = None) -> Queries:
        """Give the queries a call's radius, or else the estimator's."""
        if radius is not None:
            radii = check_radii(radius, len(queries), self._signed)
        elif self.radius == "adaptive":
            size = self._neighborhood_size(self.n_samples_fit_)
            radii = self._index.radius_through(self._request(queries, size))
        else:
            radii = np.array(
                self.radius if is_number(self.radius) else self.radius_, float
            )
        floors = queries.constraints.min_radius if queries.constraints else np.empty(0)
        if len(floors) and len(wrong := np.flatnonzero(floors > radii)):
            raise InvalidArgumentError(
                f"min_radius must not be above radius, but for query {wrong[0]} they are "
                f"{floors[wrong[0]]:g} and "
                f"{np.broadcast_to(radii, len(floors))[wrong[0]]:g}."
            )
        return queries.within(radii)

    def _size(self, n_neighbors: int | None, queries: Queries, exactly: bool) -> int:
        """How many neighbors to return; ``exactly`` if the rows must be full."""
        size = self.n_neighbors if n_neighbors is None else n_neighbors
        check_count("n_neighbors", size)
        check_memory(
            float(_BYTES_PER_DRAW) * len(queries) * size,
            f"{size:,} neighbors for each of {len(queries):,} queries",
            "Lower n_neighbors, or pass fewer queries at a time.",
        )
        is_training = queries.skip[0] >= 0
        if exactly and size > self.n_samples_fit_ - is_training:
            raise ValueError(
                f"Expected n_neighbors {'<' if is_training else '<='} n_samples_fit, but "
                f"n_neighbors = {size}, n_samples_fit = {self.n_samples_fit_}, "
                f"n_samples = {len(queries)}."
            )
        return int(size)

    def _request(self, queries: Queries, size: int = 1, **options: Any) -> Request:
        return Request(queries, self._workers(self._index.metric), size, **options)

    def _afresh(self, request: Request, random_state: RandomState) -> Request:
        """Let a request go on from the draws before it, if the strategy has a memory."""
        if not self.strategy_._swaps:
            return request
        return changed(request, swaps=self._seeds.swaps(random_state))

    def _widened(self, request: Request) -> Request:
        factor = float(self.approx_factor)
        return request.about(changed(request.queries, approx_factor=factor))

    def _check_max_uses(self, max_uses: Any) -> None:
        check_count("max_uses", max_uses, None)

    def _draw_limited(self, request: Request, fill: bool, max_uses: int) -> Draws:
        raise NotImplementedError

    def _draw(self, request: Request, fill: bool) -> Draws:
        request = self._widened(request)
        draws = self._index.draw(request)
        if fill:
            fill_with_nearest(self._index, request, draws)
        return draws

    def sample_neighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
        *,
        radius: ArrayLike | None = None,
        replace: bool = False,
        weights: Any = None,
        min_radius: ArrayLike | None = None,
        strata: Any = None,
        exclude: Any = None,
        max_uses: int | None = None,
        random_state: RandomState = None,
    ) -> Array | tuple[Array, Array]:
        """Draw random neighbors, afresh on every call and for every row.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, none of which gets itself.
        n_neighbors : int, default=None
            How many to draw for each query, if not the estimator's number.
        return_distance : bool, default=True
            Whether to return the distances too.
        radius : float or array-like of shape (n_queries,), default=None
            The radius, if not the estimator's. Where the index cannot keep its recall at
            that radius, an exact search answers.
        replace : bool, default=False
            False gives a uniformly random subset of the neighbors, in the order drawn.
            True gives independent draws.
        weights : array-like of shape (n_samples_fit,) or callable, default=None
            Makes a neighbor's chance proportional to its weight: a non-negative number
            for each training row, a boolean mask of the rows allowed, or a non-increasing
            function that maps an array of distances to weights. A row of weight 0 is
            never returned. Other than a mask, weights overrule ``strategy``. A pandas
            Series is read by position.
        min_radius : float or array-like of shape (n_queries,), default=None
            Only rows at this distance or farther are neighbors.
        strata : array-like of shape (n_queries,) or (n_queries, n_labels), default=None
            A query gets only rows of its own stratum, and none if that was not seen in
            ``fit``. Required if the rows were fitted with strata, unless ``X`` is None.
        exclude : sequence of index arrays, or sparse matrix, default=None
            For each query, training rows that it must not get, by position. In a matrix
            of shape (n_queries, n_samples_fit), they are the stored entries.
        max_uses : int, default=None
            No row is returned more often than this in one call, so the queries depend on
            each other. Each is offered a first neighbor, in random order, before any gets
            a second, and ends short only if all its other neighbors are used up. It
            overrules ``strategy``, as weights do.
        random_state : int, Generator or RandomState, default=None
            Makes this call repeatable.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            Only if ``return_distance`` is true.
        indices : ndarray of shape (n_queries, n_neighbors)
            Numbers of training rows. See ``if_short`` for queries that have too few.
        """
        queries = self._queries(X, strata, min_radius, exclude)
        fill = self.if_short == "nearest"
        size = self._size(n_neighbors, queries, exactly=fill and not replace)
        barred, rates = check_weights(weights, self.n_samples_fit_, self._signed)
        self._check_max_uses(max_uses)
        queries = self._keyed(self._around(queries, radius), random_state)
        options = {"replace": bool(replace), "weights": rates, "timed": False}
        request = self._request(queries.constrained(barred=barred), size, **options)
        if callable(weights):
            request = changed(request, workers=request.workers.serial_by_default())
        if max_uses is None:
            draws = self._draw(self._afresh(request, random_state), fill)
        else:
            draws = self._draw_limited(request, fill, int(max_uses))
        report_short(self, request, draws, limited=max_uses is not None)
        return (draws.distances, draws.rows) if return_distance else draws.rows
