"""The `sample_neighbors` method, which draws new random neighbors on every call."""

from __future__ import annotations

from typing import Any, Literal, overload

from numpy.typing import ArrayLike

from .._index.index import require_local
from .._utils.checks import check_positive_int
from .._utils.records import fast_replace
from .._utils.typing import Array, RandomState
from .._validation.alignment import check_training_order
from .._validation.arguments import check_weights
from .call import QueryCall
from .short import report_short_queries
from .typing import MatrixLike
from .updates import reads_state


class SamplingMixin:
    """Mixin that adds `sample_neighbors` to a `NeighborsBase`."""

    @overload
    def sample_neighbors(
        self,
        X: MatrixLike | None = ...,
        n_neighbors: int | None = ...,
        return_distance: Literal[True] = ...,
        *,
        radius: ArrayLike | None = ...,
        replace: bool = ...,
        weights: Any = ...,
        min_radius: ArrayLike | None = ...,
        strata: Any = ...,
        exclude: Any = ...,
        exclude_labels: Any = ...,
        max_uses: int | None = ...,
        random_state: RandomState = ...,
    ) -> tuple[Array, Array]: ...

    @overload
    def sample_neighbors(
        self,
        X: MatrixLike | None = ...,
        n_neighbors: int | None = ...,
        return_distance: Literal[False] = ...,
        *,
        radius: ArrayLike | None = ...,
        replace: bool = ...,
        weights: Any = ...,
        min_radius: ArrayLike | None = ...,
        strata: Any = ...,
        exclude: Any = ...,
        exclude_labels: Any = ...,
        max_uses: int | None = ...,
        random_state: RandomState = ...,
    ) -> Array: ...

    @overload
    def sample_neighbors(
        self,
        X: MatrixLike | None = ...,
        n_neighbors: int | None = ...,
        return_distance: bool = ...,
        *,
        radius: ArrayLike | None = ...,
        replace: bool = ...,
        weights: Any = ...,
        min_radius: ArrayLike | None = ...,
        strata: Any = ...,
        exclude: Any = ...,
        exclude_labels: Any = ...,
        max_uses: int | None = ...,
        random_state: RandomState = ...,
    ) -> Array | tuple[Array, Array]: ...

    @reads_state
    def sample_neighbors(
        self,
        X: MatrixLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
        *,
        radius: ArrayLike | None = None,
        replace: bool = False,
        weights: Any = None,
        min_radius: ArrayLike | None = None,
        strata: Any = None,
        exclude: Any = None,
        exclude_labels: Any = None,
        max_uses: int | None = None,
        random_state: RandomState = None,
    ) -> Array | tuple[Array, Array]:
        """Draw random neighbors, independently for every call and every query.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. If None, each training row is a query and does not get itself.
        n_neighbors : int, default=None
            The number of neighbors to draw for each query. None uses the estimator's.
        return_distance : bool, default=True
            Whether to return the distances too.
        radius : float or array-like of shape (n_queries,), default=None
            The radius. None uses the estimator's. If the index cannot keep its recall at
            this radius, an exact search is used.
        replace : bool, default=False
            False gives a uniformly random subset of the neighbors, in the order drawn.
            True gives independent draws, so a row can be drawn more than once.
        weights : array-like of shape (n_samples_fit,) or callable, default=None
            Makes the probability of a neighbor proportional to its weight. Pass a
            non-negative number for each training row, a boolean mask of the allowed rows,
            or a non-increasing function that maps an array of distances to weights. A row
            of weight 0 is never returned. Weights other than a mask overrule
            ``strategy``. A pandas Series is read by position.
        min_radius : float or array-like of shape (n_queries,), default=None
            Only rows at this distance or farther are neighbors.
        strata : array-like of shape (n_queries,) or (n_queries, n_labels), default=None
            The stratum of each query. A query gets only rows of the same stratum, and no
            rows if the stratum was not seen in ``fit``. Required if the rows were fitted
            with strata, unless ``X`` is None.
        exclude : sequence of index arrays, mask or sparse matrix, default=None
            For each query, the positions of training rows that it must not get. In a
            matrix of shape (n_queries, n_samples_fit), the true or stored entries are
            excluded.
        exclude_labels : array-like of shape (n_queries,), default=None
            For each query, one label whose rows it must not get. The rows must have been
            fitted with ``labels``. A label that no row has excludes nothing.
        max_uses : int, default=None
            No row is returned more often than this in one call, so the queries depend on
            each other. The queries take turns in random order, and each has a turn at a
            first neighbor before any query gets a second. A query gets too few neighbors
            only if all its other neighbors are used up. This overrules ``strategy``, as
            weights do.
        random_state : int, Generator or RandomState, default=None
            Makes this call reproducible.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            The distances to the neighbors. Only returned if ``return_distance`` is true.
        indices : ndarray of shape (n_queries, n_neighbors)
            The indices of the neighbors among the training rows. See ``if_short`` for
            queries that have too few neighbors.
        """
        call = QueryCall(self, X, strata, min_radius, exclude, exclude_labels)
        if_short = call.if_short(radius)
        fill = if_short == "nearest"
        is_distinct = fill and not replace
        n_draws = call.check_n_neighbors(n_neighbors, must_be_full=is_distinct)
        check_training_order(weights, call.catalog.pandas_index, "weights")
        masked, draw_weights = check_weights(weights, call.index)
        check_positive_int("max_uses", max_uses, None)
        if max_uses is not None:
            # Refuse a distributed index before the random state advances.
            require_local(call.index, "max_uses")

        # An automatic radius must not count the rows of weight 0.
        call.queries = call.queries.with_constraints(masked=masked)
        queries = call.queries_with_radius(radius, n_draws if is_distinct else 0)
        queries = call.with_fresh_keys(queries, random_state)
        request = call.make_request(
            queries, n_draws, replace=bool(replace), weights=draw_weights
        )
        if callable(weights):
            # The user's function may not be safe to call from several threads.
            request = fast_replace(request, workers=request.workers.serial_by_default())

        draws = call.draw(request, fill, call.rank_swaps(random_state), max_uses)
        has_max_uses = max_uses is not None
        report_short_queries(self, request, draws.short_queries(), if_short, has_max_uses)
        indices = call.index.indices_of(draws.rows)
        return (draws.distances, indices) if return_distance else indices
