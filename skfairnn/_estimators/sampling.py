"""Fresh draws."""

from typing import Any

from numpy.typing import ArrayLike

from .._utils.checks import check_positive_int
from .._utils.records import fast_replace
from .._utils.typing import Array, RandomState
from .._validation.arguments import check_weights
from .call import Call
from .short import report_short


class SamplingMixin:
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
        exclude : sequence of index arrays, mask or sparse matrix, default=None
            For each query, training rows that it must not get, by position. In a matrix
            of shape (n_queries, n_samples_fit), they are the true or stored entries.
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
        call = Call(self, X, strata, min_radius, exclude)
        estimator = call.estimator
        fill = estimator.if_short == "nearest"
        size = call.check_n_neighbors(n_neighbors, full=fill and not replace)
        masked, rates = check_weights(weights, call.index.n_rows, estimator._signed)
        check_positive_int("max_uses", max_uses, None)
        if max_uses is not None:
            call.local_index("max_uses")
        call.queries = call.queries.with_constraints(masked=masked)
        request = call.make_request(
            call.with_fresh_keys(call.queries_with_radius(radius), random_state),
            size,
            replace=bool(replace),
            weights=rates,
            timed=False,
            swaps=call.swaps(random_state),
        )
        if callable(weights):
            request = fast_replace(request, workers=request.workers.serial_by_default())
        draws = call.draw(request, fill, max_uses)
        report_short(self, request, draws, limited=max_uses is not None)
        return (draws.distances, draws.rows) if return_distance else draws.rows
