"""The `count_neighbors` method, which counts neighbors without listing them all."""

from __future__ import annotations

from typing import Any, Literal, overload

from numpy.typing import ArrayLike

from .._tasks import counting
from .._utils.checks import is_number, require
from .._utils.typing import Array, RandomState
from .call import QueryCall
from .typing import MatrixLike
from .updates import reads_state


class CountingMixin:
    """Mixin that adds `count_neighbors` to a `NeighborsBase`."""

    @overload
    def count_neighbors(
        self,
        X: MatrixLike | None = ...,
        *,
        radius: ArrayLike | None = ...,
        rtol: float = ...,
        confidence: float = ...,
        return_interval: Literal[False] = ...,
        min_radius: ArrayLike | None = ...,
        strata: Any = ...,
        exclude: Any = ...,
        exclude_labels: Any = ...,
        random_state: RandomState = ...,
    ) -> Array: ...

    @overload
    def count_neighbors(
        self,
        X: MatrixLike | None = ...,
        *,
        radius: ArrayLike | None = ...,
        rtol: float = ...,
        confidence: float = ...,
        return_interval: Literal[True] = ...,
        min_radius: ArrayLike | None = ...,
        strata: Any = ...,
        exclude: Any = ...,
        exclude_labels: Any = ...,
        random_state: RandomState = ...,
    ) -> tuple[Array, Array]: ...

    @overload
    def count_neighbors(
        self,
        X: MatrixLike | None = ...,
        *,
        radius: ArrayLike | None = ...,
        rtol: float = ...,
        confidence: float = ...,
        return_interval: bool = ...,
        min_radius: ArrayLike | None = ...,
        strata: Any = ...,
        exclude: Any = ...,
        exclude_labels: Any = ...,
        random_state: RandomState = ...,
    ) -> Array | tuple[Array, Array]: ...

    @reads_state
    def count_neighbors(
        self,
        X: MatrixLike | None = None,
        *,
        radius: ArrayLike | None = None,
        rtol: float = 0.1,
        confidence: float = 0.95,
        return_interval: bool = False,
        min_radius: ArrayLike | None = None,
        strata: Any = None,
        exclude: Any = None,
        exclude_labels: Any = None,
        random_state: RandomState = None,
    ) -> Array | tuple[Array, Array]:
        """Estimate how many rows lie within the radius of each query.

        At the default ``confidence``, the method draws about ``(2 / rtol)**2`` distinct
        neighbors. It estimates the count from how many trials that took. A query with
        fewer neighbors than that is counted exactly. Other queries may be counted exactly
        too, if that is faster. If the true count is just above that number, the estimate
        is too high by less than one row on average. Estimates of larger counts are
        unbiased. No neighbor is missed, whatever the backend.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. If None, each training row is a query and does not count itself.
        radius : float or array-like of shape (n_queries,), default=None
            The radius. None uses the estimator's.
        rtol : float, default=0.1
            The relative error that is allowed. 0 counts exactly.
        confidence : float, default=0.95
            The probability that an estimate is within ``rtol`` of the true count, and
            that its interval contains the true count.
        return_interval : bool, default=False
            Whether to return confidence intervals too.
        min_radius, strata, exclude, exclude_labels : default=None
            Constraints on the rows, as in `sample_neighbors`.
        random_state : int, Generator or RandomState, default=None
            Makes this call reproducible.

        Returns
        -------
        counts : ndarray of float of shape (n_queries,)
            The estimated number of neighbors of each query.
        intervals : ndarray of float of shape (n_queries, 2)
            The lower and upper bounds. Only returned if ``return_interval`` is true.
        """
        is_valid = is_number(rtol) and 0 <= rtol < 1
        require(is_valid, "rtol", rtol, "at least 0 and below 1")
        is_valid = is_number(confidence) and 0 < confidence < 1
        require(is_valid, "confidence", confidence, "between 0 and 1")

        call = QueryCall(self, X, strata, min_radius, exclude, exclude_labels)
        queries = call.with_fresh_keys(call.queries_with_radius(radius), random_state)
        n_draws = counting.draws_needed(rtol, confidence, call.index.n_rows)
        request = call.make_request(queries, n_draws, exact=True)
        arrivals = counting.find_arrivals(call.index, request)
        counts = counting.estimate_counts(arrivals)
        if return_interval:
            return counts, counting.count_intervals(arrivals, confidence)
        return counts
